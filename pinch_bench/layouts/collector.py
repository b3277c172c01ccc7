"""From rows of named cells to layouts, whatever file the cells came from."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinch_bench.layouts import headings, units
from pinch_bench.layouts.headings import Column
from pinch_bench.layouts.layout import Layout
from pinch_bench.layouts.numbers import Numbers, Where
from pinch_bench.layouts.options import Options, check_rows
from pinch_bench.layouts.room_labels import SUMMARIES, RoomLabels, summary_error
from pinch_bench.layouts.rows import Rows, a_device_a_row, as_texts, is_index
from pinch_env.checks import Floats

_FLOOR_TOLERANCE_M = 0.05  # what a measurement of a device on the floor may be off by
_NOT_NEEDED = "--subtract-z changes nothing here: sca takes devices of one height by itself"
_BELOW_THE_FLOOR = (
    "z is below 0, so --subtract-z raises the guides and the boxes by as much; an array's own "
    "height and the points of links_to then count from the devices"
)


class _Origins:
    """Says where in the file a row came from. It keeps functions, since strings would outweigh the
    numbers.
    """

    def __init__(self) -> None:
        self.starts: list[int] = []
        self.wheres: list[Where] = []
        self.order = np.zeros(0, int)

    def __call__(self, row: int) -> str:
        part = bisect.bisect_right(self.starts, row) - 1
        return self.wheres[part](row - self.starts[part])


@dataclass(slots=True)
class _Places(Sequence[str]):
    """The places in the file of one layout's devices, each worded only when it is asked for."""

    origins: _Origins
    start: int
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        return self.origins(int(self.origins.order[self.start + range(self.size)[index]]))

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)


class Collector:
    """Turns blocks of rows into layouts. Call `add` for each block, and then `layouts` once."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._numbers = Numbers(options.decimal, 10 * options.room_size)
        self._values: dict[str, list[Any]] = {
            name: [] for name in ("x", "y", "tx_power_dbm", "layout")
        }
        self._z: list[np.ndarray] = []
        self._names: dict[int, list[str]] = {}  # by their first row
        self._labels = RoomLabels()
        self._origins = _Origins()
        self._count = 0

    def _sorted_out(self, rows: Rows) -> dict[str, list[tuple[Column, Any]]]:
        """Group the columns by their meaning. Warn of unused ones, and refuse doubled ones."""
        found: dict[str, list[tuple[Column, Any]]] = {}
        header = rows.header or rows.where(0)
        for index, (heading, cells) in enumerate(rows.columns):
            each = headings.column(heading)
            if each and each.meaning == "id":  # a name, unless there is a better one
                others = [headings.column(other) for other, _ in rows.columns]
                each = None if "name" in found or Column("name") in others else Column("name")
            if (
                each
                and each.meaning == "unit"
                and not any(map(units.is_unit, set(as_texts(cells))))
            ):
                each = None  # such as the number of a flat
            if each is None:
                if not re.fullmatch(r"(Unnamed: \d+|index)?", heading.strip()):
                    self._options.warn(headings.unused("column", heading))
                elif not is_index(cells):
                    self._options.warn(headings.unused("column", heading or f"number {index + 1}"))
                continue
            if each.meaning in found and each.meaning not in ("layout", "unit"):
                raise ValueError(f"{header}: more than one column means {each.meaning}; keep one")
            allowed = units.allowed(each.meaning)
            if each.unit and each.unit not in allowed and each.meaning != "unit":
                raise ValueError(
                    f"{header}: the unit of {heading!r} must be one of {', '.join(allowed)}"
                )
            found.setdefault(each.meaning, []).append((each, cells))
        if not {"x", "y"} <= found.keys():
            names = ", ".join(heading for heading, _ in rows.columns)
            raise ValueError(f"{header}: needs columns x and y, found {names:.200}")
        return found

    def _unit_of(self, each: Column, columns: list[tuple[Column, Any]], where: Where) -> Any:
        """Return the unit in a column's heading, or each row's from the `columns` of units."""
        found: Any = each.unit
        for cells in (cells for column, cells in columns if column.unit in ("", each.meaning)):
            texts = as_texts(cells)
            symbols = {text: units.symbol(text) for text in set(texts) - {""}}
            for text in symbols:
                if not units.is_unit(text):
                    place = where(texts.index(text))
                    raise ValueError(f"{place}: {text!r:.60} is no unit that we know")
            own = {text: unit for text, unit in symbols.items() if units.is_for(each.meaning, unit)}
            if not own:
                continue
            if len(set(own.values())) == 1 == len(set(symbols.values())):
                own[""] = next(iter(own.values()))  # it may be written only once
            for row, text in enumerate(texts):
                before = found if isinstance(found, str) else found[row]
                if own.get(text) not in units.allowed(each.meaning) or before not in (
                    "",
                    own[text],
                ):
                    wanted = before or f"one of {', '.join(units.allowed(each.meaning))}"
                    raise ValueError(
                        f"{where(row)}: {each.meaning} is in {text!r}, but must be in {wanted}"
                    )
            found = [own[text] for text in texts]
        return found

    def _units_of(self, found: dict[str, list[tuple[Column, Any]]], where: Where) -> dict[str, Any]:
        """Return each measured column's unit. A z that names none has the one of x and y."""
        named: dict[str, Any] = {
            meaning: self._unit_of(found[meaning][0][0], found.get("unit", []), where)
            for meaning in ("x", "y", "z", "tx_power_dbm")
            if meaning in found
        }
        x, y = (set(np.ravel(named[axis] or "m").tolist()) for axis in "xy")
        if named.get("z") == "" and x == y != {"m"}:
            named["z"] = named["x"]
            self._options.warn(
                f"z names no unit, so it is taken in {' or '.join(sorted(x))} like x and y; for "
                "metres, call it z (m)"
            )
        return named | {axis: "m" for axis in "xyz" if named.get(axis) == ""}

    def add(self, rows: Rows) -> None:
        """Read one block of rows into metres and dBm, and note the room of each row."""
        if not len(rows):
            return
        rows = a_device_a_row(rows)
        check_rows(self._count + len(rows))
        found = self._sorted_out(rows)
        named = self._units_of(found, rows.where)
        for meaning in ("x", "y", "z", "tx_power_dbm"):
            values = np.broadcast_to(np.nan, len(rows))
            for _, cells in found.get(meaning, ()):
                values = self._numbers.read(cells, meaning, named[meaning] or "dbm", rows.where)
                if not named[meaning] and not np.isnan(values).all():
                    self._options.warn(
                        "the powers name no unit, so they are taken as dBm; for another, call them "
                        "power (mW), power (W) or power (dBW)"
                    )
            (self._z if meaning == "z" else self._values[meaning]).append(values)
        for _, cells in found.get("name", ()):
            names = as_texts(cells)
            self._names[self._count] = names
            for name in set(names):
                if name.casefold() in SUMMARIES:
                    raise summary_error(rows.where(names.index(name)))
        self._values["layout"].append(self._labels.numbers(rows, found.get("layout", [])))
        self._origins.starts.append(self._count)
        self._origins.wheres.append(rows.where)
        self._count += len(rows)

    def _heights(self) -> tuple[float, Floats | None]:
        """Return the one z of all devices under `subtract_z`, or else 0 and each row's own."""
        z = np.concatenate(self._z)
        is_empty = np.isnan(z)
        if is_empty.any() and np.nan_to_num(z).any():
            raise ValueError(
                f"{self._origins(int(is_empty.argmax()))}: z is empty, while other devices have "
                "one; write 0 for the floor"
            )
        if self._options.subtract_z:
            is_common = not is_empty.any() and not np.ptp(z)
            self._options.warn(_BELOW_THE_FLOOR if is_common and z[0] < 0 else _NOT_NEEDED)
            if is_common and z[0]:
                return float(z[0]), None
        if is_empty.any():
            return 0.0, None
        if (lowest := z.min()) < 0:
            text = f"{self._origins(int(z.argmin()))}: z is {lowest:.10g} m"
            if lowest < -_FLOOR_TOLERANCE_M:
                raise ValueError(
                    f"{text}, but z is a device's height above the floor. If it counts from the "
                    "ceiling or the guide, add their height to every z; if it points down, "
                    "negate it"
                )
            self._options.warn(f"{text}; any z so little below 0 is taken as the floor")
        return 0.0, np.maximum(z, 0)

    def _warn_if_small(self, devices: Floats) -> None:
        """Warn of tiny coordinates, since a unit that went unnoticed lets every device fit."""
        reach = max(-devices.min(), devices.max())
        size = self._options.room_size
        if 0 < reach < size / (10 if len(devices) > 1 else 100):
            self._options.warn(
                f"no coordinate is above {reach:.3g} m, in a room of {size:g} m; check the file's "
                "units, or set --length and --width"
            )

    def layouts(self) -> list[Layout]:
        """Return a layout for each room, in the file's order."""
        if not self._count:
            raise ValueError("it holds no devices")
        self._numbers.settle()
        z, heights = self._heights()
        labels = list(self._labels.rooms)
        self._labels = RoomLabels()  # a million rooms need the memory
        self._z = []
        rooms = np.concatenate(self._values.pop("layout"))
        order = np.argsort(rooms, kind="stable")
        self._origins.order = order
        x, y, powers = (np.concatenate(self._values.pop(k))[order] for k in list(self._values))
        devices = np.column_stack([x, y])
        heights = None if heights is None else heights[order]
        has_power = ~np.isnan(powers)
        del x, y
        self._warn_if_small(devices)
        devices += self._options.shift
        names = np.full(self._count if self._names else 0, "", object)
        for first, texts in self._names.items():
            names[first : first + len(texts)] = texts
        names = names[order] if self._names else names
        sizes = np.bincount(rooms)
        starts = np.cumsum(sizes) - sizes
        powered = np.add.reduceat(has_power.astype(int), starts)
        is_partly_powered = (powered > 0) & (powered < sizes)
        if is_partly_powered.any():
            room = is_partly_powered.argmax()
            row = order[starts[room] + has_power[starts[room] :].argmin()]
            raise ValueError(
                f"{self._origins(int(row))}: tx_power_dbm is empty, while other devices of the "
                "layout have one; give it for all or for none"
            )
        layouts = []
        last: Any = None  # most rooms can share their names, powers and heights with the one before
        for label, start, size, is_powered in zip(
            labels, map(int, starts), map(int, sizes), powered, strict=True
        ):
            part = slice(start, start + size)
            called = tuple(names[part]) if self._names and any(names[part]) else ()
            power = tuple(powers[part].tolist()) if is_powered else None
            raised = None if heights is None else tuple(heights[part].tolist())
            if (called, power, raised) != last:
                last = (called, power, raised)
            called, power, raised = last
            layouts.append(
                Layout(
                    label,
                    devices=devices[part],
                    names=called,
                    tx_power_dbm=power,
                    places=_Places(self._origins, start, size),
                    z=z,
                    device_heights_m=raised,
                )
            )
        return layouts
