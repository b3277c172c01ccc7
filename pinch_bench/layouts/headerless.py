"""A grid of cells with no header: where its numbers start, and what its columns are."""

import re

import numpy as np

from pinch_bench.layouts import arrays, headings, text
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.rows import Rows
from pinch_bench.layouts.titles import Row

_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


def are_numbers(cells: list[str]) -> list[bool]:
    return [text.number(cell, "m") is not None for cell in cells]


def is_comment(cells: list[str], separator: str) -> bool:
    """Whether a row is a comment. A device named "#1", or a spreadsheet's "#DIV/0!", is none."""
    if not cells[0].startswith(("#", "%")) or _SHEET_ERROR.fullmatch(cells[0]):
        return False
    return separator == " " or not any(are_numbers(cells))


def numbers_in(head: list[Row], separator: str) -> int | None:
    """Return the index in `head` of the first row with two numbers, or None."""
    for index, (_, cells) in enumerate(head):
        if sum(are_numbers(cells)) >= 2 and not is_comment(cells, separator):
            # Cut at its commas, "15,5 -3,0" would be 15 and 0, named "5 -3".
            is_miscut = any(" " in cell and all(are_numbers(cell.split())) for cell in cells)
            return None if is_miscut and separator == "," else index
    return None


def _is_pandas_header(head: list[Row], options: Options) -> bool:
    """Whether a first row of 0, 1 numbers the columns, or is a device."""
    line, cells = head[0]
    others = [cell for _, row in head[1:] for cell in row if cell]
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


def first_of_numbers(
    head: list[Row], first: int, separator: str, options: Options
) -> tuple[int, bool]:
    """Return the index of the first device's row, and whether rows begin with pandas' index.

    `first` is the first row with numbers. The rows above it must be titles or a numbered header.
    """
    has_index = False
    if _is_pandas_header(head[first:], options):
        has_index = not head[first][1][0] and bool(head[first + 1][1][0])
        first += 1
    for index, (above, title) in enumerate(head[:first]):
        # A title is one cell of words. Anything else may be a header or a device that we misread.
        words = [cell for cell in title if cell]
        if index == first - 1 and headings.is_numbered(words):
            has_index = not title[0] and bool(head[first][1][0])
        elif not is_comment(title, separator) and (
            len(words) > 1 or re.match(r"[-+.\d]+(\W|$)", words[0])
        ):
            raise ValueError(
                f"row {above}: {', '.join(words)!r:.80} is neither two numbers nor a header with "
                f"columns x and y{_naming_hint(words)}"
            )
    return first, has_index


def _naming_hint(words: list[str]) -> str:
    is_header = (
        len(words) > 1 and not any(are_numbers(words)) and not any("," in each for each in words)
    )
    return "; if two of these are x and y, name them with --variable X,Y" if is_header else ""


def without_header(
    head: list[Row], first: int, has_index: bool, separator: str, options: Options
) -> list[str]:
    """Return headings for the columns of the rows from `first` on, or say what is ambiguous."""
    line, cells = head[first]
    cells = ["", *cells[1:]] if has_index else cells
    numeric = are_numbers(cells)
    body = [row for _, row in head[first:] if not is_comment(row, separator)]
    names = [i for i, cell in enumerate(cells) if cell and not numeric[i]]
    last_column = {text.number(row[-1]) for row in body}
    # Three numbers may also be an index, x and y, or x, y and a power.
    are_low = all(z is not None and -0.05 <= z < options.scenario.height for z in last_column)
    is_level = len(last_column) == 1 and (options.subtract_z or (are_low and len(body) > 3))
    is_named = names == [0] and are_low
    has_z = (
        sum(numeric) == 3
        and (last_column == {0} or is_level or is_named)
        and (len(body) != 2 or names or first)
    )
    if sum(numeric) not in ((3,) if has_z else (2,)) or len(names) > 1:
        wide = (
            ", or add --axes devices,xy or xy,devices" if len(body) in (2, 3) and not names else ""
        )
        raise ValueError(
            f"row {line}: with no header, {len(cells)} columns are ambiguous; add a header row "
            f"naming x, y and any of z, layout, name, tx_power_dbm{wide}"
        )
    if has_z:
        options.warn(
            "took three columns without a header for x, y and z"
            + (" = 0" if last_column == {0} else "")
        )
    if names and len({row[names[0]] for row in body if len(row) > names[0]}) < len(body):
        raise ValueError(
            f"row {line}: with no header, column {names[0] + 1} may be layout or name; add a header"
        )
    axes = iter("xyz")
    return [next(axes) if numeric[i] else "name" if cell else "" for i, cell in enumerate(cells)]


def as_matrix(rows: list[Row], has_index: bool, unit: str, options: Options) -> Rows:
    """Read the rows as one array of numbers, whose axes --axes names."""
    values = [[text.number(cell, "m") for cell in cells[has_index:]] for _, cells in rows]
    for (line, _), row in zip(rows, values, strict=True):
        if None in row or len(row) != len(values[0]):
            raise ValueError(f"row {line}: --axes needs {len(values[0])} numbers in every row")
    return arrays.coordinates(np.array(values, float), options, unit=unit)
