"""Placements that take no optimisation. `above` and `uniform` are the environments' starts."""

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.draws import MAX_SEED
from pinch_env.physics import geometry
from pinch_env.scenario import Scenario


def above(scenario: Scenario, devices: Floats, *, device: int | None = None) -> np.ndarray:
    """An antenna above each of the devices (M, 2), or the slot nearest to each.

    With `device`, counted from 0, all antennas gather above that one.
    """
    if device is None:
        return scenario.antennas.above(scenario, devices[None])[0]
    x = geometry.abreast(scenario, devices)[:, whole_number("device", device, 0, len(devices) - 1)]
    return scenario.antennas.gathered(scenario, x)


def uniform(scenario: Scenario, devices: Floats) -> np.ndarray:
    """Antennas spread evenly along each guide, whatever the layout."""
    return scenario.antennas.uniform(scenario, devices[None])[0]


def random(scenario: Scenario, devices: Floats, *, seed: int = 0) -> np.ndarray:
    """Antennas uniform on the guides. Of slots, half are on, or as many as may be.

    The layout's bits join the seed, so a result never depends on what was solved before, and never
    repeats the numbers that drew the layout.
    """
    entropy = [whole_number("seed", seed, 0, MAX_SEED), *devices.ravel().view(np.uint64).tolist()]
    unit = np.random.default_rng(entropy).random(scenario.n_positions)
    return scenario.antennas.spread(scenario, unit)
