"""The links of `channel` times their factors, through the compiled kernels where those serve.

Arrays have one batch dimension. With the episodes' `keys` the links are the true ones, and without
them they are what a planner may know. A caller that has the devices' geometry may pass it.
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.kernels import channel as kernel
from pinch_env.physics import channel, factors, geometry
from pinch_env.physics.channel import Complexes
from pinch_env.physics.geometry import Geometry
from pinch_env.scenario import Scenario


def guide_terms(scenario: Scenario, guide: int, devices: Floats, places: Floats) -> Complexes:
    """The line-of-sight terms (B, M, C) of antennas at `places` (B, C) on one guide."""
    fed = np.ascontiguousarray(places - scenario.guide_lines.starts[guide])
    return kernel.terms(scenario.link_constants, *geometry.on_guide(scenario, guide, devices), fed)


def line_of_sight(
    scenario: Scenario, devices: Floats, positions: Floats, at_hand: Geometry | None = None
) -> Complexes:
    """Return the terms (B, M, K·N) of the line of sight alone."""
    along, offset = at_hand or geometry.of(scenario, devices)
    return kernel.terms(scenario.link_constants, along, offset, geometry.fed(scenario, positions))


def terms(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    keys: Keys | None = None,
    at_hand: Geometry | None = None,
) -> Complexes:
    """Return each link's term with its factors, shape (B, M, K·N)."""
    found = line_of_sight(scenario, devices, positions, at_hand)
    if (factor := factors.product(scenario, devices, positions, keys)) is not None:
        found *= factor
    return found


def of_positions(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    keys: Keys | None = None,
    at_hand: Geometry | None = None,
) -> np.ndarray:
    """Return the channel H (B, K, M), or the gains (B, M) if the scheme needs no more."""
    if scenario.factors and (keys is not None or factors.are_known(scenario)):
        return of_terms(scenario, terms(scenario, devices, positions, keys, at_hand))
    along, offset = at_hand or geometry.of(scenario, devices)
    if scenario.is_max_min_on_one_guide or (scenario.has_one_guide and scenario.scheme.takes_gains):
        return kernel.gains(scenario.link_constants, scenario.gain_scale, along, offset, positions)
    places = geometry.fed(scenario, positions)
    return kernel.matrix(scenario.link_constants, scenario.gain_scale, along, offset, places)


def of_terms(scenario: Scenario, link_terms: Complexes) -> np.ndarray:
    """Return the channel as `of_positions` does, from terms (B, M, K·N) that are at hand."""
    if scenario.scheme.takes_gains:
        return channel.combine(scenario, link_terms)
    return channel.matrix(scenario, link_terms)
