"""The SNR over the floor for one placement.

It changes from one millimetre to the next, so one sample for each pixel would draw patterns that
are not there. A pixel therefore shows the mean power over a Gaussian spot about its own size.
"""

import dataclasses
import statistics
from typing import Any, NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import no_episodes
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.kernels.channel import gains_of
from pinch_env.physics.placement import Placement
from pinch_env.policy import Policy
from pinch_env.scenario import Scenario

_PIXELS = 160  # along the longer side
_SPOT = 0.8  # the deviation of the Gaussian spot, in pixels
_LINKS = 10**8
_AT_A_TIME = 2**19


class SnrMap(NamedTuple):
    decibels: Floats
    """The SNR g of a device that has the whole band. Shape (rows of y, columns of x)."""
    at_devices: Floats
    """The same exactly where each device stands."""
    spot_m: float
    tx_power_dbm: float
    height_m: float


def of_placement(
    policy: Policy, scenario: Scenario, devices: Floats, placement: Placement
) -> SnrMap:
    """Return the map for a device with the devices' mean power in dBm, at their median height.

    Nothing is random.
    """
    if placement.positions.ndim != 1:
        raise ValueError("a heat map is of one placement, and this policy has one for each device")
    power = float(np.mean(scenario.tx_power_dbm))
    fields: Any = {"tx_power_dbm": power, "objective": "min", "parameters": {}, "access": "oma"}
    room = dataclasses.replace(without_chance(scenario), **fields)
    height = statistics.median_low(scenario.device_heights.tolist())
    level = dataclasses.replace(room, device_heights_m=height)
    count = scenario.n_devices

    def gains(room: Scenario, points: Floats) -> Floats:
        """The points stand in for the devices, M at a time."""
        layouts = np.resize(points, (-(-len(points) // count), count, 2))
        rooms = Rooms(room, no_episodes(len(layouts)), layouts)
        found = policy.channel(rooms, placement[None][np.zeros(len(layouts), int)])
        return (found if found.ndim == 2 else gains_of(found)).ravel()[: len(points)]

    size = np.array([room.length, room.width])
    shape = np.maximum(np.rint(_PIXELS * size / size.max()), 1).astype(int)
    centres = (np.indices(shape).T.reshape(-1, 2) + 0.5) * size / shape
    samples = int(np.clip(_LINKS // (len(centres) * len(placement.positions)), 64, 2048))
    spot = _SPOT * size.max() / _PIXELS
    rng = np.random.default_rng(0)
    means = []
    parts = -(-len(centres) * samples * len(placement.positions) // _AT_A_TIME)
    for part in np.array_split(centres, min(parts, len(centres))):
        points = part[:, None] + spot * rng.standard_normal((len(part), samples, 2))
        points = np.clip(size - np.abs(size - np.abs(points)), 0, size)  # mirrored at the walls
        found = gains(level, points.reshape(-1, 2) - [0, size[1] / 2])
        means.append(found.reshape(len(part), -1).mean(axis=1))
    decibels, exact = (
        10 * np.log10(each + 1e-30) for each in (np.concatenate(means), gains(room, devices))
    )
    return SnrMap(decibels.reshape(shape[::-1]), exact, spot, power, height)
