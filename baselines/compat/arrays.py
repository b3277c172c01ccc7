"""The fixed arrays under their released names. New code uses `planners.fixed_arrays`."""

import numpy as np

from baselines.planners import fixed_arrays
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import access, channel
from pinch_env.scenario import Scenario


def conventional(scenario: Scenario, devices: Floats) -> Floats:
    """Return the x of the paper's array at the feed, whatever the devices."""
    return fixed_arrays.conventional(scenario)[:, 0]


def centred(scenario: Scenario, devices: Floats) -> Floats:
    """Return the x of the array above the middle of the room, whatever the devices."""
    return fixed_arrays.centred(scenario)[:, 0]


def refusal(scenario: Scenario) -> str:
    """Say why the access scheme cannot serve an array of K·N elements, or return ""."""
    reason = access.refusal(scenario, scenario.n_waveguides * scenario.n_antennas)
    return reason and f"has a feed for each element, and {reason}"


def matrix(rooms: Rooms, positions: Floats) -> channel.Complexes:
    """Return H (B, E, M) for elements at these x (B, E), along the middle of the room."""
    found = np.empty((*positions.shape, rooms.scenario.n_devices), complex)
    for x in np.unique(positions, axis=0):
        rows = (positions == x).all(axis=1)
        elements = np.array([(each, 0, rooms.scenario.height) for each in x])
        array = fixed_arrays.FixedArray(rooms.scenario, elements)
        found[rows] = array.links(rooms.later, rooms.keys).mT[rows]
    return found
