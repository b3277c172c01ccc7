"""The rates as the traffic controls model them: from the layout as seen, with phases aligned."""

from collections.abc import Iterator

import numpy as np

from baselines.kernels import traffic as kernel
from pinch_env.checks import Floats
from pinch_env.kernels.channel import gains_of
from pinch_env.physics import factors, geometry, links, placement
from pinch_env.physics.access.scheme import capacity
from pinch_env.physics.channel import Complexes
from pinch_env.scenario import Scenario
from pinch_env.search.channel_evaluator import ChannelEvaluator, correction
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent
from pinch_env.search.merits import Merit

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


class _WeightedRates(ChannelEvaluator):
    """Scores each room by the sum of its own `weights` (B, M) times the rates."""

    def __init__(self, scenario: Scenario, devices: Floats, x: Floats, weights: Floats) -> None:
        self._weights = weights
        super().__init__(scenario, devices, x, lambda h: (weights * capacity(gains_of(h))).sum(1))

    def with_rows(self, guide: int, rows: Complexes, merit: Merit) -> Floats:
        others = (np.abs(np.delete(self.matrix, guide, axis=1)) ** 2).sum(axis=1, keepdims=True)
        return np.einsum("bm,bcm->bc", self._weights, capacity(np.abs(rows) ** 2 + others))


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
    steps = _TRIM_WAVELENGTHS * _STEPS_A_WAVELENGTH
    offsets = np.arange(-steps, steps + 1) * (scenario.wavelength / _STEPS_A_WAVELENGTH)
    rooms = _WeightedRates(
        scenario, devices, placement.pushed(scenario, positions + moves), weights
    )

    def candidates(x: Floats) -> Iterator[Move]:
        for n in range(scenario.n_positions):
            places = x[:, n, None] + offsets
            table = links.guide_terms(scenario, n // scenario.n_antennas, devices, places)
            table *= correction(rooms.terms[..., n, None], table[..., steps, None])
            yield Move.of(n, places, np.abs(places - positions[:, n, None]) <= reach, table)

    return placement.ordered(scenario, coordinate_ascent(rooms, candidates)) - positions
