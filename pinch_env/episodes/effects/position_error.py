"""The base station knows where the devices are only roughly."""

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


def displaced(scenario: Scenario, keys: draws.Keys, devices: Floats) -> Floats:
    """`devices` (B, M, 2) with Gaussian error on each axis, clipped to the area.

    The error is one draw an episode, so that watching for longer does not average it away.
    """
    if scenario.position_error_m == 0:
        return devices
    error = draws.complex_normal(keys, draws.Stream.POSITION_ERROR, (scenario.n_devices,))
    moved = devices + scenario.position_error_m * np.stack([error.real, error.imag], axis=-1)
    return np.clip(moved, [0, -scenario.width / 2], [scenario.length, scenario.width / 2])
