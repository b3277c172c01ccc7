"""Real variables: intervals and shares."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array, read_only, whole_number
from pinch_env.physics.variables.variable_set import _SLACK, MAX_CODES, VariableSet, _checked_shape


class Interval(VariableSet):
    """A variable whose entries each lie between two ends, such as a power for each device.

    In an action, −1 stands for `low` and 1 for `high`.

    Args:
        low: The least value: one number, or an array that broadcasts to `shape`.
        high: The greatest value, likewise.
        shape: The variable's shape in one episode. The default is one number.

    Raises:
        ValueError: If an end is not finite, or `low` is above `high`.

    Example:
        >>> from pinch_env import Interval
        >>> Interval(0, 1, shape=3).size
        3
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: int | Sequence[int] = ()) -> None:
        self.low = read_only(finite_array("low", low).copy())
        self.high = read_only(finite_array("high", high).copy())
        try:
            ends = np.broadcast_shapes(self.low.shape, self.high.shape)
            self.shape = _checked_shape(shape) or ends
            is_ordered = (np.broadcast_to(self.high - self.low, self.shape) >= 0).all()
        except ValueError as error:
            raise ValueError(f"an Interval's ends must fit its shape {shape}: {error}") from None
        if not is_ordered:
            raise ValueError(
                f"an Interval's low must not exceed its high, got {low!r} and {high!r}"
            )

    def _decoded(self, numbers: Floats) -> Floats:
        unit = (numbers.reshape(len(numbers), *self.shape) + 1) / 2
        return np.minimum(self.low + unit * (self.high - self.low), self.high)

    def _encoded(self, values: Floats) -> Floats:
        unit = (values - self.low) / np.where(self.high > self.low, self.high - self.low, 1)
        return 2 * unit.reshape(len(values), -1) - 1

    def _violated(self, values: Floats) -> str:
        slack = _SLACK * np.maximum(np.abs(self.low), np.abs(self.high))
        if ((values < self.low - slack) | (values > self.high + slack)).any():
            return f"must lie from {self.low} to {self.high}"
        return ""


class Simplex(VariableSet):
    """A variable of shares that are not negative and add up to 1, such as parts of the time.

    An action has a number a for each share, and the shares are in proportion to a + 1. They are
    equal where every a is −1.

    Args:
        n: The number of shares.
        shape: For several rows of shares, their shape. The values then have one more axis of
            length n, and an action has them row after row.

    Example:
        >>> from pinch_env import Simplex
        >>> Simplex(3).shape, Simplex(3, shape=16).shape
        ((3,), (16, 3))
    """

    def __init__(self, n: int, shape: int | Sequence[int] = ()) -> None:
        count = whole_number("the number of shares", n, 1, MAX_CODES)
        self.shape = _checked_shape((*_checked_shape(shape), count))

    def _decoded(self, numbers: Floats) -> Floats:
        weights = numbers.reshape(len(numbers), *self.shape) + 1
        weights += ~weights.any(axis=-1, keepdims=True)
        return weights / weights.sum(axis=-1, keepdims=True)

    def _encoded(self, values: Floats) -> Floats:
        return (2 * values / values.max(axis=-1, keepdims=True) - 1).reshape(len(values), -1)

    def _violated(self, values: Floats) -> str:
        if (values < -_SLACK).any() or (np.abs(values.sum(axis=-1) - 1) > _SLACK).any():
            return "must be shares that are not negative and add up to 1"
        return ""
