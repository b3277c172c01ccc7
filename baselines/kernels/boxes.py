"""Linear functions of the gains over boxes of placements, for `bounds.any_system`.

A box (2, A) gives each of A antennas its first and last grid point. `table` (K, M, G) holds the
amplitudes at each guide's G points.
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit


@jit
def splitting(table: Floats, boxes: np.ndarray) -> Floats:
    """Factors f (B, A, M) with Σ_n 1/f_n = 1 on each guide, so that (Σ a_n)² ≤ Σ f_n a_n².

    That is Cauchy–Schwarz, and it is tight where f_n ∝ 1/a_n: here, amid the box.
    """
    guides, n_devices, _ = table.shape
    count = boxes.shape[2] // guides
    out = np.empty((len(boxes), boxes.shape[2], n_devices))
    for b in range(len(boxes)):
        for k in range(guides):
            for m in range(n_devices):
                total = 0.0
                for n in range(k * count, (k + 1) * count):
                    low, high = np.inf, 1e-150
                    for size in table[k, m, boxes[b, 0, n] : boxes[b, 1, n] + 1]:
                        low, high = min(low, size), max(high, size)
                    out[b, n, m] = low + high
                    total += low + high
                for n in range(k * count, (k + 1) * count):
                    out[b, n, m] = total / out[b, n, m]
    return out


@jit
def support(
    squares: Floats, boxes: np.ndarray, factors: Floats, slopes: Floats
) -> tuple[Floats, np.ndarray]:
    """In each box, the split gains (B, M) that are best for `slopes` (B, M), and their points."""
    guides, n_devices, points = squares.shape
    count = boxes.shape[2] // guides
    line = np.empty(points)
    gains = np.zeros(slopes.shape)
    picks = np.empty((len(boxes), boxes.shape[2]), np.int64)
    for b in range(len(boxes)):
        for n in range(boxes.shape[2]):
            first = boxes[b, 0, n]
            size = boxes[b, 1, n] + 1 - boxes[b, 0, n]
            for i in range(size):
                line[i] = 0.0
            for m in range(n_devices):
                weight = slopes[b, m] * factors[b, n, m]
                row = squares[n // count, m, first:]
                for i in range(size):
                    line[i] += weight * row[i]
            pick = 0
            top = line[0]
            for i in range(size):
                if line[i] > top:
                    pick = i
                    top = line[i]
            picks[b, n] = first + pick
            for m in range(n_devices):
                gains[b, m] += factors[b, n, m] * squares[n // count, m, first + pick]
    return gains, picks
