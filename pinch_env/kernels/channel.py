"""The channel of `pinch_env.physics.channel`, for the hot path.

`along` and `offset` are a device's `Geometry`, and a place is a distance ℓ from the feed. Every
other kernel gets its distances, phases and slopes from the first few functions here.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Constants, Link, inlined, jit, jit_unless_quick
from pinch_env.kernels.elementary import phasor

_BLOCK = 512  # links at a time, so that the buffers stay in the first-level cache
_ROOMS = 128  # at a time, where the rooms are the SIMD lanes
_MANY_ANTENNAS = 16  # on a guide, from which they are the lanes themselves


@inlined
def distance(along: float, offset: float, place: float) -> float:
    ahead = place - along
    return math.sqrt(ahead * ahead + offset * offset)


@inlined
def turns(link: Link, r: float, place: float) -> float:
    """The phase k (r ∓ n_e ℓ) over 2π, not wrapped."""
    return (r + link.guide_slope * place) * link.turns_a_metre


@inlined
def decay(link: Link, place: float) -> float:
    return math.exp(-link.guide_decay * place) if link.guide_decay > 0 else 1.0


@inlined
def lossless_term(link: Link, along: float, offset: float, place: float) -> tuple[float, float]:
    """Real and imaginary part of exp(jk(r ∓ n_e ℓ)) / r."""
    r = distance(along, offset, place)
    cosine, sine = phasor(turns(link, r, place))
    inverse = 1 / r
    return cosine * inverse, sine * inverse


@inlined
def term_slopes(link: Link, along: float, place: float, inverse: float) -> tuple[float, float]:
    """The derivatives by ℓ of a term's log amplitude and of its phase. `inverse` is 1 / r."""
    cosine = (place - along) * inverse
    return -(cosine * inverse + link.guide_decay), 2 * math.pi * turns(link, cosine, 1.0)


@jit
def _sum_guide(
    link: Link, along: Floats, offset: Floats, places: Floats, first: int, count: int, lanes: Floats
) -> None:
    """Sum the terms of `count` antennas, from column `first` of `places`, in each of its rooms.

    The geometry (rooms, M) is for their guide. `lanes` gets device m's sum as the rows 2m and
    2m + 1, and its later rows are work space.
    """
    rooms = len(places)
    n_devices = along.shape[1]
    own_along = lanes[-1]
    own_offset = lanes[-2]
    antennas = lanes[2 * n_devices :]
    for n in range(count):
        for i in range(rooms):
            place = places[i, first + n]
            antennas[2 * n, i], antennas[2 * n + 1, i] = place, decay(link, place)
    for m in range(n_devices):
        real = lanes[2 * m]
        imag = lanes[2 * m + 1]
        for i in range(rooms):
            own_along[i] = along[i, m]
            own_offset[i] = offset[i, m]
            real[i] = imag[i] = 0.0
        for n in range(count):
            x = antennas[2 * n]
            left = antennas[2 * n + 1]
            for i in range(rooms):
                cosine, sine = lossless_term(link, own_along[i], own_offset[i], x[i])
                real[i] += left[i] * cosine
                imag[i] += left[i] * sine


@jit_unless_quick(lambda link, scale, along, offset, places: 2e-5 * len(scale) * places.size)
def gains(
    constants: Constants, scale: Floats, along: Floats, offset: Floats, places: Floats
) -> Floats:
    """g (B, M) on one guide, from the geometry (1, B, M) and `places` (B, N)."""
    link = Link(*constants)
    _, batch, n_devices = along.shape
    out = np.empty((batch, n_devices))
    lanes = np.empty((2 * (n_devices + places.shape[1] + 1), min(batch, _ROOMS)))
    for first in range(0, batch, _ROOMS):
        rows = out[first : first + _ROOMS]
        own = places[first : first + _ROOMS]
        _sum_guide(link, along[0, first:], offset[0, first:], own, 0, places.shape[1], lanes)
        for m in range(n_devices):
            real = lanes[2 * m]
            imag = lanes[2 * m + 1]
            for i in range(len(rows)):
                rows[i, m] = scale[m] * (real[i] * real[i] + imag[i] * imag[i])
    return out


@jit
def matrix(
    constants: Constants, scale: Floats, along: Floats, offset: Floats, places: Floats
) -> np.ndarray:
    """H (B, K, M), from the geometry (K, B, M) and `places` (B, K·N)."""
    link = Link(*constants)
    guides, batch, n_devices = along.shape
    count = places.shape[1] // guides
    out = np.empty((batch, guides, n_devices), np.complex128)
    lanes = np.empty((2 * (n_devices + count + 1), min(batch, _ROOMS)))
    for first in range(0, batch, _ROOMS):
        rows = out[first : first + _ROOMS]
        own = places[first : first + _ROOMS]
        for k in range(guides):
            _sum_guide(link, along[k, first:], offset[k, first:], own, k * count, count, lanes)
            for m in range(n_devices):
                root = math.sqrt(scale[m])
                for i in range(len(rows)):
                    rows[i, k, m] = complex(root * lanes[2 * m, i], root * lanes[2 * m + 1, i])
    return out


@jit
def _terms_along_guides(
    link: Link, along: Floats, offset: Floats, places: Floats, out: np.ndarray
) -> None:
    """Fill `out` with the lossless terms, with each guide's antennas in the lanes."""
    guides, batch, n_devices = along.shape
    count = places.shape[1] // guides
    for b in range(batch):
        for m in range(n_devices):
            for k in range(guides):
                own_along, own_offset = along[k, b, m], offset[k, b, m]
                row, x = out[b, m, k * count :], places[b, k * count :]
                for n in range(count):
                    cosine, sine = lossless_term(link, own_along, own_offset, x[n])
                    row[n] = complex(cosine, sine)


@jit
def _terms_in_blocks(
    link: Link, along: Floats, offset: Floats, places: Floats, out: np.ndarray
) -> None:
    """Fill `out` with the lossless terms, with all the links of several rooms in the lanes."""
    guides, batch, n_devices = along.shape
    size = places.shape[1]
    links = n_devices * size
    step = max(1, min(batch, _BLOCK // links))
    lanes = np.empty((3, step * links))
    own_along, own_offset, x = lanes[0], lanes[1], lanes[2]
    flat = out.reshape(-1)
    for first in range(0, batch, step):
        rooms = min(step, batch - first)
        for m in range(n_devices):
            for n in range(size):
                k = n * guides // size
                for b in range(np.uint64(rooms)):  # an unsigned index needs no wrapping
                    i = b * np.uint64(links) + np.uint64(m * size + n)
                    room = np.uint64(first) + b
                    own_along[i] = along[k, room, m]
                    own_offset[i] = offset[k, room, m]
                    x[i] = places[room, n]
        part = flat[first * links : (first + rooms) * links]
        for j in range(len(part)):
            cosine, sine = lossless_term(link, own_along[j], own_offset[j], x[j])
            part[j] = complex(cosine, sine)


@jit_unless_quick(lambda link, along, offset, places: 2e-5 * along.shape[2] * places.size)
def terms(constants: Constants, along: Floats, offset: Floats, places: Floats) -> np.ndarray:
    """Each link's term (B, M, K·N), from the geometry (K, B, M) and `places` (B, K·N)."""
    link = Link(*constants)
    guides, batch, n_devices = along.shape
    out = np.empty((batch, n_devices, places.shape[1]), np.complex128)
    if places.shape[1] >= _MANY_ANTENNAS * guides:
        _terms_along_guides(link, along, offset, places, out)
    else:
        _terms_in_blocks(link, along, offset, places, out)
    for b in range(batch if link.guide_decay > 0 else 0):
        for n in range(places.shape[1]):
            left = decay(link, places[b, n])
            for m in range(n_devices):
                out[b, m, n] = complex(left * out[b, m, n].real, left * out[b, m, n].imag)
    return out


@jit
def gains_of(channel: np.ndarray) -> Floats:
    """g (B, M) from H (B, K, M)."""
    out = np.zeros((len(channel), channel.shape[2]))
    for b in range(len(channel)):
        for k in range(channel.shape[1]):
            for m in range(channel.shape[2]):
                out[b, m] += channel[b, k, m].real ** 2 + channel[b, k, m].imag ** 2
    return out
