"""Branch and bound on the coherent problem of any system. docs/bound.md has the proof."""

from typing import Any

import numpy as np

from baselines.bounds import tangents
from baselines.bounds.amplitudes import amplitude_tables, best_case_gains
from baselines.kernels import boxes as kernel
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario

_STEPS = 16
_SPLITS = 64


def _examine(
    scenario: Scenario, raised: Floats, boxes: np.ndarray, points: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each box: a bound, a good point, and the mean and variance of each antenna's picks."""
    factors = kernel.splitting(raised, boxes)
    squares = raised**2
    mean = np.zeros((2, *boxes[:, 0].shape))
    weights = 0.0

    def support(slopes: Floats, weight: float) -> Floats:
        nonlocal weights
        gains, picks = kernel.support(squares, boxes, factors, slopes)
        weights += weight * (1 - weights)
        mean[0] += weight * (picks - mean[0])
        mean[1] += weight * (picks**2 - mean[1])
        return gains

    bounds, points = tangents.highest(scenario, support, points, _STEPS)
    mean /= weights
    return bounds, points, mean[0], mean[1] - mean[0] ** 2


def _halves(boxes: np.ndarray, mean: Floats, variance: Floats, count: int) -> np.ndarray:
    """Each box cut where an antenna is most torn between places. A guide's antennas are sorted."""
    widths = boxes[:, 1] - boxes[:, 0]
    rows = np.arange(len(boxes))
    torn = np.where(widths > 1, variance + 0.02 * widths**2, -1).argmax(axis=1)
    low, high = boxes[rows, 0, torn], boxes[rows, 1, torn]
    margin = np.maximum((high - low) // 4, 1)
    cut = np.clip(np.rint(mean[rows, torn]).astype(int), low + margin, high - margin)[:, None]
    antennas = np.arange(boxes.shape[2])
    beside = antennas // count == torn[:, None] // count
    left, right = boxes.copy(), boxes.copy()
    left[:, 1] = np.where(
        beside & (antennas <= torn[:, None]), np.minimum(boxes[:, 1], cut), boxes[:, 1]
    )
    right[:, 0] = np.where(
        beside & (antennas >= torn[:, None]), np.maximum(boxes[:, 0], cut), boxes[:, 0]
    )
    return np.concatenate([left, right])


def prove(
    scenario: Scenario, raised: Floats, exact: Floats, tolerance: float, budget: int
) -> tuple[float, float]:
    """A bound, and a value of the scheme's ceiling that a coherent placement attains.

    `raised` and `exact` (K, M, G) are amplitudes, as `amplitude_tables` gives them.
    """
    guides = scenario.n_waveguides
    count = scenario.n_antennas
    raised, exact = (table * np.sqrt(scenario.gain_scale)[:, None] for table in (raised, exact))
    boxes = np.zeros((1, 2, guides * count), np.int64)
    boxes[:, 1] = raised.shape[2] - 1
    points = (count**2 * (raised**2).mean(axis=2).sum(axis=0))[None]
    above = np.array([np.inf])
    waiting: list[Any] = []  # bounds, points, means, variances and boxes
    attained = closed = 0.0
    while True:
        bounds, points, mean, variance = _examine(scenario, raised, boxes, points)
        budget -= len(boxes)
        sizes = exact[np.arange(guides * count) // count, :, np.rint(mean).astype(int)]
        gains = (sizes.reshape(len(boxes), guides, count, -1).sum(axis=2) ** 2).sum(axis=1)
        attained = max(attained, tangents.pieces(scenario, gains)[0].min(axis=1).max())
        new: list[Any] = [np.minimum(bounds, above), points, mean, variance, boxes]
        waiting = (
            [np.concatenate(each) for each in zip(waiting, new, strict=True)] if waiting else new
        )
        is_open = (waiting[0] > attained * (1 + tolerance)) & (np.diff(waiting[4], axis=1) > 1).any(
            axis=(1, 2)
        )
        closed = max(closed, waiting[0][~is_open].max(initial=0))
        if budget <= 0 or not is_open.any():
            return float(max(closed, waiting[0].max())), float(attained)
        order = np.argsort(np.where(is_open, -waiting[0], np.inf), kind="stable")[: is_open.sum()]
        above, points, mean, variance, boxes = (each[order[:_SPLITS]] for each in waiting)
        waiting = [each[order[_SPLITS:]] for each in waiting]
        boxes = _halves(boxes, mean, variance, count)
        points = np.tile(points, (2, 1))
        above = np.tile(above, 2)


def prove_for(
    scenario: Scenario, devices: Floats, tolerance: float, budget: int | None
) -> tuple[float, float]:
    """`prove`, for a layout."""
    raised, exact = amplitude_tables(scenario, devices, 12)
    budget = budget or min(2000, 2**21 // (scenario.n_positions * scenario.n_devices**2))
    bound, attained = prove(scenario, raised, exact, tolerance, budget)
    loose = tangents.pieces(scenario, best_case_gains(scenario, raised)[None])[0].min()
    return min(bound, loose), attained
