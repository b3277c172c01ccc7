"""Uplink NOMA at least power. Each device is decoded with the later ones as noise.

The value is the sum of the fractions of `tx_power_dbm` that the devices send, in dB.
Source: Tse and Hanly, doi 10.1109/18.737513, for the best order and powers.
"""

import numpy as np

import pinch_env


def rate_margins(state):
    snrs = state.variables["power"] * (abs(state.channel) ** 2).sum(1)
    in_order = np.take_along_axis(snrs, state.variables["order"], axis=1)
    later = in_order.sum(1, keepdims=True) - in_order.cumsum(1)
    return np.log2(1 + in_order / (1 + later.clip(0))) - state.parameters["floor"]


problem = pinch_env.Problem(
    lambda state: 10 * np.log10(state.variables["power"].sum(1)),
    "Total power",
    "dB",
    lower_is_better=True,
    parameters={"floor": 1.0},
    constraints={"rate": rate_margins},
    worst=20,
    variables={"order": pinch_env.Order("device"), "power": pinch_env.Power("device")},
)
pinch_env.register_objective("uplink-noma", problem)
SCENARIO = pinch_env.Scenario(4, 2, objective="uplink-noma")
