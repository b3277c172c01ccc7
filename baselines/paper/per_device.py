"""The paper's Remark 1: where devices take turns, move the antennas for each device in turn."""

import dataclasses
from typing import Any

import numpy as np

from baselines.needs import sliding
from baselines.planners import search
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario


def refusal(scenario: Scenario) -> str:
    """Why the antennas cannot move for each device in the scenario, or "" if they can."""
    if not scenario.scheme.takes_gains:
        return (
            f"is for devices that take turns, as under oma or tdma, got access={scenario.access!r}"
        )
    return sliding(scenario)


def place(scenario: Scenario, devices: Floats, *, effort: float = 1.0) -> Floats:
    """A placement for each device, shape (M, K·N): `search`, with that device alone."""
    radio: Any = {"tx_power_dbm": 10.0, "noise_dbm": -90.0, "access": "oma", "objective": "min"}
    heights = np.broadcast_to(scenario.device_heights, len(devices))
    found = []
    for device, height in zip(devices, heights, strict=True):
        alone = dataclasses.replace(scenario, n_devices=1, device_heights_m=height, **radio)
        found.append(search.place(alone, device[None], effort=effort))
    return np.array(found)


def gains(rooms: Rooms, placements: Placement) -> Floats:
    """Each device's gain under its own placement, from placements (B, M, K·N)."""
    slots = range(rooms.scenario.n_devices)
    return np.stack([rooms.gains(placements.positions[:, m].copy())[:, m] for m in slots], axis=-1)
