"""Branch and bound on the coherent problem of any system.

docs/bound.md proves the paper's case, and this extends it. Each scheme has a `ceiling`: concave,
rising functions of the gains that are each at least the score of any channel with those gains. So
any mixture of their tangent planes bounds the score. For weights f_n > 0 with Σ 1/f_n = 1,

    (Σ a_n)² ≤ Σ f_n a_n²

which makes such a plane a sum of one-dimensional terms again. The same grid and the same branching
follow. The ceiling of `mmse` is that of `noma`. That of `sdma` is `zf`'s, in which nothing
interferes. With K < M, `noma`'s holds for it too, and a common SINR Γ needs M Γ/(1 + Γ) < K.

For an objective of power, the method bounds a concave, rising function of the gains, and the score
follows from that. Below, G is the geometric mean of the gains, and Γ = 2^R − 1.

For `least-power` the function is 1/P. Under `oma` and `tdma`, P is convex in the gains and of
degree −1, so 1/P is concave and the bound is tight. Under `zf`, `mmse` and `sdma` no device does
better than alone, so P ≥ Γ Σ 1/g_m. Under `noma`, the mean of the powers is at least their
geometric mean, so P ≥ M Γ 2^(R(M−1)/2) / G.

For `efficiency` the function is a mean of the gains: harmonic for `zf`, and geometric otherwise.
Under `oma` and `tdma`, P ≥ (2^(MR) − 1)/G. The bound is the best efficiency with these floors for
P, and with a limit on the total power alone.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds import tangents
from baselines.bounds.amplitudes import amplitude_tables, best_case_gains
from baselines.kernels import boxes as kernel
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario

_STEPS = 16
_SPLITS = 64


class _Boxes(NamedTuple):
    """Boxes of placements, with what `_examine` found in each."""

    bounds: Floats
    points: Floats
    means: Floats
    variances: Floats
    ends: np.ndarray
    """Each antenna's first and last grid point, shape (B, 2, K·N)."""

    def at(self, rows: np.ndarray) -> "_Boxes":
        return _Boxes._make(np.asarray(each)[rows] for each in self)

    def joined(self, other: "_Boxes") -> "_Boxes":
        return _Boxes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


def _examine(
    scenario: Scenario, raised: Floats, boxes: np.ndarray, points: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Bound each box, starting from the gains `points` (B, M).

    Returns the bounds, better points, and the mean and the variance of the grid points that each
    antenna took on the way. `_halves` cuts by those.
    """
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
    """Cut each box in two, at the antenna that is most torn between places."""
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
    waiting: _Boxes | None = None
    attained = closed = 0.0
    while True:
        bounds, points, mean, variance = _examine(scenario, raised, boxes, points)
        budget -= len(boxes)
        sizes = exact[np.arange(guides * count) // count, :, np.rint(mean).astype(int)]
        gains = (sizes.reshape(len(boxes), guides, count, -1).sum(axis=2) ** 2).sum(axis=1)
        attained = max(attained, tangents.pieces(scenario, gains)[0].min(axis=1).max())
        new = _Boxes(np.minimum(bounds, above), points, mean, variance, boxes)
        waiting = new if waiting is None else waiting.joined(new)
        can_be_cut = (np.diff(waiting.ends, axis=1) > 1).any(axis=(1, 2))
        is_open = (waiting.bounds > attained * (1 + tolerance)) & can_be_cut
        closed = max(closed, waiting.bounds[~is_open].max(initial=0))
        if budget <= 0 or not is_open.any():
            return float(max(closed, waiting.bounds.max())), float(attained)
        highest_first = np.argsort(np.where(is_open, -waiting.bounds, np.inf), kind="stable")
        order = highest_first[: is_open.sum()]
        parents = waiting.at(order[:_SPLITS])
        waiting = waiting.at(order[_SPLITS:])
        boxes = _halves(parents.ends, parents.means, parents.variances, count)
        points = np.tile(parents.points, (2, 1))
        above = np.tile(parents.bounds, 2)


def prove_for(
    scenario: Scenario, devices: Floats, tolerance: float, budget: int | None
) -> tuple[float, float]:
    """`prove` a bound for one layout (M, 2), with a `budget` of boxes that suits its size."""
    raised, exact = amplitude_tables(scenario, devices, 12)
    budget = budget or min(2000, 2**21 // (scenario.n_positions * scenario.n_devices**2))
    bound, attained = prove(scenario, raised, exact, tolerance, budget)
    loose = tangents.pieces(scenario, best_case_gains(scenario, raised)[None])[0].min()
    return min(bound, loose), attained
