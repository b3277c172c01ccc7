"""Projected gradient ascent on the max-min rate, with or without phases."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Constants, Link, jit_unless_quick
from pinch_env.kernels.allocation import nearby_rate_and_slopes
from pinch_env.kernels.channel import decay, distance, term_slopes, turns
from pinch_env.kernels.elementary import phasor
from pinch_env.kernels.placement import project_row, sort_row


@jit_unless_quick(
    lambda link, scale, spacing, length, along, offset, starts, *_: 1e-3 * len(scale) * starts.size
)
def ascend(
    constants: Constants,
    scale: Floats,
    spacing: float,
    length: float,
    along: Floats,
    offset: Floats,
    starts: Floats,
    coherent: bool,
    evaluations: int,
) -> tuple[Floats, int]:
    """Climb from each of `starts` (S, N), in place, with Barzilai–Borwein steps.

    Returns the min rates, for devices with the geometry `along` and `offset` (M,), and how many
    it has computed. Each start is first made feasible. `coherent` takes every phase to be aligned.
    """
    link = Link(*constants)
    n_devices = len(along)
    n_antennas = starts.shape[1]
    rates = np.empty(len(starts))
    computed = 0
    work = np.empty((7, n_devices))
    lines = np.empty((5, n_antennas))
    gains = work[3]
    slopes = work[4]
    real = work[5]
    imag = work[6]
    trial = lines[2]
    gradient = lines[3]
    new_gradient = lines[4]
    changes = np.empty((2 * n_antennas, n_devices))  # each term's derivative by its antenna's x
    feature = (
        math.sqrt(link.clearance_squared) if coherent else 0.1 / link.turns_a_metre
    )  # how wide a hill is, in metres
    for start in range(len(starts)):
        x = starts[start]
        step = 0.0
        for evaluation in range(evaluations + 1):
            for n in range(n_antennas):
                move = step * gradient[n] if evaluation else 0.0
                trial[n] = x[n] + (move if abs(move) < feature else math.copysign(feature, move))
            sort_row(trial)
            project_row(trial, spacing, length, lines)
            for m in range(n_devices):
                real[m] = imag[m] = 0.0
            for n in range(n_antennas):
                left = decay(link, trial[n])
                for m in range(n_devices):
                    r = distance(along[m], offset[m], trial[n])
                    inverse = 1 / r
                    growth, turning = term_slopes(link, along[m], trial[n], inverse)
                    if coherent:
                        a, b, turning = 1.0, 0.0, 0.0
                    else:
                        a, b = phasor(turns(link, r, trial[n]))
                    a = a * left * inverse
                    b = b * left * inverse
                    real[m] += a
                    imag[m] += b
                    changes[2 * n, m] = a * growth - b * turning
                    changes[2 * n + 1, m] = a * turning + b * growth
            for m in range(n_devices):
                gains[m] = scale[m] * (real[m] * real[m] + imag[m] * imag[m])
            rate = nearby_rate_and_slopes(gains, slopes, work, evaluation > 0 and not coherent)
            computed += 1
            moved = bend = 0.0
            norm = 1e-300
            for n in range(n_antennas):
                total = 0.0
                for m in range(n_devices):
                    change = real[m] * changes[2 * n, m] + imag[m] * changes[2 * n + 1, m]
                    total += 2 * slopes[m] * scale[m] * change
                new_gradient[n] = total
                norm = norm + abs(total)
                moved += (trial[n] - x[n]) * (trial[n] - x[n])
                bend += (trial[n] - x[n]) * (gradient[n] - total)
            if evaluation == 0 or rate > rates[start]:
                rates[start] = rate
                for n in range(n_antennas):
                    x[n] = trial[n]
                    gradient[n] = new_gradient[n]
                step = (
                    0.2 * feature / norm
                    if evaluation == 0
                    else moved / bend
                    if bend > 0
                    else 4 * step
                )
            else:
                step /= 4
            if evaluation and moved < 1e-8 * feature * feature:
                break
    return rates, computed
