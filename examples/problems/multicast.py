"""One stream for all users, at the rate of the weakest, with one beam over the guides.

Source: Mu, Zhu and Liu, arXiv:2502.16624.
"""

import numpy as np

import pinch_env


def multicast_rate(state):
    snrs = abs(np.einsum("bkm,bk->bm", state.channel, state.variables["beam"])) ** 2
    return np.log2(1 + snrs.min(-1))


problem = pinch_env.Problem(
    multicast_rate,
    "Multicast rate",
    "bit/s/Hz",
    variables={"beam": pinch_env.Beams("guide")},
)
pinch_env.register_objective("multicast", problem)
SCENARIO = pinch_env.Scenario(4, 4, n_waveguides=2, access="tdma", objective="multicast")
