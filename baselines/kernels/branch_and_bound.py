"""Branch and bound on the coherent problem of the paper's system. docs/bound.md has the proof.

A box gives each of the sorted antennas a range of grid points. `table` (M, G) holds amplitudes
at those points, raised so that the line between two neighbours is never below the truth. F is
the max-min rate, as a function of each device's summed amplitude.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit, jit_unless_quick
from pinch_env.kernels.allocation import min_rate_and_slopes

_STEPS = 60


@jit
def _rate_and_normal(
    scale: Floats, amplitudes: Floats, stretch: float, normal: Floats, work: Floats
) -> float:
    """F at `stretch · amplitudes`; fills `normal` with its gradient there."""
    gains = work[3]
    for m in range(len(scale)):
        amplitude = stretch * amplitudes[m]
        gains[m] = scale[m] * (amplitude * amplitude)
    rate = min_rate_and_slopes(gains, normal, work)
    for m in range(len(scale)):
        normal[m] *= 2 * scale[m] * stretch * amplitudes[m]
    return rate


@jit
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit
def _support(
    table: Floats, box: np.ndarray, normal: Floats, line: Floats, picks: np.ndarray, corner: Floats
) -> float:
    """The most that normal · amplitudes reaches in the box: one scan an antenna, and exact."""
    for k in range(len(line)):
        line[k] = 0.0
    for m in range(len(normal)):
        weight = normal[m]
        row = table[m]
        for k in range(len(line)):
            line[k] += weight * row[k]
    for m in range(len(corner)):
        corner[m] = 0.0
    for n in range(box.shape[1]):
        pick = box[0, n]
        top = -math.inf
        for k in range(box[0, n], box[1, n] + 1):
            if line[k] > top:
                pick = k
                top = line[k]
        picks[n] = pick
        for m in range(len(normal)):
            corner[m] += table[m, pick]
    return _dot(normal, corner)


@jit
def _bound_box(
    scale: Floats,
    table: Floats,
    box: np.ndarray,
    normal: Floats,
    enough: float,
    spread: Floats,
    picks: np.ndarray,
    work: Floats,
    line: Floats,
) -> float:
    """A proven bound for the box. `picks` gets the grid points of a good placement in it.

    Frank–Wolfe steps look for the best point in the convex hull of the box's amplitudes. They
    only choose the plane: the bound is valid wherever they stop. `normal` is a warm start and is
    updated; `spread` (2, N) gets the mean and mean square of each antenna's picks.
    """
    n_devices = len(scale)
    n_antennas = box.shape[1]
    point = work[4]
    corner = work[5]
    trial = work[6]
    tightest = work[7]
    _support(table, box, normal, line, picks, point)
    for n in range(n_antennas):
        spread[0, n], spread[1, n] = picks[n], picks[n] * picks[n]
    rate = _rate_and_normal(scale, point, 1.0, normal, work)
    estimate = math.inf
    stretch = 1.0
    stiffness = 1.5
    for m in range(n_devices):
        tightest[m] = point[m]
    for _ in range(_STEPS):
        here = _dot(normal, point)
        gap = _support(table, box, normal, line, picks, corner) - here
        if rate + gap < estimate:
            estimate = rate + gap
            stretch = 1 + gap / here
            for m in range(n_devices):
                tightest[m] = point[m]
        if estimate < enough * (1 - 2e-5) or estimate - rate < max(rate - enough, 2e-5 * rate):
            break
        bend = 0.0
        for m in range(n_devices):
            way = corner[m] - point[m]
            bend += normal[m] * (way * way) / point[m]
        step = 0.0
        for _ in range(12):
            step = min(1.0, gap / (stiffness * bend))
            for m in range(n_devices):
                trial[m] = point[m] + step * (corner[m] - point[m])
            new_rate = _rate_and_normal(scale, trial, 1.0, normal, work)
            slope = _dot(normal, corner) - _dot(normal, point)
            if new_rate >= rate and slope > -gap:
                stiffness = max(0.5, (gap - slope) / (step * bend))
                break
            stiffness = 3 * max(stiffness, gap / bend)
        rate = new_rate
        for m in range(n_devices):
            point[m] = trial[m]
        for n in range(n_antennas):
            spread[0, n] += step * (picks[n] - spread[0, n])
            spread[1, n] += step * (picks[n] * picks[n] - spread[1, n])
    # The certificate: push the point outward until its tangent plane has the whole box behind it.
    margin = 1e-5
    for _ in range(30):
        stretch *= 1 + margin
        bound = _rate_and_normal(scale, tightest, stretch, normal, work)
        needed = _support(table, box, normal, line, picks, corner) / _dot(normal, tightest)
        if needed <= stretch:
            break
        bound = math.inf
        stretch = needed
        margin = 2 * margin
    if bound <= enough:
        return bound
    # Among very unequal gains the planes are poor, and every antenna at each device's best is less.
    for m in range(n_devices):
        corner[m] = 0.0
        for n in range(n_antennas):
            top = 0.0
            for k in range(box[0, n], box[1, n] + 1):
                top = table[m, k] if table[m, k] > top else top
            corner[m] += top
    return min(bound, _rate_and_normal(scale, corner, 1.0, trial, work))


@jit_unless_quick(
    lambda scale, table, exact, n_antennas, attained, tolerance, budget: (
        1e-4 * table.size * n_antennas if tolerance >= 1e-3 and n_antennas <= 4 else math.inf
    )
)
def branch_and_bound(
    scale: Floats,
    table: Floats,
    exact: Floats,
    n_antennas: int,
    attained: float,
    tolerance: float,
    budget: int,
) -> tuple[float, float]:
    """A bound within `tolerance`, or the best proved by `budget` boxes; and the best rate met.

    `exact` is `table` before it was raised, and `attained` a coherent rate known to be reached.
    """
    n_devices = len(scale)
    boxes = np.empty((budget + 2, 2, n_antennas), np.int64)
    normals = np.empty((budget + 2, n_devices))
    cuts = np.empty((budget + 2, 2), np.int64)
    spread = np.empty((2, n_antennas))
    work = np.empty((8, n_devices))
    picks = np.empty(n_antennas, np.int64)
    line = np.empty(table.shape[1])
    for n in range(n_antennas):
        boxes[0, 0, n], boxes[0, 1, n] = 0, table.shape[1] - 1
    for m in range(n_devices):
        normals[0, m] = 1.0
    waiting = np.empty(budget + 2)  # each box's bound, or −1 once it is cut or closed
    first = 0
    used = 1
    parent_bound = math.inf
    closed = 0.0
    while True:
        for i in range(first, used):
            box = boxes[i]
            bound = _bound_box(
                scale, table, box, normals[i], attained * (1 + tolerance), spread, picks, work, line
            )
            bound = min(bound, parent_bound)
            for m in range(n_devices):
                work[4, m] = 0.0
                for n in range(n_antennas):
                    work[4, m] += exact[m, picks[n]]
            attained = max(attained, _rate_and_normal(scale, work[4], 1.0, work[5], work))
            # Cut where an antenna is most torn between places; among equals, the middle one.
            torn = -1.0
            for n in range(n_antennas):
                width = box[1, n] - box[0, n]
                doubt = abs(spread[1, n] - spread[0, n] * spread[0, n]) + 1e-2 * width
                doubt *= 1 + 1e-3 * min(n, n_antennas - 1 - n)
                if width > 1 and doubt > torn:
                    torn = doubt
                    cuts[i, 0] = n
                    cuts[i, 1] = min(max(int(spread[0, n] + 0.5), box[0, n] + 1), box[1, n] - 1)
            waiting[i] = bound if torn >= 0 else -1.0
            closed = closed if torn >= 0 else max(closed, bound)
        parent = 0
        parent_bound = -1.0
        for i in range(used):
            if waiting[i] > parent_bound:
                parent = i
                parent_bound = waiting[i]
        if parent_bound <= max(attained * (1 + tolerance), closed) or used >= budget:
            return max(parent_bound, closed), attained
        waiting[parent] = -1.0
        first = used
        used = used + 2
        antenna = cuts[parent, 0]
        cut = cuts[parent, 1]
        for n in range(n_antennas):
            low, high = boxes[parent, 0, n], boxes[parent, 1, n]
            boxes[first, 0, n], boxes[first, 1, n] = low, min(high, cut) if n <= antenna else high
            boxes[first + 1, 0, n] = max(low, cut) if n >= antenna else low
            boxes[first + 1, 1, n] = high
        for m in range(n_devices):
            normals[first, m] = normals[first + 1, m] = normals[parent, m]
