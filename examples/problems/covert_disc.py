"""A covert rate, where the warden may be anywhere in a disc around the place that is known.

Source: Bash, Goeckel and Towsley, arXiv:1202.6423, for the limit on the warden's SNR. Fringes are
millimetres wide, so somewhere in the disc the antennas add up in phase. The margin assumes that.
"""

import numpy as np

import pinch_env
from pinch_env import Beams, Power

RIM = np.exp(2j * np.pi * np.arange(32) / 32)
RINGS = np.concatenate([RIM, RIM[::2] * 2 / 3, RIM[::4] / 3, [0]])
DISC = np.column_stack([RINGS.real, RINGS.imag, np.zeros(len(RINGS))])  # level, of radius 1


def rate(state):
    snrs = abs(state.channel[:, None, :, 0] @ state.variables["beam"])[:, 0] ** 2
    return np.log2(1 + state.variables["power"] * snrs)[:, 0]


def loudest(state):  # the warden's SNR at full power, where in the disc that is highest
    sizes = abs(state.links_to(state.device_points[:, 1:] + state.parameters["radius_m"] * DISC))
    of_guides = sizes.reshape(len(sizes), len(DISC), state.channel.shape[1], -1).sum(-1)
    return (of_guides @ abs(state.variables["beam"])).max(1) ** 2


problem = pinch_env.Problem(
    rate,
    "Covert rate",
    "bit/s/Hz",
    roles=("user", "warden"),
    parameters={"snr": 0.1, "radius_m": 1.0},
    constraints={"covert": lambda s: 1 - s.variables["power"] * loudest(s) / s.parameters["snr"]},
    variables={"beam": Beams(("guide", "user")), "power": Power("user", gain=loudest)},
    n_devices=2,
)
pinch_env.register_objective("covert-disc", problem)
SCENARIO = pinch_env.Scenario(2, 4, access="tdma", objective="covert-disc")
