"""Orthogonal access in the uplink: (5) and (P1.2) of Tegos et al., arXiv:2412.13892.

R_m = q_m log2(1 + g_m / q_m),   Σ q_m = 1
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import powers
from pinch_env.kernels.allocation import max_min, max_min_slopes
from pinch_env.physics.access.scheme import (
    LN2,
    Access,
    Pieces,
    PowerControl,
    Sharing,
    capacity,
    proportional,
    snr_for,
)
from pinch_env.physics.arrays import functions_for


def rates(gains: Floats, shares: Floats) -> Floats:
    """Return each device's R_m, which is 0 where its share is."""
    xp = functions_for(gains)
    return shares * xp.log1p(gains / xp.where(shares > 0, shares, 1)) / LN2


def share(gains: Floats, objective: str, allocation: str) -> Sharing:
    """The max-min shares make all rates equal; q ∝ g gives the largest sum, log2(1 + Σg)."""
    if (objective, allocation) == ("min", "optimal"):
        return max_min(gains)[:2]
    shares = (
        proportional(gains)
        if allocation == "optimal"
        else functions_for(gains).full_like(gains, 1 / gains.shape[-1])
    )
    return shares, rates(gains, shares)


def ceiling(gains: Floats, objective: str, feeds: int) -> Pieces:
    """Return the tangent of the score itself, which is concave in the gains."""
    if objective == "min":
        return max_min(gains)[2][:, None], max_min_slopes(gains)[:, None]
    total = gains.sum(axis=-1, keepdims=True)
    return capacity(total), np.broadcast_to(1 / (LN2 * (1 + total)), gains.shape)[:, None]


def least_powers(
    gains: Floats, rate: Floats, allocation: str, most: float
) -> tuple[Floats, Floats]:
    """P_m = q_m (2^(R/q_m) − 1) / g_m, with q_m = R ln 2 / (1 + W((ν g_m − 1)/e)) and Σq = 1."""
    return powers.orthogonal(gains, rate * LN2, allocation == "optimal")


# q (2^(R/q) − 1) is log-convex, so the floor is the total for equal gains and shares.
POWER = PowerControl(
    least_powers, lambda rate, count: snr_for(count * rate), "geometric", is_convex=True
)
OMA = Access(share, takes_gains=True, ceiling=ceiling, power=POWER)
