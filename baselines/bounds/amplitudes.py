"""Path loss on a grid, raised so that no point between exceeds it."""

import numpy as np

from baselines import coherent
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


def amplitude_tables(
    scenario: Scenario, devices: Floats, points_a_height: int
) -> tuple[Floats, Floats]:
    """a(ℓ) = exp(−α ℓ) / r on a grid (K, M, G): raised to cover the cells between, and as it is.

    In a cell of width h, a exceeds its chord by at most h²/8 · max(−a″), and
    −a″ ≤ exp(−α ℓ) (1/r³ + 2α/r²).
    """
    x = coherent.grid(scenario, devices, points_a_height)
    decay = scenario.guide_decay
    widths = np.diff(x)
    cell = np.maximum(np.append(widths, 0), np.append(0, widths))
    offsets = devices - scenario.guides[:, None]
    along, across = np.abs(x - offsets[..., :1]), offsets[..., 1:] ** 2 + scenario.height**2
    exact = np.exp(-decay * x) / np.sqrt(along**2 + across)
    nearest = np.sqrt(np.maximum(along - cell, 0) ** 2 + across)
    curvature = np.exp(-decay * np.maximum(x - cell, 0)) * (1 / nearest + 2 * decay) / nearest**2
    return exact + cell**2 / 8 * curvature, exact


def best_case_gains(scenario: Scenario, raised: Floats) -> Floats:
    """Every antenna at every device's best point at once: loose, but it needs no convergence."""
    return scenario.gain_scale * ((scenario.n_antennas * raised.max(axis=2)) ** 2).sum(axis=0)
