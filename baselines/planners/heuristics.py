"""Placements that take no optimisation. `above` and `uniform` are the environments' starts."""

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.draws import MAX_SEED
from pinch_env.physics import placement, slots
from pinch_env.physics.channel import by_guide
from pinch_env.scenario import Scenario


def above(scenario: Scenario, devices: Floats) -> np.ndarray:
    return (
        slots.above(scenario, devices[None])[0]
        if scenario.n_slots
        else placement.above(scenario, devices)
    )


def uniform(scenario: Scenario, devices: Floats) -> np.ndarray:
    if not scenario.n_slots:
        return placement.uniform(scenario, devices)
    count = min(scenario.n_antennas, scenario.n_slots)
    ranks = scenario.slot_positions[: scenario.n_slots].argsort().argsort()
    chosen = (2 * np.arange(count) + 1) * scenario.n_slots // (2 * count)
    return np.tile(np.isin(ranks, chosen), scenario.n_waveguides)


def random(scenario: Scenario, devices: Floats, *, seed: int = 0) -> np.ndarray:
    """Uniform on the guides; of slots, half or as many as may be on. The layout's bits join the
    seed, so a result never depends on what was solved before, and never repeats the numbers that
    drew the layout."""
    entropy = [whole_number("seed", seed, 0, MAX_SEED), *devices.ravel().view(np.uint64).tolist()]
    unit = np.random.default_rng(entropy).random(scenario.n_positions)
    if not scenario.n_slots:
        return placement.spread(scenario, unit)
    return by_guide(scenario, unit).argsort(axis=-1).ravel() < min(
        scenario.n_antennas, (scenario.n_slots + 1) // 2
    )
