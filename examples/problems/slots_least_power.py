"""The slots and the beams that give every user a target SINR with the least power.

Source: Xu, Mu, Wang, Liu and Nallanathan, arXiv:2505.00218. `tx_power_dbm` is the most.
"""

import numpy as np

import pinch_env


def power_dbm(state):
    share = (abs(state.variables["beams"]) ** 2).sum((1, 2))
    return state.scenario.tx_power_dbm + 10 * np.log10(share)


def sinr_margins(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2  # (B, user, stream)
    wanted = np.einsum("bmm->bm", heard)
    sinrs = wanted / (1 + heard.sum(-1) - wanted)
    return sinrs / 10 ** (state.parameters["sinr_db"] / 10) - 1


problem = pinch_env.Problem(
    power_dbm,
    "Transmit power",
    "dBm",
    lower_is_better=True,
    parameters={"sinr_db": 10.0},
    constraints={"sinr": sinr_margins},
    worst=40,
    variables={"beams": pinch_env.Beams(("guide", "device"))},
)
pinch_env.register_objective("slot-power", problem)
SCENARIO = pinch_env.Scenario(
    2, 3, n_waveguides=2, n_slots=6, access="tdma", objective="slot-power"
)
