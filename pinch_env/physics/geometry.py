"""Between points in the room and places on the guides.

For a straight guide, a device is known by two numbers. An antenna ℓ metres from the feed is then

    r² = (ℓ − along)² + offset²

away from it. All other physics takes those two numbers, and knows nothing of where the guides run
or how high a device is. Leading dimensions broadcast, and tensors work too.
"""

from typing import NamedTuple

import numpy as np

from pinch_env.checks import Floats, read_only
from pinch_env.kernels import geometry as kernel
from pinch_env.physics.arrays import functions_for, like
from pinch_env.scenario import Scenario

_TINY = 1e-30  # keeps the gradient of a root finite, for a device in line with a guide


class Geometry(NamedTuple):
    """Each device as seen from each guide, in metres. Both have the shape (K, ..., M).

    The guides come first, so that each one's numbers lie together.
    """

    along: Floats
    """From the feed to the point of the guide's line that is nearest to the device."""
    offset: Floats
    """From that point to the device."""


def plainly(scenario: Scenario, devices: Floats, heights: Floats) -> Geometry:
    """Return the geometry of `devices` (..., M, 2) at `heights` (..., M), by the plain formula."""
    guides = scenario.guide_lines
    shape = 3, -1, *[1] * (devices.ndim - 1)
    feeds = like(devices, guides.feeds.T.reshape(shape))
    directions = like(devices, guides.directions.T.reshape(shape))
    points = devices[..., 0], devices[..., 1], heights
    away = [each - feed for each, feed in zip(points, feeds, strict=True)]
    along = away[0] * directions[0] + away[1] * directions[1] + away[2] * directions[2]
    x, y, z = (each - along * direction for each, direction in zip(away, directions, strict=True))
    return Geometry(along, functions_for(along).sqrt(x * x + y * y + z * z + _TINY))


def of(scenario: Scenario, devices: Floats) -> Geometry:
    """Return the geometry of the scenario's `devices` (..., M, 2)."""
    heights = scenario.device_heights
    if not isinstance(devices, np.ndarray):
        return plainly(scenario, devices, like(devices, heights))
    guides = scenario.guide_lines
    assert len(heights) in (1, devices.shape[-2])
    rooms = devices if devices.ndim == 3 else devices.reshape(-1, *devices.shape[-2:])
    along, offset = kernel.along_and_offset(guides.feeds, guides.directions, heights, rooms)
    if devices.ndim == 3:
        return Geometry(along, offset)
    shape = len(along), *devices.shape[:-1]
    return Geometry(along.reshape(shape), offset.reshape(shape))


def of_points(scenario: Scenario, points: Floats, heights: Floats) -> Geometry:
    """Return the geometry (K, B, P) of any `points` (B, P, 2) at `heights` (B, P)."""
    if not isinstance(points, np.ndarray):
        return plainly(scenario, points, heights)
    guides = scenario.guide_lines
    in_one_room = np.array(points, order="C").reshape(1, -1, 2)
    flat = read_only(heights.flatten())  # as `device_heights` is, so the kernel is the same
    found = kernel.along_and_offset(guides.feeds, guides.directions, flat, in_one_room)
    return Geometry(*(each.reshape(-1, *heights.shape) for each in found))


def on_guide(scenario: Scenario, guide: int, devices: Floats) -> Geometry:
    """Return the geometry (1, B, M) of `devices` (B, M, 2) for one guide alone."""
    guides = scenario.guide_lines
    own = slice(guide, guide + 1)
    heights = scenario.device_heights
    return Geometry(
        *kernel.along_and_offset(guides.feeds[own], guides.directions[own], heights, devices)
    )


def by_guide(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """Split the last axis of `values` by guide, from (..., K·N) to (..., K, N)."""
    return values.reshape(
        *values.shape[:-1], scenario.n_waveguides, values.shape[-1] // scenario.n_waveguides
    )


def fed(scenario: Scenario, positions: Floats) -> Floats:
    """Turn positions (..., K·N) into distances ℓ from their feeds, of the same shape."""
    guides = scenario.guide_lines
    if not guides.are_chained:
        return positions
    return positions - like(
        positions, guides.starts.repeat(positions.shape[-1] // len(guides.starts))
    )


def from_feeds(scenario: Scenario, positions: Floats) -> Floats:
    """As `fed`, with the shape (..., K, N)."""
    return by_guide(scenario, fed(scenario, positions))


def in_room(scenario: Scenario, distances: Floats) -> Floats:
    """Turn distances from the feeds (..., K, N) into positions (..., K·N)."""
    guides = scenario.guide_lines
    positions = distances + guides.starts[:, None] if guides.are_chained else distances
    return positions.reshape(*distances.shape[:-2], scenario.n_waveguides * distances.shape[-1])


def along_each(scenario: Scenario, devices: Floats) -> Floats:
    """Return the devices' `along` with the batch first, shape (..., K, M)."""
    along = of(scenario, devices).along
    return functions_for(along).moveaxis(along, 0, -2)


def abreast(scenario: Scenario, devices: Floats) -> Floats:
    """Return the position (..., K, M) nearest to each device, if each guide had no ends."""
    return along_each(scenario, devices) + scenario.guide_lines.starts[:, None]


def antenna_coordinates(scenario: Scenario, positions: Floats, axis: int) -> Floats:
    """Return the x, y or z of antennas at `positions` (..., K·N), for the `axis` 0, 1 or 2."""
    guides = scenario.guide_lines
    count = positions.shape[-1] // scenario.n_waveguides
    slopes = guides.directions[:, axis]
    origins = guides.feeds[:, axis] - guides.starts * slopes
    return (
        like(positions, origins.repeat(count)) + like(positions, slopes.repeat(count)) * positions
    )


def antenna_points(scenario: Scenario, positions: Floats, axes: int = 2) -> Floats:
    """Return the x and y, or with 3 `axes` also the z, of antennas, shape (..., K·N, axes)."""
    if isinstance(positions, np.ndarray) and positions.ndim == 2:
        guides = scenario.guide_lines
        return kernel.points(guides.feeds, guides.directions, guides.starts, positions, axes)
    each = [antenna_coordinates(scenario, positions, axis) for axis in range(axes)]
    return functions_for(positions).stack(each, axis=-1)


def served(scenario: Scenario, devices: Floats) -> np.ndarray:
    """Tell which devices each guide looks after, shape (..., K, M). Each guide has at least one.

    Guides that lie side by side share the devices out in order. Any other guide takes the devices
    to which it is the nearest, or else the one to which it comes closest to that.
    """
    guides = scenario.guide_lines
    if guides.across is None:
        along, offset = (np.moveaxis(each, 0, -2) for each in of(scenario, devices))
        halves = guides.lengths[:, None] / 2
        squares = np.maximum(np.abs(along - halves) - halves, 0) ** 2 + offset**2
        excess = squares - squares.min(axis=-2, keepdims=True)
        return excess == excess.min(axis=-1, keepdims=True)
    count = scenario.n_devices
    rank = (devices @ guides.across).argsort(axis=-1, kind="stable").argsort(axis=-1)[..., None, :]
    place = (guides.feeds[:, :2] @ guides.across).argsort().argsort()[:, None]
    if count < len(place):
        return rank == (2 * place + 1) * count // (2 * len(place))
    return (place * count // len(place) <= rank) & (rank < (place + 1) * count // len(place))
