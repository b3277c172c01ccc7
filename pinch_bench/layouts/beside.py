"""The variables beside the coordinates: powers, z, names, labels and units."""

import itertools
from typing import Any

import numpy as np

from pinch_bench.layouts import headings
from pinch_bench.layouts.nodes import as_numbers, is_list, is_nested, listed
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.rows import Rows


def units_in(key: str, value: Any) -> list[tuple[str, Any]]:
    """Return the units in an object such as {"units": {"x": "cm"}} or {"meta": {"unit": "cm"}}."""
    if headings.meaning_of(key) == "unit":
        return [(f"{name} unit", each) for name, each in value.items() if isinstance(each, str)]
    return [(k, v) for k, v in value.items() if headings.meaning_of(k) == "unit"]


class Beside:
    """Adds a file's other variables to the rows of its coordinates.

    `kind` is what the file's format calls a variable, for messages.
    """

    def __init__(self, options: Options, kind: str) -> None:
        self._options = options
        self._kind = kind

    def attach(self, parts: list[Rows], key: str, value: Any, prefix: str) -> None:
        """Make a variable beside the coordinates a column: powers, z, names or labels."""
        each = headings.column(key)
        sizes = [size for part in parts for size in part.sizes]
        if value is None or (is_list(value) and not len(value)):
            return
        if each is not None and not is_list(value) and each.meaning in ("name", "layout", "id"):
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
            and is_list(value)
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
        cells = _spread(key, value, sizes, prefix)
        start = 0
        for part in parts:
            part.columns.append((key, cells[start : start + len(part)]))
            start += len(part.columns[0][1])

    def _is_a_sweep(self, key: str, value: Any, sizes: list[int]) -> bool:
        """Whether powers are a figure's axis, which a workspace holds beside its devices."""
        array = as_numbers(value)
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
    """Return a cell for each device, from one value, one a device, one a room, or a row a room."""
    if not is_list(value):
        return np.full(sum(sizes), value, None if isinstance(value, float) else object)
    if is_nested(value):
        rooms = [listed(room) for room in value]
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
