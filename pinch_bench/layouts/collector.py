"""From rows of named cells to layouts, whatever file the cells came from."""

import bisect
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinch_bench.layouts import headings, units
from pinch_bench.layouts.headings import Column
from pinch_bench.layouts.layout import Layout
from pinch_bench.layouts.numbers import Numbers, Where, is_blank
from pinch_bench.layouts.options import Options, check_rows

_SUMMARIES = {"total", "sum", "mean", "average"}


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

    def __len__(self) -> int:
        return len(self.columns[0][1]) if self.columns else 0


class _Origins:
    """Where each row came from, kept as functions: strings would outweigh the numbers."""

    def __init__(self) -> None:
        self.starts: list[int] = []
        self.wheres: list[Where] = []
        self.order = np.zeros(0, int)

    def __call__(self, row: int) -> str:
        part = bisect.bisect_right(self.starts, row) - 1
        return self.wheres[part](row - self.starts[part])


@dataclass(slots=True)
class _Places(Sequence[str]):
    origins: _Origins
    start: int
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        return self.origins(int(self.origins.order[self.start + range(self.size)[index]]))

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)


def _text(cell: Any) -> str:
    label = "" if is_blank(cell) else str(cell)
    if label.isdecimal():
        return label
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(label.split()))  # a spreadsheet's 1.0 is 1


def _texts(cells: Sequence[Any]) -> list[str]:
    listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
    try:
        known = {cell: _text(cell) for cell in set(listed)}
    except TypeError:  # a list or an object
        raise ValueError("a name or a layout's label must be a text or a number") from None
    return [known[cell] for cell in listed]


def _is_index(cells: Sequence[Any]) -> bool:
    """Whether the cells are empty or count the rows, as pandas' index does."""
    texts = _texts(cells)
    first = int(texts[0]) if texts[0].isdecimal() else 0
    return not any(texts) or texts == [str(first + i) for i in range(len(texts))]


class Collector:
    def __init__(self, options: Options) -> None:
        self._options, self._numbers = options, Numbers(options.decimal)
        self._values: dict[str, list[Any]] = {
            name: [] for name in ("x", "y", "tx_power_dbm", "layout")
        }
        self._z: list[np.ndarray] = []
        self._names: dict[int, list[str]] = {}  # by their first row
        self._rooms: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._origins, self._count = _Origins(), 0

    def _sorted_out(self, rows: Rows) -> dict[str, list[tuple[Column, Any]]]:
        found: dict[str, list[tuple[Column, Any]]] = {}
        header = rows.header or rows.where(0)
        for index, (heading, cells) in enumerate(rows.columns):
            each = headings.column(heading)
            if each and each.meaning == "id":  # a name, unless there is a better one
                others = [headings.column(other) for other, _ in rows.columns]
                each = None if "name" in found or Column("name") in others else Column("name")
            if each is None:
                if not re.fullmatch(r"(Unnamed: \d+|index)?", heading.strip()):
                    self._options.warn(headings.unused("column", heading))
                elif not _is_index(cells):
                    self._options.warn(headings.unused("column", heading or f"number {index + 1}"))
                continue
            if each.meaning in found and each.meaning != "layout":
                raise ValueError(f"{header}: more than one column means {each.meaning}; keep one")
            allowed = units.allowed(each.meaning)
            if each.unit and each.unit not in allowed:
                raise ValueError(
                    f"{header}: the unit of {heading!r} must be one of {', '.join(allowed)}"
                )
            found.setdefault(each.meaning, []).append((each, cells))
        if not {"x", "y"} <= found.keys():
            names = ", ".join(heading for heading, _ in rows.columns)
            raise ValueError(f"{header}: needs columns x and y, found {names:.200}")
        return found

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        check_rows(self._count + len(rows))
        found = self._sorted_out(rows)
        for meaning in ("x", "y", "z", "tx_power_dbm"):
            values = np.broadcast_to(np.nan, len(rows))
            for each, cells in found.get(meaning, ()):
                values = self._numbers.read(cells, each, rows.where)
            (self._z if meaning == "z" else self._values[meaning]).append(values)
        for _, cells in found.get("name", ()):
            self._names[self._count] = names = _texts(cells)
            for name in {name for name in set(names) if name.casefold() in _SUMMARIES}:
                raise self._summary(rows.where(names.index(name)))
        self._values["layout"].append(self._room_numbers(rows, found.get("layout", [])))
        self._origins.starts.append(self._count)
        self._origins.wheres.append(rows.where)
        self._count += len(rows)

    @staticmethod
    def _summary(where: str) -> ValueError:
        return ValueError(f"{where} looks like a sum or a mean, not a device; delete or rename it")

    def _room_numbers(self, rows: Rows, columns: list[tuple[Column, Any]]) -> np.ndarray:
        parts = [texts for _, cells in columns if any(texts := _texts(cells))]
        for texts in parts:
            if "" in texts:
                other = rows.where(next(i for i, text in enumerate(texts) if text))
                raise ValueError(
                    f"{rows.where(texts.index(''))}: layout is empty, while {other} has one; "
                    "fill it in"
                )
        if columns and not parts and rows.continues and self._rooms.keys() - {"1"}:
            raise ValueError(
                f"{rows.where(0)}: layout is empty, while earlier rows have one; fill it in"
            )
        sizes = rows.sizes or [len(rows)]
        if parts:  # several columns, such as room and trial, split rooms together
            labels, sizes = list(map("/".join, zip(*parts, strict=True))), [1] * len(rows)
        else:
            labels = rows.labels
        rooms, before, firsts = self._rooms, len(self._rooms), np.cumsum([0, *sizes])
        numbers = [rooms.get(label, -1) for label in labels]
        for index, label in enumerate(labels):
            if numbers[index] < 0 and label not in rooms:
                rooms[label] = len(rooms)
                if not label.isdecimal():
                    self._check_label(label, rows.where(int(firsts[index])))
            elif not rows.continues and (not parts or rooms[label] < before):
                raise ValueError(f"two layouts are called {label!r}; give each its own name")
            numbers[index] = rooms[label]
        return np.repeat(np.array(numbers, np.int32), sizes)

    def _check_label(self, label: str, where: str) -> None:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if plain in _SUMMARIES:
            raise self._summary(where)
        known = (
            plain
            if plain.isdecimal() and plain in self._rooms
            else self._spellings.setdefault(plain, label)
        )
        if known != label:
            raise ValueError(
                f"{where}: layouts {known!r} and {label!r} may be one room; spell them alike, or "
                "tell them further apart"
            )

    def _check_floor(self) -> None:
        z, height = np.nan_to_num(np.concatenate(self._z)), self._options.scenario.height
        if z.any():
            row, advice = int(np.flatnonzero(z)[0]), ""
            if np.ptp(z) == 0 and z[0] < height:
                advice = (
                    f"; without z, --height {height - z[0]:.10g} gives the same room as this z "
                    f"under a waveguide at {height:g} m"
                )
            raise ValueError(
                f"{self._origins(row)}: z is {z[row]:.10g}, but devices stand on the floor, "
                f"z = 0{advice}"
            )

    def layouts(self) -> list[Layout]:
        if not self._count:
            raise ValueError("it holds no devices")
        self._numbers.settle()
        self._check_floor()
        labels, self._rooms, self._z = list(self._rooms), {}, []  # a million rooms need the memory
        rooms = np.concatenate(self._values.pop("layout"))
        order = self._origins.order = np.argsort(rooms, kind="stable")
        x, y, powers = (np.concatenate(self._values.pop(k))[order] for k in list(self._values))
        devices, has_power = np.column_stack([x, y]), ~np.isnan(powers)
        del x, y
        devices += self._options.shift
        names = np.full(self._count if self._names else 0, "", object)
        for first, texts in self._names.items():
            names[first : first + len(texts)] = texts
        names = names[order] if self._names else names
        sizes = np.bincount(rooms)
        starts = np.cumsum(sizes) - sizes
        powered = np.add.reduceat(has_power.astype(int), starts)
        for room in np.flatnonzero((powered > 0) & (powered < sizes))[:1]:
            row = order[starts[room] + has_power[starts[room] :].argmin()]
            raise ValueError(
                f"{self._origins(int(row))}: tx_power_dbm is empty, while other devices of the "
                "layout have one; give it for all or for none"
            )
        layouts = []
        last: Any = None  # most rooms can share their names and powers with the one before
        for label, start, size, is_powered in zip(
            labels, map(int, starts), map(int, sizes), powered, strict=True
        ):
            part = slice(start, start + size)
            called = tuple(names[part]) if self._names and any(names[part]) else ()
            power = tuple(powers[part].tolist()) if is_powered else None
            called, power = last = last if (called, power) == last else (called, power)
            layouts.append(
                Layout(label, devices[part], called, power, _Places(self._origins, start, size))
            )
        return layouts
