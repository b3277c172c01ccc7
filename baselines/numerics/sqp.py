"""SciPy's SLSQP on finite differences in one batch, for constraints that are tight at the optimum.

A barrier only creeps up to such a corner. SLSQP steps onto it, but passes through infeasible points
on the way, so the best feasible point that it has come near is what counts.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from pinch_env.checks import Floats

Judge = Callable[[Floats], tuple[Floats, Floats]]  # points (P, n) to scores (P,) and margins (P, C)
_DIFFERENCE = 1e-6
_CLEARANCE = 1e-6  # from each edge, in the coordinates' unit
_REACH = 12.0  # of each coordinate
_RETREATS = np.append(0, np.geomspace(1e-4, 0.5, 11))


class _Linearised:
    """The score and the margins at a point, with their slopes. It notes the best feasible point."""

    def __init__(self, judge: Judge, size: int) -> None:
        self._judge = judge
        self._steps = _DIFFERENCE * np.eye(size + 1, size)
        self._point = np.empty(0)
        self.best, self.score = np.zeros(size), -np.inf

    def judged(self, points: Floats) -> Floats:
        """Return rows (P, 1 + C) of the score and the margins."""
        scores, margins = self._judge(points)
        merits = np.where((margins >= 0).all(axis=1), scores, -np.inf)
        if merits.max() > self.score:
            self.best, self.score = points[merits.argmax()].copy(), merits.max()
        return np.column_stack([scores, margins])

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the row (1 + C,) of a point, and its slopes (1 + C, n)."""
        if not np.array_equal(point, self._point):
            rows = self.judged(point + self._steps)
            with np.errstate(invalid="ignore"):
                slopes = (rows[:-1] - rows[-1]).T / _DIFFERENCE
            self._point = point.copy()
            self._found = (  # a score may be undefined where a constraint is broken
                np.where(np.isfinite(rows[-1]), rows[-1], -1e30),
                np.ascontiguousarray(np.where(np.isfinite(slopes), slopes, 0)),
            )
        return self._found


def with_headroom(judge: Judge, size: int, headroom: float) -> Judge:
    """Return `judge` with each edge moved inward by about so much, in the coordinates' unit."""
    floors = headroom * np.linalg.norm(_Linearised(judge, size).at(np.zeros(size))[1][1:], axis=1)

    def stricter(points: Floats) -> tuple[Floats, Floats]:
        scores, margins = judge(points)
        return scores, margins - floors

    return stricter


def maximise(judge: Judge, size: int, rounds: int, tolerance: float) -> tuple[Floats, float]:
    """Return the best feasible point found from the origin, and its score, or else −∞.

    In the coordinates, 1 is a sizeable step. It stops once a round gains less than `tolerance`.
    """
    local = _Linearised(judge, size)
    origin = np.zeros(size)
    lengths = np.linalg.norm(local.at(origin)[1], axis=1)
    unit = max(lengths[0], 10 * tolerance)
    # A flat margin, such as a count, shows no way.
    (rows,) = np.nonzero(np.append(0, lengths[1:]))
    edges = {
        "type": "ineq",
        "fun": lambda point: local.at(point)[0][rows] / lengths[rows] - _CLEARANCE,
        "jac": lambda point: local.at(point)[1][rows] / lengths[rows, None],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        last = minimize(
            lambda point: -local.at(point)[0][0] / unit,
            origin,
            jac=lambda point: -local.at(point)[1][0] / unit,
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * size,
            constraints=[edges] if len(rows) else [],
            options={"maxiter": rounds, "ftol": min(tolerance / unit / 10, _CLEARANCE)},
        ).x
    if np.isfinite(last).all():  # it may have ended just outside
        local.judged(last + _RETREATS[:, None] * (local.best - last))
    return local.best, local.score
