"""What a value in a JSON, NumPy or MATLAB file is."""

from typing import Any

import numpy as np

from pinch_bench.layouts import headings
from pinch_env.checks import Floats


def simplified(array: np.ndarray) -> Any:
    """A number for one value, and a vector for MATLAB's row or column."""
    if array.size == 1:
        return array.item()
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def is_list(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def is_nested(value: Any) -> bool:
    return is_list(value) and any(isinstance(each, list | np.ndarray | dict) for each in value[:9])


def holds_more(value: Any) -> bool:
    return isinstance(value, dict) or is_nested(value)


def as_numbers(value: Any) -> Floats | None:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return None
    return array if array.dtype.kind in "fiu" else None


def listed(value: Any) -> Any:
    return value if is_list(value) else [value]


def is_point(value: Any) -> bool:
    """Such as {"x": 4, "y": 1}."""
    if not isinstance(value, dict):
        return False
    return headings.names_x_and_y(key for key, each in value.items() if not is_list(each))


def is_device(value: Any) -> bool:
    """A point, or an object that holds one."""
    own = value.items() if isinstance(value, dict) else ()
    places = (
        each for key, each in own if headings.container(key) and not headings.holds_rooms(key)
    )
    return is_point(value) or any(
        is_point(each) or not (holds_more(each) or not is_list(each)) for each in places
    )
