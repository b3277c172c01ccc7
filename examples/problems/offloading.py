"""Edge offloading: each device sends a part of its task in its turn, and computes the rest itself.

All must be done by the deadline. Computing takes an energy that grows with the cube of the work.
Source: You, Huang, Chae and Kim, arXiv:1605.08518.
"""

import numpy as np

import pinch_env
from pinch_env import Interval, Power, Simplex


def energy_db(state):
    given, chosen = state.parameters, state.variables
    milliwatts = 10 ** (np.array(state.scenario.tx_power_dbm) / 10) * chosen["power"]
    sending = milliwatts * chosen["time"] * given["deadline_s"]
    computing = given["local_mj"] * (1 - chosen["part"]) ** 3
    return 10 * np.log10((sending + computing).sum(1))


def spare_bits(state):  # in tasks
    given, chosen = state.parameters, state.variables
    rates = given["band_hz"] * np.log2(1 + chosen["power"] * (abs(state.channel) ** 2).sum(1))
    return rates * chosen["time"] * given["deadline_s"] / given["bits"] - chosen["part"]


variables = {"part": Interval(0, 1, "device"), "time": Simplex("device"), "power": Power("device")}
problem = pinch_env.Problem(
    energy_db,
    "Energy",
    "dBmJ",
    lower_is_better=True,
    parameters={"bits": 150e3, "deadline_s": 0.1, "band_hz": 1e6, "local_mj": 0.27},
    constraints={"deadline": spare_bits},
    worst=30,
    variables=variables,
)
pinch_env.register_objective("offloading", problem)
SCENARIO = pinch_env.Scenario(3, 3, objective="offloading")
