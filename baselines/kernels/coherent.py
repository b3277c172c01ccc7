"""Element-wise search on path loss alone: each antenna in turn moves to its best grid point."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Constants, Link, jit, jit_unless_quick
from pinch_env.kernels.allocation import nearby_rate_and_slopes
from pinch_env.kernels.channel import decay, distance
from pinch_env.kernels.placement import sort_row

_SWEEPS = 8
_ROUNDS = 6


@jit
def amplitudes(link: Link, along: Floats, offset: Floats, x: Floats) -> Floats:
    """The amplitude of each device's link to the places `x`, shape (M, len(x))."""
    out = np.empty((len(along), len(x)))
    for m in range(len(along)):
        for k in range(len(x)):
            out[m, k] = decay(link, x[k]) / distance(along[m], offset[m], x[k])
    return out


@jit
def _is_among(row: np.ndarray, rows: np.ndarray, count: int) -> bool:
    """Whether one of the first `count` of the `rows` equals `row`."""
    found = False
    for other in range(count):
        is_same = True
        for n in range(len(row)):
            is_same &= rows[other, n] == row[n]
        found |= is_same
    return found


@jit
def sweep_to_rest(scale: Floats, table: Floats, picks: np.ndarray) -> tuple[int, int]:
    """Improve each start in `picks` (S, N), which are columns of `table` (M, G).

    The rate is concave in the gains, so each tangent plane caps all candidates at once, and only
    the few that stay on top need an exact allocation. Most starts arrive where an earlier one came
    to rest, and are dropped there. The others' ends are sorted into the first rows of `picks`.

    Returns how many ends there are, and how many min rates it has computed.
    """
    n_devices, count = table.shape
    n_antennas = picks.shape[1]
    ends = computed = 0
    in_order = np.empty(n_antennas, np.int64)
    lines = np.empty((2, count))
    work = np.empty((8, n_devices))
    ceiling = lines[0]
    plane = lines[1]
    gains = work[3]
    slopes = work[4]
    others = work[5]
    best_gains = work[6]
    best_slopes = work[7]
    for start in range(len(picks)):
        own = picks[start]
        resting = 0
        best = -1.0
        for turn in range(_SWEEPS * n_antennas):
            n = turn % n_antennas
            for m in range(n_devices):
                others[m] = 0.0
                for other in range(n_antennas):
                    others[m] += table[m, own[other]] if other != n else 0.0
            for k in range(count):
                ceiling[k] = math.inf
            trial = own[n]
            resting += 1
            for attempt in range(_ROUNDS):
                if turn and not attempt:  # the first plane touches where the last turn ended
                    offset = best
                    for m in range(n_devices):
                        gains[m], slopes[m] = best_gains[m], best_slopes[m]
                else:
                    for m in range(n_devices):
                        amplitude = others[m] + table[m, trial]
                        gains[m] = scale[m] * (amplitude * amplitude)
                    offset = nearby_rate_and_slopes(gains, slopes, work, computed > 0)
                    computed += 1
                if offset > best:
                    own[n] = trial
                    best = offset
                    resting = 1 if attempt else resting
                    for m in range(n_devices):
                        best_gains[m], best_slopes[m] = gains[m], slopes[m]
                for m in range(n_devices):
                    offset -= slopes[m] * gains[m]
                for k in range(count):
                    plane[k] = offset
                for m in range(n_devices):
                    weight = slopes[m] * scale[m]
                    rest = others[m]
                    row = table[m]
                    for k in range(count):
                        plane[k] += weight * (rest + row[k]) * (rest + row[k])
                trial = -1
                top = best * (1 + 1e-9)
                for k in range(count):
                    ceiling[k] = plane[k] if plane[k] < ceiling[k] else ceiling[k]
                    if ceiling[k] > top:
                        trial = k
                        top = ceiling[k]
                if trial < 0:
                    break
            for other in range(n_antennas):
                in_order[other] = own[other]
            sort_row(in_order)
            if resting >= n_antennas or _is_among(in_order, picks, ends):
                break
        if not _is_among(in_order, picks, ends):
            for n in range(n_antennas):
                picks[ends, n] = in_order[n]
            ends += 1
    return ends, computed


@jit_unless_quick(
    lambda link, scale, along, offset, grid, points: 1e-5 * len(along) * len(grid) * points.size
)
def best_on_grid(
    constants: Constants, scale: Floats, along: Floats, offset: Floats, grid: Floats, points: Floats
) -> tuple[int, int]:
    """Run `sweep_to_rest` on the `grid` from `points` (S, N), whose first rows get its ends.

    The first start is replaced by antennas that are spread evenly over the devices.
    """
    link = Link(*constants)
    starts, count = points.shape
    ordered = np.sort(along)
    picks = np.empty((starts, count), np.int64)
    for start in range(starts):
        for n in range(count):
            x = points[start, n] if start else ordered[(2 * n + 1) * len(along) // (2 * count)]
            picks[start, n] = min(np.searchsorted(grid, x), len(grid) - 1)
    ends, computed = sweep_to_rest(scale, amplitudes(link, along, offset, grid), picks)
    for end in range(ends):
        for n in range(count):
            points[end, n] = grid[picks[end, n]]
    return ends, computed
