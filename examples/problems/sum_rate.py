"""The downlink's sum rate, with a beam for each user.

Source: Bereyhi et al., MIMO-PASS, doi 10.1109/tcomm.2026.3668156.
"""

import numpy as np

import pinch_env


def sum_rate(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2  # (B, user, stream)
    wanted = np.einsum("bmm->bm", heard)
    return np.log2(1 + wanted / (1 + heard.sum(-1) - wanted)).sum(-1)


problem = pinch_env.Problem(
    sum_rate, "Sum rate", "bit/s/Hz", variables={"beams": pinch_env.Beams(("guide", "device"))}
)
pinch_env.register_objective("sum-rate", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=4, access="tdma", objective="sum-rate")
