"""The best placement we can find: path loss first, then the fringes, then a polish."""

import math

import numpy as np

from baselines import coherent
from baselines._kernels.elementwise import best_of_starts
from pinch_env import placement
from pinch_env._checks import Floats, real_number
from pinch_env.scenario import Scenario

_STEPS_A_FRINGE = 5  # of the fastest fringe, which is λ / (1 + n_e) wide


def place(scenario: Scenario, devices: Floats, *, effort: float = 1.0) -> Floats:
    """Deterministic. Time grows in proportion to `effort`, which scales the number of starts."""
    effort = real_number("effort", effort, 0.01, 1000)
    n_antennas, wavelength = scenario.n_antennas, scenario.wavelength
    centres, _ = coherent.best_placement(scenario, devices, scenario.spacing, math.ceil(4 * effort))

    # The more devices there are, the rarer a fringe that suits them all, and the wider we look.
    step = wavelength / (1 + scenario.refractive_index) / _STEPS_A_FRINGE
    half_count = _STEPS_A_FRINGE * 32 * min(max(scenario.n_devices - 1, 1), 8)
    width = min(2 * half_count * step, scenario.length)
    lows = np.clip(centres - width / 2, 0, scenario.length - width)
    places = lows[:, None] + np.linspace(0, width, 2 * half_count + 1)

    count = math.ceil(effort * 7 * min(max(n_antennas - 1, 1), 4))
    starts = centres + (coherent.scatter(count, n_antennas) - 0.5) * width / 4
    starts[0] = centres
    return best_of_starts(
        scenario._link,
        scenario.gain_scale,
        scenario.spacing,
        scenario.length,
        devices,
        np.minimum(places, scenario.length),
        placement.project(scenario, starts),
        False,
    )[0]
