"""The rates as the traffic controls model them: from the layout as seen, with phases aligned."""

import numpy as np

from baselines.kernels import traffic as kernel
from pinch_env.checks import Floats
from pinch_env.physics import factors, geometry, links, placement
from pinch_env.physics.access.scheme import capacity
from pinch_env.scenario import Scenario
from pinch_env.search.scan import feasible

_TRIM_WAVELENGTHS = 3
_STEPS_A_WAVELENGTH = 16


def known_factors(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """Return the size of the factors that a planner may know, shape (B, M, K·N)."""
    found = factors.product(scenario, devices, positions, None)
    ones = np.ones((*devices.shape[:2], scenario.n_positions))
    return ones if found is None else ones * abs(found)


def rates_and_slopes(
    scenario: Scenario, devices: Floats, positions: Floats
) -> tuple[Floats, Floats]:
    """log2(1 + g) of shape (B, M), and its derivatives by the positions (B, M, K·N)."""
    sizes = known_factors(scenario, devices, positions)
    along, offset = geometry.of(scenario, devices)
    places = geometry.fed(scenario, positions)
    return kernel.rates_and_slopes(scenario.link, scenario.gain_scale, along, offset, sizes, places)


def aligned(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    moves: Floats,
    weights: Floats,
    reach: float,
) -> Floats:
    """Trim `moves` (B, K·N) to the fringes with the highest sum of `weights` times rates.

    No antenna moves further than `reach`. A guide's only antenna has no fringes, and keeps its
    move.
    """
    if scenario.n_antennas == 1:
        return moves
    steps = np.arange(
        -_TRIM_WAVELENGTHS * _STEPS_A_WAVELENGTH, _TRIM_WAVELENGTHS * _STEPS_A_WAVELENGTH + 1
    )
    x = placement.pushed(scenario, positions + moves)
    rows = np.arange(len(moves))
    for n in range(scenario.n_positions):
        guide = n // scenario.n_antennas
        terms = links.terms(scenario, devices, x)
        places = x[:, n, None] + steps * (scenario.wavelength / _STEPS_A_WAVELENGTH)
        table = links.guide_terms(scenario, guide, devices, places)
        here = table[..., len(steps) // 2, None]
        sums = geometry.by_guide(scenario, terms).sum(axis=-1)
        own = sums[..., guide, None] + terms[..., n, None] * (
            table / np.where(here == 0, 1, here) - 1
        )
        others = np.abs(np.delete(sums, guide, axis=-1)) ** 2
        gains = scenario.gain_scale[:, None] * (
            np.abs(own) ** 2 + others.sum(axis=-1, keepdims=True)
        )
        allowed = feasible(scenario, x, range(n, n + 1), places[..., None])
        allowed &= np.abs(places - positions[:, n, None]) <= reach
        best = np.where(allowed, np.einsum("bm,bmc->bc", weights, capacity(gains)), -np.inf).argmax(
            axis=1
        )
        x[:, n] = np.where(allowed[rows, best], places[rows, best], x[:, n])
    return placement.ordered(scenario, x) - positions
