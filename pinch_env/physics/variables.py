"""What a policy chooses beside the positions: numbers in an interval, shares, beams or options.

In an action, and in a `Placement`, a variable is some numbers in [−1, 1]. They
are called its numbers here. Any numbers stand for a value in the variable's set. B is the batch.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array, read_only, whole_number

MAX_CODES = 2**16
_SLACK = 1e-6  # rounding, as of float32, and not repair


def _checked_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = shape if isinstance(shape, Sequence) else [shape]
    checked = tuple(whole_number("a variable's size", each, 1, MAX_CODES) for each in sizes)
    whole_number("a variable's size", math.prod(checked), 1, MAX_CODES)
    return checked


class VariableSet:
    """The values that one variable may take, and the map between them and their numbers."""

    shape: tuple[int, ...]
    is_complex = False
    n_options = 0
    """For a discrete set, how many values each entry can take. For a continuous one it is 0."""

    @property
    def size(self) -> int:
        """The number of its numbers in an action."""
        return math.prod(self.shape) * (2 if self.is_complex else 1)

    @property
    def dtype(self) -> type:
        """The type of its entries."""
        return complex if self.is_complex else float

    def _decoded(self, numbers: Floats) -> np.ndarray:
        """Turn numbers (B, size) into values (B, *shape)."""
        raise NotImplementedError

    def _encoded(self, values: np.ndarray) -> Floats:
        """Turn values (B, *shape) into numbers (B, size)."""
        raise NotImplementedError

    def _middle(self) -> Floats:
        """The numbers (size,) of a value that favours nothing."""
        return np.zeros(self.size)

    def _violated(self, values: np.ndarray) -> str:
        """Say what the set asks of values (B, *shape) if they are outside it, or return ""."""
        raise NotImplementedError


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


class Beams(VariableSet):
    """A complex variable whose squared sizes add up to at most 1, such as a precoder.

    An action has the real and the imaginary part of each entry in turn. Where their total power
    would pass 1, all are scaled down together.

    Args:
        shape: The variable's shape in one episode, such as (K, M) for a beam to each device.

    Example:
        >>> from pinch_env import Beams
        >>> Beams((4, 2)).size
        16
    """

    is_complex = True

    def __init__(self, shape: int | Sequence[int]) -> None:
        self.shape = _checked_shape(shape)

    def _decoded(self, numbers: Floats) -> np.ndarray:
        scaled = numbers / np.maximum(np.linalg.norm(numbers, axis=1, keepdims=True), 1)
        return (scaled[:, ::2] + 1j * scaled[:, 1::2]).reshape(len(numbers), *self.shape)

    def _encoded(self, values: np.ndarray) -> Floats:
        return np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1)

    def _middle(self) -> Floats:
        """Full power, split equally. The numbers 0 would stand for silence."""
        entries = self.size // 2
        return np.tile([entries**-0.5, 0.0], entries)

    def _violated(self, values: np.ndarray) -> str:
        power = (np.abs(values) ** 2).reshape(len(values), -1).sum(axis=1)
        return "must have a total power of at most 1" if (power > 1 + _SLACK).any() else ""


class Choice(VariableSet):
    """A variable whose entries each pick one of n options, such as a guide for each device.

    Its values are whole numbers from 0 to n − 1. An action has n numbers for each entry, of which
    the largest wins, and in a tie the first.

    Args:
        n: The number of options.
        shape: The variable's shape in one episode. The default is one choice.

    Raises:
        ValueError: If an action would need more than 65,536 numbers for it.

    Example:
        >>> from pinch_env import Choice
        >>> guides = Choice(4, shape=6)
        >>> guides.shape, guides.size
        ((6,), 24)
    """

    dtype = int

    def __init__(self, n: int, shape: int | Sequence[int] = ()) -> None:
        self.n_options = whole_number("the number of options", n, 1, MAX_CODES)
        self.shape = _checked_shape(shape)
        whole_number("a Choice's options × entries", self.size, 1, MAX_CODES)

    @property
    def size(self) -> int:
        """The number of its numbers in an action."""
        return math.prod(self.shape) * self.n_options

    def _decoded(self, numbers: Floats) -> np.ndarray:
        return numbers.reshape(len(numbers), *self.shape, self.n_options).argmax(axis=-1)

    def _encoded(self, values: np.ndarray) -> Floats:
        is_chosen = values[..., None] == np.arange(self.n_options)
        return np.where(is_chosen, 1.0, -1.0).reshape(len(values), -1)

    def _violated(self, values: np.ndarray) -> str:
        if not np.isin(values, np.arange(self.n_options)).all():
            return f"must be whole numbers from 0 to {self.n_options - 1}"
        return ""


class Binary(VariableSet):
    """A variable of truth values, such as which devices are served.

    An action has a number for each entry, which stands for true if it is above 0.

    Args:
        shape: The variable's shape in one episode. The default is one truth value.

    Example:
        >>> from pinch_env import Binary
        >>> Binary((2, 3)).size
        6
    """

    dtype = bool
    n_options = 2

    def __init__(self, shape: int | Sequence[int] = ()) -> None:
        self.shape = _checked_shape(shape)

    def _decoded(self, numbers: Floats) -> np.ndarray:
        return numbers.reshape(len(numbers), *self.shape) > 0

    def _encoded(self, values: np.ndarray) -> Floats:
        return np.where(values, 1.0, -1.0).reshape(len(values), -1)

    def _violated(self, values: np.ndarray) -> str:
        return "" if np.isin(values, (0, 1)).all() else "must be truth values"


class Variables:
    """All the variables of a problem in one scenario, in the order of their numbers."""

    def __init__(self, sets: Mapping[str, VariableSet]) -> None:
        self.sets = dict(sets)
        self.size = sum(each.size for each in sets.values())
        self.middle = read_only(np.concatenate([[], *(each._middle() for each in sets.values())]))
        """The numbers with which an episode starts."""

    def middle_numbers(self, count: int) -> Floats | None:
        """Return `middle` for a batch, or None if there are no variables."""
        return np.tile(self.middle, (count, 1)) if self.size else None

    def decoded(self, numbers: Floats) -> dict[str, np.ndarray]:
        """Return each variable's values (B, ...), for numbers (B, size) in [−1, 1]."""
        found = {}
        first = 0
        for name, each in self.sets.items():
            found[name] = each._decoded(numbers[:, first : first + each.size])
            first += each.size
        return found

    def encoded(self, values: Mapping[str, np.ndarray], count: int) -> Floats:
        """Return the numbers (count, size) of values (count, ...) that `checked` has passed."""
        numbers = (each._encoded(values[name]) for name, each in self.sets.items())
        return np.clip(np.hstack([np.empty((count, 0)), *numbers]), -1, 1)

    def check_names(self, given: Any) -> None:
        """Raise a ValueError unless `given` maps exactly these variables' names to something."""
        if not isinstance(given, Mapping):
            raise ValueError(f"variables must map names to values, got {given!r:.80}")
        known = ", ".join(self.sets) or "none"
        if unknown := [name for name in given if name not in self.sets]:
            raise ValueError(f"unknown variable {unknown[0]!r}; this objective has {known}")
        if missing := [name for name in self.sets if name not in given]:
            raise ValueError(f"the variable {missing[0]!r} is missing; this objective has {known}")

    def checked(self, given: Any) -> dict[str, np.ndarray]:
        """Return a user's values as arrays (..., *shape), or raise a ValueError that names one."""
        given = {} if given is None else given
        self.check_names(given)
        found: dict[str, np.ndarray] = {}
        for name, each in self.sets.items():
            what = f"the variable {name!r}"
            values: np.ndarray
            if each.is_complex:
                values = finite_array(what, np.real(given[name])) + 0j
                values += 1j * finite_array(what, np.imag(given[name]))
            else:
                values = finite_array(what, given[name])
            if values.shape[max(values.ndim - len(each.shape), 0) :] != each.shape:
                raise ValueError(f"{what} must have shape {each.shape}, got shape {values.shape}")
            if reason := each._violated(values.reshape(-1, *each.shape)):
                raise ValueError(f"{what} {reason}, got {values.tolist()!r:.120}")
            found[name] = values.astype(each.dtype, copy=False)
        return found

    def batch_shapes(self, values: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
        """Return the leading dimensions of each variable's values."""
        return {
            name: tuple(values[name].shape[: values[name].ndim - len(each.shape)])
            for name, each in self.sets.items()
        }


NO_VARIABLES = Variables({})
