"""The base station knows where the devices are only roughly."""

import math

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


def deviation(scenario: Scenario) -> float:
    """The deviation of one seen coordinate from the true one, in metres."""
    return math.hypot(scenario.position_error_m, scenario.position_noise_m)


def displaced(
    scenario: Scenario, keys: draws.Keys, devices: Floats, step: int | np.ndarray = 0
) -> Floats:
    """`devices` (B, M, 2) as they are seen at a step, with Gaussian errors, clipped to the area.

    `position_error_m` is one draw an episode, which watching for longer does not average away.
    `position_noise_m` is fresh at each step.
    """
    if not (scenario.position_error_m or scenario.position_noise_m):
        return devices
    moved = devices
    for size, stream, block in (
        (scenario.position_error_m, draws.Stream.POSITION_ERROR, 0),
        (scenario.position_noise_m, draws.Stream.POSITION_NOISE, step),
    ):
        if size:
            error = draws.complex_normal(keys, stream, (scenario.n_devices,), block)
            moved = moved + size * np.stack([error.real, error.imag], axis=-1)
    return np.clip(moved, [0, -scenario.width / 2], [scenario.length, scenario.width / 2])


def are_the_same(scenario: Scenario, seen: Floats, before: Floats) -> bool:
    """Whether still devices that are seen now can be those that were seen before."""
    slack = 9 * scenario.position_noise_m  # six deviations of a difference
    return seen.shape == before.shape and bool((np.abs(seen - before) <= slack).all())
