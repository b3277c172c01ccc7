"""Harvest, then transmit: the base station charges the devices, which then send in turn.

The first share of the time is for charging. Each link counts twice, so the carrier is low.
Source: Ju and Zhang, IEEE Trans. Wireless Commun. 13(1), 2014.
"""

import numpy as np

import pinch_env


def throughput(state):
    scenario = state.scenario
    snrs = (abs(state.channel) ** 2).sum(1)  # at the base station's power, (B, M)
    path_gains = snrs * 10 ** ((scenario.noise_dbm - np.array(scenario.tx_power_dbm)) / 10)
    times = np.maximum(state.variables["times"], 1e-12)
    energies = state.parameters["efficiency"] * times[:, :1] * path_gains
    return (times[:, 1:] * np.log2(1 + energies * snrs / times[:, 1:])).sum(-1)


problem = pinch_env.Problem(
    throughput,
    "Throughput",
    "bit/s/Hz",
    parameters={"efficiency": 0.5},
    variables=lambda scenario: {"times": pinch_env.Simplex(1 + scenario.n_devices)},
)
pinch_env.register_objective("wireless-powered", problem)
SCENARIO = pinch_env.Scenario(3, 3, carrier_hz=915e6, objective="wireless-powered")
