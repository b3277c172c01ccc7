"""The sum rate with beams, over weak direct links and a surface of 32 elements on the wall.

Source: Guo, Liang, Chen and Larsson, arXiv:1912.11999.
"""

import numpy as np

import pinch_env


def paths(state):
    """What each element adds to H at phase 0, (B, K, M, element)."""
    wavelength, guides = state.scenario.wavelength, state.scenario.n_waveguides
    elements = np.array([[15 + r * wavelength / 2, 5, 1.5] for r in np.arange(-15.5, 16)])
    incoming = state.links_to(elements).reshape(len(state.links), 32, guides, -1).sum(-1)
    onward = np.linalg.norm(elements - state.device_points[:, :, None], axis=-1)
    reflected = 0.1 * np.exp(2j * np.pi * onward / wavelength) / onward  # (B, M, element)
    return incoming.mT[:, :, None] * reflected[:, None]


def effective(state):
    return state.channel / 10 + np.einsum("bkme,be->bkm", paths(state), state.variables["phases"])


def sum_rate(state):
    heard = abs(effective(state).mT @ state.variables["beams"]) ** 2  # (B, user, stream)
    wanted = np.einsum("bmm->bm", heard)
    return np.log2(1 + wanted / (1 + heard.sum(-1) - wanted)).sum(-1)


variables = {
    "phases": pinch_env.Phases(32, paths=paths),
    "beams": pinch_env.Beams(("guide", "device"), channel=effective),
}
problem = pinch_env.Problem(sum_rate, "Sum rate", "bit/s/Hz", variables=variables)
pinch_env.register_objective("surface-and-beams", problem)
SCENARIO = pinch_env.Scenario(2, 2, n_waveguides=2, access="tdma", objective="surface-and-beams")
