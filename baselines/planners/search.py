"""`search`, the best placement that we can find quickly. It picks one of three searches."""

import numpy as np

from baselines.planners import search_any_system, search_papers_system, search_slots
from pinch_env.checks import Floats, real_number
from pinch_env.physics import factors
from pinch_env.scenario import Scenario


def place(
    scenario: Scenario, devices: Floats, allocation: str = "optimal", *, effort: float = 1.0
) -> np.ndarray:
    """Return the best placement found for one layout (M, 2). The search is deterministic.

    Time grows in proportion to `effort`, which scales the number of starts. Where a factor on the
    links is known, it also starts from the placement that ignores the factor, and so never does
    worse.
    """
    effort = real_number("effort", effort, 0.01, 1000)
    start = None
    if factors.are_known(scenario):
        start = place(factors.without_known(scenario), devices, allocation, effort=effort)
    if not scenario.antennas.slide:
        return search_slots.place(scenario, devices, allocation, effort, start)
    if scenario.fits_papers_kernels:
        return search_papers_system.place(scenario, devices, effort)
    return search_any_system.place(scenario, devices, allocation, effort, start)
