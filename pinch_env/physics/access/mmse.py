"""Linear MMSE reception in the uplink: all devices send at once, at full power.

    R_m = −log2 [(I + HᴴH)⁻¹]_mm

Tse and Viswanath, *Fundamentals of Wireless Communication* (2005).
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import powers
from pinch_env.physics.access import noma, zf
from pinch_env.physics.access.gram import MAX_DEVICES, factorise
from pinch_env.physics.access.scheme import Access, PowerControl, Sharing, snr_for
from pinch_env.physics.arrays import functions_for


def share(channel: np.ndarray, objective: str, allocation: str) -> Sharing:
    """Return ones as shares, since nothing is shared, and the rates (B, M) of H (B, K, M)."""
    errors = factorise(channel, 1.0)[1]
    xp = functions_for(channel)
    return xp.ones_like(errors), 0.0 - xp.log2(xp.where(errors < 1, errors, 1))


def refuses(feeds: int, devices: int, objective: str) -> str:
    return f"takes at most {MAX_DEVICES} devices, got {devices}" if devices > MAX_DEVICES else ""


def least_powers(
    channel: np.ndarray, rate: Floats, allocation: str, most: float
) -> tuple[Floats, Floats]:
    """The fixed point of P_m = Γ / h_mᴴ (I + Σ_(j≠m) P_j h_j h_jᴴ)⁻¹ h_m."""
    found = powers.under_interference(channel, snr_for(rate), most)
    return np.ones_like(found), found


# No device does better than alone.
POWER = PowerControl(least_powers, zf.POWER.floor, "harmonic", leaves_out=("efficiency",))
# A linear receiver's rates lie within the capacity region.
MMSE = Access(share, ceiling=noma.ceiling, refuses=refuses, power=POWER)
