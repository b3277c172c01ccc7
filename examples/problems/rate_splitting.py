"""The sum rate with rate splitting: all users decode a common stream, and then their own.

Source: Mao, Clerckx and Li, arXiv:1710.11018.
"""

import numpy as np

import pinch_env


def sum_rate(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
    common, private = heard[..., 0], heard[..., 1:]  # stream 0 is the common one
    wanted = np.einsum("bmm->bm", private)
    floor = 1 + private.sum(-1)
    common_rate = np.log2(1 + common / floor).min(-1)
    return common_rate + np.log2(1 + wanted / (floor - wanted)).sum(-1)


def variables(scenario):
    return {"beams": pinch_env.Beams((scenario.n_waveguides, 1 + scenario.n_devices))}


problem = pinch_env.Problem(sum_rate, "Sum rate", "bit/s/Hz", variables=variables)
pinch_env.register_objective("rate-splitting", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=4, access="tdma", objective="rate-splitting")
