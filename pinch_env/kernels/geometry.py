"""The formulas of `pinch_env.physics.geometry`, for the hot path.

`feeds` and `directions` are those of `Guides`, each of shape (K, 3).
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit, jit_unless_quick


@jit_unless_quick(lambda feeds, directions, heights, devices: 1e-5 * len(feeds) * devices.size)
def along_and_offset(
    feeds: Floats, directions: Floats, heights: Floats, devices: Floats
) -> tuple[Floats, Floats]:
    """Return both (K, B, M), for `devices` (B, M, 2) with `heights` (M,), or (1,) for all."""
    batch, n_devices, _ = devices.shape
    along = np.empty((len(feeds), batch, n_devices))
    offset = np.empty((len(feeds), batch, n_devices))
    xy = devices.ravel()
    # One flat loop over the devices of all rooms, which runs in SIMD lanes.
    zs = np.full(batch * n_devices, heights[0])
    for b in range(batch if len(heights) > 1 else 0):
        for m in range(n_devices):
            zs[b * n_devices + m] = heights[m]
    for k in range(len(feeds)):
        feed_x, feed_y, feed_z = feeds[k, 0], feeds[k, 1], feeds[k, 2]
        to_x, to_y, to_z = directions[k, 0], directions[k, 1], directions[k, 2]
        own_along = along[k].ravel()
        own_offset = offset[k].ravel()
        for i in range(len(zs)):
            x, y, z = xy[2 * i] - feed_x, xy[2 * i + 1] - feed_y, zs[i] - feed_z
            own_along[i] = ahead = x * to_x + y * to_y + z * to_z
            x, y, z = x - ahead * to_x, y - ahead * to_y, z - ahead * to_z
            own_offset[i] = math.sqrt(x * x + y * y + z * z)
    return along, offset


@jit
def points(
    feeds: Floats, directions: Floats, starts: Floats, positions: Floats, axes: int
) -> Floats:
    """Return the first `axes` of x, y and z (B, K·N, axes), of antennas at `positions` (B, K·N)."""
    batch, size = positions.shape
    out = np.empty((batch, size, axes))
    count = size // len(feeds)
    for axis in range(axes):
        for k in range(len(feeds)):
            slope = directions[k, axis]
            origin = feeds[k, axis] - starts[k] * slope
            for n in range(k * count, (k + 1) * count):
                for b in range(batch):
                    out[b, n, axis] = origin + slope * positions[b, n]
    return out
