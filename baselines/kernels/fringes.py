"""Choosing a fringe for each antenna, near a placement that suits the path loss.

With o the sum of a device's other terms and t this antenna's, Δ apart in phase,

    |o + t| ≈ |o| + |t| − κ |t| (1 − cos Δ),   κ = |o| / (|o| + |t|)

and the rate is nearly linear in these amplitudes. So all of an antenna's candidates are ranked by
one product of a vector and a table, in single precision. Only the winners get an exact rate.
"""

import math

import numpy as np

from baselines.kernels.coherent import amplitudes
from pinch_env.checks import Floats
from pinch_env.kernels import Constants, Link, jit, jit_unless_quick
from pinch_env.kernels.allocation import max_min, min_rate_and_slopes
from pinch_env.kernels.channel import decay, distance, lossless_term

_SWEEPS = 6


@jit
def tabulate(
    link: Link,
    along: Floats,
    offset: Floats,
    lows: Floats,
    step: float,
    count: int,
    own: Floats,
    weights: Floats,
) -> np.ndarray:
    """For each antenna, rows over its candidates: each device's term, then the part without phase.

    `own` (N, M) holds the amplitudes at the centres, and `weights` (M,) the rate's slopes by
    their sums. The shape is (N, 2M + 1, count).
    """
    n_antennas, n_devices = own.shape
    tables = np.empty((n_antennas, 2 * n_devices + 1, count), np.float32)
    lines = np.empty((2, count))
    left = lines[0]
    rest = lines[1]
    for n in range(n_antennas):
        for k in range(count):
            left[k] = decay(link, lows[n] + k * step)
            rest[k] = 0.0
        for m in range(n_devices):
            own_along, own_offset = along[m], offset[m]
            total = 1e-300
            here = own[n, m]
            for other in range(n_antennas):
                total += own[other, m]
            real = tables[n, 2 * m]
            imag = tables[n, 2 * m + 1]
            weight = weights[m] / total
            for k in range(count):
                place = lows[n] + k * step
                a, b = lossless_term(link, own_along, own_offset, place)
                real[k], imag[k] = a * left[k], b * left[k]
                size = 1 / distance(own_along, own_offset, place) * left[k]
                # The square stands for the rate's curvature, which is a logarithm's.
                rest[k] += weight * (here * size - 0.5 * (size - here) * (size - here))
        for k in range(count):
            tables[n, -1, k] = rest[k]
    return tables


@jit_unless_quick(
    lambda link, scale, along, offset, centres, width, length, count: (
        2e-5 * len(scale) * len(centres) * count
    )
)
def around(
    constants: Constants,
    scale: Floats,
    along: Floats,
    offset: Floats,
    centres: Floats,
    width: float,
    length: float,
    count: int,
) -> tuple[Floats, float, np.ndarray, Floats, Floats]:
    """Tabulate `count` candidates in a window of this `width` around each of the `centres`.

    Returns what `choose` takes: the windows' lows, their step, the tables, `own` and `weights`.
    """
    link = Link(*constants)
    step = width / (count - 1)
    lows = np.empty(len(centres))
    for n in range(len(centres)):
        lows[n] = min(max(centres[n] - width / 2, 0.0), length - width)
    sizes = amplitudes(link, along, offset, centres)
    own = np.empty((len(centres), len(along)))
    totals = np.zeros(len(along))
    for n in range(len(centres)):
        for m in range(len(along)):
            own[n, m] = sizes[m, n]
            totals[m] += sizes[m, n]
    gains = np.empty(len(along))
    weights = np.empty(len(along))
    for m in range(len(along)):
        gains[m] = scale[m] * (totals[m] * totals[m])
    min_rate_and_slopes(gains, weights, np.empty((3, len(along))))
    norm = 0.0
    for m in range(len(along)):
        weights[m] = weights[m] * scale[m] * totals[m]
        norm += weights[m] * totals[m]
    for m in range(len(along)):
        weights[m] /= max(norm, 1e-300)
    tables = tabulate(link, along, offset, lows, step, count, own, weights)
    return lows, step, tables, own, weights


@jit_unless_quick(lambda scale, sums, most: 1e-4 * sums.size)
def best_distinct(scale: Floats, sums: Floats, most: int) -> np.ndarray:
    """The rows of `choose`'s sums with the highest min rates, best first, and no rate twice."""
    gains = np.empty((len(sums), len(scale)))
    for row in range(len(sums)):
        for m in range(len(scale)):
            real, imag = sums[row, 2 * m], sums[row, 2 * m + 1]
            gains[row, m] = scale[m] * (real * real + imag * imag)
    rates = max_min(gains)[2]
    order = np.empty(len(sums), np.int64)
    for row in range(len(sums)):  # by insertion, which keeps ties in their order
        place = row
        while place and rates[order[place - 1]] < rates[row]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row
    kept = 0
    before = math.inf
    for row in range(len(sums)):
        rate = rates[order[row]]
        if kept < most and rate < before * (1 - 1e-6):
            order[kept] = order[row]
            kept += 1
        before = rate
    return order[:kept]


@jit
def _peak(scores: np.ndarray, peaks: np.ndarray) -> float:
    """Where the highest peak of `scores` lies, by parabolas through each three points."""
    for k in range(len(scores) - 2):
        before, here, after = scores[k], scores[k + 1], scores[k + 2]
        lift = (
            (after - before) * (after - before) / (np.float32(8) * (here + here - before - after))
        )
        peaks[k] = (
            here + lift
            if (here > before) & (here > after) & (before + after > np.float32(-1e8))
            else here
        )
    # Positive floats order as their bits do, and a maximum of integers vectorises.
    bits = peaks.view(np.int32)
    top = last = np.int32(0)
    for k in range(len(scores) - 2):
        top = max(top, bits[k])
    for k in range(len(scores) - 2):
        last = max(last, np.int32(k if bits[k] == top else 0))
    k = int(last)
    before, here, after = scores[k], scores[k + 1], scores[k + 2]
    if here > before and here > after and before + after > -1e8:
        return k + 1 + 0.5 * np.float64(after - before) / np.float64(here + here - before - after)
    return k + 1.0


@jit_unless_quick(
    lambda link, spacing, along, offset, lows, step, tables, own, weights, phases: (
        3e-6 * tables.size * len(phases)
    )
)
def choose(
    constants: Constants,
    spacing: float,
    along: Floats,
    offset: Floats,
    lows: Floats,
    step: float,
    tables: np.ndarray,
    own: Floats,
    weights: Floats,
    phases: Floats,
) -> tuple[Floats, Floats]:
    """A placement (S, N) and its sums (S, 2M), from each start's target `phases` (S, M), in turns.

    Each antenna first takes the fringe nearest to the targets. Then each in turn takes the best
    against the others, until none moves. All starts take each turn together, so that the
    antenna's table stays in the processor's cache.
    """
    link = Link(*constants)
    n_antennas, n_devices = own.shape
    starts = len(phases)
    count = tables.shape[2]
    x = np.empty((starts, n_antennas))
    sums = np.zeros((starts, 2 * n_devices))
    terms = np.empty((starts, n_antennas, 2 * n_devices))
    targets = np.empty((starts, 2 * n_devices))
    resting = np.zeros(starts, np.int64)  # the turns since one of its antennas last moved
    scores = np.empty(count, np.float32)
    peaks = np.empty(count, np.float32)
    totals = np.full(n_devices, 1e-300)
    for m in range(n_devices):
        for n in range(n_antennas):
            totals[m] += own[n, m]
        for s in range(starts):
            targets[s, 2 * m] = math.cos(2 * math.pi * phases[s, m])
            targets[s, 2 * m + 1] = math.sin(2 * math.pi * phases[s, m])
    for turn in range(_SWEEPS * n_antennas):
        n = turn % n_antennas
        is_placed = turn >= n_antennas
        for s in range(starts):
            if turn > n_antennas and resting[s] >= n_antennas - 1:
                continue
            for m in range(n_devices):
                if is_placed:
                    sums[s, 2 * m] -= terms[s, n, 2 * m]
                    sums[s, 2 * m + 1] -= terms[s, n, 2 * m + 1]
                    a, b = sums[s, 2 * m], sums[s, 2 * m + 1]
                else:
                    a, b = targets[s, 2 * m], targets[s, 2 * m + 1]
                weight = (
                    weights[m] * (1 - own[n, m] / totals[m]) / math.sqrt(a * a + b * b + 1e-300)
                )
                c, d = np.float32(weight * a), np.float32(weight * b)
                for k in range(count):
                    so_far = scores[k] if m else tables[n, 2 * n_devices, k] + np.float32(1)
                    scores[k] = so_far + (c * tables[n, 2 * m, k] + d * tables[n, 2 * m + 1, k])
            for other in range(n_antennas if is_placed else n):
                first = math.floor((x[s, other] - spacing - lows[n]) / step) + 1
                for k in range(max(first, 0), min(first + int(2 * spacing / step) + 1, count)):
                    scores[k] = scores[k] if other == n else np.float32(-1e9)
            place = lows[n] + step * _peak(scores, peaks)
            has_stayed = is_placed and abs(place - x[s, n]) < 0.5 * step
            resting[s] = resting[s] + 1 if has_stayed else 0
            x[s, n] = place
            left = decay(link, place)
            for m in range(n_devices):
                a, b = lossless_term(link, along[m], offset[m], place)
                terms[s, n, 2 * m], terms[s, n, 2 * m + 1] = a * left, b * left
                sums[s, 2 * m] += a * left
                sums[s, 2 * m + 1] += b * left
    return x, sums
