"""An objective that a user registers."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.checks import Floats, one_of
from pinch_env.faults import ModelError
from pinch_env.physics.objectives.objective import Objective
from pinch_env.physics.objectives.problem import Problem
from pinch_env.scenario.tables import OBJECTIVES
from pinch_env.users.functions import called, checked_result, flaw, is_spot_check, rows_to_check

LEAST_RATE = 1e-9  # bit/s/Hz. A device can be silent, and a logarithm of its rate must be finite.


class _Checked:
    """The user's function, which is tried once for each M and checked at every call."""

    _calls = 0

    def __init__(self, name: str, function: Callable[[Floats], Any]) -> None:
        self._what = f"objective={name!r}"
        self._function = function
        self._tried = set[int]()

    @property
    def definition(self) -> dict[str, Any]:
        return {"function": self._function}

    def _call(self, rates: Floats) -> Floats:
        result = called(self._what, self._function, np.maximum(rates, LEAST_RATE))
        return checked_result(self._what, result, rates.shape[:1]).astype(np.float64)

    def _refuse_a_flaw(self, rates: Floats, rows: np.ndarray) -> None:
        if reason := flaw(lambda some: {self._what: self._call(rates[some])}, rows):
            raise ModelError(f"{reason}; a value must follow from its rates alone")

    def __call__(self, rates: Floats) -> Floats:
        count = rates.shape[-1]
        rows = rates.reshape(-1, count)
        if count not in self._tried and len(rows):
            trial = np.outer(np.linspace(1, 1.5, 5 + (count == 5)), rows[0] + 1e-3)
            self._refuse_a_flaw(trial, np.arange(len(trial)))
            self._tried.add(count)
        values = self._call(rows)
        if len(rows) > 1:
            self._calls += 1
            if is_spot_check(self._calls):
                self._refuse_a_flaw(rows, rows_to_check(values))
        return values.reshape(rates.shape[:-1])


def register_objective(name: str, objective: Objective, allocation: str | None = None) -> None:
    """Make `Scenario(objective=name)` mean an objective of your own.

    Args:
        name: Any text but a built-in objective's name. Registering it again replaces the objective.
        objective: The `Objective`, or a `Problem`.
        allocation: How the access scheme shares time, band or power before the objective sees the
            rates: for the best "min" rate, for the best "sum", or in "equal" parts. The default is
            the objective's own.

    Raises:
        ValueError: If the name is built in, or `objective` is no `Objective`.

    Example:
        >>> import numpy as np, pinch_env
        >>> fair = pinch_env.Objective(lambda rates: np.log(rates).sum(-1), "Sum of log rates")
        >>> pinch_env.register_objective("fair", fair)
        >>> room = pinch_env.Scenario(objective="fair")
        >>> round(pinch_env.evaluate(room, [[4, 1], [15.5, -3], [27, 4.5]], [5, 15, 26]).value, 3)
        3.233
    """
    if not (isinstance(objective, Objective) and callable(objective.value)):
        raise ValueError(
            f"expected a pinch_env.Objective or Problem of a function, got {objective!r:.120}"
        )
    if not (
        isinstance(objective.label, str) and objective.label and isinstance(objective.unit, str)
    ):
        raise ValueError(
            f"an objective's label and unit are texts, got {objective.label!r:.60} and "
            f"{objective.unit!r:.60}"
        )
    allocation = objective.allocation if allocation is None else allocation
    checked = dataclasses.replace(
        objective,
        value=objective.value
        if isinstance(objective, Problem)
        else _Checked(name, objective.value),
        lower_is_better=bool(objective.lower_is_better),
        allocation=one_of("allocation", allocation, ("min", "sum", "equal")),
    )
    if isinstance(name, str) and OBJECTIVES.is_shipped(name):
        warnings.warn(
            f"your objective replaces the {name!r} that ships, also in its preset and on the "
            "leaderboard; another name would keep both",
            stacklevel=2,
        )
    OBJECTIVES.register(name, checked)
