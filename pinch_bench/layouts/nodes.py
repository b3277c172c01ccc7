"""What a value in a JSON, NumPy or MATLAB file is."""

from typing import Any

import numpy as np

from pinch_bench.layouts import headings
from pinch_env.checks import Floats


def simplified(array: np.ndarray) -> Any:
    """Turn an array of one value into a number, and MATLAB's row or column into a vector."""
    if array.size == 1:
        return array.item()
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def is_list(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def is_nested(value: Any) -> bool:
    """Whether a value is a list of lists or objects, judged by its first entries."""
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
    """Whether a value is an object with one x and one y, such as {"x": 4, "y": 1}."""
    if not isinstance(value, dict):
        return False
    return headings.names_x_and_y(key for key, each in value.items() if not is_list(each))


def is_device(value: Any) -> bool:
    """Whether a value is a point, or an object that holds one, such as {"position": [4, 1]}."""
    own = value.items() if isinstance(value, dict) else ()
    places = (
        each for key, each in own if headings.container(key) and not headings.holds_rooms(key)
    )
    return is_point(value) or any(
        is_point(each) or (is_list(each) and not holds_more(each)) for each in places
    )
