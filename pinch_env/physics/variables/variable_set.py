"""What every set of variables has: a shape, plain numbers, and often a rule."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.faults import ModelError
from pinch_env.physics.state import State
from pinch_env.physics.variables.axes import MAX_NUMBERS, Axis, axis_in, gains
from pinch_env.physics.variables.rule import Rule
from pinch_env.scenario import Scenario
from pinch_env.users.functions import called, checked_result

SLACK = 1e-6  # rounding, as of float32, and not repair
OfState = Callable[[State], Any]


class VariableSet:
    """The values that one variable may take, and the maps from numbers to them."""

    shape: tuple[Any, ...]
    """Sizes, or names of axes until it is `bound` to a scenario."""
    is_complex = False
    n_options: Any = 0
    """For a discrete set, how many values each entry can take. For a continuous one it is 0."""
    measured = False
    """Whether an action has its rule's numbers, which are then applied to the true channel."""
    name = ""
    axes: tuple[Axis, ...] = ()
    n_devices = 0
    function: OfState | None = None
    """The user's function that stands in for the channel in its rule."""
    argument = "gain"
    """What that function is called in its signature."""

    def _declare(self, function: OfState | None, measured: bool = False) -> None:
        """Check and keep the arguments that several sets take."""
        if not (function is None or callable(function)):
            raise ValueError(
                f"{self.argument} must be a function of the state, got {function!r:.80}"
            )
        if measured not in (False, True):
            raise ValueError(f"measured must be True or False, got {measured!r:.80}")
        self.function = function
        self.measured = bool(measured)

    def but(self, **changes: Any) -> Self:
        """Return a copy with other attributes.

        Args:
            **changes: The attributes, by name.
        """
        other = copy.copy(self)
        vars(other).pop("rule", None)
        vars(other).update(changes)
        return other

    def bound(self, scenario: Scenario, name: str) -> Self:
        """Return it as the variable of this name in a scenario, with a size for each axis.

        Args:
            scenario: What the names of axes refer to.
            name: The variable's name, for messages.
        """
        axes = tuple(axis_in(scenario, size) for size in self.shape)
        shape = tuple(axis.size for axis in axes)
        whole_number("its size", math.prod(shape), 1, MAX_NUMBERS)
        found = self.but(name=name, axes=axes, shape=shape, n_devices=scenario.n_devices)
        if self.measured and found.rule is None:
            raise ValueError(
                f"measured=True needs something to follow: named axes, or {self.argument}="
            )
        return found

    @property
    def is_declared(self) -> bool:
        """Whether it says what it means. Otherwise it has only sizes."""
        return self.function is not None or any(axis.name for axis in self.axes)

    @property
    def definition(self) -> dict[str, Any]:
        """What it was declared as, for the record that stored results keep."""
        own = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return {"set": type(self).__name__} | own

    @cached_property
    def rule(self) -> Rule | None:
        """How it follows the channel, or None if it has nothing to follow."""
        return self._rule() if self.is_declared else None

    def _rule(self) -> Rule | None:
        return None

    def ask(self, state: State, shape: tuple[int, ...], kinds: str = "fiu") -> np.ndarray:
        """Call the user's `function`, and refuse a result that is not (B, *shape).

        Args:
            state: B states, with the variables that are declared before this one.
            shape: The result's shape in one episode.
            kinds: The kinds of number that it may hold, as NumPy's letters.
        """
        what = f"the {self.argument} of the variable {self.name!r}"
        assert self.function is not None
        try:
            result = called(what, self.function, state)
        except ModelError as error:
            if not isinstance(error.__cause__, KeyError):
                raise
            seen = ", ".join(state.variables) or "none"
            raise ModelError(f"{error}; it sees the variables declared before it: {seen}") from None
        shape = len(state.devices), *shape
        return checked_result(what, result, shape, kinds, devices=state.devices)

    def gains(self, state: State, axes: tuple[Axis, ...]) -> Floats:
        """Return the SNR (B, entries) of each entry along `axes`, by the user's function if any.

        Args:
            state: B states.
            axes: The axes whose entries are rated.
        """
        if self.function is None:
            return gains(state, axes)
        found = self.ask(state, tuple(axis.size for axis in axes))
        if (found < 0).any():
            raise ModelError(f"the gain of the variable {self.name!r} must not be negative")
        return found.reshape(len(found), -1).astype(float)

    @property
    def entries(self) -> int:
        """The number of its entries."""
        if any(isinstance(each, str) for each in (*self.shape, self.n_options)):
            raise ValueError("a set with named axes has a size only in a scenario")
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        """The number of its plain numbers."""
        return self.entries

    @property
    def dtype(self) -> type:
        """The type of its entries."""
        return complex if self.is_complex else float

    def decoded(self, numbers: Floats) -> np.ndarray:
        """Turn plain numbers (B, size) into values (B, *shape).

        Args:
            numbers: Each in [−1, 1], as an action has them.
        """
        raise NotImplementedError

    def encoded(self, values: np.ndarray) -> Floats:
        """Turn values (B, *shape) into plain numbers (B, size).

        Args:
            values: Members of the set.
        """
        raise NotImplementedError

    def middle(self) -> Floats:
        """The plain numbers (size,) of a value that favours nothing."""
        return np.zeros(self.size)

    def violated(self, values: np.ndarray) -> str:
        """Say what the set asks of values (B, *shape) if they are outside it, or return "".

        Args:
            values: Any finite numbers.
        """
        raise NotImplementedError
