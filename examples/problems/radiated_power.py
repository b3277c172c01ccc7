"""Each antenna radiates a share of its guide's power that is chosen, and users take turns.

The value is the rate that all users get when the time is shared to make their rates equal.
Source: Xu, Mu, Wang, Liu and Nallanathan, arXiv:2505.00218, for the adjustable radiation.
"""

import numpy as np

import pinch_env


def common_rate(state):
    guides, antennas = state.scenario.n_waveguides, state.scenario.n_antennas
    links = state.links.reshape(len(state.links), -1, guides, antennas)
    weights = state.variables["weights"].reshape(-1, guides, antennas)
    amplitudes = np.sqrt(weights / weights.mean(-1, keepdims=True))  # the links hold an equal split
    snrs = (abs(np.einsum("bmkn,bkn->bmk", links, amplitudes)) ** 2).sum(-1)
    return 1 / (1 / np.log2(1 + np.maximum(snrs, 1e-12))).sum(-1)


problem = pinch_env.Problem(
    common_rate,
    "Min rate",
    "bit/s/Hz",
    variables={"weights": pinch_env.Interval(1e-9, 1, "antenna")},
)
pinch_env.register_objective("radiated-power", problem)
SCENARIO = pinch_env.Scenario(3, 4, access="tdma", objective="radiated-power")
