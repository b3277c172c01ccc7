"""Reading the boxes of `Scenario.obstacles` from a table or from JSON."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

from pinch_bench.layouts import delimited, headerless, text, units, workbooks
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.room_labels import SUMMARIES
from pinch_bench.layouts.sheets import Row
from pinch_env.scenario import Scenario
from pinch_env.scenario.boxes import COLUMNS

_MOST_BYTES = 2**24
_FROM = "from|min|start|low|lo"
_TO = "to|max|end|high|hi"
_HEADINGS = {
    "x from": f"x({_FROM})|({_FROM})x",
    "x to": f"x({_TO})|({_TO})x",
    "y from": f"y({_FROM})|({_FROM})y",
    "y to": f"y({_TO})|({_TO})y",
    "height": "height|h|z|zmax|zto|top",
    "loss": "loss|attenuation|penetrationloss",
}
_RULE = f"it needs the columns {', '.join(COLUMNS)}, or just six numbers a row in that order"

Columns = dict[str, tuple[int, str]]  # for each of COLUMNS, its index and its unit or ""


def _name_and_unit(heading: str) -> tuple[str, str]:
    *words, last = re.findall(r"[^\W_]+", heading.casefold()) or [""]
    if words and units.is_unit(last):
        return "".join(word for word in words if word != "in"), units.symbol(last)
    return "".join([*words, last]), ""


def _columns(cells: list[str]) -> Columns:
    """Find the columns that a row of headings names. x0, x1 and x1, x2 count in their order."""
    named = list(map(_name_and_unit, cells))
    found: Columns = {}
    for axis in "xy":
        numbered = sorted(each for each in named if re.fullmatch(rf"{axis}\d", each[0]))
        if len(numbered) == 2:
            for end, each in zip(("from", "to"), numbered, strict=True):
                found[f"{axis} {end}"] = named.index(each), each[1]
    for index, (name, unit) in enumerate(named):
        for column, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, name):
                if column in found:
                    raise ValueError(f"two columns are its {column}")
                found[column] = index, unit
    return found


def _is_box(cells: list[str]) -> bool:
    return len(cells) == len(COLUMNS) and all(text.number(cell) is not None for cell in cells)


def _start(rows: list[Row]) -> int | None:
    """Return the index of the row of headings, or else of the first box, or None."""
    starts = (i for i, (_, cells) in enumerate(rows) if len(_columns(cells)) > 2 or _is_box(cells))
    return next(starts, None)


def _value(cell: str, column: str, unit: str, line: int) -> float:
    allowed = ["db"] if column == "loss" else units.METRES
    if unit not in allowed:
        raise ValueError(f"its {column} is in {unit}; use {', '.join(allowed)}".replace("db", "dB"))
    if unit in ("cm", "mm") and text.THOUSANDS_OR_DECIMALS.fullmatch(text.bare(cell, unit)):
        raise ValueError(f"row {line}: {cell!r} may have thousands or decimals; write it in metres")
    if (value := text.number(cell, unit)) is None:
        raise ValueError(f"row {line}: its {column} is {cell!r:.60}; it must be a finite number")
    return value * units.METRES.get(unit, 1)


def _boxes(rows: list[Row]) -> list[tuple[float, ...]]:
    """Read the boxes of a table, which may have titles above it and notes between its rows."""
    if (start := _start(rows)) is None:
        raise ValueError(_RULE)
    first = rows[start][1]
    columns = _columns(first)
    above = rows[:start]
    if not columns:
        columns = {column: (index, "") for index, column in enumerate(COLUMNS)}
        for line, cells in above:
            if len(cells) > 2 and (len(cells) >= len(COLUMNS) - 1 or text.number(cells[-1])):
                raise ValueError(f"row {line} is neither its headings nor a box; {_RULE}")
    elif missing := [column for column in COLUMNS if column not in columns]:
        raise ValueError(f"row {rows[start][0]} names no {missing[0]}; {_RULE}")
    else:
        start += 1
    notes = [(line, cells) for line, cells in rows[start:] if _is_note(cells)]
    stated = {unit for _, cells in above + notes for unit in units.stated_in(" ".join(cells))}
    if len(stated := stated - {"db"}) > 1:
        raise ValueError(
            f"it states the units {' and '.join(sorted(stated))}; put each in a heading"
        )
    usual = stated.pop() if stated else "m"
    found = []
    for line, cells in rows[start:]:
        if (line, cells) in notes:
            warnings.warn(
                f"ignoring row {line} of the obstacles: {' '.join(cells):.60}", stacklevel=3
            )
            continue
        if len(cells) > len(first):
            raise ValueError(
                f"row {line} has {len(cells)} cells, and the table {len(first)} columns"
            )
        if any(cell.casefold().strip(" .:") in SUMMARIES for cell in cells):
            raise ValueError(f"row {line} reads like a summary, and no box; delete or rename it")
        padded = cells + [""] * max(index for index, _ in columns.values())
        box = []
        for column in COLUMNS:
            index, unit = columns[column]
            box.append(
                _value(padded[index], column, unit or ("db" if column == "loss" else usual), line)
            )
        found.append(tuple(box))
    if not found:
        raise ValueError("it has headings and no box")
    return found


def _is_note(cells: list[str]) -> bool:
    """Whether a row is a comment, or one cell of words."""
    if cells[0] in ("#", "%") or headerless.is_comment(cells, ","):
        return True
    return len(cells) == 1 and not re.match(r"\W*\d", cells[0])


def _json_rows(found: Any) -> list[Row]:
    if isinstance(found, dict) and len(found) == 1:
        (found,) = found.values()
    if not (isinstance(found, list) and all(isinstance(each, list | dict) for each in found)):
        raise ValueError("it must hold a list of boxes, each six numbers or an object of them")
    if found and all(isinstance(each, dict) for each in found):
        keys = list(found[0])
        found = [keys, *([each.get(key, "") for key in keys] for each in found)]
    return [(line, list(map(str, cells))) for line, cells in enumerate(found, 1) if cells]


def _rows(file: Path) -> list[Row]:
    """Return the rows of the file's table, in whichever sheet or at whichever separator it is."""
    data = file.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = {
            name: list(rows) for name, rows in workbooks.tables(file, Options(Scenario())).items()
        }
        names = [name for name, rows in sheets.items() if _start(rows) is not None]
        if len(names) > 1:
            raise ValueError(f"the sheets {', '.join(names):.200} all hold boxes; keep one")
        return sheets[names[0]] if names else []
    if file.suffix.lower() == ".json":
        return _json_rows(json.loads(text.decode(data)))
    with file.open("rb") as opened:
        encoding = text.encoding_of(opened)
    tables = (list(delimited.rows_of(file, encoding, each)) for each in delimited.SEPARATORS)
    return next((rows for rows in tables if _start(rows) is not None), [])


def read_obstacles(path: str | os.PathLike[str]) -> list[tuple[float, ...]]:
    """Read boxes for `Scenario(obstacles=...)` from a file.

    Args:
        path: A text, Excel, OpenDocument or JSON file with a row for each box. Its columns are
            x from, x to, y from, y to, height and loss: by such headings, or else in that order.
            Lengths are in metres and the loss in dB, unless a heading or a title names a unit.

    Returns:
        Each box as those six numbers, in metres and dB.

    Raises:
        ValueError: If the file cannot be read, or could mean two things. The message names the row.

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
        return _boxes(_rows(file))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
