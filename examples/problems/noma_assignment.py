"""Each user is assigned to a guide, which serves its users by NOMA and disturbs the others.

Source: Wang, Ding and Karagiannidis, arXiv:2505.02864, here with sliding antennas. A guide's weaker
users get just the floor, in closed form, and its strongest gets the rest of its power.
"""

import numpy as np

import pinch_env


def sinrs(state):
    """Each user's SINR if it had all the power that the weaker users of its guide leave."""
    guide, left = state.variables["guide"], 2.0 ** -state.parameters["floor"]
    is_own = guide[:, None] == np.arange(state.channel.shape[1])[:, None]  # (B, K, M)
    heard = abs(state.channel) ** 2 * is_own.any(2, keepdims=True) / is_own.shape[1]
    noise = (1 + (heard * ~is_own).sum(1)) / ((heard * is_own).sum(1) + 1e-30)
    order = (-noise).argsort(1).argsort(1)
    after = (guide[:, :, None] == guide[:, None]) & (order[:, :, None] > order[:, None])
    rank = after.sum(2)  # how many weaker users its guide has
    spent = (after * left ** (rank[:, :, None] - 1 - rank[:, None]) * noise[:, None]).sum(2)
    return (left**rank - (1 - left) * spent) / noise, after.any(1)


def sum_rate(state):
    found, is_weaker = sinrs(state)
    return np.where(is_weaker, state.parameters["floor"], np.log2(1 + found)).sum(1)


problem = pinch_env.Problem(
    sum_rate,
    "Sum rate",
    "bit/s/Hz",
    parameters={"floor": 0.5},
    constraints={"floor": lambda state: sinrs(state)[0] + 1 - 2 ** state.parameters["floor"]},
    variables={"guide": pinch_env.Choice("guide", "device")},
)
pinch_env.register_objective("noma-assignment", problem)
SCENARIO = pinch_env.Scenario(4, 2, n_waveguides=2, access="tdma", objective="noma-assignment")
