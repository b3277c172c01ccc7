"""ρI + HᴴH for many small channels at once, with the channels in SIMD lanes."""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit

MAX_DEVICES = 64
_LANES = 64
_NOISE = 1e-26  # a column that shrinks to this share of its power is dependent on the others
_TINY = 1e-200  # and so is one with less power than this


@jit
def factorise(channel: np.ndarray, ridge: float) -> tuple[Floats, Floats]:
    """For H (B, K, M) and ρ = 1 or 0: the pivots less ρ, and the diagonal of the inverse.

    With ρ = 1, pivot m less 1 is device m's SINR against the devices before it. Gram–Schmidt on
    the columns of [H; I] never forms HᴴH, which would square the condition number, and it leaves
    the inverse factor where I was.
    """
    batch, feeds, count = channel.shape
    pivots = np.empty((batch, count))
    diagonal = np.empty((batch, count))
    width = min(batch, _LANES)
    real, imag = np.empty((count, feeds + count, width)), np.empty((count, feeds + count, width))
    floors = np.empty((count, width))
    sums = np.empty((count, width))
    work = np.empty((3, width))
    norm = work[0]
    dot_real = work[1]
    dot_imag = work[2]
    for first in range(0, batch, _LANES):
        lanes = min(width, batch - first)
        for m in range(count):
            for i in range(lanes):
                floors[m, i] = _TINY
                sums[m, i] = 0.0
            for k in range(feeds):
                for i in range(lanes):
                    h = channel[first + i, k, m]
                    real[m, k, i], imag[m, k, i] = h.real, h.imag
                    floors[m, i] += (1 - ridge) * _NOISE * (h.real**2 + h.imag**2)
            for k in range(count):
                for i in range(lanes):
                    real[m, feeds + k, i], imag[m, feeds + k, i] = k == m, 0.0
        for m in range(count):
            weighed = feeds + (m if ridge else 0)  # the rows that count, but for I's own 1
            for i in range(lanes):
                norm[i] = 0.0
            for k in range(weighed):
                a, b = real[m, k], imag[m, k]
                for i in range(lanes):
                    norm[i] += a[i] * a[i] + b[i] * b[i]
            for i in range(lanes):
                pivots[first + i, m] = norm[i]
            for i in range(lanes):
                norm[i] = 1 / max(norm[i] + ridge, floors[m, i])
            for k in range(m + 1):
                a = real[m, feeds + k]
                b = imag[m, feeds + k]
                total = sums[k]
                for i in range(lanes):
                    total[i] += (a[i] * a[i] + b[i] * b[i]) * norm[i]
            for later in range(m + 1, count):
                for i in range(lanes):
                    dot_real[i] = dot_imag[i] = 0.0
                for k in range(weighed):
                    a = real[m, k]
                    b = imag[m, k]
                    c = real[later, k]
                    d = imag[later, k]
                    for i in range(lanes):
                        dot_real[i] += a[i] * c[i] + b[i] * d[i]
                        dot_imag[i] += a[i] * d[i] - b[i] * c[i]
                for i in range(lanes):
                    dot_real[i] *= norm[i]
                    dot_imag[i] *= norm[i]
                for k in range(feeds + m + 1):
                    a = real[m, k]
                    b = imag[m, k]
                    c = real[later, k]
                    d = imag[later, k]
                    for i in range(lanes):
                        c[i] -= dot_real[i] * a[i] - dot_imag[i] * b[i]
                        d[i] -= dot_real[i] * b[i] + dot_imag[i] * a[i]
        for i in range(lanes):
            for m in range(count):
                diagonal[first + i, m] = sums[m, i]
    return pivots, diagonal
