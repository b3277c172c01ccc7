"""BFGS on finite differences, from many starts at once, for functions that may have kinks.

SciPy's BFGS takes one start and one point at a time, and its line search stalls at a kink, which is
where the least of several rates has its optimum. This one takes the longest step that gains enough.
That step crosses the kink, so the update learns the ridge (Lewis and Overton, Math. Program. 141).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pinch_env.checks import Floats

_DIFFERENCE = 1e-6
_STEPS = 2.0 ** np.array([2, 1, 0, -1, -2, -3, -5, -8])  # tried at once, the longest first
_GROWTH = 4  # of later steps, where even the longest one gained
_ENOUGH = 1e-3  # of the gain that the slope promises


class Maxima(NamedTuple):
    points: Floats
    merits: Floats
    has_converged: np.ndarray
    """Whether each start had stopped gaining before the rounds ran out."""


def _slopes(rate: Callable[..., Floats], starts: np.ndarray, points: Floats) -> Floats:
    """Return the gradients (S, n). A difference that leaves the function's domain counts as 0."""
    size = points.shape[1]
    found = rate(starts, points[:, None] + _DIFFERENCE * np.eye(size + 1, size))
    with np.errstate(invalid="ignore"):
        slopes = (found[:, :-1] - found[:, -1:]) / _DIFFERENCE
    return np.where(np.isfinite(slopes), slopes, 0)


def _updated(inverse: Floats, steps: Floats, changes: Floats) -> Floats:
    """Apply the BFGS formula to inverse Hessians (S, n, n), wherever the function curved down."""
    curvature = (steps * changes).sum(axis=1)
    is_curved = curvature > 1e-8 * np.sqrt((steps**2).sum(axis=1) * (changes**2).sum(axis=1))
    scaled = (steps * (is_curved / np.where(is_curved, curvature, 1))[:, None])[:, :, None]
    mapped = inverse @ changes[:, :, None]
    weight = (curvature + (changes * mapped[..., 0]).sum(axis=1))[:, None, None]
    cross = scaled * (weight / 2 * scaled - mapped).mT
    return inverse + cross + cross.mT


def maximise(
    rate: Callable[[np.ndarray, Floats], Floats],
    starts: Floats,
    longest: Floats,
    rounds: int,
    tolerance: float,
) -> Maxima:
    """Ascend from each of the `starts` (S, n), in coordinates in which 1 is a sizeable step.

    `rate` takes the indices (A,) of some starts and their points (A, C, n). It gives the merits
    (A, C), which are −∞ outside its domain. No planned move is longer than `longest` (n,). A start
    rests once it has gained less than `tolerance` in several rounds.
    """
    count, size = starts.shape
    points = starts.copy()
    merits = rate(np.arange(count), starts[:, None])[:, 0]
    has_converged = ~np.isfinite(merits)
    (rows,) = np.nonzero(~has_converged)
    if not (len(rows) and size):
        return Maxima(points, merits, np.ones(count, bool))
    slopes = _slopes(rate, rows, points[rows])
    inverse = np.eye(size) / (2 * np.linalg.norm(slopes, axis=1) + 1e-100)[:, None, None]
    patience = 4 + size // 2
    history = [merits.copy()]
    for _ in range(rounds):
        moves = (inverse @ slopes[:, :, None])[..., 0]
        moves /= np.maximum(np.abs(moves / longest).max(axis=1, keepdims=True), 1)
        trials = points[rows, None] + _STEPS[:, None] * moves[:, None]
        found = rate(rows, trials)
        promised = (moves * slopes).sum(axis=1, keepdims=True) * _STEPS
        is_enough = found - merits[rows, None] >= _ENOUGH * promised
        is_enough[:, -1] = True  # a step that loses is not taken, but its slope shows the kink
        taken = np.arange(len(rows)), is_enough.argmax(axis=1)
        trials, found = trials[taken], found[taken]
        new_slopes = _slopes(rate, rows, trials)
        inverse = _updated(inverse, trials - points[rows], slopes - new_slopes)
        inverse[taken[1] == 0] *= _GROWTH
        gains = found > merits[rows]
        points[rows[gains]] = trials[gains]
        merits[rows[gains]] = found[gains]
        slopes[gains] = new_slopes[gains]

        history.append(merits.copy())
        rests = ~slopes.any(axis=1)
        if len(history) > patience:
            rests |= merits[rows] - history[-1 - patience][rows] < tolerance
        if rests.any():
            has_converged[rows[rests]] = True
            rows, slopes, inverse = rows[~rests], slopes[~rests], inverse[~rests]
            if not len(rows):
                break
    return Maxima(points, merits, has_converged)
