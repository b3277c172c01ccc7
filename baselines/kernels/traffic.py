"""Rates with every phase aligned, and plans of moves that are improved along their gradient.

`factors` (M, K·N) are the sizes of the known link factors, which count as fixed.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, inlined, jit
from pinch_env.kernels.channel import decay
from pinch_env.kernels.elementary import LN2
from pinch_env.kernels.queues import drain

Radio = tuple[Link, Floats, Floats]  # a scenario's `link`, `gain_scale` and `guides`


@inlined
def _rates(
    radio: Radio, devices: Floats, factors: Floats, x: Floats, rates: Floats, slopes: Floats
) -> None:
    """Fill `rates` (M,) with log2(1 + g), and `slopes` (M, K·N) with their derivatives by x."""
    link, scale, guides = radio
    count = len(x) // len(guides)
    for m in range(len(devices)):
        gain = 0.0
        for k in range(len(guides)):
            total = 0.0
            across = (devices[m, 1] - guides[k, 1]) ** 2 + link[2]
            for n in range(k * count, (k + 1) * count):
                along = devices[m, 0] - x[n]
                inverse = 1 / (along * along + across)
                size = factors[m, n] * decay(link, x[n] - guides[k, 0]) * math.sqrt(inverse)
                total = total + size
                slopes[m, n] = size * (along * inverse - link[3])
            for n in range(k * count, (k + 1) * count):
                slopes[m, n] *= 2 * scale[m] * total
            gain += scale[m] * total * total
        rates[m] = math.log(1 + gain) / LN2
        for n in range(len(x)):
            slopes[m, n] /= (1 + gain) * LN2


@jit
def rates_and_slopes(
    radio: Radio, devices: Floats, factors: Floats, positions: Floats
) -> tuple[Floats, Floats]:
    """Return each device's log2(1 + g) (B, M), and its derivatives by x (B, M, K·N)."""
    rates = np.empty(devices.shape[:2])
    slopes = np.empty(factors.shape)
    for b in range(len(devices)):
        _rates(radio, devices[b], factors[b], positions[b], rates[b], slopes[b])
    return rates, slopes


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
    radio: Radio,
    limits: tuple[float, float, float],
    room: tuple[Floats, Floats, Floats, Floats],
    arrivals: Floats,
    worth: Floats,
    sizes: Floats,
    plan: Floats,
) -> None:
    """Gradient steps, of these `sizes`, on one room's `plan` of actions (T, K·N), in place.

    `room` is its devices, factors, positions and backlogs.
    `arrivals` (I, S, T, M) holds S futures for each of I steps; they repeat if there are too few.
    `limits` are a step's reach and seconds, and a guide's length.
    """
    reach, seconds, length = limits
    guides = radio[2]
    steps, count = plan.shape
    devices, factors, start, backlogs = room
    rates = np.empty((steps, len(devices)))
    slopes = np.empty((steps, len(devices), count))
    pulls = np.empty_like(rates)
    for turn in range(len(sizes)):
        x = start.copy()
        futures = arrivals[turn % len(arrivals)]
        for t in range(steps):
            for n in range(count):
                feed = guides[n * len(guides) // count, 0]
                moved = min(max(x[n] + reach * plan[t, n], feed), feed + length)
                plan[t, n] = (moved - x[n]) / reach
                x[n] = moved
            _rates(radio, devices, factors, x, rates[t], slopes[t])
        pulls[:] = 0.0
        for future in futures:
            backlog_and_pulls(rates, backlogs, future, worth, seconds, pulls)
        for n in range(count):
            later = spread = 0.0
            for t in range(steps - 1, -1, -1):  # a move shifts all the later positions
                for m in range(len(devices)):
                    later += pulls[t, m] * slopes[t, m, n]
                    spread += pulls[t, m] * abs(slopes[t, m, n])
                push = sizes[turn] * later / (spread + 1e-300)
                plan[t, n] = min(max(plan[t, n] + push, -1.0), 1.0)
