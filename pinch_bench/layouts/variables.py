"""Named variables, lists and arrays, as JSON, NumPy and MATLAB hold them."""

import itertools
from typing import Any

import numpy as np

from pinch_bench.layouts import arrays, headings, titles, units
from pinch_bench.layouts.collector import Rows
from pinch_bench.layouts.options import Options
from pinch_env.checks import Floats


def simplified(array: np.ndarray) -> Any:
    """A number for one value, and a vector for MATLAB's row or column."""
    if array.size == 1:
        return array.item()
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _is_list(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_nested(value: Any) -> bool:
    return _is_list(value) and any(isinstance(each, list | np.ndarray | dict) for each in value[:9])


def _holds_more(value: Any) -> bool:
    return isinstance(value, dict) or _is_nested(value)


def _numbers(value: Any) -> Floats | None:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return None
    return array if array.dtype.kind in "fiu" else None


def _listed(value: Any) -> Any:
    return value if _is_list(value) else [value]


def _is_point(value: Any) -> bool:
    """Such as {"x": 4, "y": 1}."""
    if not isinstance(value, dict):
        return False
    return headings.names_x_and_y(key for key, each in value.items() if not _is_list(each))


def _is_device(value: Any) -> bool:
    """A point, or an object that holds one."""
    own = value.items() if isinstance(value, dict) else ()
    places = (
        each for key, each in own if headings.container(key) and not headings.holds_rooms(key)
    )
    return _is_point(value) or any(
        _is_point(each) or not (_holds_more(each) or not _is_list(each)) for each in places
    )


def _units_in(key: str, value: Any) -> list[tuple[str, Any]]:
    """Of {"units": {"x": "cm", "power": "mW"}}, and of {"meta": {"unit": "cm"}}."""
    if (headings.column(key) or "-")[0] == "unit":
        return [(f"{name} unit", each) for name, each in value.items() if isinstance(each, str)]
    return [(k, v) for k, v in value.items() if (headings.column(k) or "-")[0] == "unit"]


class Reader:
    def __init__(self, options: Options, source: str) -> None:
        self._options, self._source = options, source
        self._kind = "entry" if source == "json" else "variable"

    def read(self, root: Any) -> list[Rows]:
        name, options = self._options.variable, self._options
        try:
            found = self._any(root, "")
        except ValueError:
            if name is None or "variable" in options.used or not isinstance(root, dict):
                raise
        if name is not None and "variable" not in options.used and isinstance(root, dict):
            raise ValueError(f"it has no variable {name!r}; it has {', '.join(root):.200}")
        return found

    def _any(self, node: Any, prefix: str, unit: str = "") -> list[Rows]:
        if isinstance(node, dict):
            return self._with_unit(self._object(node, prefix), unit)
        if not _is_list(node) or not len(node):
            raise ValueError(f"{prefix}expected a list of devices, got {node!r:.60}")
        if isinstance(node, np.ndarray) and node.dtype.names:
            return self._any({name: node[name].ravel() for name in node.dtype.names}, prefix, unit)
        if isinstance(node, list) and any(map(self._is_room, node[:99])):
            return self._rooms({str(k + 1): room for k, room in enumerate(node)}, unit)
        if isinstance(node[0], dict):
            return self._with_unit([self._records(node, prefix)], unit)
        if (array := _numbers(node)) is not None:
            says_order = isinstance(node, list) and array.shape[-1] == 2  # a list of pairs
            return [
                arrays.coordinates(
                    array, self._options, "" if says_order else self._source, unit, prefix
                )
            ]
        for index, pair in enumerate(node):
            if not _is_list(pair) or len(pair) != 2:
                raise ValueError(f"{prefix}row {index + 1}: expected [x, y], got {pair!r:.60}")
        columns = [
            (units.named(axis, unit), [pair[i] for pair in node]) for i, axis in enumerate("xy")
        ]
        return [arrays.rows_of(columns, [len(node)], prefix)]

    @staticmethod
    def _with_unit(parts: list[Rows], unit: str) -> list[Rows]:
        """The unit in the name of what holds them, as in positions_cm."""
        for part in parts if unit else ():
            part.columns.append(("unit", [unit] * len(part)))
        return parts

    def _is_room(self, item: Any) -> bool:
        if not isinstance(item, dict):
            return _is_nested(item)
        lists = [key for key, value in item.items() if _is_list(value)]
        held = [
            key
            for key, value in item.items()
            if _holds_more(value) and (headings.holds_rooms(key) or not _is_point(value))
        ]
        if headings.has_coordinates(headings.respelt(lists, self._options)):
            return True
        is_table = any(_is_nested(item[key]) for key in held)  # whatever its name
        return any(map(headings.container, held)) or (
            is_table and not headings.has_coordinates(list(item))
        )

    def _rooms(self, rooms: dict[str, Any], unit: str = "") -> list[Rows]:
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
        """The variable that holds the coordinates, or None if x and y do."""
        held = [
            key
            for key, value in node.items()
            if isinstance(value, dict) or (_is_list(value) and len(value))
        ]
        held = [key for key in held if not headings.column(key) or _holds_more(node[key])]
        ranks = {key: found[0] for key in held if (found := headings.container(key))}
        if headings.has_coordinates(list(node)):
            return next((key for key in ranks if ranks[key] == 0 and _is_nested(node[key])), None)
        best = [key for key in ranks if ranks[key] == min(ranks.values())]
        best = best or [key for key in held if not isinstance(_listed(node[key])[0], str)]
        if len(best) == 1:
            return best[0]
        choice = "; choose one with --variable, or x and y with --variable X,Y" if best else ""
        raise ValueError(
            f"{prefix}it needs a variable devices, or x and y; "
            f"found {', '.join(node) or 'none':.200}{choice}"
        )

    def _of_each_device(self, node: dict[str, Any], prefix: str) -> Rows:
        """From variables x1, y1, x2, y2, with a value for each room."""
        own = [key for each in headings.by_device(node).values() for key in each.values()]
        columns = [(key, _listed(node.pop(key))) for key in own]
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
            if is_plain and len(node) > 1 and all(map(_is_device, node.values())):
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
            parts, turned = (
                self._any(node[name], prefix, (headings.container(name) or (0, ""))[1]),
                False,
            )
        for key, value in list(rest.items()):
            if isinstance(value, dict) and (found := _units_in(key, value)):
                rest |= dict(found) | ({key: None} if len(found) == len(value) else {})
            elif (
                isinstance(value, str) and not headings.column(key) and titles.unit_described(value)
            ):
                rest |= {key: None, "length unit": titles.unit_described(value)}
        for key, value in rest.items():
            self._attach(
                parts, key, np.transpose(value) if turned and np.ndim(value) == 2 else value, prefix
            )
        return parts

    def _from_axes(self, node: dict[str, Any], prefix: str) -> tuple[list[Rows], bool]:
        """Takes x and y out of `node`. Also: whether its matrices have a column for each room."""
        keys = [
            key
            for axis in "xy"
            for key in node
            if (each := headings.column(key)) and each.meaning == axis
        ]
        values, turned = [_listed(node.pop(key)) for key in keys], False
        if all(isinstance(each, np.ndarray) and each.ndim == 2 for each in values):
            asked = arrays.asked_axes(self._options, ("layouts", "devices"))
            turned, (rooms, devices) = asked == ("devices", "layouts"), values[0].shape
            values = [each.T if turned else each for each in values]
            if not asked and devices >= rooms:
                self._options.warn(
                    f"took {keys[0]} of size {rooms} × {devices} as a row for each layout; for a "
                    "column each, add --axes devices,layouts"
                )
        rooms_of = [
            [_listed(room) for room in each] if _is_nested(each) else [each] for each in values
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

    def _attach(self, parts: list[Rows], key: str, value: Any, prefix: str) -> None:
        """Make a variable beside the coordinates a column: powers, z, names or labels."""
        each, sizes = headings.column(key), [size for part in parts for size in part.sizes]
        if value is None or (_is_list(value) and not len(value)):
            return
        if each is not None and not _is_list(value) and each.meaning in ("name", "layout", "id"):
            is_label = isinstance(value, str) or key.lower() in ("layout", "room")
            if is_label and len(sizes) == 1:
                parts[0].labels = [str(value).strip() or "1"]
                return
            each = None  # a count, such as trials = 100
        has = [headings.column(heading) for heading, _ in parts[0].columns]
        if each is None or each.meaning in "xy" or isinstance(value, dict):
            self._options.warn(headings.unused(self._kind, key))
            return
        if (
            each.meaning in ("name", "layout")
            and _is_list(value)
            and len(value) == len(sizes) > 1
            and (each.meaning == "layout" or len(value) not in sizes)
        ):
            labels = iter(value)
            for part in parts:
                part.labels = [str(next(labels)).removesuffix(".0") for _ in part.sizes]
            return
        if each.meaning == "tx_power_dbm" and len(parts) > 1 and each in has:
            self._options.warn(f"ignoring {key!r} beside the rooms, which have powers of their own")
            return
        if each.meaning == "tx_power_dbm" and self._is_a_sweep(key, value, sizes):
            return
        cells, start = _spread(key, value, sizes, prefix), 0
        for part in parts:
            part.columns.append((key, cells[start : start + len(part)]))
            start += len(part.columns[0][1])

    def _is_a_sweep(self, key: str, value: Any, sizes: list[int]) -> bool:
        """Whether powers are a figure's axis, which a workspace holds beside its devices."""
        array = _numbers(value)
        if array is None or array.ndim != 1 or len(array) < 2:
            return False
        steps = np.diff(array.astype(float))
        is_even = len(array) > 2 and steps[0] != 0 and np.allclose(steps, steps[0])
        if len(array) in (sum(sizes), len(sizes)) or set(sizes) == {len(array)}:
            if is_even and key != "tx_power_dbm":
                self._options.warn(
                    f"took {key!r} as the devices' own powers, though it looks like a sweep's"
                )
            return False
        if is_sweep := is_even or key != "tx_power_dbm":
            self._options.warn(
                f"ignoring the {self._kind} {key!r}, whose {len(array)} powers fit neither "
                "the devices nor the rooms; set one with --tx-power-dbm, or use `pinch sweep`"
            )
        return is_sweep


def _spread(key: str, value: Any, sizes: list[int], prefix: str) -> Any:
    """A cell for each device, from one value, one a device, one a room, or a row for each room."""
    if not _is_list(value):
        return np.full(sum(sizes), value, None if isinstance(value, float) else object)
    if _is_nested(value):
        rooms = [_listed(room) for room in value]
        if [len(room) for room in rooms] == sizes:
            return value.ravel() if isinstance(value, np.ndarray) else list(itertools.chain(*rooms))
    elif len(value) == sum(sizes):
        return value
    elif set(sizes) == {len(value)} or len(value) == 1:
        return np.resize(
            np.array(value, None if isinstance(value, np.ndarray) else object), sum(sizes)
        )
    elif len(value) == len(sizes):
        return np.repeat(np.array(value, object), sizes)
    raise ValueError(
        f"{prefix}{key} has {len(value)} values or rows for {sum(sizes)} devices in {len(sizes)} "
        "layout(s); expected one value, one a device, or a row for each layout"
    )
