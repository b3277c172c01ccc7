"""Moving one antenna to the best of many candidate places, with the others held still."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, jit
from pinch_env.kernels.allocation import min_rate_and_slopes
from pinch_env.kernels.channel import decay, lossless_term

_ROUNDS = 12


@jit
def tabulate(link: Link, along: Floats, offset: Floats, places: Floats, table: Floats) -> None:
    """Fill `table` (2, M, K) with the real and imaginary terms of an antenna at each place."""
    for m in range(len(along)):
        own_along, own_offset = along[m], offset[m]
        real = table[0, m]
        imag = table[1, m]
        for k in range(len(places)):
            real[k], imag[k] = lossless_term(link, own_along, own_offset, places[k])
    if link.guide_decay > 0:
        for k in range(len(places)):
            left = decay(link, places[k])
            for m in range(len(along)):
                table[0, m, k] *= left
                table[1, m, k] *= left


@jit
def best_candidate(
    scale: Floats, others: np.ndarray, own: np.ndarray, table: Floats, ceiling: Floats
) -> tuple[int, float]:
    """The candidate with the highest min rate, or −1 if none beats staying; and that rate.

    `others` and `own` (M,) are the complex sum of the other antennas' terms and this one's.
    `ceiling` (K,) comes in as +∞ for a candidate that is allowed and −∞ otherwise. The max-min
    rate is concave in the gains, so each tangent plane caps all candidates at once, and only
    the few that stay on top need an exact allocation.
    """
    n_devices = table.shape[1]
    count = table.shape[2]
    gains = np.empty(n_devices)
    slopes = np.empty(n_devices)
    work = np.empty((3, n_devices))
    plane = np.empty(count)
    living = np.empty(count, np.int64)
    alive = count
    best = -1
    best_rate = -1.0
    trial = -1
    for _ in range(_ROUNDS):
        for m in range(n_devices):
            term = own[m] if trial < 0 else complex(table[0, m, trial], table[1, m, trial])
            total = others[m] + term
            gains[m] = scale[m] * (total.real**2 + total.imag**2)
        rate = offset = min_rate_and_slopes(gains, slopes, work)
        if rate > best_rate:
            best = trial
            best_rate = rate
        for m in range(n_devices):
            offset -= slopes[m] * gains[m]
        if alive > count // 8:  # a pass over all of them vectorises
            plane[:] = offset
            for m in range(n_devices):
                weight = slopes[m] * scale[m]
                real = table[0, m]
                imag = table[1, m]
                rest_real = others[m].real
                rest_imag = others[m].imag
                for k in range(count):
                    plane[k] += weight * ((rest_real + real[k]) ** 2 + (rest_imag + imag[k]) ** 2)
        else:
            for k in living[:alive]:
                plane[k] = offset
                for m in range(n_devices):
                    total = others[m] + complex(table[0, m, k], table[1, m, k])
                    plane[k] += slopes[m] * scale[m] * (total.real**2 + total.imag**2)
        trial = -1
        floor = best_rate * (1 + 1e-9)
        before = alive
        alive = 0
        top = floor
        for i in range(before):
            k = i if before == count else living[i]
            if plane[k] > floor and ceiling[k] > floor:
                ceiling[k] = min(ceiling[k], plane[k])
                living[alive] = k
                alive += 1
                if ceiling[k] > top:
                    trial = k
                    top = ceiling[k]
        if trial < 0:
            break
    return best, best_rate


@jit
def trim(
    link: Link,
    scale: Floats,
    spacing: float,
    length: float,
    along: Floats,
    offset: Floats,
    positions: Floats,
    terms: np.ndarray,
    centres: Floats,
    offsets: Floats,
    reach: float,
) -> Floats:
    """One pass over the antennas of each layout, each to the best of `centres + offsets`.

    `terms` (B, M, N) are the links at `positions`, as computed or as measured. The geometry
    (1, B, M) only says how each would change. No antenna passes another or moves further than
    `reach`.
    """
    out = positions.copy()
    n_devices = along.shape[2]
    n_antennas = positions.shape[1]
    count = len(offsets)
    table = np.empty((2, n_devices, count))
    ceiling = np.empty(count)
    for b in range(len(out)):
        x = out[b]
        total = terms[b].sum(axis=1)
        for n in range(n_antennas):
            low = max(x[n - 1] + spacing if n > 0 else 0.0, x[n] - reach)
            high = min(x[n + 1] - spacing if n + 1 < n_antennas else length, x[n] + reach)
            places = centres[b, n] + offsets
            for k in range(count):
                ceiling[k] = math.inf if low <= places[k] <= high else -math.inf
            tabulate(link, along[0, b], offset[0, b], places, table)
            own = terms[b, :, n].copy()
            for m in range(n_devices):
                real, imag = lossless_term(link, along[0, b, m], offset[0, b, m], x[n])
                ratio = own[m] / (complex(real, imag) * max(decay(link, x[n]), 1e-140))
                for k in range(count):
                    term = complex(table[0, m, k], table[1, m, k]) * ratio
                    table[0, m, k], table[1, m, k] = term.real, term.imag
            best, _ = best_candidate(scale, total - own, own, table, ceiling)
            if best >= 0:
                x[n] = places[best]
                for m in range(n_devices):
                    total[m] += complex(table[0, m, best], table[1, m, best]) - own[m]
    return out
