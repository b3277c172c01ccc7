"""The bound under traffic: every device is served as if all antennas stood beside it.

Antennas can only give lower rates than those. And at fixed rates, no order of service leaves less
data queued than the fastest first, at any time and whatever arrives.
"""

import numpy as np

from baselines.bounds.amplitudes import amplitude_tables, best_case_gains
from pinch_env.checks import Floats
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms


def prove(rooms: Rooms, steps: int) -> Floats:
    """Bound each episode's score over `steps` steps, which is minus its mean delay."""
    scenario = rooms.scenario
    tables = (amplitude_tables(scenario, devices, 12)[0] for devices in rooms.devices)
    gains = np.array([best_case_gains(scenario, raised) for raised in tables])
    return score(rooms, np.empty((len(gains), steps, 0)), gains=lambda rooms, placement: gains)
