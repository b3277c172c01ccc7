"""Boxes on the floor, which shadow the links that pass through them.

    factor = 10^(−L/20),   L the summed loss in dB of the boxes that the link's ray enters

The ray is straight, from the device to the antenna. One that only touches a box does
not enter it. Nothing is reflected or bent around an edge, and a planner knows the map.
"""

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.kernels import obstacles as kernel
from pinch_env.physics import geometry
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.scenario import Scenario


def shadows(scenario: Scenario, devices: Floats, positions: Floats, keys: Keys | None) -> Floats:
    """Return each link's factor, shape (B, M, K·N)."""
    antennas = geometry.antenna_points(scenario, positions, axes=3)
    return kernel.amplitudes(scenario.boxes, devices, scenario.device_heights, antennas)


OBSTACLES = LinkFactor(
    ("obstacles",),
    shadows,
    is_known=True,
    is_random=lambda scenario: False,
    keeps_bound=True,
    is_local=True,
    is_stepwise=True,
)
