"""A grid of text cells, from a CSV or a workbook: finding the header and the devices."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from pinch_bench.layouts import arrays, headings, text, titles, units
from pinch_bench.layouts.collector import Rows
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.titles import Row

HEAD_ROWS, _CHUNK_ROWS = 50, 20_000
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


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


def turned_in(head: list[Row], separator: str) -> int | None:
    """For a table with a device in each column: which of the first rows is its first."""
    wide = [index for index, (_, cells) in enumerate(head) if len(cells) > 1]
    rows = [head[index][1] for index in wide]
    if not headings.names_x_and_y(cells[0] for cells in rows if any(_numeric(cells[1:]))):
        return None
    first = next(i for i in wide if headings.column(head[i][1][0]))
    before = head[first - 1][1] if first else []
    return first - (len(before) == len(head[first][1]) and not _is_comment(before, separator))


def _turned(rows: list[Row], above: list[Row], options: Options) -> Rows:
    """Its rows are the columns of the usual table."""
    notes = list(
        itertools.takewhile(
            lambda row: (
                len(row[1]) == 1 or not (headings.column(row[1][0]) or any(_numeric(row[1])))
            ),
            rows[:0:-1],
        )
    )[::-1]
    rows, count = (
        rows[: len(rows) - len(notes)],
        max(len(cells) for _, cells in rows[: len(rows) - len(notes)]),
    )
    names = titles.with_units(
        [cells[0] for _, cells in rows], [(n, [" ".join(c)]) for n, c in above], options
    )
    if not names[0] and not all(cell.isdecimal() for cell in rows[0][1][1:]):
        names[0] = "id"
    titles.check_notes(notes, names, options)
    if arrays.asked_axes(options, ("devices", "xy")) == ("devices", "xy"):
        raise ValueError(f"row {rows[0][0]} on, x and y name rows; leave out --axes")
    columns = [
        (name, [*cells[1:], *[""] * (count - len(cells))])
        for name, (_, cells) in zip(names, rows, strict=True)
    ]
    return Rows(columns, lambda index: f"column {index + 2}", header="column 1", continues=True)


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


def _first_of_numbers(
    head: list[Row], first: int, separator: str, options: Options
) -> tuple[int, bool]:
    """The first row after any titles and numbered header, and whether it starts with an index."""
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
                f"columns x and y{_naming_hint(words)}"
            )
    return first, has_index


def _naming_hint(words: list[str]) -> str:
    is_header = (
        len(words) > 1 and not any(_numeric(words)) and not any("," in each for each in words)
    )
    return "; if two of these are x and y, name them with --variable X,Y" * is_header


def _without_header(
    head: list[Row], first: int, has_index: bool, separator: str, options: Options
) -> list[str]:
    """Headings for the columns of the rows from `first` on."""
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
    return [next(axes) if numeric[i] else "name" if cell else "" for i, cell in enumerate(cells)]


def _where(lines: np.ndarray, index: int) -> str:
    return f"row {lines[index]}"


def _block(names: list[str], header: str, rows: list[Row], before: int) -> Rows:
    columns = list(itertools.zip_longest(*(cells for _, cells in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (len(names) - len(columns))
    where = functools.partial(_where, np.array([line for line, _ in rows], np.int32))
    return Rows(
        list(zip(names, columns, strict=True)),
        where,
        header=header,
        continues=True,
        rooms_before=before,
    )


def _with_units(names: list[str], cells: list[str], line: int) -> list[str] | None:
    """The headings with their units, if `cells` is a row of units."""
    given = ["" if cell == "-" else units.symbol(cell) for cell in cells]
    if not (any(given) and all(map(units.is_unit, filter(None, given)))):
        return None
    joined = []
    for name, unit in itertools.zip_longest(names, given[: len(names)], fillvalue=""):
        own = (headings.column(name) or headings.Column("")).unit
        if own and unit and own != unit:
            raise ValueError(f"row {line}: {name!r} is given the unit {unit} as well")
        joined.append(name if own else units.named(name, unit))
    return joined


def _as_matrix(rows: list[Row], has_index: bool, unit: str, options: Options) -> Rows:
    values = [[text.number(cell, "m") for cell in cells[has_index:]] for _, cells in rows]
    for (line, _), row in zip(rows, values, strict=True):
        if None in row or len(row) != len(values[0]):
            raise ValueError(f"row {line}: --axes needs {len(values[0])} numbers in every row")
    return arrays.coordinates(np.array(values, float), options, unit=unit)


def head_of(rows: Iterator[Row], options: Options) -> list[Row]:
    """Takes the first rows. x and y get those names where they have others."""
    head = list(itertools.islice(rows, HEAD_ROWS))
    named = [(line, headings.respelt(cells, options)) for line, cells in head]
    firsts = headings.respelt([cells[0] for _, cells in named], options) if named == head else None
    if firsts is None or header_in(head, "") is not None:
        return named
    return [(line, [first, *cells[1:]]) for first, (line, cells) in zip(firsts, named, strict=True)]


def _axes(names: list[str]) -> list[int]:
    """The columns of x and y; with a room in each row, those of its first device."""
    own = names
    if not headings.names_x_and_y(names):
        first = next(iter(headings.by_device(names).values()))
        own = [next((plain for plain in first if first[plain] == name), "") for name in names]
    return [
        i
        for axis in "xy"
        for i, name in enumerate(own)
        if (headings.column(name) or "-")[0] == axis
    ]


def read(rows: Iterator[Row], separator: str, options: Options) -> Iterator[Rows]:
    """The devices among `filled` rows, a block at a time."""
    head, header = head_of(rows, options), ""
    if not head:
        raise ValueError("it is empty")
    if (index := header_in(head, separator)) is not None:
        first, names, header = index + 1, head[index][1], f"row {head[index][0]}"
        for line, cells in head[first : first + 1]:  # a row of units outranks a title
            if given := _with_units(names, cells, line):
                names, first = given, first + 1
    elif (index := turned_in(head, separator)) is not None:
        yield _turned([*head[index:], *rows], head[:index], options)
        return
    elif (index := numbers_in(head, separator)) is None:
        raise ValueError(
            "found neither a header with columns x and y nor rows of two numbers; row "
            f"{head[0][0]} is {(separator or ',').join(head[0][1])!r:.80}"
        )
    else:
        first, has_index = _first_of_numbers(head, index, separator, options)
        if options.axes is not None:
            x = titles.with_units(["x"], [(n, [" ".join(c)]) for n, c in head[:index]], options)[0]
            unit = (headings.column(x) or headings.Column("")).unit
            yield _as_matrix([*head[first:], *rows], has_index, unit, options)
            return
        names = _without_header(head, first, has_index, separator, options)
    above = (
        head[:index]
        if header and separator != " "
        else [(n, [" ".join(c)]) for n, c in head[:index]]
    )
    names = titles.with_units(names, above, options)
    yield from _devices(
        itertools.chain(head[first:], rows), names, header, above, separator, options
    )


def _devices(
    rows: Iterator[Row],
    names: list[str],
    header: str,
    above: list[Row],
    separator: str,
    options: Options,
) -> Iterator[Rows]:
    block: list[Row] = []
    notes: list[Row] = []  # since the last device
    axes, done = _axes(names), 0
    for line, cells in rows:
        # Most rows are plainly devices, and skip the slow questions.
        x = axes[0]
        if (
            not (len(cells) > x and cells[x][-1:].isdigit())
            or cells[0].startswith(("#", "%"))
            or len(cells) < 2
        ):
            is_header = headings.has_coordinates(cells)  # files joined end to end
            if _is_comment(cells, separator):
                continue
            if new := cells if is_header else _with_units(names, cells, line):
                yield _block(names, header, block, done)
                done, names = done + len(block), titles.with_units(new, above, options)
                header, block, axes = f"row {line}", [], _axes(names)
                continue
            if (block or done) and titles.is_note(cells, axes):
                notes.append((line, cells))
                continue
        if notes:
            raise ValueError(
                f"row {notes[0][0]}: {' '.join(notes[0][1]).strip()!r:.60} has no x and y, "
                "and devices follow; delete it, or tell rooms apart by a column called room"
            )
        if len(cells) > len(names):
            hint = "; with decimal commas, separate by semicolons" if separator == "," else ""
            raise ValueError(f"row {line}: {len(cells)} values for {len(names)} columns{hint}")
        block.append((line, cells))
        if len(block) == _CHUNK_ROWS:
            yield _block(names, header, block, done)
            block, done = [], done + len(block)
    titles.check_notes(notes, names, options)
    yield _block(names, header, block, done)
