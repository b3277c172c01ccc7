"""Rows of named cells, which every format becomes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinch_bench.layouts import headings
from pinch_bench.layouts.numbers import Where, is_blank


@dataclass
class Rows:
    """Some devices of a file."""

    columns: list[tuple[str, Any]]
    """Each heading, with a cell for each device."""
    where: Where
    """Where in the file a device is."""
    sizes: list[int] = field(default_factory=list)
    """How many devices each room has, unless a column says. Empty for one room."""
    labels: list[str] = field(default_factory=lambda: ["1"])
    """The rooms' names, unless a column says."""
    header: str = ""
    """Where the headings are."""
    continues: bool = False
    """Whether rooms may go on from earlier rows. Otherwise one name for two is an error."""
    rooms_before: int = 0
    """With a room in each row, how many earlier blocks of the sheet held."""

    def __len__(self) -> int:
        return len(self.columns[0][1]) if self.columns else 0


def _text(cell: Any) -> str:
    label = "" if is_blank(cell) else str(cell)
    if label.isdecimal():
        return label
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(label.split()))  # a spreadsheet's 1.0 is 1


def as_texts(cells: Sequence[Any]) -> list[str]:
    """Return cells as labels, with blanks as "" and a spreadsheet's 1.0 as "1"."""
    listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
    try:
        known = {cell: _text(cell) for cell in set(listed)}
    except TypeError:  # a list or an object
        raise ValueError("a name or a layout's label must be a text or a number") from None
    return [known[cell] for cell in listed]


def is_index(cells: Sequence[Any]) -> bool:
    """Whether the cells are empty or count the rows, as pandas' index does."""
    texts = as_texts(cells)
    first = int(texts[0]) if texts[0].isdecimal() else 0
    return not any(texts) or texts == [str(first + i) for i in range(len(texts))]


def a_device_a_row(rows: Rows) -> Rows:
    """Turn a table with a room in each row, such as x1, y1, x2, y2, into one with a device in each.

    Empty cells make a room smaller. Any other table is returned as it is.
    """
    names = [heading for heading, _ in rows.columns]
    cells = dict(rows.columns)
    if headings.names_x_and_y(names) or not (devices := headings.by_device(names)):
        return rows
    if len(cells) < len(names):
        raise ValueError(f"{rows.header or rows.where(0)}: two columns have one name; keep one")
    places = [
        (row, number)
        for row in range(len(rows))
        for number, own in devices.items()
        if not all(is_blank(cells[heading][row]) for heading in own.values())
    ]
    columns: list[tuple[str, Any]] = [
        (
            plain,
            [cells[devices[n][plain]][row] if plain in devices[n] else None for row, n in places],
        )
        for plain in dict.fromkeys(itertools.chain(*devices.values()))
    ]
    numbered = {heading for own in devices.values() for heading in own.values()}
    shared = [
        name
        for name in names
        if name not in numbered and not (name == "" and is_index(cells[name]))
    ]
    meanings = {name: headings.meaning_of(name) for name in shared}
    naming = [name for name in shared if meanings[name] in ("layout", "name", "id")]
    columns += [
        (name, [cells[name][row] for row, _ in places]) for name in shared if name not in naming
    ]
    labels = [
        "/".join(each) for each in zip(*(as_texts(cells[name]) for name in naming), strict=True)
    ]
    sizes = np.bincount([row for row, _ in places], minlength=len(rows))
    if not sizes.all():
        raise ValueError(f"{rows.where(int(sizes.argmin()))}: it holds no device")

    def where(index: int) -> str:
        return f"{rows.where(places[index][0])}, device {places[index][1]}"

    counted = [str(rows.rooms_before + row + 1) for row in range(len(rows))]
    return Rows(
        columns, where, sizes.tolist(), labels if all(labels) and labels else counted, rows.header
    )
