"""Zero forcing in the downlink: each device's beam is nulled at all the others.

    R_m = log2(1 + p_m / c_m),   c_m = [(HᴴH)⁻¹]_mm,   Σ p_m = 1

Tse and Viswanath, *Fundamentals of Wireless Communication* (2005).
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.access.gram import factorise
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
from pinch_env.physics.arrays import functions_for, like

_UNREACHABLE = 1e150  # the cost of a device with no channel at all
_KNEE = 4.9216  # see `ceiling`; a little above the true tangent point, which is safe


def _water_filling(costs: Floats) -> Floats:
    """p_m = max(level − c_m, 0). Costs count from the least, or a huge one would swallow the 1."""
    xp = functions_for(costs)
    counts = like(costs, np.arange(1.0, costs.shape[-1] + 1))
    above = costs - xp.min(costs, axis=-1, keepdims=True)
    levels = (1 + xp.sort(above, axis=-1).cumsum(axis=-1)) / counts
    return xp.clip(xp.min(levels, axis=-1, keepdims=True) - above, 0, None)


def share(channel: np.ndarray, objective: str, allocation: str) -> Sharing:
    """p ∝ c makes all rates equal, and water-filling gives the largest sum."""
    costs = factorise(channel, 0.0)[1]
    reachable = costs < _UNREACHABLE
    if allocation == "equal":
        powers = functions_for(costs).full_like(costs, 1 / costs.shape[-1])
    else:
        powers = proportional(costs * reachable) if objective == "min" else _water_filling(costs)
    return powers, capacity(reachable * powers / costs)


def ceiling(gains: Floats, objective: str, feeds: int) -> Pieces:
    """Return the tangent of the score at c_m = 1 / g_m. Nulling only ever makes c_m larger."""
    if objective == "min":
        snr = 1 / (1 / gains).sum(axis=-1, keepdims=True)
        return capacity(snr), ((snr / gains) ** 2 / (LN2 * (1 + snr)))[:, None]
    # For any price μ of power, the sum in nats is at most μ + Σ φ(g_m / μ), where
    # φ(u) = ln u − 1 + 1/u for u > 1 and else 0. Below the knee a tangent stands in for φ, to
    # make it concave.
    price = 1 / (_water_filling(1 / gains) + 1 / gains).min(axis=-1, keepdims=True)
    u = np.maximum(gains / price, _KNEE)
    slopes = (1 / u - 1 / u**2) / price
    values = np.log(u) - 1 + 1 / u + slopes * (gains - u * price)
    return (price + values.sum(axis=-1, keepdims=True)) / LN2, slopes[:, None] / LN2


def refuses(feeds: int, devices: int, objective: str) -> str:
    if devices > feeds:
        return f"needs a feed for each device, got n_devices={devices} and n_waveguides={feeds}"
    return ""


def least_powers(
    channel: np.ndarray, rate: Floats, allocation: str, most: float
) -> tuple[Floats, Floats]:
    """P_m = Γ c_m. With equal powers, all take the highest."""
    costs = np.minimum(factorise(channel, 0.0)[1], _UNREACHABLE)
    if allocation == "equal":
        costs[:] = costs.max(axis=-1, keepdims=True)
    powers = np.where(costs < _UNREACHABLE, snr_for(rate)[:, None] * costs, np.inf)
    return proportional(costs), powers


POWER = PowerControl(least_powers, lambda rate, count: count * snr_for(rate), "harmonic")
ZF = Access(share, "down", ceiling=ceiling, refuses=refuses, power=POWER)
