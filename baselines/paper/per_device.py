"""The paper's Remark 1: in TDMA, move the antennas for each device in turn."""

import dataclasses

import numpy as np

from baselines.planners import search
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.scenario import Scenario


def place(scenario: Scenario, devices: Floats, *, effort: float = 1.0) -> Floats:
    """A placement for each device, shape (M, N): `search`, with that device alone."""
    alone = dataclasses.replace(scenario, n_devices=1, tx_power_dbm=10.0, noise_dbm=-90.0)
    return np.array([search.place(alone, device[None], effort=effort) for device in devices])


def gains(rooms: Rooms, placements: Floats) -> Floats:
    """Each device's gain under its own placement, from placements (B, M, N)."""
    slots = range(rooms.scenario.n_devices)
    return np.stack([rooms.gains(placements[:, m].copy())[:, m] for m in slots], axis=-1)
