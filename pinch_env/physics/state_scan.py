"""`Scan` for a problem, which sees more than the channel: each candidate is judged whole."""

import dataclasses
from collections.abc import Callable

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics import links, placement
from pinch_env.physics.channel import Complexes
from pinch_env.physics.objectives.problem import Verdict
from pinch_env.physics.scan import feasible
from pinch_env.physics.state import State, state_of
from pinch_env.scenario import Scenario

Judge = Callable[[np.ndarray, np.ndarray], Verdict]
"""From each row's room, such as its devices (R, M, 2), and placements (R, ...) to their verdict."""

_INFEASIBLE = -1e150  # times a violation, this is below any score
_LINKS = 2**15  # at a time, which suits the cache


def merit(scenario: Scenario, verdict: Verdict) -> Floats:
    """What a search raises: the score where all margins are met, and else less violation."""
    cost = verdict.cost
    below_all = _INFEASIBLE * np.clip(cost, 1e-40, 1e150)
    return np.where(cost > 0, below_all, scenario.goal.quantity.signed(verdict.values))


def judge_of(
    scenario: Scenario, allocation: str, state: Callable[[np.ndarray, np.ndarray], State]
) -> Judge:
    """Return a `Judge` that makes `state(rooms, rows)` for a few rows at a time."""
    step = max(1, _LINKS // (scenario.n_devices * scenario.n_positions))

    def judge(rooms: np.ndarray, rows: np.ndarray) -> Verdict:
        parts = []
        for first in range(0, len(rows), step):
            part = state(rooms[first : first + step], rows[first : first + step])
            if allocation != part.allocation:
                part = dataclasses.replace(part, allocation=allocation)
            parts.append(scenario.goal.verdict(part))
        return (
            parts[0] if len(parts) == 1 else Verdict(*map(np.concatenate, zip(*parts, strict=True)))
        )

    return judge


class StateScan:
    """B placements, in which antennas move to their best candidate places, one after another.

    A placement is a row of positions and then the variables' codes, which stay as they are.
    `terms` may have been measured: the geometry then only says how each would change.
    """

    def __init__(
        self,
        scenario: Scenario,
        devices: Floats,
        placements: Floats,
        allocation: str,
        terms: Complexes | None = None,
    ) -> None:
        self.scenario = scenario
        self.devices = devices
        self.placements = placements.copy()
        self.positions = self.placements[:, : scenario.n_positions]  # a view
        self._correction = None
        if terms is not None:
            computed = links.terms(scenario, devices, self.positions.copy())
            self._correction = np.where(computed == 0, 1, terms / (computed + (computed == 0)))
        self._judge = judge_of(scenario, allocation, self._state)
        self.value = merit(scenario, self._judge(np.arange(len(devices)), self.placements))

    def _state(self, rooms: np.ndarray, rows: Floats) -> State:
        scenario = self.scenario
        devices = self.devices[rooms]
        positions = placement.ordered(
            scenario, rows[:, : scenario.n_positions]
        )  # as an action would
        terms = links.terms(scenario, devices, positions)
        if self._correction is not None:
            terms *= self._correction[rooms]
        variables = scenario.goal.variables_in(scenario).decoded(rows[:, scenario.n_positions :])
        return state_of(scenario, devices, positions, terms, variables)

    def move(self, antennas: range, places: Floats, allowed: np.ndarray | bool = True) -> None:
        """Move `antennas` to the best of `places` (B, C, antennas) that is `allowed` and gains."""
        own = slice(antennas.start, antennas.stop)
        allowed = allowed & feasible(self.scenario, self.positions, antennas, places)
        rooms, candidates = np.nonzero(allowed)
        if not len(rooms):
            return
        trials = self.placements[rooms]
        trials[:, own] = places[rooms, candidates]
        values = np.full(places.shape[:2], -np.inf)
        values[rooms, candidates] = merit(self.scenario, self._judge(rooms, trials))
        (b,) = np.nonzero(values.max(axis=1) > self.value + 1e-9 * np.abs(self.value))
        self.positions[b, own] = places[b, values[b].argmax(axis=1)]
        self.value[b] = values[b].max(axis=1)
