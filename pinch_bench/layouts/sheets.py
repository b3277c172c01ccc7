"""A grid of text cells, from a CSV or a workbook: finding the header and the devices."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from pinch_bench.layouts import arrays, headings, text, units
from pinch_bench.layouts.collector import Rows
from pinch_bench.layouts.options import Options

HEAD_ROWS, _CHUNK_ROWS = 50, 20_000
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
Row = tuple[int, list[str]]  # its number, and its cells without trailing blanks


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        cells = list(map(str.strip, row))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _numeric(cells: list[str]) -> list[bool]:
    return [text.number(cell, "m") is not None for cell in cells]


def _is_comment(cells: list[str], separator: str) -> bool:
    """A device named "#1", or a spreadsheet's "#DIV/0!", must not vanish as a comment."""
    if not cells[0].startswith(("#", "%")) or _SHEET_ERROR.fullmatch(cells[0]):
        return False
    return separator == " " or not any(_numeric(cells))


def header_in(head: list[Row], separator: str) -> int | None:
    """Which of the first rows names x and y."""
    for index, (line, cells) in enumerate(head):
        if not headings.has_coordinates(cells):
            continue
        if any(headings.has_coordinates(later) for _, later in head[index + 1 : index + 2]):
            continue  # a title that happens to mention x and y
        if separator == " " and not any(sum(_numeric(row)) >= 2 for _, row in head[index:]):
            continue
        for above, row in head[:index]:
            if len(row) > 1 and all(_numeric(row)):
                raise ValueError(f"row {above}: numbers come before the header in row {line}")
        return index
    return None


def numbers_in(head: list[Row], separator: str) -> int | None:
    """Which of the first rows is the first with two numbers."""
    for index, (_, cells) in enumerate(head):
        if sum(_numeric(cells)) >= 2 and not _is_comment(cells, separator):
            # Cut at its commas, "15,5 -3,0" would be 15 and 0, named "5 -3".
            is_miscut = any(" " in cell and all(_numeric(cell.split())) for cell in cells)
            return None if is_miscut and separator == "," else index
    return None


def _is_pandas_header(head: list[Row], options: Options) -> bool:
    """Whether a first row of 0, 1 numbers the columns, or is a device."""
    (line, cells), others = head[0], [cell for _, row in head[1:] for cell in row if cell]
    numbers = [cell for cell in cells if cell]
    if numbers[0] != "0" or not headings.is_numbered(numbers) or not others:
        return False
    if not cells[0] and head[1][1][0]:  # with an index
        return True
    # A writer that spells one as 1.0, or to many places, would not write a device as 0,1.
    is_padded = any(re.search(r"[.,]0+$", cell) for cell in others)
    if all(re.search(r"[.,]\d", cell) for cell in others) and (
        is_padded or min(map(len, others)) > 7
    ):
        options.warn(f"took row {line}, {','.join(numbers)}, for pandas' header and not a device")
        return True
    raise ValueError(
        f"row {line}: {','.join(numbers)} may be a device or pandas' numbered header; put x,y "
        "above it if it is a device, and in its place if not"
    )


def _without_header(
    head: list[Row], first: int, separator: str, options: Options
) -> tuple[int, list[str]]:
    """The first row of devices, and headings for its columns."""
    has_index = False
    if _is_pandas_header(head[first:], options):
        has_index, first = not head[first][1][0] and bool(head[first + 1][1][0]), first + 1
    for index, (above, title) in enumerate(head[:first]):
        # A title is one cell of words. Anything else may be a header or a device that we misread.
        words = [cell for cell in title if cell]
        if index == first - 1 and headings.is_numbered(words):
            has_index = not title[0] and bool(head[first][1][0])
        elif not _is_comment(title, separator) and (
            len(words) > 1 or re.match(r"[-+.\d]+(\W|$)", words[0])
        ):
            raise ValueError(
                f"row {above}: {', '.join(words)!r:.80} is neither two numbers nor a header with "
                "columns x and y"
            )
    line, cells = head[first]
    cells = ["", *cells[1:]] if has_index else cells
    numeric, body = (
        _numeric(cells),
        [row for _, row in head[first:] if not _is_comment(row, separator)],
    )
    names = [i for i, cell in enumerate(cells) if cell and not numeric[i]]
    is_floor = (
        sum(numeric) == 3
        and all(text.number(row[-1]) == 0 for row in body)
        and (len(body) != 2 or names or first)
    )
    if sum(numeric) not in ((3,) if is_floor else (2,)) or len(names) > 1:
        wide = (
            ", or add --axes devices,xy or xy,devices" if len(body) in (2, 3) and not names else ""
        )
        raise ValueError(
            f"row {line}: with no header, {len(cells)} columns are ambiguous; add a header row "
            f"naming x, y and any of z, layout, name, tx_power_dbm{wide}"
        )
    if is_floor:
        options.warn("took three columns without a header for x, y and z = 0")
    if names and len({row[names[0]] for row in body if len(row) > names[0]}) < len(body):
        raise ValueError(
            f"row {line}: with no header, column {names[0] + 1} may be layout or name; add a header"
        )
    axes = iter("xyz")
    return first, [
        next(axes) if numeric[i] else "name" if cell else "" for i, cell in enumerate(cells)
    ]


def _where(lines: np.ndarray, index: int) -> str:
    return f"row {lines[index]}"


def _block(names: list[str], header: str, rows: list[Row]) -> Rows:
    columns = list(itertools.zip_longest(*(cells for _, cells in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (len(names) - len(columns))
    where = functools.partial(_where, np.array([line for line, _ in rows], np.int32))
    return Rows(list(zip(names, columns, strict=True)), where, header=header, continues=True)


def _with_units(names: list[str], cells: list[str], line: int) -> list[str] | None:
    """The headings with their units, if `cells` is a row of units."""
    given = ["" if cell == "-" else cell for cell in (c.strip("()[]").lower() for c in cells)]
    if not (any(given) and all(map(units.is_unit, filter(None, given)))):
        return None
    joined = []
    for name, unit in itertools.zip_longest(names, given[: len(names)], fillvalue=""):
        own = (headings.column(name) or headings.Column("")).unit
        if own and unit and own != unit:
            raise ValueError(f"row {line}: {name!r} is given the unit {unit} as well")
        joined.append(name if own else units.named(name, unit))
    return joined


def _as_matrix(rows: list[Row], options: Options) -> Rows:
    values = [[text.number(cell, "m") for cell in cells] for _, cells in rows]
    for (line, _), row in zip(rows, values, strict=True):
        if None in row or len(row) != len(values[0]):
            raise ValueError(f"row {line}: --axes needs {len(values[0])} numbers in every row")
    return arrays.coordinates(np.array(values, float), options)


def read(rows: Iterator[Row], separator: str, options: Options) -> Iterator[Rows]:
    """The devices among `filled` rows, a block at a time."""
    head = list(itertools.islice(rows, HEAD_ROWS))
    if not head:
        raise ValueError("it is empty")
    if (index := header_in(head, separator)) is not None:
        first, names, header = index + 1, head[index][1], f"row {head[index][0]}"
    elif (index := numbers_in(head, separator)) is None:
        raise ValueError(
            "found neither a header with columns x and y nor rows of two numbers; row "
            f"{head[0][0]} is {(separator or ',').join(head[0][1])!r:.80}"
        )
    elif options.axes is not None:
        yield _as_matrix([*head[index:], *rows], options)
        return
    else:
        (first, names), header = _without_header(head, index, separator, options), ""

    def column_of_x() -> int:
        return next(i for i, name in enumerate(names) if (headings.column(name) or "-")[0] == "x")

    block: list[Row] = []
    x = column_of_x()
    for line, cells in itertools.chain(head[first:], rows):
        # Most rows are plainly devices, and skip the slow questions.
        if not (len(cells) > x and cells[x][-1:].isdigit()) or cells[0].startswith(("#", "%")):
            is_header = headings.has_coordinates(cells)  # files joined end to end
            if _is_comment(cells, separator):
                continue
            if new := cells if is_header else _with_units(names, cells, line):
                yield _block(names, header, block)
                names, header, block = new, f"row {line}", []
                x = column_of_x()
                continue
        if len(cells) > len(names):
            hint = "; with decimal commas, separate by semicolons" if separator == "," else ""
            raise ValueError(f"row {line}: {len(cells)} values for {len(names)} columns{hint}")
        block.append((line, cells))
        if len(block) == _CHUNK_ROWS:
            yield _block(names, header, block)
            block = []
    yield _block(names, header, block)
