"""Writes the observations that `pinch_env.episodes.encoding` describes."""

import math

import numpy as np
from numpy.typing import NDArray

from pinch_env.checks import Floats
from pinch_env.kernels import Constants, Link, jit, jit_unless_quick
from pinch_env.kernels.channel import distance
from pinch_env.kernels.elementary import logarithm

PAIR_FEATURES = 5
SNR_RANGE_DB = 100.0
_SNR_SCALE = 10 / math.log(10) / SNR_RANGE_DB
_LANES = 64


@jit_unless_quick(lambda devices, *_: 1e-5 * devices.size)
def scaled_devices(devices: Floats, length: float, width: float) -> NDArray[np.float32]:
    """Return the devices (B, M, 2) as rows x₁, y₁, x₂, y₂, … scaled to [−1, 1]."""
    out = np.empty((len(devices), 2 * devices.shape[1]), np.float32)
    along, across = 2 / length, 2 / width
    given = devices.ravel()
    made = out.ravel()
    for i in range(len(made) // 2):
        made[2 * i], made[2 * i + 1] = given[2 * i] * along - 1, given[2 * i + 1] * across
    return out


@jit
def _pair_features(clearance: float, given: Floats, count: int, out: NDArray[np.float32]) -> None:
    """The features (PAIR_FEATURES, L) of `count` links, in SIMD lanes.

    `given` has each link's term and its guide's sum, as real and imaginary parts, then its device's
    `along` and `offset`, and its antenna's place. `clearance` is the least distance of any link.
    """
    a = given[0]
    b = given[1]
    real = given[2]
    imag = given[3]
    along = given[4]
    offset = given[5]
    place = given[6]
    for turn in range(2):  # against the sum of all terms, then of the others
        cosines, sines = out[2 * turn], out[2 * turn + 1]
        for i in range(count):
            c, d = real[i] - turn * a[i], imag[i] - turn * b[i]
            is_alone = c * c + d * d == 0
            c, d = real[i] if is_alone else c, imag[i] if is_alone else d
            c = c if c * c + d * d > 0 else 1.0
            size = max(clearance * clearance * (a[i] * a[i] + b[i] * b[i]), 1.0)  # noise can pass 1
            factor = clearance / math.sqrt(size * (c * c + d * d))
            cosines[i], sines[i] = (a[i] * c + b[i] * d) * factor, (b[i] * c - a[i] * d) * factor
    for i in range(count):
        out[4, i] = (place[i] - along[i]) / distance(along[i], offset[i], place[i])


@jit_unless_quick(lambda terms, *_: 1e-4 * terms.size)
def feedback(
    terms: np.ndarray,
    constants: Constants,
    scale: Floats,
    length: float,
    width: float,
    ranges: Floats,
    devices: Floats,
    along: Floats,
    offset: Floats,
    positions: Floats,
    places: Floats,
) -> NDArray[np.float32]:
    """Return the observations of Control, which `PinchingUplinkControlEnv` describes.

    `places` are the `positions` as distances from their feeds, and `ranges` (K,) scale the latter.
    With several guides, the phases between them are left for the caller to fill in.
    """
    link = Link(*constants)
    batch, n_devices, count = terms.shape
    guides = len(ranges)
    n_antennas = count // guides
    pairs = 3 * n_devices + count
    between = 2 * n_devices * guides if guides > 1 else 0
    out = np.empty((batch, pairs + PAIR_FEATURES * n_devices * count + between + 1), np.float32)
    # The rooms are the inner loop throughout: a loop over a few links costs more than its body.
    given = np.empty((8, min(batch, _LANES)))
    made = np.empty((PAIR_FEATURES, min(batch, _LANES)), np.float32)
    a = given[0]
    b = given[1]
    real = given[2]
    imag = given[3]
    own_along = given[4]
    own_offset = given[5]
    place = given[6]
    power = given[7]
    for first in range(0, batch, _LANES):
        rows = out[first : first + _LANES]
        links = terms[first:]
        rooms = devices[first:]
        lanes = len(rows)
        for i in range(lanes):
            rows[i, rows.shape[1] - 1] = math.copysign(1.0, link.guide_slope)
        for n in range(count):
            longest = ranges[n // n_antennas]
            for i in range(lanes):
                rows[i, 2 * n_devices + n] = 2 * positions[first + i, n] / longest - 1
        for m in range(n_devices):
            for i in range(lanes):
                rows[i, 2 * m] = rooms[i, m, 0] * (2 / length) - 1
                rows[i, 2 * m + 1] = rooms[i, m, 1] * (2 / width)
                power[i] = 0.0
            for k in range(guides):
                for i in range(lanes):
                    real[i] = imag[i] = 0.0
                    own_along[i] = along[k, first + i, m]
                    own_offset[i] = offset[k, first + i, m]
                for n in range(k * n_antennas, (k + 1) * n_antennas):
                    for i in range(lanes):
                        real[i] += links[i, m, n].real
                        imag[i] += links[i, m, n].imag
                for i in range(lanes):
                    power[i] += real[i] * real[i] + imag[i] * imag[i]
                for n in range(k * n_antennas, (k + 1) * n_antennas):
                    for i in range(lanes):
                        a[i], b[i] = links[i, m, n].real, links[i, m, n].imag
                        place[i] = places[first + i, n]
                    _pair_features(math.sqrt(link.clearance_squared), given, lanes, made)
                    own = rows[:, pairs + PAIR_FEATURES * (m * count + n) :]
                    for i in range(lanes):
                        for feature in range(PAIR_FEATURES):
                            own[i, feature] = made[feature, i]
            for i in range(lanes):
                power[i] = logarithm(scale[m] * power[i] + 1e-300) * _SNR_SCALE
            for i in range(lanes):
                rows[i, 2 * n_devices + count + m] = min(max(power[i], -1.0), 1.0)
    return out
