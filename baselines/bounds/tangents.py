"""A proven ceiling on a score over any set of gains, from tangents of its scheme's `ceiling`."""

from collections.abc import Callable

import numpy as np

from pinch_env.checks import Floats
from pinch_env.scenario import Scenario

_LEAST_GAIN = 1e-100  # a tangent is valid wherever it is taken


def pieces(scenario: Scenario, gains: Floats) -> tuple[Floats, Floats, Floats]:
    """Values (B, P) and slopes (B, P, M) at about `gains`, and the gains that they are for."""
    gains = np.maximum(gains, _LEAST_GAIN)
    values, slopes = scenario.goal.ceiling(scenario, gains)
    return values, slopes, gains


def highest(
    scenario: Scenario, support: Callable[[Floats, float], Floats], point: Floats, steps: int
) -> tuple[Floats, Floats]:
    """A bound (B,) for each of B sets of gains, and a good point (B, M) in its convex hull.

    `support(slopes, weight)` returns gains that no member of a set beats along `slopes`; the
    point then moves by `weight` toward them. Any mixture of tangents lies above the score, so
    these Frank–Wolfe steps only choose the plane, and the bound holds wherever they stop.
    """
    bound = np.full(len(point), np.inf)
    mean_offset = np.zeros(len(point))
    mean_slopes = 0 * point
    for step in range(steps):
        values, slopes, point = pieces(scenario, point)
        least = values.min(axis=1, keepdims=True)
        mix = np.exp((least - values) / (0.5 / (step + 2) * np.minimum(least, 4) + 1e-300))
        mix /= mix.sum(axis=1, keepdims=True)
        slopes = np.einsum("bp,bpm->bm", mix, slopes)
        offset = np.einsum("bp,bp->b", mix, values) - np.einsum("bm,bm->b", slopes, point)
        mean_offset += (offset - mean_offset) * 3 / (step + 3)
        mean_slopes += (slopes - mean_slopes) * 3 / (step + 3)
        if step == steps - 1:  # at a kink, the mean of the planes is tighter than any one
            offset = mean_offset
            slopes = mean_slopes
        weight = 2 / (step + 4)
        corner = support(slopes, weight)
        bound = np.minimum(bound, offset + np.einsum("bm,bm->b", slopes, corner))
        point = point + weight * (corner - point)
    return bound, point
