"""A grid of text cells, from a CSV or a workbook: finding the header and the devices."""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from pinch_bench.layouts import arrays, headings, titles, units
from pinch_bench.layouts.headerless import (
    are_numbers,
    as_matrix,
    first_of_numbers,
    is_comment,
    numbers_in,
    without_header,
)
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.rows import Rows
from pinch_bench.layouts.titles import Row

HEAD_ROWS = 50
_CHUNK_ROWS = 20_000


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows that are not empty, without spaces around cells or blank cells at the end."""
    for line, row in rows:
        cells = list(map(str.strip, row))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def header_in(head: list[Row], separator: str) -> int | None:
    """Return the index in `head` of the row that names x and y, or None."""
    for index, (line, cells) in enumerate(head):
        if not headings.has_coordinates(cells):
            continue
        if any(headings.has_coordinates(later) for _, later in head[index + 1 : index + 2]):
            continue  # a title that happens to mention x and y
        if separator == " " and not any(sum(are_numbers(row)) >= 2 for _, row in head[index:]):
            continue
        for above, row in head[:index]:
            if len(row) > 1 and all(are_numbers(row)):
                raise ValueError(f"row {above}: numbers come before the header in row {line}")
        return index
    return None


def turned_in(head: list[Row], separator: str) -> int | None:
    """Return the index of the first row of a table with a device in each column, or None."""
    wide = [index for index, (_, cells) in enumerate(head) if len(cells) > 1]
    rows = [head[index][1] for index in wide]
    if not headings.names_x_and_y(cells[0] for cells in rows if any(are_numbers(cells[1:]))):
        return None
    first = next(i for i in wide if headings.column(head[i][1][0]))
    before = head[first - 1][1] if first else []
    return first - (len(before) == len(head[first][1]) and not is_comment(before, separator))


def _is_note_below(cells: list[str]) -> bool:
    """Whether a row at the end of a turned table is a remark, and no row of the table."""
    return len(cells) == 1 or not (headings.column(cells[0]) or any(are_numbers(cells)))


def _turned(rows: list[Row], above: list[Row], options: Options) -> Rows:
    """Read a table with a device in each column. `above` are the title rows."""
    end = len(rows)
    while end > 1 and _is_note_below(rows[end - 1][1]):
        end -= 1
    notes = rows[end:]
    rows = rows[:end]
    count = max(len(cells) for _, cells in rows)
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


def _where(lines: np.ndarray, index: int) -> str:
    return f"row {lines[index]}"


def _block(names: list[str], header: str, rows: list[Row], before: int) -> Rows:
    """Return rows of cells as columns under `names`. Earlier blocks held `before` rows."""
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
    """Return the headings with their units if `cells` is a row of units, and otherwise None."""
    given = ["" if cell == "-" else units.symbol(cell) for cell in cells]
    if not (any(given) and all(map(units.is_unit, filter(None, given)))):
        return None
    joined = []
    for name, unit in itertools.zip_longest(names, given[: len(names)], fillvalue=""):
        own = headings.unit_of(name)
        if own and unit and own != unit:
            raise ValueError(f"row {line}: {name!r} is given the unit {unit} as well")
        joined.append(name if own else units.named(name, unit))
    return joined


def head_of(rows: Iterator[Row], options: Options) -> list[Row]:
    """Take the first rows from `rows`, and rename x and y in them where they have other names."""
    head = list(itertools.islice(rows, HEAD_ROWS))
    named = [(line, headings.respelt(cells, options)) for line, cells in head]
    firsts = headings.respelt([cells[0] for _, cells in named], options) if named == head else None
    if firsts is None or header_in(head, "") is not None:
        return named
    return [(line, [first, *cells[1:]]) for first, (line, cells) in zip(firsts, named, strict=True)]


def _axes(names: list[str]) -> list[int]:
    """Return the columns of x and y. With a room in each row, they are its first device's."""
    own = names
    if not headings.names_x_and_y(names):
        first = next(iter(headings.by_device(names).values()))
        own = [next((plain for plain in first if first[plain] == name), "") for name in names]
    return [i for axis in "xy" for i, name in enumerate(own) if headings.meaning_of(name) == axis]


def read(rows: Iterator[Row], separator: str, options: Options) -> Iterator[Rows]:
    """Find the header among `filled` rows, and yield the devices below it a block at a time."""
    head = head_of(rows, options)
    header = ""
    if not head:
        raise ValueError("it is empty")
    if (index := header_in(head, separator)) is not None:
        first = index + 1
        names = head[index][1]
        header = f"row {head[index][0]}"
        if first < len(head):  # a row of units outranks a title
            line, cells = head[first]
            if given := _with_units(names, cells, line):
                names = given
                first += 1
    elif (index := turned_in(head, separator)) is not None:
        yield _turned([*head[index:], *rows], head[:index], options)
        return
    elif (index := numbers_in(head, separator)) is None:
        raise ValueError(
            "found neither a header with columns x and y nor rows of two numbers; row "
            f"{head[0][0]} is {(separator or ',').join(head[0][1])!r:.80}"
        )
    else:
        first, has_index = first_of_numbers(head, index, separator, options)
        if options.axes is not None:
            x = titles.with_units(["x"], [(n, [" ".join(c)]) for n, c in head[:index]], options)[0]
            unit = headings.unit_of(x)
            yield as_matrix([*head[first:], *rows], has_index, unit, options)
            return
        names = without_header(head, first, has_index, separator, options)
    above = (
        head[:index]
        if header and separator != " "
        else [(n, [" ".join(c)]) for n, c in head[:index]]
    )
    names = titles.with_units(names, above, options)
    yield from _devices(
        rows=itertools.chain(head[first:], rows),
        names=names,
        header=header,
        above=above,
        separator=separator,
        options=options,
    )


def _devices(
    rows: Iterator[Row],
    names: list[str],
    header: str,
    above: list[Row],
    separator: str,
    options: Options,
) -> Iterator[Rows]:
    """Yield the rows below a header in blocks, skipping comments, notes and repeated headers."""
    block: list[Row] = []
    notes: list[Row] = []  # since the last device
    axes = _axes(names)
    done = 0
    for line, cells in rows:
        # Most rows are plainly devices, and skip the slow questions.
        x = axes[0]
        if (
            not (len(cells) > x and cells[x][-1:].isdigit())
            or cells[0].startswith(("#", "%"))
            or len(cells) < 2
        ):
            is_header = headings.has_coordinates(cells)  # files joined end to end
            if is_comment(cells, separator):
                continue
            if new := cells if is_header else _with_units(names, cells, line):
                yield _block(names, header, block, done)
                done += len(block)
                names = titles.with_units(new, above, options)
                header = f"row {line}"
                block = []
                axes = _axes(names)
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
            done += len(block)
            block = []
    titles.check_notes(notes, names, options)
    yield _block(names, header, block, done)
