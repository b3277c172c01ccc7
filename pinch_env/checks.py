"""Argument checks whose messages name the value and what is allowed."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = TypeVar("Array", bound=np.ndarray)


class UnknownKeywordError(TypeError, ValueError):
    """Libraries probe for keywords by catching a TypeError; our other bad input is a ValueError."""


def plain(value: Any) -> Any:
    """Return `value` with NumPy's numbers and arrays, at any depth, replaced by Python's."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int, or raise a ValueError unless it is one from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, got {value}")
    return int(value)


def real_number(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float, or raise a ValueError unless it is from `low` to `high`."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and low <= value <= high):
        kind = "a positive number" if low > 0 else "a number"
        shown = value if is_real else repr(value)
        raise ValueError(f"{name} must be {kind} from {low:g} to {high:g}, got {shown}")
    return float(value)


def one_of(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value`, or raise a ValueError that lists the `allowed` texts."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(allowed)}")
    return value


def real_array(name: str, value: Any) -> Floats:
    """Return `value` as a C-ordered float64 array. No copy is made if it is one already."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO":
            return array.astype(np.float64, "C", copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a rectangular array of real numbers, got {value!r:.120}")


def finite_array(name: str, value: Any) -> Floats:
    """Return `value` as `real_array` does, or raise a ValueError at its first NaN or infinity."""
    array = real_array(name, value)
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # far quicker than `all` on a few numbers
        index = np.argwhere(~finite)[0].tolist()
        raise ValueError(f"{name} must be finite, got {array[tuple(index)]} at index {index}")
    return array


def read_only(array: Array) -> Array:
    """Lock an array that is kept for later calls, so that no caller can change their results."""
    array.flags.writeable = False
    return array
