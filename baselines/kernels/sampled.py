"""Mean rates over sampled rooms, with the samples in SIMD lanes.

Sampling leaves errors of a percent, so past the path lengths single precision is enough.

`rooms` (3, M, S) holds each device's `along`, `offset` and shift of its shadows, and `keys` (S,)
the streams of `blockage.clear_links`. `shadows` is β and the shadows' width.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, jit
from pinch_env.kernels.channel import decay, distance, turns
from pinch_env.kernels.draws import Keys, unit
from pinch_env.kernels.elementary import LN2, logarithm

_F = np.float32


@jit
def _rough_phasor(wrapped: np.float32) -> tuple[np.float32, np.float32]:
    """As `phasor`, to 1e-4, for turns within ±1/2."""
    half = _F(math.pi) * wrapped
    x = half * half
    sine = half * (_F(1) - x * _F(0.16665) + x * x * (_F(0.008309) - x * _F(0.0001839)))
    cosine = _F(1) - x * _F(0.499935) + x * x * (_F(0.041512) - x * _F(0.001277))
    return cosine * cosine - sine * sine, _F(2) * sine * cosine


@jit
def _rough_log1p(x: np.float32) -> np.float32:
    """As `logarithm` of 1 + x, to 1e-4 of its value."""
    bits = _F(_F(1) + x).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> 23)
    above = np.int32(bits - np.int32(exponent << 23)).view(_F) - _F(1) if exponent else x
    ratio = above / (above + _F(2))
    return _F(exponent) * _F(LN2) + ratio * (_F(2) + _F(0.677) * ratio * ratio)


@jit
def _add_antenna(
    link: Link,
    shadows: tuple[float, float],
    rooms: Floats,
    keys: Keys,
    place: float,
    sums: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Add one antenna's terms in each sampled room to `sums` (2, M, S). `lines` is work space."""
    n_devices = rooms.shape[1]
    left = decay(link, place)
    part = lines[0]
    wrapped = lines[1]
    for m in range(n_devices):
        along = rooms[0, m]
        offset = rooms[1, m]
        shift = rooms[2, m]
        real = sums[0, m]
        imag = sums[1, m]
        for s in range(len(keys)):
            part[s] = left
        if shadows[0] > 0:
            for s in range(len(keys)):
                draw = unit(keys[s], int(place / shadows[1] + shift[s]) * n_devices + m)
                r = distance(along[s], offset[s], place)
                part[s] = left if logarithm(draw) < -shadows[0] * r * r else 0.0
        for s in range(len(keys)):
            r = distance(along[s], offset[s], place)
            whole = turns(link, r, place)
            wrapped[s] = whole - np.rint(whole)
            part[s] = part[s] / _F(r)
        for s in range(len(keys)):
            a, b = _rough_phasor(wrapped[s])
            real[s] += a * part[s]
            imag[s] += b * part[s]


@jit
def mean_rates(
    link: Link,
    scale: Floats,
    shadows: tuple[float, float],
    rooms: Floats,
    keys: Keys,
    placements: Floats,
    shares_are_equal: bool,
) -> Floats:
    """Estimate the mean min rate over the sampled rooms, for each of `placements` (P, N)."""
    count, n_antennas = placements.shape
    n_devices, samples = rooms.shape[1:]
    out = np.empty(count)
    lines = np.empty((2, samples), _F)
    own = np.zeros((n_antennas, 2, n_devices, samples), _F)
    sums = np.empty((2, n_devices, samples), _F)
    flat = sums.reshape(-1)
    least = lines[0]
    time = lines[1]
    for n in range(n_antennas):
        _add_antenna(link, shadows, rooms, keys, placements[0, n], own[n], lines)
    for p in range(count):
        for i in range(len(flat)):
            flat[i] = 0.0
        for n in range(n_antennas):
            same = 0
            while same < n_antennas and placements[0, same] != placements[p, n]:
                same += 1
            if same < n_antennas:
                known = own[same].reshape(-1)
                for i in range(len(flat)):
                    flat[i] += known[i]
            else:
                _add_antenna(link, shadows, rooms, keys, placements[p, n], sums, lines)
        for s in range(samples):
            time[s] = 0.0
            least[s] = np.inf
        for m in range(n_devices):
            real = sums[0, m]
            imag = sums[1, m]
            factor = _F(min(n_devices * scale[m], 1e24))
            for s in range(samples):
                snr = factor * (real[s] * real[s] + imag[s] * imag[s])
                time[s] += _F(1) / _rough_log1p(snr)
                least[s] = min(least[s], snr)
        if shares_are_equal:
            for s in range(samples):
                time[s] = _rough_log1p(least[s]) / _F(n_devices)
        else:
            for s in range(samples):
                time[s] = min(_F(1) / time[s], _rough_log1p(least[s] / _F(n_devices)))
        total = 0.0
        for s in range(samples):
            total += time[s]
        out[p] = total / (samples * LN2)
    return out
