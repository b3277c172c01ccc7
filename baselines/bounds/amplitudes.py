"""Path loss on a grid, raised so that no point between exceeds it."""

import numpy as np

from baselines import coherent
from pinch_env.checks import Floats
from pinch_env.physics import channel, geometry
from pinch_env.scenario import Scenario


def amplitude_tables(
    scenario: Scenario, devices: Floats, points_a_height: int
) -> tuple[Floats, Floats]:
    """a(ℓ) = exp(−α ℓ) / r on a grid (K, M, G): raised to cover the cells between, and as it is.

    In a cell of width h, a exceeds its chord by at most h²/8 · max(−a″), and
    −a″ ≤ exp(−α ℓ) (1/r³ + 2α/r²).
    """
    along, offset = (each[..., None] for each in geometry.of(scenario, devices))
    x = coherent.grids(scenario, along, points_a_height)[:, None]
    decay = scenario.guide_decay
    padded = np.concatenate([x[..., :1], x, x[..., -1:]], axis=-1)
    widths = padded[..., 1:] - padded[..., :-1]
    cell = np.maximum(widths[..., 1:], widths[..., :-1])
    exact = channel.amplitude(scenario, channel.distance(along, offset, x), x)
    nearest = channel.distance(along, offset, np.minimum(np.maximum(along, x - cell), x + cell))
    nearest = np.maximum(nearest, scenario.clearance)
    left = np.exp(-decay * np.maximum(x - cell, 0)) if decay else 1
    curvature = left * (1 / nearest + 2 * decay) / nearest**2
    return exact + cell**2 / 8 * curvature, exact


def best_case_gains(scenario: Scenario, raised: Floats) -> Floats:
    """Every antenna at every device's best point at once: loose, but it needs no convergence."""
    return scenario.gain_scale * ((scenario.n_antennas * raised.max(axis=2)) ** 2).sum(axis=0)
