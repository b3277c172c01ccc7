"""Time division in the downlink: each device in turn gets the whole power, beamformed to it.

    R_m = q_m log2(1 + g_m),   Σ q_m = 1

With one guide this is the scheme of Ding, Schober and Poor, arXiv:2412.02376.
"""

from pinch_env.checks import Floats
from pinch_env.kernels.allocation import SILENT
from pinch_env.physics.access import oma
from pinch_env.physics.access.scheme import LN2, Access, Pieces, Sharing, capacity, proportional
from pinch_env.physics.arrays import functions_for


def share(gains: Floats, objective: str, allocation: str) -> Sharing:
    """Return the shares of time and the rates, each (B, M).

    For the min, q ∝ 1 / log2(1 + g) makes all rates equal, and a silent device gets no time. The
    largest sum would starve all but one device, so the sum takes equal shares.
    """
    alone = capacity(gains)
    xp = functions_for(gains)
    if (objective, allocation) == ("min", "optimal"):
        shares = proportional((gains > SILENT) / xp.clip(alone, SILENT, None))
    else:
        shares = xp.full_like(gains, 1 / gains.shape[-1])
    return shares, shares * alone


def ceiling(gains: Floats, objective: str, feeds: int) -> Pieces:
    """Return the tangent of the score itself, a harmonic or a plain mean of concave functions."""
    shares, rates = share(gains, objective, "optimal")
    slopes = shares / (LN2 * (1 + gains))
    if objective == "min":
        return rates.min(axis=-1, keepdims=True), (shares * slopes)[:, None]
    return rates.sum(axis=-1, keepdims=True), slopes[:, None]


# A device's power, averaged over all the turns, is the one that it needs under `oma`.
TDMA = Access(share, "down", takes_gains=True, ceiling=ceiling, power=oma.POWER)
