"""Projection onto the placements that keep their order, their spacing and the waveguide.

A row has one guide's distances from its feed. The rows take the K `lengths` in turn.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit, jit_unless_quick

_LANES = 128


@jit
def project_row(x: Floats, spacing: float, length: float, work: Floats) -> None:
    """Move one guide's sorted positions to the nearest feasible ones, in place.

    With Δ the spacing, x_n − nΔ must not fall. So adjacent violators are pooled, and then clipped.
    """
    count = len(x)
    feasible = x[0] >= 0 and x[count - 1] <= length
    for n in range(1, count):
        feasible &= x[n] - x[n - 1] >= spacing
    if not feasible:
        blocks = 0
        for n in range(count):
            mean = x[n] - n * spacing
            size = 1.0
            while blocks > 0 and work[0, blocks - 1] > mean:
                blocks -= 1
                mean = (mean * size + work[0, blocks] * work[1, blocks]) / (size + work[1, blocks])
                size += work[1, blocks]
            work[0, blocks], work[1, blocks] = mean, size
            blocks += 1
        n = 0
        for block in range(blocks):
            base = max(min(work[0, block], length - (count - 1) * spacing), 0.0)
            for _ in range(int(work[1, block])):
                x[n] = min(base + n * spacing, length)
                n += 1


@jit
def sort_row(x: np.ndarray) -> None:
    """Sort in place by an insertion network, which beats a library's sort at these sizes."""
    for n in range(1, len(x)):
        for i in range(n, 0, -1):
            x[i - 1], x[i] = min(x[i - 1], x[i]), max(x[i - 1], x[i])


@jit_unless_quick(lambda positions, *_: 1e-5 * positions.size)
def project(positions: Floats, spacing: float, lengths: Floats) -> Floats:
    """Project each row of (B·K, N) without sorting it: antennas that meet push each other."""
    out = positions.copy()
    work = np.empty((2, out.shape[1]))
    for k in range(len(lengths)):
        for b in range(k, len(out), len(lengths)):
            project_row(out[b], spacing, lengths[k], work)
    return out


@jit_unless_quick(lambda actions, *_: 1e-5 * actions.size * actions.shape[1])
def decode(actions: Floats, spacing: float, lengths: Floats) -> tuple[Floats, bool]:
    """Map actions (B·K, N) onto their guides, sort and project. Say if all were finite."""
    out = np.empty_like(actions)
    count = actions.shape[1]
    work = np.empty((2, count))
    step = _LANES - _LANES % len(lengths)  # so that a lane stays with one guide
    lanes = np.empty((count + 2, min(len(out), step)))
    room = lanes[count]
    length = lanes[count + 1]
    for i in range(len(length)):
        length[i] = lengths[i % len(lengths)]
    finite = True
    for first in range(0, len(out), step):
        asked = actions[first:]
        rows = out[first : first + step]
        for n in range(count):
            x = lanes[n]
            for i in range(len(rows)):
                finite &= abs(asked[i, n]) < math.inf
                x[i] = (min(max(asked[i, n], -1.0), 1.0) + 1) * (length[i] / 2)
            for j in range(n, 0, -1):  # the network of `sort_row`, for all rows at once
                low, high = lanes[j - 1], lanes[j]
                for i in range(len(rows)):
                    low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])
        for n in range(count):
            for i in range(len(rows)):
                rows[i, n] = lanes[n, i]
                room[i] = min(room[i], lanes[n, i] - lanes[n - 1, i]) if n else math.inf
        for i in range(len(rows)):
            if room[i] < spacing:
                project_row(rows[i], spacing, length[i], work)
    return out, finite
