"""What an access scheme says. B is the batch, K the number of feeds and M of devices.

The built-in schemes' `share` also runs on torch's tensors, for `pinch_env.differentiable`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.arrays import functions_for

LN2 = math.log(2)
Sharing = tuple[Floats, Floats]  # shares and rates in bit/s/Hz, each (B, M)
Pieces = tuple[Floats, Floats]  # values (B, P), and their slopes by the gains (B, P, M)


def capacity(snr: Floats) -> Floats:
    return functions_for(snr).log1p(snr) / LN2


def proportional(weights: Floats) -> Floats:
    """Shares in proportion to `weights` (B, M), or equal ones where all are zero."""
    xp = functions_for(weights)
    total = weights.sum(axis=-1, keepdims=True)
    return xp.where(total > 0, weights / xp.where(total > 0, total, 1), 1 / weights.shape[-1])


def snr_for(rates: Floats) -> Floats:
    """Γ = 2^R − 1."""
    return np.expm1(rates * LN2)


@dataclass(frozen=True)
class PowerControl:
    """What a scheme knows of the powers that give all devices one rate R."""

    least: Callable[[np.ndarray, Floats, str, float], tuple[Floats, Floats]]
    """(H or g at 1 mW, R (B,), allocation, a total beyond which it may give up) to the shares, and
    the powers in mW with the least sum. They are infinite where none will do."""
    floor: Callable[[Floats, int], Floats]
    """(R, M) to the a for which the total is at least a over the `mean` of the gains."""
    mean: str
    """Either "geometric" or "harmonic"."""
    is_convex: bool = False
    """The total is a convex function of the gains, which gives a tighter bound than the floor."""
    leaves_out: tuple[str, ...] = ()
    """The objectives that are not modelled for the scheme."""
    one_feed: bool = False


@dataclass(frozen=True)
class Access:
    """How devices share the channel."""

    share: Callable[[np.ndarray, str, str], Sharing]
    """(H, objective, allocation) to shares and rates. H is (B, K, M), in units of the noise, for
    any K. The objective is "min" or "sum": which of the rates the shares should raise. Shares are
    ones where nothing is shared."""
    link: str = "up"
    """Either "up" or "down"."""
    takes_gains: bool = False
    """`share` gets g_m = Σ_k |h_km|², shape (B, M), in place of H. That is faster."""
    ceiling: Callable[[Floats, str, int], Pieces] | None = None
    """(g, objective, K) to tangents, at g, of concave and rising functions that are each at least
    the score of every channel with those gains. Without it there is no upper bound."""
    refuses: Callable[[int, int, str], str] = lambda feeds, devices, objective: ""
    """(K, M, objective) to the reason why the scheme cannot serve them, if there is one."""
    power: PowerControl | None = None
    """For the objectives `least-power` and `efficiency`, which refuse a scheme without it."""
