"""Choices and truth values."""

import math
from collections.abc import Sequence

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.physics.variables.variable_set import MAX_CODES, VariableSet, _checked_shape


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
