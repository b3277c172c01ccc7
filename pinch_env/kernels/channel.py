"""The channel of `pinch_env.physics.channel`, for the hot path."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, inlined, jit, jit_unless_quick
from pinch_env.kernels.elementary import phasor

_BLOCK = 512  # links at a time, so that the buffers stay in the first-level cache


@inlined
def lossless_term(link: Link, device_x: float, device_y: float, x: float) -> tuple[float, float]:
    """Real and imaginary part of exp(jk(r ∓ n_e x)) / r."""
    along = device_x - x
    distance = math.sqrt(along * along + device_y * device_y + link[2])
    cosine, sine = phasor((distance + link[1] * x) * link[0])
    inverse = 1 / distance
    return cosine * inverse, sine * inverse


@inlined
def decay(link: Link, x: float) -> float:
    return math.exp(-link[3] * x) if link[3] > 0 else 1.0


@jit_unless_quick(lambda link, scale, devices, positions: 2e-5 * len(scale) * positions.size)
def gains(link: Link, scale: Floats, devices: Floats, positions: Floats) -> Floats:
    """g of shape (B, M), from devices (B, M, 2) and positions (B, N)."""
    batch = len(devices)
    n_devices = devices.shape[1]
    n_antennas = positions.shape[1]
    out = np.empty((batch, n_devices))
    width = min(batch, _BLOCK // 4)
    lanes = np.empty((2 * n_antennas + 4, width))
    along = lanes[-1]
    across = lanes[-2]
    real = lanes[-3]
    imag = lanes[-4]
    for first in range(0, batch, _BLOCK // 4):
        rooms = devices[first:]
        places = positions[first:]
        rows = out[first : first + width]
        for n in range(n_antennas):
            for i in range(len(rows)):
                lanes[2 * n, i], lanes[2 * n + 1, i] = places[i, n], decay(link, places[i, n])
        for m in range(n_devices):
            for i in range(len(rows)):
                along[i] = rooms[i, m, 0]
                across[i] = rooms[i, m, 1]
                real[i] = 0.0
                imag[i] = 0.0
            for n in range(n_antennas):
                x = lanes[2 * n]
                left = lanes[2 * n + 1]
                for i in range(len(rows)):
                    cosine, sine = lossless_term(link, along[i], across[i], x[i])
                    real[i] += left[i] * cosine
                    imag[i] += left[i] * sine
            for i in range(len(rows)):
                rows[i, m] = scale[m] * (real[i] * real[i] + imag[i] * imag[i])
    return out


@jit
def matrix(
    link: Link, scale: Floats, guides: Floats, devices: Floats, positions: Floats
) -> np.ndarray:
    """H of shape (B, K, M), from the feeds (K, 2), devices (B, M, 2) and positions (B, K·N)."""
    batch = len(devices)
    n_devices = devices.shape[1]
    n_antennas = positions.shape[1] // len(guides)
    out = np.empty((batch, len(guides), n_devices), np.complex128)
    step = min(batch, _BLOCK // 4)
    along = np.empty((n_devices, step))
    across = np.empty((n_devices, step))
    x = np.empty((n_antennas, step))
    amplitude = np.ones((n_antennas, step))
    real = np.empty(step)
    imag = np.empty(step)
    for first in range(0, batch, _BLOCK // 4):
        rows = min(step, batch - first)
        for b in range(rows):
            for m in range(n_devices):
                along[m, b], across[m, b] = devices[first + b, m, 0], devices[first + b, m, 1]
        for k in range(len(guides)):
            feed = guides[k, 0]
            y = guides[k, 1]
            for b in range(rows):
                for n in range(n_antennas):
                    x[n, b] = positions[first + b, k * n_antennas + n] - feed
                    amplitude[n, b] = decay(link, x[n, b])
            for m in range(n_devices):
                for b in range(rows):
                    real[b] = imag[b] = 0.0
                for n in range(n_antennas):
                    for b in range(rows):
                        cosine, sine = lossless_term(
                            link, along[m, b] - feed, across[m, b] - y, x[n, b]
                        )
                        real[b] += amplitude[n, b] * cosine
                        imag[b] += amplitude[n, b] * sine
                root = math.sqrt(scale[m])
                for b in range(rows):
                    out[first + b, k, m] = complex(root * real[b], root * imag[b])
    return out


@jit_unless_quick(lambda link, devices, positions: 2e-5 * devices.shape[1] * positions.size)
def terms(link: Link, devices: Floats, positions: Floats) -> np.ndarray:
    """Each link's complex term on one guide, shape (B, M, N)."""
    batch = len(devices)
    n_devices = devices.shape[1]
    n_antennas = positions.shape[1]
    out = np.empty((batch, n_devices, n_antennas), np.complex128)
    if n_antennas >= 16:  # long enough for the antennas to be the lanes
        for b in range(batch):
            for m in range(n_devices):
                x, y = devices[b, m, 0], devices[b, m, 1]
                for n in range(n_antennas):
                    cosine, sine = lossless_term(link, x, y, positions[b, n])
                    out[b, m, n] = complex(cosine, sine)
    else:
        links = n_devices * n_antennas  # unsigned indices need no wrapping
        one = np.uint64(1)
        step = max(1, min(batch, _BLOCK // links))
        lanes = np.empty((3, step * links))
        flat = out.reshape(-1)
        device_x = lanes[0]
        device_y = lanes[1]
        place = lanes[2]
        for first in range(0, batch, step):
            i = np.uint64(0)
            part = flat[first * links : (first + step) * links]
            for b in range(np.uint64(first), np.uint64(min(first + step, batch))):
                for m in range(n_devices):
                    for n in range(n_antennas):
                        device_x[i] = devices[b, m, 0]
                        device_y[i] = devices[b, m, 1]
                        place[i] = positions[b, n]
                        i = i + one
            for j in range(len(part)):
                cosine, sine = lossless_term(link, device_x[j], device_y[j], place[j])
                part[j] = complex(cosine, sine)
    if link[3] > 0:
        for b in range(batch):
            for n in range(n_antennas):
                left = decay(link, positions[b, n])
                for m in range(n_devices):
                    out[b, m, n] = complex(left * out[b, m, n].real, left * out[b, m, n].imag)
    return out


@jit
def terms_on_guides(link: Link, guides: Floats, devices: Floats, positions: Floats) -> np.ndarray:
    """Each link's term (B, M, K·N), from the feeds (K, 2), devices (B, M, 2) and positions."""
    batch, count = positions.shape
    n_devices = devices.shape[1]
    out = np.empty((batch, n_devices, count), np.complex128)
    each = count // len(guides)
    flat = out.reshape(-1)
    links = n_devices * count
    step = max(1, min(batch, _BLOCK // links))
    lanes = np.empty((3, step * links if each < 16 else 0))
    device_x, device_y, place = lanes[0], lanes[1], lanes[2]
    feeds = np.empty((2, count))
    for n in range(count):
        feeds[0, n], feeds[1, n] = guides[n // each]
    for b in range(batch if each >= 16 else 0):  # a guide's antennas are long enough to be lanes
        for m in range(n_devices):
            for k in range(len(guides)):
                feed = guides[k, 0]
                x, y = devices[b, m, 0] - feed, devices[b, m, 1] - guides[k, 1]
                row, places = out[b, m, k * each :], positions[b, k * each :]
                for n in range(each):
                    cosine, sine = lossless_term(link, x, y, places[n] - feed)
                    row[n] = complex(cosine, sine)
    for first in range(0, batch if each < 16 else 0, step):
        i = np.uint64(0)  # an unsigned index needs no wrapping
        for b in range(first, min(first + step, batch)):
            for m in range(n_devices):
                for n in range(count):
                    device_x[i] = devices[b, m, 0] - feeds[0, n]
                    device_y[i] = devices[b, m, 1] - feeds[1, n]
                    place[i] = positions[b, n] - feeds[0, n]
                    i += np.uint64(1)
        part = flat[first * links : (first + step) * links]
        for j in range(len(part)):
            cosine, sine = lossless_term(link, device_x[j], device_y[j], place[j])
            part[j] = complex(cosine, sine)
    for b in range(batch if link[3] > 0 else 0):
        for n in range(count):
            left = decay(link, positions[b, n] - feeds[0, n])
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
