"""A user's rate over the direct link, and over a reflecting surface on the wall.

Source: Wu and Zhang, doi 10.1109/TWC.2019.2936025, for the surface. Each of its few tiles reflects
with an area's gain and a phase of its own.
"""

import numpy as np

import pinch_env

TILES = np.column_stack([15 + 0.25 * np.arange(-1.5, 2), np.full(4, 5), np.full(4, 1.5)])


def rate(state):
    room = state.scenario
    onward = np.linalg.norm(TILES - state.device_points[:, :1], axis=-1)  # (B, tile)
    turns = 2 * np.pi * onward / room.wavelength + state.variables["phases"]
    tiles = state.parameters["area_m2"] / (room.wavelength * onward) * np.exp(1j * turns)
    links = state.links[:, 0] + (state.links_to(TILES) * tiles[..., None]).sum(1)
    channel = links.reshape(len(links), room.n_waveguides, -1).sum(-1)
    return np.log2(1 + (abs(channel) ** 2).sum(1))


problem = pinch_env.Problem(
    rate,
    "Rate",
    "bit/s/Hz",
    roles=("user",),
    parameters={"area_m2": 0.04},
    variables=lambda room: {"phases": pinch_env.Interval(-2 * np.pi, 2 * np.pi, len(TILES))},
    n_devices=1,
)
pinch_env.register_objective("surface", problem)
SCENARIO = pinch_env.Scenario(1, 3, access="tdma", objective="surface")
