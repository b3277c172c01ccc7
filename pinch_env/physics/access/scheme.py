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
    """An access scheme: how the devices share the channel. `register_access` gives it a name.

    B is the batch, K the number of feeds and M that of devices.

    Args:
        share: A function `(H, objective, allocation)` that returns the shares and the rates in
            bit/s/Hz, each (B, M). H is the complex channel (B, K, M), whose squared size is an SNR.
            `objective` is "min" or "sum", for the rate that the shares should raise, and
            `allocation` is "optimal" or "equal". Shares are ones where nothing is shared.
        link: Either "up" or "down".
        takes_gains: If true, `share` gets each device's SNR summed over the feeds, shape (B, M), in
            the place of H. That is faster.
        ceiling: A function `(gains, objective, K)` that returns values (B, P) and slopes (B, P, M).
            They are the tangents of P concave, rising functions, each at least the score of every
            channel with those gains. Without it there is no upper bound.
        refuses: A function `(K, M, objective)` that returns why the scheme cannot serve them, or
            "".
        power: What "least-power" and "efficiency" need. They refuse a scheme without it.
        improves_on: The name of a scheme that is never better on the same channel. `search` then
            also starts from that scheme's placement, and so never ends below it.
        quick_sum: For a scheme whose best sum rate is slow to find, a function from H to about that
            rate (B,). Among many candidates it picks the few that are scored, and is never a score.

    Example:
        >>> import numpy as np
        >>> from pinch_env import Access
        >>> def in_turn(gains, objective, allocation):
        ...     shares = np.full_like(gains, 1 / gains.shape[1])
        ...     return shares, shares * np.log2(1 + gains)
        >>> Access(in_turn, takes_gains=True).link
        'up'
    """

    share: Callable[[np.ndarray, str, str], Sharing]
    link: str = "up"
    takes_gains: bool = False
    ceiling: Callable[[Floats, str, int], Pieces] | None = None
    refuses: Callable[[int, int, str], str] = lambda feeds, devices, objective: ""
    power: PowerControl | None = None
    improves_on: str | None = None
    quick_sum: Callable[[np.ndarray], Floats] | None = None
