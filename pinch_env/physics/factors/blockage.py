"""Obstacles between a device and stretches of the waveguide."""

import numpy as np
from numpy.typing import NDArray

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.physics import channel
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.scenario import Scenario


def clear_links(
    scenario: Scenario, keys: draws.Keys, devices: Floats, positions: Floats
) -> NDArray[np.bool_]:
    """Which links have a line of sight, shape (B, M, N). Each does with probability exp(−β r²).

    For each device the waveguide is cut, at a random offset, into stretches of `shadow_width_m`.
    A stretch holds one uniform number for the whole episode, and a link is clear while that
    number is below its probability. So neighbouring antennas share their fate, and an antenna
    that returns to a place finds it as it was.
    """
    n_devices = scenario.n_devices
    offsets = draws.uniform(keys, draws.Stream.SHADOW_OFFSET, (n_devices, 1))
    stretches = (positions[:, None, :] / scenario.shadow_width_m + offsets).astype(np.int64)
    indices = stretches * n_devices + np.arange(n_devices)[:, None]
    if (
        not scenario.guide_lines.are_chained
    ):  # each has shadows of its own, unless they form one line
        guides = np.arange(positions.shape[1]) // (positions.shape[1] // scenario.n_waveguides)
        indices += guides << 48
    chance = np.exp(
        -scenario.blockage_per_m2 * channel.distances(scenario, devices, positions) ** 2
    )
    return draws.uniform_at(keys, draws.Stream.BLOCKAGE, indices) < chance


BLOCKAGE = LinkFactor(
    ("blockage_per_m2", "shadow_width_m"),
    lambda scenario, devices, positions, keys: clear_links(scenario, keys, devices, positions),
    keeps_bound=True,
    is_local=True,
    is_drawn_along_a_line=True,
    is_stepwise=True,
)
