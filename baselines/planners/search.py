"""`search`, the best placement that we can find quickly. It picks one of four searches."""

import dataclasses

import numpy as np

from baselines.planners import search_any_system, search_papers_system, search_problem, search_slots
from pinch_env.checks import Floats, real_number
from pinch_env.physics import factors
from pinch_env.scenario import Scenario

_CLEARANCE_M = 2e-5


def _with_grown_boxes(scenario: Scenario) -> Scenario:
    """A best place is often at a shadow's edge, where an action's rounding could push it in."""
    grown = scenario.boxes + _CLEARANCE_M * np.array([-1, 1, -1, 1, 1, 0])
    return dataclasses.replace(scenario, obstacles=grown.tolist())


def _under_weaker_scheme(scenario: Scenario) -> Scenario | None:
    """Return the scenario under the scheme that its own improves on, if that one serves it."""
    if not scenario.scheme.improves_on:
        return None
    try:
        return dataclasses.replace(scenario, access=scenario.scheme.improves_on)
    except ValueError:
        return None


def _for_problem(scenario: Scenario, devices: Floats, allocation: str, effort: float) -> np.ndarray:
    """Search for a problem, from `above` and from the best placement for the min rate.

    The second is left out where it would take longer than the rest, unless the problem may well be
    about rates or powers for all: when it gives the devices no roles.
    """
    known = [scenario.antennas.above(scenario, devices[None])[0]]
    if scenario.has_one_guide or len(set(scenario.goal.roles)) < 2:
        fair = dataclasses.replace(scenario, objective="min", parameters={}, access="oma")
        known.append(place(fair, devices, effort=effort))
    search = search_problem.place if scenario.antennas.slide else search_problem.switch
    return search(scenario, devices, allocation, effort, known)


def place(
    scenario: Scenario, devices: Floats, allocation: str = "optimal", *, effort: float = 1.0
) -> np.ndarray:
    """Return the best placement found for one layout (M, 2). The search is deterministic.

    Time grows in proportion to `effort`, which scales the number of starts. Where a factor on the
    links is known, it also starts from the placement that ignores the factor, and so never does
    worse. For a problem with variables, their codes follow the positions.
    """
    effort = real_number("effort", effort, 0.01, 1000)
    if scenario.obstacles and scenario.antennas.slide:
        scenario = _with_grown_boxes(scenario)
    if scenario.goal.sees_state:
        return _for_problem(scenario, devices, allocation, effort)
    known = []
    if factors.are_known(scenario):
        known.append(place(factors.without_known(scenario), devices, allocation, effort=effort))
    if weaker := _under_weaker_scheme(scenario):
        known.append(place(weaker, devices, allocation, effort=effort))
        effort *= 0.4  # that start is nearly the best, and each score takes longer
    if not scenario.antennas.slide:
        return search_slots.place(scenario, devices, allocation, effort, known)
    if scenario.fits_papers_kernels:
        return search_papers_system.place(scenario, devices, effort)
    return search_any_system.place(scenario, devices, allocation, effort, known)
