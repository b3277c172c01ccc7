"""The loops behind `pinch_env.physics.slots` and the slots' observation.

`terms` is (B, M, K·S), `active` is (B, K·S), and `root` (M,) is sqrt(η E_m / σ²).
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit


@jit
def sums(terms: np.ndarray, weights: np.ndarray, guides: int) -> np.ndarray:
    """Each guide's sum (B, M, K) of its slots' terms times their `weights` (B, K·S)."""
    batch, n_devices, count = terms.shape
    out = np.zeros((batch, n_devices, guides), np.complex128)
    size = count // guides
    for b in range(batch):
        for s in range(count):
            if weights[b, s]:
                for m in range(n_devices):
                    out[b, m, s // size] += weights[b, s] * terms[b, m, s]
    return out


@jit
def switched(terms: np.ndarray, active: np.ndarray, totals: np.ndarray, root: Floats) -> np.ndarray:
    """Each guide's row of H once each of its slots is switched, shape (B, K, S, M).

    `totals` are the `sums` of the slots that are on, which split the power equally.
    """
    batch, n_devices, guides = totals.shape
    size = terms.shape[2] // guides
    out = np.empty((batch, guides, size, n_devices), np.complex128)
    for b in range(batch):
        for k in range(guides):
            count = 0
            for s in range(k * size, (k + 1) * size):
                count += int(active[b, s])
            more = 1 / math.sqrt(count + 1)
            fewer = 1 / math.sqrt(count - 1) if count > 1 else 0.0
            for m in range(n_devices):
                total = totals[b, m, k]
                for s in range(size):
                    term = terms[b, m, k * size + s]
                    is_on = active[b, k * size + s]
                    sign = -1.0 if is_on else 1.0
                    scale = root[m] * (fewer if is_on else more)
                    out[b, k, s, m] = complex(
                        (total.real + sign * term.real) * scale,
                        (total.imag + sign * term.imag) * scale,
                    )
    return out


@jit
def light_the_dark(terms: np.ndarray, active: np.ndarray, totals: np.ndarray) -> None:
    """Give each guide with no slot on a phase in `totals`: that of each device's strongest link."""
    batch, n_devices, guides = totals.shape
    size = terms.shape[2] // guides
    for b in range(batch):
        for k in range(guides):
            for m in range(0 if active[b, k * size : (k + 1) * size].any() else n_devices):
                best = k * size
                top = -1.0
                for s in range(k * size, (k + 1) * size):
                    power = terms[b, m, s].real ** 2 + terms[b, m, s].imag ** 2
                    if power > top:
                        best = s
                        top = power
                totals[b, m, k] = 1e-9 * terms[b, m, best]


@jit
def write_turned(terms: np.ndarray, turns: np.ndarray, out: np.ndarray, first: int) -> None:
    """Multiply each term by its guide's `turns` (B, M, K), and write to `out` from `first` on."""
    batch, n_devices, guides = turns.shape
    size = terms.shape[2] // guides
    for b in range(batch):
        for m in range(n_devices):
            for k in range(guides):
                turn = turns[b, m, k]
                own = terms[b, m, k * size :]
                row = out[b, first + 2 * (m * guides + k) * size :]
                for s in range(size):
                    real = own[s].real * turn.real - own[s].imag * turn.imag
                    imag = own[s].real * turn.imag + own[s].imag * turn.real
                    row[2 * s], row[2 * s + 1] = min(max(real, -1), 1), min(max(imag, -1), 1)
