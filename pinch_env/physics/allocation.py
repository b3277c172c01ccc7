"""Sharing time or band among the devices, (P1.2). Gains are (..., M); rates are bit/s/Hz."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array
from pinch_env.kernels.allocation import max_min
from pinch_env.physics.access.oma import rates


def _equal(gains: Floats) -> tuple[Floats, Floats, Floats]:
    shares = np.full_like(gains, 1 / gains.shape[-1])
    each = rates(gains, shares)
    return shares, each, each.min(axis=-1)


# Each maps gains (B, M) to shares, rates and the min rate.
ALLOCATIONS: dict[str, Callable[[Floats], tuple[Floats, Floats, Floats]]] = {
    "optimal": max_min,
    "equal": _equal,
}


def _checked_gains(gains: ArrayLike) -> Floats:
    array = finite_array("gains", gains)
    if array.size and array.min() < 0:
        raise ValueError(f"gains must be 0 or more, got {array.min()}")
    return array


def optimal_shares(gains: ArrayLike) -> Floats:
    """Find the shares of time or band that maximise the min rate, which makes all rates equal.

    A device with a gain of 0 has the rate 0 whatever it is given. It gets no share, and the rest
    share as if it were absent.

    Args:
        gains: Each device's SNR with the whole band, as a plain ratio, shape (..., M).

    Returns:
        Shares of the same shape, which sum to 1.

    Raises:
        ValueError: If a gain is negative or not finite.

    Example:
        >>> from pinch_env import optimal_shares
        >>> optimal_shares([100, 400]).round(3).tolist()
        [0.569, 0.431]
    """
    array = _checked_gains(gains)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"gains must have shape (..., M) with M ≥ 1, got shape {array.shape}")
    return max_min(array.reshape(-1, array.shape[-1]))[0].reshape(array.shape)


def share_for_rate(gains: ArrayLike, rate: ArrayLike) -> Floats:
    """Find the share q at which q log2(1 + g/q) equals a rate R, in closed form.

    With ρ = R ln2 / g, it is q(R) = −R ln2 / (W₋₁(−ρ e^(−ρ)) + ρ). The max-min rate is the one root
    of Σ q_m(R) = 1.

    Args:
        gains: Each device's SNR g with the whole band, as a plain ratio.
        rate: R in bit/s/Hz. It broadcasts with `gains`.

    Returns:
        The shares. They are infinite where ρ ≥ 1, since no share is then enough.

    Raises:
        ValueError: If a gain or a rate is negative or not finite.

    Example:
        >>> from pinch_env import share_for_rate
        >>> share_for_rate([3, 1], 2).round(6).tolist()
        [1.0, inf]
    """
    from scipy.special import lambertw  # a slow import that the environments never need

    nats = finite_array("rate", rate) * np.log(2)
    if (nats < 0).any():
        raise ValueError(f"rate must be 0 or more, got {np.min(nats) / np.log(2)}")
    gain = _checked_gains(gains)
    with np.errstate(all="ignore"):
        rho = nats / gain
        gap = (gain - nats) / gain
        efficiency = -lambertw(-rho * np.exp(-rho), -1, tol=1e-14).real - rho
        # W's argument has lost the gap's digits near the branch point; its series has not.
        series = gap * (2 + gap * (2 / 3 + gap * (4 / 9 + gap * 44 / 135)))
        share = nats / np.where(gap < 3e-3, series, efficiency)
    return np.where(nats == 0, 0.0, np.where(rho < 1, share, np.inf))
