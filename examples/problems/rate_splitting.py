"""The sum rate with rate splitting: all users decode a common stream, and then their own.

Source: Mao, Clerckx and Li, arXiv:1710.11018.
"""

import numpy as np

import pinch_env


def sum_rate(state):
    split = state.variables["common_power"][:, None]
    common = split * abs(np.einsum("bkm,bk->bm", state.channel, state.variables["common"])) ** 2
    private = (1 - split[..., None]) * abs(state.channel.mT @ state.variables["private"]) ** 2
    wanted = np.einsum("bmm->bm", private)
    floor = 1 + private.sum(-1)
    common_rate = np.log2(1 + common / floor).min(-1)
    return common_rate + np.log2(1 + wanted / (floor - wanted)).sum(-1)


variables = {
    "common_power": pinch_env.Interval(0, 1),
    "common": pinch_env.Beams("guide"),
    "private": pinch_env.Beams(("guide", "device")),
}
problem = pinch_env.Problem(sum_rate, "Sum rate", "bit/s/Hz", variables=variables)
pinch_env.register_objective("rate-splitting", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=4, access="tdma", objective="rate-splitting")
