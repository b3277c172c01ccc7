"""The least of the users' rates, where each carrier goes to one user and has a share of the power.

Source: Oikonomou, Tegos, Diamantoulakis, Liu and Karagiannidis, arXiv:2505.19902. The antennas lie
metres apart, so each carrier has other fringes.
"""

import numpy as np

import pinch_env


def gains(state):  # each user's SNR on each carrier, (B, carrier, M)
    count, room = state.parameters["carriers"], state.scenario
    offsets = ((np.arange(count) + 0.5) / count - 0.5) * state.parameters["bandwidth_hz"]
    links = state.links_to(state.device_points, room.carrier_hz + offsets)
    return (abs(links.reshape(*links.shape[:3], room.n_waveguides, -1).sum(-1)) ** 2).sum(-1)


def min_rate(state):
    count = state.parameters["carriers"]
    rates = np.log2(1 + count * state.variables["power"][..., None] * gains(state)) / count
    is_own = state.variables["user"][..., None] == np.arange(state.scenario.n_devices)
    return (rates * is_own).sum(1).min(1)


def variables(room):
    count = room.all_parameters["carriers"]
    return {"user": pinch_env.Choice("device", count, gains), "power": pinch_env.Simplex(count)}


band = {"carriers": 6, "bandwidth_hz": 500e6}
problem = pinch_env.Problem(min_rate, "Min rate", "bit/s/Hz", parameters=band, variables=variables)
pinch_env.register_objective("ofdma", problem)
SCENARIO = pinch_env.Scenario(3, 3, access="tdma", objective="ofdma")
