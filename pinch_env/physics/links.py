"""The links of `channel` times their factors, through the compiled kernels where those serve.

Arrays have one batch dimension. With the episodes' `keys` the links are the true ones, and without
them they are what a planner may know.
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.kernels import channel as kernel
from pinch_env.physics import channel, factors
from pinch_env.physics.channel import Complexes
from pinch_env.scenario import Scenario


def guide_terms(scenario: Scenario, guide: int, devices: Floats, places: Floats) -> Complexes:
    """The line-of-sight terms (B, M, C) of antennas at `places` (B, C) on one guide."""
    feed = scenario.guides[guide]
    return kernel.terms(scenario.link, devices - feed, np.ascontiguousarray(places - feed[0]))


def line_of_sight(scenario: Scenario, devices: Floats, positions: Floats) -> Complexes:
    """Return the terms (B, M, K·N) of the line of sight alone."""
    if scenario.has_one_guide:
        return kernel.terms(scenario.link, devices, positions)
    return kernel.terms_on_guides(scenario.link, scenario.guides, devices, positions)


def terms(
    scenario: Scenario, devices: Floats, positions: Floats, keys: Keys | None = None
) -> Complexes:
    """Return each link's term with its factors, shape (B, M, K·N)."""
    found = line_of_sight(scenario, devices, positions)
    if (factor := factors.product(scenario, devices, positions, keys)) is not None:
        found *= factor
    return found


def of_positions(
    scenario: Scenario, devices: Floats, positions: Floats, keys: Keys | None = None
) -> np.ndarray:
    """Return the channel H (B, K, M), or the gains (B, M) if the scheme needs no more."""
    if scenario.factors and (keys is not None or factors.are_known(scenario)):
        return of_terms(scenario, terms(scenario, devices, positions, keys))
    if scenario.is_papers_system or (scenario.has_one_guide and scenario.scheme.takes_gains):
        return kernel.gains(scenario.link, scenario.gain_scale, devices, positions)
    return kernel.matrix(scenario.link, scenario.gain_scale, scenario.guides, devices, positions)


def of_terms(scenario: Scenario, link_terms: Complexes) -> np.ndarray:
    """Return the channel as `of_positions` does, from terms (B, M, K·N) that are at hand."""
    if scenario.scheme.takes_gains:
        return channel.combine(scenario, link_terms)
    return channel.matrix(scenario, link_terms)
