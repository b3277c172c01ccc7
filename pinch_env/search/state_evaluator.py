"""The evaluator for a problem, which sees a whole state, and the choice between the evaluators."""

import dataclasses

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics import links, placement
from pinch_env.physics.channel import Complexes
from pinch_env.physics.placement import Placement
from pinch_env.physics.state import State, state_of
from pinch_env.scenario import Scenario
from pinch_env.search.candidates import feasible
from pinch_env.search.channel_evaluator import ChannelEvaluator, correction
from pinch_env.search.coordinate_ascent import Evaluator, Move
from pinch_env.search.merits import merit_of, score_merit

_LINKS = 2**15  # at a time, which suits the cache


def scores_and_margins(state: State, raw: bool = False) -> tuple[Floats, Floats]:
    """Return what a search raises (B,), and the constraints' margins (B, C), for any objective.

    `raw` scores are not replaced where a constraint is broken, and may be NaN there.
    """
    goal = state.scenario.goal
    if not goal.sees_state:
        merit = score_merit(state.scenario, state.allocation)
        return merit(np.array(state.channel, order="C")), np.empty((len(state.devices), 0))
    verdict = goal.verdict(state)
    return goal.quantity.signed(verdict.raw_values if raw else verdict.values), verdict.margins


class StateEvaluator(Evaluator):
    """Scores each candidate by its state, with the variables as they are.

    `terms` may have been measured: the geometry then only says how each would change.
    """

    def __init__(
        self,
        scenario: Scenario,
        devices: Floats,
        placements: Placement,
        allocation: str,
        terms: Complexes | None = None,
    ) -> None:
        self.scenario = scenario
        self.points = placements.positions.copy()
        self._devices = devices
        self._sets, self._numbers = placements.sets, placements.numbers
        self._allocation = allocation
        self._correction = None
        if terms is not None:
            self._correction = correction(terms, links.terms(scenario, devices, self.points))
        self.merits = self._merits(np.arange(len(devices)), self.points)

    def _merits(self, rooms: np.ndarray, rows: Floats) -> Floats:
        """Return the merits of positions `rows`, each in the room with that index in `rooms`."""
        step = max(1, _LINKS // self.scenario.goal.links_in(self.scenario))
        found = np.empty(len(rows))
        for part in (slice(first, first + step) for first in range(0, len(rows), step)):
            found[part] = merit_of(*scores_and_margins(self._state(rooms[part], rows[part])))
        return found

    def _state(self, rooms: np.ndarray, rows: Floats) -> State:
        scenario = self.scenario
        devices = self._devices[rooms]
        positions = placement.ordered(scenario, rows)  # as an action would
        terms = links.terms(scenario, devices, positions)
        if self._correction is not None:
            terms *= self._correction[rooms]
        state = state_of(scenario, devices, positions, terms, {})
        state = self._sets.applied(state, None if self._numbers is None else self._numbers[rooms])
        return dataclasses.replace(state, allocation=self._allocation)

    def rate(self, move: Move) -> Floats:
        self._move = move
        rooms, picks = np.nonzero(feasible(self.scenario, self.points, move, self.scenario.spacing))
        trials = self.points[rooms]
        trials[:, move.columns] = move.values[rooms, picks]
        merits = np.full(move.values.shape[:2], -np.inf)
        merits[rooms, picks] = self._merits(rooms, trials)
        return merits

    def take(self, rows: np.ndarray, picks: np.ndarray) -> None:
        antennas = self._move.columns
        self.points[rows, antennas.start : antennas.stop] = self._move.values[rows, picks]


def evaluator_for(
    scenario: Scenario,
    devices: Floats,
    placements: Placement,
    allocation: str,
    softness: float = 0.0,
    terms: Complexes | None = None,
) -> Evaluator:
    """Return the evaluator of sliding antennas for any objective. `softness` is `score_merit`'s."""
    if scenario.goal.sees_state:
        return StateEvaluator(scenario, devices, placements, allocation, terms)
    merit = score_merit(scenario, allocation, softness)
    return ChannelEvaluator(scenario, devices, placements.positions, merit, terms)
