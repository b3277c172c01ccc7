"""What every set of variables has."""

import math
from collections.abc import Sequence

import numpy as np

from pinch_env.checks import Floats, whole_number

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
