"""A user's rate over the direct link, and over a reflecting surface on the wall.

Source: Wu and Zhang, doi 10.1109/TWC.2019.2936025, for the surface. Each of its few tiles reflects
with an area's gain and a phase of its own.
"""

import numpy as np

import pinch_env

TILES = np.column_stack([15 + 0.25 * np.arange(-1.5, 2), np.full(4, 5), np.full(4, 1.5)])


def paths(state):  # what each tile adds to H at phase 0, (B, K, M, tile)
    room = state.scenario
    onward = np.linalg.norm(TILES - state.device_points[:, :, None], axis=-1) / room.wavelength
    tiles = state.parameters["area_m2"] / room.wavelength**2 * np.exp(2j * np.pi * onward) / onward
    incoming = state.links_to(TILES).reshape(len(tiles), len(TILES), room.n_waveguides, -1).sum(-1)
    return incoming.mT[:, :, None] * tiles[:, None]


def rate(state):
    channel = state.channel + np.einsum("bkmt,bt->bkm", paths(state), state.variables["phases"])
    return np.log2(1 + (abs(channel) ** 2).sum((1, 2)))


problem = pinch_env.Problem(
    rate,
    "Rate",
    "bit/s/Hz",
    roles=("user",),
    parameters={"area_m2": 0.04},
    variables={"phases": pinch_env.Phases(len(TILES), paths=paths)},
    n_devices=1,
)
pinch_env.register_objective("surface", problem)
SCENARIO = pinch_env.Scenario(1, 3, access="tdma", objective="surface")
