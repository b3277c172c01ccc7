"""Arrays of coordinates: which axis is which."""

import itertools
import re
from typing import Any

import numpy as np

from pinch_bench.layouts import units
from pinch_bench.layouts.options import Options, check_rows
from pinch_bench.layouts.rows import Rows
from pinch_env.checks import Floats

Axes = tuple[str, ...]
_OURS = ("layouts", "devices", "xy")
_MATLABS = ("devices", "xy", "layouts")


def asked_axes(options: Options, names: Axes) -> Axes | None:
    """Return the order that --axes gives to the axes called `names`, or None without the flag."""
    if options.axes is None:
        return None
    words = re.findall(r"\w+", options.axes.lower())
    spellings = {
        "xyz": "xy",
        "rooms": "layouts",
        "room": "layouts",
        "layout": "layouts",
        "device": "devices",
    }
    axes = tuple(spellings.get(word, word) for word in words)
    if sorted(axes) != sorted(names):
        raise ValueError(
            f"--axes must list {', '.join(names)} in the array's order, got {options.axes!r}"
        )
    options.used.add("axes")
    return axes


def _arranged(array: Floats, axes: Axes) -> Floats:
    """Return an array whose axes are `axes` in the shape (rooms, devices, 2 or 3)."""
    return np.array(
        array.transpose([axes.index(n) for n in _OURS if n in axes]), ndmin=3, copy=None
    )


def _in_words(array: Floats, axes: Axes) -> str:
    """Describe one reading of an array, with the flag that asks for it."""
    rooms, devices, _ = _arranged(array, axes).shape
    many = f"{rooms} layouts × " if "layouts" in axes else ""
    return f"{many}{devices} devices (--axes {','.join(axes)})"


def _choose(array: Floats, options: Options, source: str) -> Axes:
    """Decide which axis of an array holds the rooms, which the devices, and which x and y.

    --axes decides if it is given. Otherwise the only reading that fits wins, and then the format's
    usual order, with a warning. Where none of these settles it, a ValueError lists the readings.
    """
    names = _OURS[-array.ndim :]
    orders = [names] if array.ndim == 1 else list(itertools.permutations(names))
    sized = {
        axes: _arranged(array, axes) for axes in orders if array.shape[axes.index("xy")] in (2, 3)
    }
    if asked := asked_axes(options, names):
        sized = {axes: each for axes, each in sized.items() if axes == asked}
    if not sized:
        raise ValueError(
            f"the coordinates have shape {array.shape}; expected (devices, 2) or "
            "(layouts, devices, 2), or the same with x, y and z"
        )
    flat = [axes for axes, each in sized.items() if each.shape[-1] == 2]
    floor = [axes for axes, each in sized.items() if each.shape[-1] == 3 and not each[..., 2].any()]
    level = [
        axes for axes, each in sized.items() if each.shape[-1] == 3 and np.ptp(each[..., 2]) == 0
    ]
    fits = flat + floor or level or list(sized)
    usual = [
        axes
        for axes in (names, _MATLABS if source == "matlab" else (), ("xy", "devices"))
        if axes in flat
    ]
    if not flat and names in floor and len(floor) <= array.ndim - 1:
        return names
    if names in level and names not in flat:  # 2 × 3 may be x and y of three, or x, y, z of two
        fits = list(dict.fromkeys([names, *fits]))
        usual = []
    if len(fits) == 1 and (array.shape != (2, 3) or asked):
        return fits[0]
    if not usual or (len(usual) == 2 and array.ndim == 3):
        readings = " or ".join(_in_words(array, axes) for axes in fits[:4])
        kind = "layouts × devices × xy in more than one order: " if array.ndim == 3 else ""
        raise ValueError(f"an array of size {array.shape} may be {kind}{readings}; add that flag")
    # Each format has a usual order. Say so where the coordinates could lie along another axis.
    rivals = [
        axes
        for axes in [*fits, *sized]
        if axes.index("xy") != usual[0].index("xy") and (axes in fits or array.shape == (2, 3))
    ]
    rivals += [axes for axes in fits if usual[0] == _MATLABS != axes]
    if rivals and source:
        options.warn(
            f"took an array of size {array.shape} as {_in_words(array, usual[0])}; it could also "
            f"be {_in_words(array, rivals[0])}"
        )
    return usual[0]


def rows_of(columns: list[tuple[str, Any]], sizes: list[int], prefix: str = "") -> Rows:
    """Return `columns` as rows, which hold rooms of these `sizes` one after the other."""
    ends = np.cumsum(sizes)

    def where(row: int) -> str:
        room = int(np.searchsorted(ends, row, side="right"))
        number = row - ends[room] + sizes[room] + 1
        layout = f"layout {room + 1}, " if len(sizes) > 1 else ""
        return f"{prefix}{layout}row {number}"

    return Rows(columns, where, sizes, [str(k + 1) for k in range(len(sizes))])


def coordinates(
    array: Floats, options: Options, source: str = "", unit: str = "", prefix: str = ""
) -> Rows:
    """Return an array of coordinates as rows with the columns x, y and perhaps z.

    `source` is the file's kind, or "" where the usual order of axes goes without saying. `prefix`
    begins every message about a row.
    """
    if array.ndim not in (1, 2, 3) or array.size == 0:
        raise ValueError(
            f"the coordinates have shape {array.shape}; expected (devices, 2) or "
            "(layouts, devices, 2)"
        )
    check_rows(array.size // 3)
    rooms = _arranged(array, _choose(array, options, source))
    if rooms[..., 2:].any():
        options.warn("took the third coordinate of each device for its height z")
    names = [units.named(axis, unit) for axis in "xyz"]
    columns = [(names[i], rooms[..., i].ravel()) for i in range(rooms.shape[-1])]
    return rows_of(columns, [rooms.shape[1]] * len(rooms), prefix)
