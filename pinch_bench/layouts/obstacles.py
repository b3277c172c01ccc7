"""Reading the boxes of `Scenario.obstacles` from a table or from JSON."""

import itertools
import json
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pinch_bench.layouts import box_columns, delimited, headerless, text, units, workbooks
from pinch_bench.layouts.box_columns import LENGTHS, UNIT, Column, columns_in
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.room_labels import SUMMARIES
from pinch_bench.layouts.sheets import Row
from pinch_env.scenario import Scenario
from pinch_env.scenario.boxes import COLUMNS, MAX_BOXES

_MOST_BYTES = 2**24
_MOST_ROWS = 3 * MAX_BOXES  # titles and comments count too
_RULE = f"it needs the columns {', '.join(COLUMNS)}, or just six numbers a row in that order"


def _is_box(cells: list[str]) -> bool:
    return len(cells) == len(COLUMNS) and all(text.number(cell) is not None for cell in cells)


def _start(rows: list[Row]) -> int | None:
    """Return the index of the row of headings, or else of the first box, or None."""
    for index, (_, cells) in enumerate(rows):
        if _is_box(cells) or len(columns_in(cells)) > 2:
            return index
    return None


def _value(cell: str, column: str, unit: str, line: int) -> float:
    allowed = ["db"] if column == "loss" else units.METRES
    if unit not in allowed:
        raise ValueError(f"its {column} is in {unit}; use {', '.join(allowed)}".replace("db", "dB"))
    if unit in ("cm", "mm") and text.THOUSANDS_OR_DECIMALS.fullmatch(text.bare(cell, unit)):
        raise ValueError(f"row {line}: {cell!r} may have thousands or decimals; write it in metres")
    if (value := text.number(cell, unit)) is None:
        raise ValueError(f"row {line}: its {column} is {cell!r:.60}; it must be a finite number")
    return value * units.METRES.get(unit, 1)


def _box(row: Row, columns: dict[str, Column], stated: dict[str, str]) -> tuple[float, ...]:
    """Read a row that has a cell in every column. `stated` has the units that no heading gives."""
    line, cells = row
    if any(cell.casefold().strip(" .:") in SUMMARIES for cell in cells):
        raise ValueError(f"row {line} reads like a summary, and no box; delete or rename it")
    given = {name: columns[name].unit or stated.get(name, "db") for name in COLUMNS}
    if UNIT in columns:
        own = box_columns.unit_named(cells[columns[UNIT].place])
        others = {given[name] for name in LENGTHS if columns[name].unit or given[name] != "m"}
        if own not in units.METRES or others - {own}:
            rule = f"the table says {min(others)}" if others else "it must be a unit of length"
            raise ValueError(f"row {line}: its unit is {own!r:.40}, but {rule}")
        given |= dict.fromkeys(LENGTHS, own)
    return tuple(_value(cells[columns[name].place], name, given[name], line) for name in COLUMNS)


def _boxes(rows: list[Row], title: str) -> list[tuple[float, ...]]:
    """Read the boxes of a table, which may have titles above it and notes between its rows."""
    if (start := _start(rows)) is None:
        raise ValueError(_RULE)
    first = rows[start][1]
    above = rows[:start]
    if not (columns := columns_in(first)):
        columns = {column: Column(place, "") for place, column in enumerate(COLUMNS)}
        for line, cells in above:
            if len(cells) > 2 and (len(cells) >= len(COLUMNS) - 1 or text.number(cells[-1])):
                raise ValueError(f"row {line} is neither its headings nor a box; {_RULE}")
    elif missing := [column for column in COLUMNS if column not in columns]:
        raise ValueError(f"row {rows[start][0]} names no {missing[0]}; {_RULE}")
    else:
        start += 1
    notes = [(line, cells) for line, cells in rows[start:] if _is_note(cells)]
    body = [(line, cells) for line, cells in rows[start:] if not _is_note(cells)]
    if len(body) > MAX_BOXES or len(rows) > _MOST_ROWS:
        raise ValueError(f"it has over {MAX_BOXES} boxes, which is the limit")
    if not body:
        raise ValueError("it has headings and no box")
    for line, cells in body:
        if len(cells) > len(first):
            raise ValueError(
                f"row {line} has {len(cells)} cells, and the table {len(first)} columns"
            )
    body = [(line, cells + [""] * (len(first) - len(cells))) for line, cells in body]
    said = [title, *(" ".join(cells) for _, cells in above + notes)]
    stated = box_columns.stated_units(said, [name for name in LENGTHS if not columns[name].unit])
    found = [_box(row, columns, stated) for row in body]
    for place in sorted(set(range(len(first))) - {each.place for each in columns.values()}):
        box_columns.check_unused(first[place], [(line, cells[place]) for line, cells in body])
    for line, cells in notes:
        warnings.warn(f"ignoring row {line} of the obstacles: {' '.join(cells):.60}", stacklevel=3)
    return found


def _is_note(cells: list[str]) -> bool:
    """Whether a row is a comment, or one cell of words."""
    if cells[0] in ("#", "%") or headerless.is_comment(cells, ","):
        return True
    return len(cells) == 1 and not re.match(r"\W*\d", cells[0])


def _first_rows(rows: Iterable[Row]) -> list[Row]:
    """Read no further than it takes to see that a table is too long."""
    return list(itertools.islice(rows, _MOST_ROWS + 1))


def _json_table(found: Any) -> tuple[list[Row], str]:
    title = ""
    if isinstance(found, dict) and len(found) == 1:
        ((title, found),) = found.items()
    if not (isinstance(found, list) and all(isinstance(each, list | dict) for each in found)):
        raise ValueError("it must hold a list of boxes, each six numbers or an object of them")
    found = found[: _MOST_ROWS + 1]
    if found and all(isinstance(each, dict) for each in found):
        keys = list(dict.fromkeys(key for each in found for key in each))
        found = [keys, *([each.get(key) for key in keys] for each in found)]
    texts = (["" if cell is None else str(cell) for cell in cells] for cells in found)
    return [(line, cells) for line, cells in enumerate(texts, 1) if cells], title


def _table(file: Path) -> tuple[list[Row], str]:
    """Return the table's rows, in whichever sheet or at whichever separator, and its name."""
    data = file.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        tables = workbooks.tables(file, Options(Scenario()))
        sheets = {name: _first_rows(rows) for name, rows in tables.items()}
        names = [name for name, rows in sheets.items() if _start(rows) is not None]
        if len(names) > 1:
            raise ValueError(f"the sheets {', '.join(names):.200} all hold boxes; keep one")
        return (sheets[names[0]], names[0]) if names else ([], "")
    if file.suffix.lower() == ".json":
        return _json_table(json.loads(text.decode(data)))
    with file.open("rb") as opened:
        encoding = text.encoding_of(opened)
    cuts = (_first_rows(delimited.rows_of(file, encoding, each)) for each in delimited.SEPARATORS)
    return next((rows for rows in cuts if _start(rows) is not None), []), ""


def read_obstacles(path: str | os.PathLike[str]) -> list[tuple[float, ...]]:
    """Read boxes for `Scenario(obstacles=...)` from a file.

    Args:
        path: A text, Excel, OpenDocument or JSON file with a row for each box. Its columns are
            x from, x to, y from, y to, height and loss: by such headings, or else in that order.
            Lengths are in metres and the loss in dB, unless a heading, a title or a column "unit"
            names another length. A column that is not used is named in a warning.

    Returns:
        Each box as those six numbers, in metres and dB.

    Raises:
        ValueError: If the file cannot be read, could mean two things, or has a box that hangs, is
            turned or has a thickness. The message names the row.

    Example:
        >>> import pathlib, pinch_bench
        >>> table = "x min,x max,y min,y max,height (cm),loss\\n8,12,-2,0.5,250,20\\n"
        >>> _ = pathlib.Path("shelves.csv").write_text(table)
        >>> pinch_bench.read_obstacles("shelves.csv")
        [(8.0, 12.0, -2.0, 0.5, 2.5, 20.0)]
    """
    file = Path(path)
    if not file.is_file():
        raise ValueError(f"there is no file of obstacles at {file}")
    try:
        if file.stat().st_size > _MOST_BYTES:
            raise ValueError(f"a file of obstacles may have {_MOST_BYTES // 2**20} MiB")
        return _boxes(*_table(file))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
