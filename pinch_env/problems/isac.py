"""Sensing and communication at once: device 0's rate, while enough power reaches a target.

    log2(1 + F(h_0, h_1, t)),   t the power `illumination_dbm` at the target over the noise

The problem of arXiv:2505.24307. `beam.py` has F.
"""

import math
from typing import Any

from array_api_compat import array_namespace

from pinch_env.physics.objectives import Problem
from pinch_env.physics.state import State
from pinch_env.problems.beam import best_power, power


def _threshold(state: State) -> float:
    return 10 ** ((state.parameters["illumination_dbm"] - state.scenario.noise_dbm) / 10)


def rate(state: State) -> Any:
    snr = best_power(state.channel[..., 0], state.channel[..., 1], _threshold(state))
    return array_namespace(snr).log1p(snr) / math.log(2)


def illumination(state: State) -> Any:
    """The most power that can reach the target, as a share above what it needs."""
    return power(state.channel[..., 1]) / _threshold(state) - 1


ISAC = Problem(
    rate,
    "User's rate",
    "bit/s/Hz",
    roles=("user", "target"),
    parameters={"illumination_dbm": -20.0},
    constraints={"illumination": illumination},
    n_devices=2,
)
