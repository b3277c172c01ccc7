"""`Scan` for a problem, which sees more than the channel: each candidate is judged whole."""

import dataclasses

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics import links, placement
from pinch_env.physics.channel import Complexes
from pinch_env.physics.placement import Placement
from pinch_env.physics.state import State, state_of
from pinch_env.scenario import Scenario
from pinch_env.search.scan import feasible

INFEASIBLE = -1e105
"""A merit below this is a violation, and none above it is. No problem's `worst` is so low."""
_LINKS = 2**15  # at a time, which suits the cache


def merit_of(scores: Floats, margins: Floats) -> Floats:
    """What a search raises: the score (B,) if all margins (B, C) are met, else less violation."""
    cost = np.einsum("bc->b", np.maximum(-margins, 0))
    return np.where(cost > 0, -1e150 * np.clip(cost, 1e-40, 1e150), scores)


class StateScan:
    """B placements, in which antennas move to their best candidate places, one after another.

    The variables stay as they are. `terms` may have been measured: the geometry then only says how
    each would change.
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
        self.devices = devices
        self.positions = placements.positions.copy()
        self._variables = placements.variables
        self._correction = None
        if terms is not None:
            computed = links.terms(scenario, devices, self.positions)
            self._correction = np.where(computed == 0, 1, terms / (computed + (computed == 0)))
        self._allocation = allocation
        self.value = self._merits(np.arange(len(devices)), self.positions)

    def _merits(self, rooms: np.ndarray, rows: Floats) -> Floats:
        """Return the merits of positions `rows`, each in the room with that index in `rooms`."""
        goal = self.scenario.problem
        step = max(1, _LINKS // goal.links_in(self.scenario))
        found = np.empty(len(rows))
        for part in (slice(first, first + step) for first in range(0, len(rows), step)):
            state = self._state(rooms[part], rows[part])
            values, margins, *_ = goal.verdict(
                dataclasses.replace(state, allocation=self._allocation)
            )
            found[part] = merit_of(goal.quantity.signed(values), margins)
        return found

    def _state(self, rooms: np.ndarray, rows: Floats) -> State:
        scenario = self.scenario
        devices = self.devices[rooms]
        positions = placement.ordered(scenario, rows)  # as an action would
        terms = links.terms(scenario, devices, positions)
        if self._correction is not None:
            terms *= self._correction[rooms]
        variables = {name: values[rooms] for name, values in self._variables.items()}
        return state_of(scenario, devices, positions, terms, variables)

    def move(self, antennas: range, places: Floats, allowed: np.ndarray | bool = True) -> None:
        """Move `antennas` to the best of `places` (B, C, antennas) that is `allowed` and gains."""
        own = slice(antennas.start, antennas.stop)
        allowed = allowed & feasible(self.scenario, self.positions, antennas, places)
        rooms, candidates = np.nonzero(allowed)
        if not len(rooms):
            return
        trials = self.positions[rooms]
        trials[:, own] = places[rooms, candidates]
        values = np.full(places.shape[:2], -np.inf)
        values[rooms, candidates] = self._merits(rooms, trials)
        (b,) = np.nonzero(values.max(axis=1) > self.value + 1e-9 * np.abs(self.value))
        self.positions[b, own] = places[b, values[b].argmax(axis=1)]
        self.value[b] = values[b].max(axis=1)
