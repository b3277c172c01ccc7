"""The least SINR in the downlink, with a beam for each user.

Source: Björnson, Bengtsson and Ottersten, arXiv:1404.0408.
"""

import numpy as np

import pinch_env


def least_sinr_db(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2  # (B, user, stream)
    wanted = np.einsum("bmm->bm", heard)
    sinrs = wanted / (1 + heard.sum(-1) - wanted)
    return 10 * np.log10(np.maximum(sinrs.min(-1), 1e-10))


problem = pinch_env.Problem(
    least_sinr_db, "Least SINR", "dB", variables={"beams": pinch_env.Beams(("guide", "device"))}
)
pinch_env.register_objective("max-min-sinr", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=4, access="tdma", objective="max-min-sinr")
