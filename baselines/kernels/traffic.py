"""Rates with every phase aligned, and plans of moves that are improved along their gradient.

`factors` (M, K·N) are the sizes of the known link factors, which count as fixed. `along` and
`offset` are the devices' geometry, and `places` the antennas' distances from their feeds.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, jit
from pinch_env.kernels.channel import decay, distance, term_slopes
from pinch_env.kernels.elementary import LN2, logarithm
from pinch_env.kernels.queues import drain

_BLOCK = 64  # rooms at a time


@jit
def rates_and_slopes(
    link: Link, scale: Floats, along: Floats, offset: Floats, factors: Floats, places: Floats
) -> tuple[Floats, Floats]:
    """Return each device's log2(1 + g) (B, M), and its derivatives by x (B, M, K·N)."""
    guides = len(along)
    batch, n_devices, size = factors.shape
    count = size // guides
    rates = np.empty((batch, n_devices))
    slopes = np.empty(factors.shape)
    # The rooms are the innermost loop, so that they share SIMD lanes.
    lanes = np.empty((3 * size + 4, _BLOCK))
    own_along = lanes[-1]
    own_offset = lanes[-2]
    total = lanes[-3]
    gain = lanes[-4]
    for first in range(0, batch, _BLOCK):
        rooms = min(_BLOCK, batch - first)
        for n in range(size):
            for i in range(rooms):
                lanes[n, i] = places[first + i, n]
                lanes[size + n, i] = decay(link, lanes[n, i])
        for m in range(n_devices):
            gain[:] = 0.0
            for k in range(guides):
                for i in range(rooms):
                    own_along[i] = along[k, first + i, m]
                    own_offset[i] = offset[k, first + i, m]
                    total[i] = 0.0
                for n in range(k * count, (k + 1) * count):
                    place = lanes[n]
                    left = lanes[size + n]
                    slope = lanes[2 * size + n]
                    for i in range(rooms):
                        slope[i] = factors[first + i, m, n] * left[i]
                    for i in range(rooms):
                        inverse = 1 / distance(own_along[i], own_offset[i], place[i])
                        amplitude = slope[i] * inverse
                        total[i] += amplitude
                        slope[i] = amplitude * term_slopes(link, own_along[i], place[i], inverse)[0]
                for n in range(k * count, (k + 1) * count):
                    slope = lanes[2 * size + n]
                    for i in range(rooms):
                        slope[i] *= 2 * scale[m] * total[i]
                for i in range(rooms):
                    gain[i] += scale[m] * total[i] * total[i]
            for i in range(rooms):
                rates[first + i, m] = math.log(1 + gain[i]) / LN2
            for n in range(size):
                slope = lanes[2 * size + n]
                for i in range(rooms):
                    slope[i] /= (1 + gain[i]) * LN2
                for i in range(rooms):
                    slopes[first + i, m, n] = slope[i]
    return rates, slopes


@jit
def log_weights(amounts: Floats, rates: Floats, exponent: float, fairness: float) -> Floats:
    """The logarithm of amounts^exponent / rates^fairness, for flat arrays. A power is slower."""
    out = np.empty_like(amounts)
    for i in range(len(out)):
        own = exponent * logarithm(max(amounts[i], 1e-300))
        own = own if amounts[i] > 0 or exponent == 0 else -np.inf
        out[i] = own - fairness * logarithm(max(rates[i], 1e-12))
    return out


@jit
def up_the_slope(weights: Floats, slopes: Floats, softness: float) -> Floats:
    """Each antenna's move (B, K·N), in [−1, 1], up Σ_m of `weights` (B, M) times `slopes`.

    It is shorter than 1 where the devices' pulls cancel to within the share `softness`.
    """
    out = np.empty((len(slopes), slopes.shape[2]))
    for b in range(len(slopes)):
        for n in range(slopes.shape[2]):
            total = 0.0
            spread = 0.0
            for m in range(slopes.shape[1]):
                pull = weights[b, m] * slopes[b, m, n]
                total += pull
                spread += abs(pull)
            out[b, n] = min(max(total / (softness * spread + 1e-300), -1.0), 1.0)
    return out


@jit
def backlog_and_pulls(
    rates: Floats, backlogs: Floats, arrivals: Floats, worth: Floats, seconds: float, pulls: Floats
) -> float:
    """Σ_t worth_t ΣQ_t under the cμ rule, for `rates` and `arrivals` (T, M).

    Minus its derivatives by the rates are added to `pulls` (T, M). Only the device that is
    cut short keeps data, so time that is saved on a faster one is worth what it is to that one.
    """
    steps, count = rates.shape
    queues = backlogs.copy()
    times = np.empty((steps, count))
    last = np.empty(steps, np.int64)
    total = 0.0
    prices = np.zeros(count)
    for t in range(steps):
        for m in range(count):
            queues[m] += arrivals[t, m]
        last[t] = drain(queues, rates[t], seconds, times[t])
        total += worth[t] * queues.sum()
    for t in range(steps - 1, -1, -1):
        for m in range(count):
            prices[m] += worth[t]
        second = prices[last[t]] * rates[t, last[t]] if last[t] >= 0 else 0.0
        for m in range(count):
            if times[t, m] > 0:
                prices[m] = second / rates[t, m]
                pulls[t, m] += prices[m] * times[t, m]
    return total


@jit
def improve(
    link: Link,
    scale: Floats,
    limits: tuple[float, float, Floats],
    room: tuple[Floats, Floats, Floats, Floats, Floats],
    arrivals: Floats,
    worth: Floats,
    sizes: Floats,
    plan: Floats,
) -> None:
    """Gradient steps, of these `sizes`, on one room's `plan` of actions (T, K·N), in place.

    `room` is its `along`, `offset`, factors, places and backlogs.
    `arrivals` (I, S, T, M) holds S futures for each of I steps; they repeat if there are too few.
    `limits` are a step's reach and seconds, and the guides' lengths.
    """
    reach, seconds, lengths = limits
    steps, count = plan.shape
    along, offset, factors, start, backlogs = room
    n_devices = len(factors)
    # Each step of the plan counts as a room.
    geometries = np.empty((2, len(lengths), steps, n_devices))
    sizes_of_links = np.empty((steps, n_devices, count))
    for t in range(steps):
        for k, m in np.ndindex(along.shape):
            geometries[0, k, t, m] = along[k, m]
            geometries[1, k, t, m] = offset[k, m]
        sizes_of_links[t] = factors
    path = np.empty((steps, count))
    pulls = np.empty((steps, n_devices))
    for turn in range(len(sizes)):
        x = start.copy()
        futures = arrivals[turn % len(arrivals)]
        for t in range(steps):
            for n in range(count):
                length = lengths[n * len(lengths) // count]
                moved = min(max(x[n] + reach * plan[t, n], 0.0), length)
                plan[t, n] = (moved - x[n]) / reach
                x[n] = moved
                path[t, n] = moved
        rates, slopes = rates_and_slopes(
            link, scale, geometries[0], geometries[1], sizes_of_links, path
        )
        pulls[:] = 0.0
        for future in futures:
            backlog_and_pulls(rates, backlogs, future, worth, seconds, pulls)
        for n in range(count):
            later = spread = 0.0
            for t in range(steps - 1, -1, -1):  # a move shifts all the later positions
                for m in range(n_devices):
                    later += pulls[t, m] * slopes[t, m, n]
                    spread += pulls[t, m] * abs(slopes[t, m, n])
                push = sizes[turn] * later / (spread + 1e-300)
                plan[t, n] = min(max(plan[t, n] + push, -1.0), 1.0)
