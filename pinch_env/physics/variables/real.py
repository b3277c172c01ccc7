"""Real variables: intervals and shares."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array, read_only
from pinch_env.physics.state import State
from pinch_env.physics.variables.axes import (
    Shape,
    checked_shape,
    checked_size,
    node_axis,
)
from pinch_env.physics.variables.rule import Part, Rule
from pinch_env.physics.variables.variable_set import SLACK, VariableSet
from pinch_env.scenario import Scenario


class Tilt(Rule):
    """The plain numbers of a real variable for each device, and a tilt t.

    Each entry, counted from its lower end, is multiplied by its device's gain to the power t, over
    the mean of these powers. So shares can follow the channel, which a small network learns poorly.
    """

    def __init__(self, of: VariableSet) -> None:
        super().__init__(plain=Part(of.size), tilt=Part(1, 3))
        self._of = of

    def values(self, state: State, parameters: Floats) -> np.ndarray:
        plain, tilt = self.split(parameters)
        factors = (self._of.gains(state, self._of.axes) + 1e-30) ** tilt
        factors /= factors.mean(axis=1, keepdims=True)
        return self._of.decoded(np.clip((plain + 1) * factors - 1, -1, 1))


def _tilt(of: VariableSet) -> Rule | None:
    return None if node_axis(of.axes) is None else Tilt(of)


class Interval(VariableSet):
    """A variable whose entries each lie between two ends, such as the part of a task to offload.

    In an action, −1 stands for `low` and 1 for `high`.

    Args:
        low: The least value: one number, or an array that broadcasts to `shape`.
        high: The greatest value, likewise.
        shape: The variable's shape in one episode. The default is one number.
            It may name axes, such as "device".
        log: Whether an action is even in the logarithm, for ends that lie decades apart.

    Raises:
        ValueError: If an end is not finite, `low` is above `high`, or with `log` not above 0.

    Example:
        >>> from pinch_env import Interval
        >>> Interval(0, 1, shape=3).size
        3
    """

    log = False

    def __init__(
        self, low: ArrayLike, high: ArrayLike, shape: Shape = (), log: bool = False
    ) -> None:
        self.low = read_only(finite_array("low", low).copy())
        self.high = read_only(finite_array("high", high).copy())
        self.log = bool(log)
        self.shape = checked_shape(shape)
        if any(isinstance(each, str) for each in self.shape):
            self._fitted(())
        else:
            self.shape = self._fitted(self.shape)
        if (self.high < self.low).any():
            raise ValueError(
                f"an Interval's low must not exceed its high, got {low!r} and {high!r}"
            )
        if self.log and (self.low <= 0).any():
            raise ValueError(f"with log=True, an Interval's low must be above 0, got {low!r}")

    def _fitted(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return `shape`, or for () that of the ends, or raise a ValueError if they do not fit."""
        try:
            width = self.high - self.low
            return np.broadcast_to(width, shape or width.shape).shape
        except ValueError as error:
            raise ValueError(f"an Interval's ends must fit its shape {shape}: {error}") from None

    def bound(self, scenario: Scenario, name: str) -> Self:
        found = super().bound(scenario, name)
        self._fitted(found.shape)
        return found

    @property
    def is_declared(self) -> bool:
        return self.log or super().is_declared

    _rule = _tilt

    def decoded(self, numbers: Floats) -> Floats:
        unit = (numbers.reshape(len(numbers), *self.shape) + 1) / 2
        if self.log:
            return np.minimum(self.low * (self.high / self.low) ** unit, self.high)
        return np.minimum(self.low + unit * (self.high - self.low), self.high)

    def encoded(self, values: Floats) -> Floats:
        low, high = self.low, self.high
        if self.log:
            low, high, values = np.log(low), np.log(high), np.log(np.maximum(values, low))
        unit = (values - low) / np.where(high > low, high - low, 1)
        return 2 * unit.reshape(len(values), -1) - 1

    def violated(self, values: Floats) -> str:
        slack = SLACK * np.maximum(np.abs(self.low), np.abs(self.high))
        below = SLACK * self.low if self.log else slack
        if ((values < self.low - below) | (values > self.high + slack)).any():
            return f"must lie from {self.low} to {self.high}"
        return ""


class Simplex(VariableSet):
    """A variable of shares that are not negative and add up to 1, such as parts of the time.

    An action has a number a for each share, and the shares are in proportion to a + 1. They are
    equal where every a is −1.

    Args:
        n: The number of shares, or the name of an axis, such as "device".
        shape: For several rows of shares, their shape. The values then have one more axis of
            length n, and an action has them row after row.

    Example:
        >>> from pinch_env import Simplex
        >>> Simplex(3).shape, Simplex(3, shape=16).shape
        ((3,), (16, 3))
    """

    def __init__(self, n: int | str, shape: Shape = ()) -> None:
        count = checked_size("the number of shares", n)
        self.shape = checked_shape((*checked_shape(shape), count))

    _rule = _tilt

    def decoded(self, numbers: Floats) -> Floats:
        weights = numbers.reshape(len(numbers), *self.shape) + 1
        weights += ~weights.any(axis=-1, keepdims=True)
        return weights / weights.sum(axis=-1, keepdims=True)

    def encoded(self, values: Floats) -> Floats:
        return (2 * values / values.max(axis=-1, keepdims=True) - 1).reshape(len(values), -1)

    def violated(self, values: Floats) -> str:
        if (values < -SLACK).any() or (np.abs(values.sum(axis=-1) - 1) > SLACK).any():
            return "must be shares that are not negative and add up to 1"
        return ""
