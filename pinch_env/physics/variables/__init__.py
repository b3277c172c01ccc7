"""What a policy chooses beside the positions: powers, beams, phases, shares, orders or options.

A set has two kinds of numbers in [−1, 1]. Its plain ones stand for a value, whatever the channel.
Those of its `Rule` give a value on any channel. An action and a `Placement` have the plain ones,
unless the set is `measured`. B is the batch.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array, read_only
from pinch_env.faults import ModelError
from pinch_env.physics.state import State, rows_of, with_variables
from pinch_env.physics.variables.beams import Beams
from pinch_env.physics.variables.discrete import Binary, Choice
from pinch_env.physics.variables.order import Order
from pinch_env.physics.variables.phases import Phases
from pinch_env.physics.variables.power import Power
from pinch_env.physics.variables.real import Interval, Simplex
from pinch_env.physics.variables.variable_set import VariableSet
from pinch_env.users.functions import Results, flaw

__all__ = [
    "NO_VARIABLES", "Beams", "Binary", "Choice", "Interval", "Order", "Phases", "Power", "Simplex",
    "VariableSet", "Variables",
]  # fmt: skip


class Variables:
    """All the variables of a problem in one scenario, in the order of their numbers."""

    def __init__(self, sets: Mapping[str, VariableSet]) -> None:
        self.sets = dict(sets)
        self.measured = {name: s.rule for name, s in sets.items() if s.measured and s.rule}
        """The rule of each variable that is chosen after measuring."""
        middles = [
            np.zeros(self.measured[name].size) if each.measured else each.middle()
            for name, each in sets.items()
        ]
        ends = list(itertools.accumulate(map(len, middles), initial=0))
        self.parts = dict(zip(sets, map(slice, ends, ends[1:]), strict=True))
        """Where each variable's numbers are."""
        self.size = ends[-1]
        self.middle = read_only(np.concatenate([[], *middles]))
        """The numbers with which an episode starts."""

    @property
    def are_declared(self) -> bool:
        """Whether any of them says what it means."""
        return any(each.is_declared for each in self.sets.values())

    def as_values(self, names: Iterable[str]) -> "Variables":
        """Return these with plain numbers for some variables, even if they are measured."""
        changed = {n: self.sets[n].but(measured=False) for n in names if n in self.measured}
        return Variables(self.sets | changed) if changed else self

    def middle_numbers(self, count: int) -> Floats | None:
        """Return `middle` for a batch, or None if there are no variables."""
        return np.tile(self.middle, (count, 1)) if self.size else None

    def applied(self, state: State, numbers: Floats | None) -> State:
        """Return a state with the variables that numbers (B, size) in [−1, 1] stand for in it."""
        if numbers is None:
            return state
        found: dict[str, np.ndarray] = {}
        for name, each in self.sets.items():
            own = numbers[:, self.parts[name]]
            if rule := self.measured.get(name):
                found[name] = rule.values(with_variables(state, found), rule.parameters(own))
            else:
                found[name] = each.decoded(own)
        return with_variables(state, found)

    def decoded(self, numbers: Floats) -> dict[str, np.ndarray]:
        """Return the values (B, ...) of all variables but the measured, which need a channel."""
        plain = {name: each for name, each in self.sets.items() if not each.measured}
        return {name: each.decoded(numbers[:, self.parts[name]]) for name, each in plain.items()}

    def encoded(self, values: Mapping[str, np.ndarray], count: int) -> Floats:
        """Return the numbers (count, size) of values (count, ...) that `checked` has passed.

        A measured variable is given as its rule's numbers.
        """
        numbers = (
            values[name] if each.measured else each.encoded(values[name])
            for name, each in self.sets.items()
        )
        return np.clip(np.hstack([np.empty((count, 0)), *numbers]), -1, 1)

    def try_functions(self, state: State) -> None:
        """Follow the channel in sampled states, so that a faulty function of a set is named."""
        before: dict[str, np.ndarray] = {}
        for name, each in self.sets.items():
            if each.function and each.rule:
                seen = dataclasses.replace(state, variables=before)

                def results(rows: np.ndarray, of: Any = each, seen: State = seen) -> Results:
                    own = rows_of(seen, rows)
                    of.rule.values(own, np.zeros((len(rows), of.rule.size)))
                    return {f"the {of.argument} of the variable {of.name!r}": of.function(own)}

                if reason := flaw(results, np.arange(len(state.devices))):
                    raise ModelError(f"{reason}; it must follow from its own state alone")
            before[name] = state.variables[name]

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
            if reason := each.violated(values.reshape(-1, *each.shape)):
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
