"""Computing over the air: all devices send at once, and the channel adds their readings up.

The value is the mean squared error of that sum, under the best receive scale.
Source: Cao, Zhu, Xu and Huang, arXiv:1906.06858.
"""

import numpy as np

import pinch_env


def error_db(state):
    snrs = state.variables["power"] * (abs(state.channel) ** 2).sum(1)  # as they arrive, (B, M)
    error = snrs.shape[1] - np.sqrt(snrs).sum(1) ** 2 / (1 + snrs.sum(1))
    return 10 * np.log10(error)


problem = pinch_env.Problem(
    error_db,
    "Error of the sum",
    "dB",
    lower_is_better=True,
    variables={"power": pinch_env.Power("device")},
)
pinch_env.register_objective("over-the-air", problem)
SCENARIO = pinch_env.Scenario(6, 4, objective="over-the-air")
