"""A weighted sum rate with more users than guides, so that some are best left out.

It is written as many papers write it, with hᴴw, and with a row for each user's beam.
Source: Bereyhi et al., MIMO-PASS, doi 10.1109/tcomm.2026.3668156.
"""

import numpy as np

import pinch_env


def weighted_sum_rate(state):
    heard = abs(state.variables["beams"] @ state.channel.conj()) ** 2  # (B, stream, user)
    wanted = np.einsum("bmm->bm", heard)
    rates = np.log2(1 + wanted / (1 + heard.sum(1) - wanted))
    weights = np.linspace(1, state.parameters["last_weight"], state.scenario.n_devices)
    return (weights * rates).sum(-1)


problem = pinch_env.Problem(
    weighted_sum_rate,
    "Weighted sum rate",
    "bit/s/Hz",
    parameters={"last_weight": 0.7},
    variables={"beams": pinch_env.Beams(("device", "guide"), channel=lambda s: s.channel.conj())},
)
pinch_env.register_objective("weighted-sum-rate", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=3, access="tdma", objective="weighted-sum-rate")
