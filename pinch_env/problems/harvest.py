"""The power that device 1 harvests, in µW, while device 0 gets the scenario's `target_rate`.

    efficiency · σ² · F(h_1, h_0, 2^R − 1)

`beam.py` has F.
"""

from typing import Any

from pinch_env.physics.objectives import Problem
from pinch_env.physics.state import State
from pinch_env.problems.beam import best_power, power


def _needed_snr(state: State) -> float:
    return 2**state.scenario.target_rate - 1


def harvested_microwatts(state: State) -> Any:
    efficiency = state.parameters["efficiency"]
    if not 0 <= efficiency <= 1:
        raise ValueError(f"the parameter efficiency must be from 0 to 1, got {efficiency}")
    noise_microwatts = 1e3 * 10 ** (state.scenario.noise_dbm / 10)
    snr = best_power(state.channel[..., 1], state.channel[..., 0], _needed_snr(state))
    return efficiency * noise_microwatts * snr


def users_rate(state: State) -> Any:
    """The highest SNR that the user can get, as a share above what it needs."""
    return power(state.channel[..., 0]) / _needed_snr(state) - 1


HARVEST = Problem(
    harvested_microwatts,
    "Harvested power",
    "µW",
    roles=("user", "harvester"),
    parameters={"efficiency": 0.5},
    constraints={"rate": users_rate},
    n_devices=2,
)
