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
from pinch_env.physics.variables.beams import Beams
from pinch_env.physics.variables.discrete import Binary, Choice
from pinch_env.physics.variables.real import Interval, Simplex
from pinch_env.physics.variables.variable_set import VariableSet

__all__ = [
    "NO_VARIABLES",
    "Beams",
    "Binary",
    "Choice",
    "Interval",
    "Simplex",
    "VariableSet",
    "Variables",
]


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
