"""Named variables, lists and arrays, as JSON, NumPy and MATLAB hold them."""

import itertools
from typing import Any

import numpy as np

from pinch_bench.layouts import arrays, headings, titles, units
from pinch_bench.layouts.beside import Beside, units_in
from pinch_bench.layouts.nodes import (
    as_numbers,
    holds_more,
    is_device,
    is_list,
    is_nested,
    is_point,
    listed,
)
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.rows import Rows


class Reader:
    """Finds the devices in nested lists, objects and arrays.

    `source` is "json", "numpy" or "matlab". In the methods, `prefix` begins every message about a
    row, and `unit` comes from the name of the variable that holds the node.
    """

    def __init__(self, options: Options, source: str) -> None:
        self._options = options
        self._source = source
        self._kind = "entry" if source == "json" else "variable"

    def read(self, root: Any) -> list[Rows]:
        """Return the rows of a whole file, or name its variables if --variable matches none."""
        name = self._options.variable
        options = self._options
        try:
            found = self._any(root, "")
        except ValueError:
            if name is None or "variable" in options.used or not isinstance(root, dict):
                raise
        if name is not None and "variable" not in options.used and isinstance(root, dict):
            raise ValueError(f"it has no variable {name!r}; it has {', '.join(root):.200}")
        return found

    def _any(self, node: Any, prefix: str, unit: str = "") -> list[Rows]:
        """Return the rows of an object, a list of rooms, a list of records or an array."""
        if isinstance(node, dict):
            return self._with_unit(self._object(node, prefix), unit)
        if not is_list(node) or not len(node):
            raise ValueError(f"{prefix}expected a list of devices, got {node!r:.60}")
        if isinstance(node, np.ndarray) and node.dtype.names:
            return self._any({name: node[name].ravel() for name in node.dtype.names}, prefix, unit)
        if isinstance(node, list) and any(map(self._is_room, node[:99])):
            return self._rooms({str(k + 1): room for k, room in enumerate(node)}, unit)
        if isinstance(node[0], dict):
            return self._with_unit([self._records(node, prefix)], unit)
        if (array := as_numbers(node)) is not None:
            says_order = isinstance(node, list) and array.shape[-1] == 2  # a list of pairs
            return [
                arrays.coordinates(
                    array, self._options, "" if says_order else self._source, unit, prefix
                )
            ]
        for index, pair in enumerate(node):
            if not is_list(pair) or len(pair) != 2:
                raise ValueError(f"{prefix}row {index + 1}: expected [x, y], got {pair!r:.60}")
        columns = [
            (units.named(axis, unit), [pair[i] for pair in node]) for i, axis in enumerate("xy")
        ]
        return [arrays.rows_of(columns, [len(node)], prefix)]

    @staticmethod
    def _with_unit(parts: list[Rows], unit: str) -> list[Rows]:
        """Add a column for the unit in the name of what holds the rows, as in positions_cm."""
        if unit:
            for part in parts:
                part.columns.append(("unit", [unit] * len(part)))
        return parts

    def _is_room(self, item: Any) -> bool:
        """Whether an item of a list holds a whole room, and not one device."""
        if not isinstance(item, dict):
            return is_nested(item)
        lists = [key for key, value in item.items() if is_list(value)]
        held = [
            key
            for key, value in item.items()
            if holds_more(value) and (headings.holds_rooms(key) or not is_point(value))
        ]
        if headings.has_coordinates(headings.respelt(lists, self._options)):
            return True
        is_table = any(is_nested(item[key]) for key in held)  # whatever its name
        return any(map(headings.container, held)) or (
            is_table and not headings.has_coordinates(list(item))
        )

    def _rooms(self, rooms: dict[str, Any], unit: str = "") -> list[Rows]:
        """Return the rows of several rooms, each labelled by its key."""
        found = []
        for label, room in rooms.items():
            parts = self._any(room, f"layout {label}, ", unit)
            for part in parts:
                if part.labels == ["1"] and len(parts) == 1:
                    part.labels = [label]
                elif len(rooms) > 1:
                    part.labels = [f"{label}/{own}" for own in part.labels]
            found += parts
        return found

    def _records(self, records: list[Any], prefix: str) -> Rows:
        """Return the rows of a list with an object for each device."""
        for index, row in enumerate(records):
            if not isinstance(row, dict):
                raise ValueError(
                    f"{prefix}row {index + 1}: expected an object with x and y, got {row!r:.60}"
                )
        # Rows may spell a heading differently.
        spelt: dict[Any, list[str]] = {}
        for key in dict.fromkeys(itertools.chain.from_iterable(records)):
            each = headings.column(key)
            is_twin = each in spelt and not any(
                key in row and spelt[each][0] in row for row in records
            )
            spelt.setdefault(each if each and (is_twin or each not in spelt) else key, []).append(
                key
            )
        columns = {
            keys[0]: [next((row[key] for key in keys if key in row), None) for row in records]
            for keys in spelt.values()
        }
        if not headings.names_x_and_y(columns) and headings.by_device(columns):
            return arrays.rows_of(list(columns.items()), [len(records)], prefix)
        return self._object(columns, prefix)[0]

    def _container(self, node: dict[str, Any], prefix: str) -> str | None:
        """Return the name of the variable that holds the coordinates, or None if x and y do."""
        held = [
            key
            for key, value in node.items()
            if isinstance(value, dict) or (is_list(value) and len(value))
        ]
        held = [key for key in held if not headings.column(key) or holds_more(node[key])]
        ranks = {key: found[0] for key in held if (found := headings.container(key))}
        if headings.has_coordinates(list(node)):
            return next((key for key in ranks if ranks[key] == 0 and is_nested(node[key])), None)
        best = [key for key in ranks if ranks[key] == min(ranks.values())]
        best = best or [key for key in held if not isinstance(listed(node[key])[0], str)]
        if len(best) == 1:
            return best[0]
        choice = "; choose one with --variable, or x and y with --variable X,Y" if best else ""
        raise ValueError(
            f"{prefix}it needs a variable devices, or x and y; "
            f"found {', '.join(node) or 'none':.200}{choice}"
        )

    def _of_each_device(self, node: dict[str, Any], prefix: str) -> Rows:
        """Return the rows of variables x1, y1, x2, y2, which each have a value for every room."""
        own = [key for each in headings.by_device(node).values() for key in each.values()]
        columns = [(key, listed(node.pop(key))) for key in own]
        if len({len(cells) for _, cells in columns}) > 1:
            raise ValueError(f"{prefix}{', '.join(own):.100} must each have a value for every room")
        if len(columns[0][1]) > 1:
            self._options.warn(
                f"took {own[0]} as one device's value in each room, and not as one room's devices"
            )
        for key, value in node.items():
            if headings.column(key) and np.size(value) in (1, len(columns[0][1])):
                columns.append((key, np.resize(np.array(value, object), len(columns[0][1]))))
            else:
                self._options.warn(headings.unused(self._kind, key))
        return arrays.rows_of(columns, [len(columns[0][1])], prefix)

    def _object(self, node: dict[str, Any], prefix: str) -> list[Rows]:
        """Return the rows of named variables: the coordinates, and then what is beside them."""
        name = self._options.variable if self._options.variable in node else None
        if name is None:
            node = dict(
                zip(headings.respelt(list(node), self._options), node.values(), strict=True)
            )
            if not headings.names_x_and_y(node) and headings.by_device(node):
                return [self._of_each_device(node, prefix)]
        else:
            self._options.used.add("variable")
        if name is None and not headings.has_coordinates(list(node)):
            if headings.is_numbered(list(node)) and not any(map(self._is_room, node.values())):
                return self._any(np.transpose(list(node.values())).tolist(), prefix)
            is_plain = not any(headings.container(key) or headings.column(key) for key in node)
            if is_plain and len(node) > 1 and all(map(is_device, node.values())):
                return [self._records([{"id": key} | each for key, each in node.items()], prefix)]
            if (
                self._source == "json"
                and len(node) > 1
                and is_plain
                and all(map(self._is_room, node.values()))
            ):
                return self._rooms(node)
        name = name or self._container(node, prefix)
        rest = {key: value for key, value in node.items() if key != name}
        if name is None:
            parts, turned = self._from_axes(rest, prefix)
        else:
            parts = self._any(node[name], prefix, (headings.container(name) or (0, ""))[1])
            turned = False
        for key, value in list(rest.items()):
            if isinstance(value, dict) and (found := units_in(key, value)):
                rest |= dict(found) | ({key: None} if len(found) == len(value) else {})
            elif (
                isinstance(value, str) and not headings.column(key) and titles.unit_described(value)
            ):
                rest |= {key: None, "length unit": titles.unit_described(value)}
        for key, value in rest.items():
            Beside(self._options, self._kind).attach(
                parts, key, np.transpose(value) if turned and np.ndim(value) == 2 else value, prefix
            )
        return parts

    def _from_axes(self, node: dict[str, Any], prefix: str) -> tuple[list[Rows], bool]:
        """Take x and y out of `node`. Return their rows, and whether each room is a column."""
        keys = [
            key
            for axis in "xy"
            for key in node
            if (each := headings.column(key)) and each.meaning == axis
        ]
        values = [listed(node.pop(key)) for key in keys]
        turned = False
        if all(isinstance(each, np.ndarray) and each.ndim == 2 for each in values):
            asked = arrays.asked_axes(self._options, ("layouts", "devices"))
            turned = asked == ("devices", "layouts")
            rooms, devices = values[0].shape
            values = [each.T if turned else each for each in values]
            if not asked and devices >= rooms:
                self._options.warn(
                    f"took {keys[0]} of size {rooms} × {devices} as a row for each layout; for a "
                    "column each, add --axes devices,layouts"
                )
        rooms_of = [
            [listed(room) for room in each] if is_nested(each) else [each] for each in values
        ]
        sizes = [[len(room) for room in each] for each in rooms_of]
        for key, other in zip(keys, sizes, strict=True):
            if other != sizes[0]:
                raise ValueError(
                    f"{prefix}{key} has {sum(other)} values in {len(other)} row(s), and {keys[0]} "
                    f"has {sum(sizes[0])} in {len(sizes[0])}; they must agree"
                )
        flat = [
            each.ravel() if isinstance(each, np.ndarray) else list(itertools.chain(*rooms))
            for each, rooms in zip(values, rooms_of, strict=True)
        ]
        return [arrays.rows_of(list(zip(keys, flat, strict=True)), sizes[0], prefix)], turned
