"""Harvest, then transmit: the base station charges the devices, which then send in turn.

A part of the time is for charging. Each link counts twice, so the carrier is low.
Source: Ju and Zhang, IEEE Trans. Wireless Commun. 13(1), 2014.
"""

import numpy as np

import pinch_env


def throughput(state):
    scenario = state.scenario
    snrs = (abs(state.channel) ** 2).sum(1)  # at the base station's power, (B, M)
    path_gains = snrs * 10 ** ((scenario.noise_dbm - np.array(scenario.tx_power_dbm)) / 10)
    charging = state.variables["charging"][:, None]
    times = np.maximum((1 - charging) * state.variables["turns"], 1e-12)
    energies = state.parameters["efficiency"] * charging * path_gains
    return (times * np.log2(1 + energies * snrs / times)).sum(-1)


problem = pinch_env.Problem(
    throughput,
    "Throughput",
    "bit/s/Hz",
    parameters={"efficiency": 0.5},
    variables={"charging": pinch_env.Interval(0, 1), "turns": pinch_env.Simplex("device")},
)
pinch_env.register_objective("wireless-powered", problem)
SCENARIO = pinch_env.Scenario(3, 3, carrier_hz=915e6, objective="wireless-powered")
