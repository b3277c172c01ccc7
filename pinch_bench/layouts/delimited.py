"""CSV and its kin: finding the separator, the header and the rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from pinch_bench.layouts import records, text
from pinch_bench.layouts.records import Column, Layout

# The comma comes after the separators that go with decimal commas.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_ROWS = 50
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
Row = tuple[int, list[str]]


def _rows(content: str, separator: str) -> Iterator[Row]:
    """The rows that hold anything, with their line numbers and without trailing blanks."""
    if separator == " ":
        content = re.sub(r"[ \t]+(?=[(\[])", "", content).replace("\t", " ")  # keeps "X (m)" whole
        content = re.sub(r"(?m)^[#%] +", "#", content)
    reader = csv.reader(
        io.StringIO(content, newline=None), delimiter=separator, skipinitialspace=True
    )
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"row {reader.line_num}: {error}") from None


def _is_header(cells: list[str]) -> bool:
    return {"x", "y"} <= {each.meaning for cell in cells if (each := records.column(cell))}


def _numeric(cells: list[str]) -> list[bool]:
    return [text.number(cell, "m") is not None for cell in cells]


def _is_comment(cells: list[str], separator: str) -> bool:
    """A device named "#1", or a spreadsheet's "#DIV/0!", must not vanish as a comment."""
    if not cells[0].startswith(("#", "%")) or _SHEET_ERROR.fullmatch(cells[0]):
        return False
    return separator == " " or not any(_numeric(cells))


def _columns_without_header(head: list[Row], first: int, separator: str) -> list[Column | None]:
    line, cells = head[first]
    for above, title in head[:first]:
        # A title is one cell of words. Anything else may be a header or a device that we misread.
        filled = [cell for cell in title if cell]
        if not _is_comment(title, separator) and (
            len(filled) > 1 or re.match(r"[-+.\d]+(\W|$)", filled[0])
        ):
            raise ValueError(
                f"row {above}: {', '.join(filled)!r:.80} is neither two numbers nor a header with "
                "columns x and y"
            )
    numeric = _numeric(cells)
    words = [i for i, cell in enumerate(cells) if cell and not numeric[i]]
    if sum(numeric) > 2 or len(words) > 1:
        raise ValueError(
            f"row {line}: with no header, {len(cells)} columns are ambiguous; add a header row "
            "naming x, y and any of layout, name, tx_power_dbm"
        )
    if (
        words
        and len({row[words[0]] for _, row in head[first:] if len(row) > words[0]})
        < len(head) - first
    ):
        raise ValueError(
            f"row {line}: with no header, column {words[0] + 1} may be layout or name; add a header"
        )
    axes = iter((Column("x"), Column("y")))
    return [
        next(axes) if numeric[i] else Column("name") if cell else None
        for i, cell in enumerate(cells)
    ]


def _structure(content: str) -> tuple[str, int, list[Column | None]]:
    """The separator, the line on which the devices may start, and the columns."""
    heads = {sep: list(itertools.islice(_rows(content, sep), _HEAD_ROWS)) for sep in _SEPARATORS}
    for separator, head in heads.items():
        for index, (line, cells) in enumerate(head):
            if not _is_header(cells):
                continue
            if any(_is_header(later) for _, later in head[index + 1 : index + 2]):
                continue  # a title that happens to mention x and y
            if separator == " " and not any(sum(_numeric(row)) >= 2 for _, row in head[index:]):
                continue
            for above, row in head[:index]:
                if len(row) > 1 and all(_numeric(row)):
                    raise ValueError(f"row {above}: numbers come before the header in row {line}")
            return separator, line + 1, records.checked_columns(cells, f"row {line}")
    for separator, head in heads.items():
        for index, (line, cells) in enumerate(head):
            if sum(_numeric(cells)) >= 2 and not _is_comment(cells, separator):
                return separator, line, _columns_without_header(head, index, separator)
    if not heads[","]:
        raise ValueError("it is empty")
    line, cells = heads[","][0]
    raise ValueError(
        f"found neither a header with columns x and y nor rows of two numbers; row {line} is "
        f"{','.join(cells)!r:.80}"
    )


def _devices(content: str) -> Iterator[tuple[str, dict[Column, str]]]:
    separator, first_line, columns = _structure(content)
    for line, cells in _rows(content, separator):
        if line < first_line or _is_comment(cells, separator):
            continue
        if _is_header(cells):  # files joined end to end
            columns = records.checked_columns(cells, f"row {line}")
            continue
        if all(cell.strip("()[]").lower() in ("", "m", "dbm") for cell in cells):
            continue  # a row of units
        if len(cells) > len(columns):
            hint = "; with decimal commas, separate by semicolons" if separator == "," else ""
            raise ValueError(f"row {line}: {len(cells)} values for {len(columns)} columns{hint}")
        yield (
            f"row {line}",
            {each: cell for each, cell in zip(columns, cells, strict=False) if each},
        )


def read(data: bytes) -> list[Layout]:
    content = re.sub(r'^"?sep=."?[^\r\n]*', "", text.decode(data))  # Excel's hint; we detect it
    return records.layouts_of(_devices(content))
