"""`search`, the best placement that we can find quickly. It picks one of five searches."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from baselines.planners.search import (
    for_any_system,
    for_papers_system,
    for_problem,
    for_problem_slots,
    for_slots,
)
from pinch_env.checks import Floats, real_number
from pinch_env.physics import factors
from pinch_env.physics.access.gram import MAX_DEVICES
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import ACCESS

LONG = 12  # the effort of a long search
_CLEARANCE_M = 2e-5


def with_grown_boxes(scenario: Scenario) -> Scenario:
    """A best place is often at a shadow's edge, where an action's rounding could push it in."""
    if not (scenario.obstacles and scenario.antennas.slide):
        return scenario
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


def known_placements(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, keeps: str | None = None
) -> list[np.ndarray]:
    """Return placements that are good for something else, from which a problem's search starts.

    Beside `above`, these are the best for strong channels to all devices, and for channels that
    keep the devices apart. Where the devices have roles, only what takes little time is searched.
    If the problem has several beams, `keeps` tells a sum from the least of the rates.
    A problem that reads the rates gets the best placement for its own access scheme instead.
    """
    guides = scenario.n_waveguides
    has_roles = len(set(scenario.roles)) > 1
    reads_rates = scenario.goal.has_rates(scenario) and not has_roles
    is_open = not (has_roles or reads_rates or keeps)  # nothing says what suits the problem
    systems = [(scenario.access, scenario.goal.shares_for)] if reads_rates else []
    if guides == 1 or is_open:
        systems.append(("oma", "min"))
    if guides > 1 and 1 < scenario.n_devices <= MAX_DEVICES and (keeps or is_open):
        objectives = ["sum" if keeps == "sent shares" else "min"] if keeps else ["sum", "min"]
        systems += [("zf" if guides >= scenario.n_devices else "sdma", each) for each in objectives]
    found = [scenario.antennas.above(scenario, devices[None])[0]]
    for access, objective in dict.fromkeys(systems):
        fields: Any = {"access": access, "objective": objective, "parameters": {}}
        if ACCESS[access].link == "down":  # which has one power
            fields["tx_power_dbm"] = float(np.mean(scenario.tx_power_dbm))
        simpler = dataclasses.replace(scenario, **fields)
        shares = "equal" if scenario.goal.allocation == "equal" else allocation
        found.append(
            _for_objective(
                simpler, devices, shares if access == scenario.access else "optimal", effort
            )
        )
    return found


def _for_objective(
    scenario: Scenario, devices: Floats, allocation: str, effort: float
) -> np.ndarray:
    """Search for an objective of the channel alone. It never ends below a simpler scenario's."""
    known = []
    if factors.are_known(scenario):
        known.append(_for_objective(factors.without_known(scenario), devices, allocation, effort))
    if weaker := _under_weaker_scheme(scenario):
        known.append(_for_objective(weaker, devices, allocation, effort))
        effort *= 0.4  # that start is nearly the best, and each score takes longer
    if not scenario.antennas.slide:
        return for_slots.place(scenario, devices, allocation, effort, known)
    if scenario.fits_papers_kernels:
        for_optimal_shares = for_papers_system.place(scenario, devices, effort)
        if allocation == "optimal":
            return for_optimal_shares
        known.append(for_optimal_shares)
    return for_any_system.place(scenario, devices, allocation, effort, known)


def place(
    scenario: Scenario, devices: Floats, allocation: str = "optimal", *, effort: float = 1.0
) -> Any:
    """Return the best placement found for one layout (M, 2). The search is deterministic.

    Time grows in proportion to `effort`, which scales the number of starts. Where a factor on the
    links is known, it also starts from the placement that ignores the factor, and so never does
    worse. For a problem, the result is a `Placement` with its variables and notes.
    """
    effort = real_number("effort", effort, 0.01, 1000)
    scenario = with_grown_boxes(scenario)
    if not scenario.goal.sees_state:
        return _for_objective(scenario, devices, allocation, effort)
    known = functools.partial(known_placements, scenario, devices, allocation, effort)
    if scenario.antennas.slide:
        return for_problem.place(scenario, devices, allocation, effort, known)
    return for_problem_slots.place(scenario, devices, allocation, effort, known())


def at_length(scenario: Scenario, devices: Floats, allocation: str, effort: float) -> Any:
    """`place` with many more starts, and then with shakes of the best where those help."""
    is_compiled = scenario.fits_papers_kernels and allocation == "optimal"
    if is_compiled or scenario.goal.sees_state or not scenario.antennas.slide:
        return place(scenario, devices, allocation, effort=LONG * effort)
    found = place(scenario, devices, allocation, effort=LONG * effort / 2)
    return for_any_system.improved(scenario, devices, found, allocation, math.ceil(20 * effort))
