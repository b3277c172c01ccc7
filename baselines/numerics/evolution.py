"""An evolution strategy that runs from many starts at once, and learns the shape of a ridge.

It is the matrix adaptation strategy of Beyer and Sendhoff (IEEE Trans. Evol. Comput. 21, 2017).
Libraries run one start at a time, and spend longer on a generation than our scores take.
"""

import math
from collections.abc import Callable

import numpy as np

from baselines import coherent
from pinch_env.checks import Floats


def _normal(rounds: int, population: int, size: int) -> Floats:
    """Fixed standard normal steps (rounds, population, size), in pairs of opposite sign."""
    unit = coherent.scatter(rounds * population, size).reshape(rounds, 2, -1, size)
    half = np.sqrt(-2 * np.log1p(-unit[:, 0])) * np.cos(2 * np.pi * unit[:, 1])
    return np.concatenate([half, -half], axis=1)


def maximise(
    rate: Callable[[Floats], Floats], starts: Floats, steps: Floats, rounds: int, population: int
) -> tuple[Floats, Floats]:
    """Return the best point seen from each of the `starts` (S, n), and its merit.

    `rate` gives the merits (S, C) of points (S, C, n), of which only the order counts. `steps` are
    the first deviations, shape (n,). `population` is even. All starts get the same random numbers,
    so a result does not depend on the rest of its batch.
    """
    count, size = starts.shape
    weights = math.log((population + 1) / 2) - np.log(np.arange(1, population // 2 + 1))
    weights /= weights.sum()
    parents = 1 / (weights**2).sum()
    path_rate = (parents + 2) / (size + parents + 5)
    rank_one = 2 / ((size + 1.3) ** 2 + parents)
    rank_many = min(1 - rank_one, 2 * (parents - 2 + 1 / parents) / ((size + 2) ** 2 + parents))

    rows = np.arange(count)
    mean = starts.copy()
    best = starts.copy()
    merits = rate(starts[:, None])[:, 0]
    shape = np.tile(np.diag(steps), (count, 1, 1))  # a step is a row of noise times this
    path = np.zeros((count, 1, size))
    for noise in _normal(rounds, population, size):
        points = mean[:, None] + noise @ shape
        found = rate(points)
        order = np.argsort(-found, axis=1, kind="stable")[:, : len(weights)]
        gains = found[rows, order[:, 0]] > merits
        best[gains] = points[rows, order[:, 0]][gains]
        merits[gains] = found[rows, order[:, 0]][gains]

        chosen = noise[order]
        moves = chosen @ shape
        mean += weights @ moves
        path *= 1 - path_rate
        path += math.sqrt(parents * path_rate * (2 - path_rate)) * (weights @ chosen)[:, None]
        shape = (
            (1 - (rank_one + rank_many) / 2) * shape
            + rank_one / 2 * path.mT * (path @ shape)
            + rank_many / 2 * (chosen.mT * weights) @ moves
        )
        growth = path_rate / 2 * ((path**2).sum(axis=2, keepdims=True) / size - 1)
        shape *= np.exp(np.minimum(growth, 1))
    return best, merits
