"""Letting a function from layouts to placements act in any of the environments."""

from collections.abc import Callable

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.tasks import Task
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario


def as_observed(scenario: Scenario, devices: Floats) -> Floats:
    """Devices (B, M, 2) at the float32 resolution of an observation, about a micrometre.

    Solvers choose among fringes, and a micrometre can tip the choice. Rounding first makes a
    solver give the same answer when called directly and through an environment.
    """
    return encoding.decode_devices(scenario, encoding.encode_devices(scenario, devices))


def as_planned_on(scenario: Scenario, devices: Floats) -> Floats:
    """`as_observed`, where antennas slide. No action rounds a slot, and `exact` must be exact."""
    return as_observed(scenario, devices) if scenario.antennas.slide else devices


def placed_as_acted(scenario: Scenario, placement: Placement) -> Placement:
    """Placements (B, ...) as the one-step environment would realise them."""
    if not scenario.antennas.slide:
        return placement
    actions = encoding.encode_placement(scenario, placement)
    return encoding.decode_placement(scenario, actions, placement.sets)


class PlanFollower:
    """Turns observations into actions that carry out `plan`: layouts (B, M, 2) to placements.

    In a multi-step task it plans anew whenever the layout changes, and every antenna heads for
    its place in the plan as fast as it may.
    """

    def __init__(self, task: Task, plan: Callable[[Floats], Placement | np.ndarray]) -> None:
        self._task = task
        self._plan = plan
        self._layouts = np.empty(0)

    def _planned(self, layouts: Floats) -> Placement:
        return Placement.of(self._task.scenario, self._plan(layouts))

    def __call__(self, observations: Floats | encoding.Singles) -> np.ndarray:
        scenario = self._task.scenario
        layouts = encoding.decode_devices(scenario, observations)
        if self._task.terminates:
            return encoding.encode_placement(scenario, self._planned(layouts))
        if not np.array_equal(layouts, self._layouts):
            self._targets = placed_as_acted(scenario, self._planned(layouts))
            self._layouts = layouts
        return self._task.actions_toward(observations, self._targets)
