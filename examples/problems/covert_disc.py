"""A covert rate, where the warden may be anywhere in a disc around the place that is known.

Source: Bash, Goeckel and Towsley, arXiv:1202.6423, for the limit on the warden's SNR. Fringes are
millimetres wide, so somewhere in the disc the antennas add up in phase. The margin assumes that.
"""

import numpy as np

import pinch_env

RIM = np.exp(2j * np.pi * np.arange(32) / 32)
RINGS = np.concatenate([RIM, RIM[::2] * 2 / 3, RIM[::4] / 3, [0]])
DISC = np.column_stack([RINGS.real, RINGS.imag, np.zeros(len(RINGS))])  # level, of radius 1


def rate(state):
    return np.log2(1 + abs((state.channel[..., 0] * state.variables["beam"]).sum(1)) ** 2)


def covertness(state):
    sizes = abs(state.links_to(state.device_points[:, 1:] + state.parameters["radius_m"] * DISC))
    of_guides = sizes.reshape(len(sizes), len(DISC), state.channel.shape[1], -1).sum(-1)
    snrs = (of_guides * abs(state.variables["beam"])[:, None]).sum(-1).max(1) ** 2
    return 1 - snrs / 10 ** (state.parameters["warden_snr_db"] / 10)


problem = pinch_env.Problem(
    rate,
    "Covert rate",
    "bit/s/Hz",
    roles=("user", "warden"),
    parameters={"warden_snr_db": -10.0, "radius_m": 1.0},
    constraints={"covert": covertness},
    variables=lambda room: {"beam": pinch_env.Beams(room.n_waveguides)},
    n_devices=2,
)
pinch_env.register_objective("covert-disc", problem)
SCENARIO = pinch_env.Scenario(2, 4, access="tdma", objective="covert-disc")
