"""A user's rate, while what reaches a warden stays hidden in the warden's noise.

Source: Bash, Goeckel and Towsley, arXiv:1202.6423. Over a given number of symbols, their
condition on the warden's errors is a limit on its SNR.
"""

import numpy as np

import pinch_env


def snrs(state):
    return abs(state.channel.mT @ state.variables["beam"])[..., 0] ** 2


def covertness(state):
    return 1 - snrs(state)[:, 1:] / 10 ** (state.parameters["warden_snr_db"] / 10)


problem = pinch_env.Problem(
    lambda state: np.log2(1 + snrs(state)[:, 0]),
    "Covert rate",
    "bit/s/Hz",
    roles=("user", "warden"),
    parameters={"warden_snr_db": -10.0},
    constraints={"covert": covertness},
    variables={"beam": pinch_env.Beams(("guide", "user"))},
)
pinch_env.register_objective("covert", problem)
SCENARIO = pinch_env.Scenario(2, 4, access="tdma", objective="covert")
