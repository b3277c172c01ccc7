"""Rician fading that is fixed in space: an antenna that comes back finds the same value.

    factor = sqrt(κ/(κ + 1)) + sqrt(1/(κ + 1)) · w_km · exp(−jk r_mn)
    w_km   = Σ_p exp(j(k x_n cos θ_p + k u_p·d_m + φ_p)) / √32

over 32 paths, for the device at d_m. θ_p, φ_p and the direction of the unit vector u_p are uniform,
for each guide and device. Along a guide, w has the correlation J₀(kΔx) of Clarke's model.
"""

import math

from pinch_env.checks import Floats
from pinch_env.draws import Keys, Stream
from pinch_env.kernels import fading as kernel
from pinch_env.physics import geometry
from pinch_env.physics.channel import Complexes
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.scenario import Scenario


def _kappa(scenario: Scenario) -> float:
    return 10 ** ((scenario.rician_factor_db or 0) / 10)


def direct_share(scenario: Scenario) -> float:
    """The mean of the factor."""
    return math.sqrt(_kappa(scenario) / (_kappa(scenario) + 1))


def rician(scenario: Scenario, devices: Floats, positions: Floats, keys: Keys) -> Complexes:
    """Return each link's factor in the episodes `keys`, shape (B, M, K·N)."""
    links = *geometry.of(scenario, devices), positions, geometry.fed(scenario, positions)
    return kernel.factors(scenario.link, devices, *links, keys, Stream.FADING, _kappa(scenario))


def _strongest(scenario: Scenario) -> float:
    """The largest likely size of the factor. The scattered |w| passes 2.5 on one link in 500."""
    return direct_share(scenario) + 2.5 / math.sqrt(_kappa(scenario) + 1)


FADING = LinkFactor(
    ("rician_factor_db",), rician, strongest=_strongest, is_local=True, is_drawn_along_a_line=True
)
