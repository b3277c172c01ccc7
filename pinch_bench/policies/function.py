"""A user's own solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.policy import Notes, Policy
from pinch_env.scenario import Scenario


class Function(Policy):
    """`solver(scenario, devices)` returns positions, the slots that are on, or an `Outcome`.

    Nothing is rounded."""

    def __init__(self, solver: Callable[[Scenario, Floats], Any]) -> None:
        self.solver = solver

    def _place(self, scenario: Scenario, devices: Floats) -> np.ndarray:
        answer = self.solver(scenario, devices.copy())
        if answer is None:
            raise ValueError("the solver returned None, not positions")
        antennas = scenario.antennas
        positions = antennas.checked(scenario, getattr(answer, antennas.name, answer))
        if positions.ndim != 1:
            raise ValueError(f"the solver must return one placement, got shape {positions.shape}")
        return positions

    def plan(self, scenario: Scenario, layouts: Floats, notes: Notes = None) -> Floats:
        return np.array([self._place(scenario, devices) for devices in layouts])

    def answer(self, scenario: Scenario, seen: Floats, notes: Notes = None) -> Floats:
        return self.plan(scenario, seen)

    def decide(self, rooms: Rooms, notes: Notes = None) -> Floats:
        if rooms.scenario.runs_in_time:
            return super().decide(rooms, notes)
        return self.plan(rooms.scenario, rooms.seen)[:, None]
