"""Checking the boxes that stand in a room. `physics.factors.obstacles` has what they do."""

import functools
from typing import Any

import numpy as np

from pinch_env.checks import finite_array

COLUMNS = ("x from", "x to", "y from", "y to", "height", "loss")
MAX_BOXES = 1024
_THINNEST_M = 1e-6
_MOST_DB = 1000
_LEAST_FREE = 0.01  # of the floor, so that drawing a device outside the boxes ends soon

Boxes = tuple[tuple[float, ...], ...]


def _free_share(boxes: np.ndarray, length: float, width: float) -> float:
    """Return the share of the floor on which no box stands."""
    xs = np.unique(np.clip([0, length, *boxes[:, :2].ravel()], 0, length))
    ys = np.unique(np.clip([-width, width, *boxes[:, 2:4].ravel()], -width / 2, width / 2))
    areas = np.outer(np.diff(xs), np.diff(ys))
    for box in boxes:
        areas[slice(*xs.searchsorted(box[:2])), slice(*ys.searchsorted(box[2:4]))] = 0
    return float(areas.sum() / (length * width))


@functools.lru_cache(maxsize=64)
def _check(boxes: Boxes, length: float, width: float) -> None:
    for number, box in enumerate(boxes, 1):
        x_from, x_to, y_from, y_to, height, loss = box
        what = f"box {number} of the obstacles, ({', '.join(f'{each:g}' for each in box)}),"
        if min(x_to - x_from, y_to - y_from, height) < _THINNEST_M:
            raise ValueError(
                f"{what} must be ({', '.join(COLUMNS)}), with each 'to' above its 'from' and a "
                "height above 0"
            )
        if not 0 <= loss <= _MOST_DB:
            raise ValueError(f"{what} must have a loss from 0 to {_MOST_DB} dB")
        if x_to <= 0 or x_from >= length or y_to <= -width / 2 or y_from >= width / 2:
            raise ValueError(
                f"{what} is outside the room, where x is in [0, {length:g}] and y in "
                f"[{-width / 2:g}, {width / 2:g}] metres"
            )
    if _free_share(np.array(boxes), length, width) < _LEAST_FREE:
        raise ValueError("the obstacles must leave 1 % of the floor free for the devices")


def checked_boxes(given: Any, length: float, width: float) -> Boxes:
    """Return boxes as tuples of six floats, or raise a ValueError that names a faulty one."""
    if given is None or (isinstance(given, tuple | list) and not given):
        return ()
    array = np.atleast_2d(finite_array("obstacles", given))
    if array.shape[1:] != (len(COLUMNS),) or len(array) > MAX_BOXES:
        raise ValueError(
            f"obstacles must be at most {MAX_BOXES} boxes ({', '.join(COLUMNS)}), got shape "
            f"{array.shape}"
        )
    boxes = tuple(map(tuple, array.tolist()))
    if boxes:
        _check(boxes, length, width)
    return boxes
