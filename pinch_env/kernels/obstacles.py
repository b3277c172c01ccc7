"""Rays against boxes, and devices drawn outside them. `physics.factors.obstacles` has the model."""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit
from pinch_env.kernels.draws import Keys, child, unit

_BLOCK = 256  # links at a time, so that the buffers stay in the first-level cache
_SKIN_M = 1e-9  # taken off each face, so that a ray which only touches a box does not enter it


@jit
def amplitudes(boxes: Floats, devices: Floats, heights: Floats, antennas: Floats) -> Floats:
    """The factors (B, M, C) on the links from `devices` (B, M, 2) to `antennas` (B, C, 3).

    The devices have one of the `heights` each, or one for all.
    """
    n_devices = devices.shape[1]
    count = antennas.shape[1]
    out = np.ones((len(devices), n_devices, count))
    flat = out.ravel()
    left = 10 ** (-boxes[:, 5] / 20)
    x = np.empty(_BLOCK)
    y = np.empty(_BLOCK)
    z = np.empty(_BLOCK)
    per_x = np.empty(_BLOCK)
    per_y = np.empty(_BLOCK)
    per_z = np.empty(_BLOCK)
    b = 0
    m = 0
    n = 0
    for first in range(0, len(flat), _BLOCK):
        part = flat[first : first + _BLOCK]
        for i in range(len(part)):
            x[i] = devices[b, m, 0]
            y[i] = devices[b, m, 1]
            z[i] = heights[m if len(heights) > 1 else 0]
            per_x[i] = antennas[b, n, 0] - x[i]
            per_y[i] = antennas[b, n, 1] - y[i]
            per_z[i] = antennas[b, n, 2] - z[i]
            n += 1
            if n == count:
                n = 0
                m += 1
                if m == n_devices:
                    m = 0
                    b += 1
        for i in range(len(part)):
            per_x[i] = 1 / per_x[i] if per_x[i] != 0 else 1e300
            per_y[i] = 1 / per_y[i] if per_y[i] != 0 else 1e300
            per_z[i] = 1 / per_z[i]  # no device is level with an antenna
        for k in range(len(boxes)):
            x_from = boxes[k, 0] + _SKIN_M
            x_to = boxes[k, 1] - _SKIN_M
            y_from = boxes[k, 2] + _SKIN_M
            y_to = boxes[k, 3] - _SKIN_M
            top = boxes[k, 4] - _SKIN_M
            factor = left[k]
            for i in range(len(part)):
                # The shares of the way to the antenna at which the ray meets each face's plane.
                a = (x_from - x[i]) * per_x[i]
                c = (x_to - x[i]) * per_x[i]
                d = (y_from - y[i]) * per_y[i]
                e = (y_to - y[i]) * per_y[i]
                f = (top - z[i]) * per_z[i]
                rises = per_z[i] > 0
                enters = max(max(min(a, c), min(d, e)), 0.0 if rises else max(f, 0.0))
                leaves = min(min(max(a, c), max(d, e)), min(f, 1.0) if rises else 1.0)
                part[i] *= factor if enters < leaves else 1.0
    return out


@jit
def layouts_outside(
    keys: Keys, stream: int, n_devices: int, length: float, width: float, boxes: Floats
) -> Floats:
    """Devices (B, M, 2) uniform on the free floor. A first draw is that of a room without boxes."""
    out = np.empty((len(keys), n_devices, 2))
    for b in range(len(keys)):
        key = child(keys[b], stream)
        for m in range(n_devices):
            index = 2 * m
            while True:
                x = unit(key, index) * length
                y = (unit(key, index + 1) - 0.5) * width
                is_inside = False
                for k in range(len(boxes)):
                    is_inside |= (
                        (boxes[k, 0] <= x)
                        & (x <= boxes[k, 1])
                        & (boxes[k, 2] <= y)
                        & (y <= boxes[k, 3])
                    )
                if not is_inside:
                    break
                index += 2 * n_devices
            out[b, m, 0] = x
            out[b, m, 1] = y
    return out
