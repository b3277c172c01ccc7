"""Successive cancellation in the uplink: the capacity region of the multiple-access channel.

    Σ_{m in S} R_m ≤ log2 det(I + H_Sᴴ H_S)   for every group S of devices

Tse and Viswanath, *Fundamentals of Wireless Communication* (2005).
"""

import itertools

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.access.gram import MAX_DEVICES, factorise
from pinch_env.physics.access.scheme import (
    LN2,
    Access,
    Pieces,
    PowerControl,
    Sharing,
    capacity,
    snr_for,
)
from pinch_env.physics.arrays import functions_for

MAX_DEVICES_IN_GROUPS = 10  # with several feeds, the min rate looks at all 2^M groups


def _common_rate(channel: np.ndarray, gains: Floats) -> Floats:
    """Return the highest rate (B,) that all devices can have at once.

    That is the least, over groups S, of log2 det(I + H_SᴴH_S) / |S|. Sharing time among decoding
    orders reaches it. Silent devices do not count, so that the others are still served.
    """
    count = gains.shape[-1]
    heard = gains > 0
    xp = functions_for(gains)
    if channel.shape[1] == 1:  # the binding group is the weakest so many
        ordered = xp.sort(gains, axis=-1)
        sums = [capacity(ordered.cumsum(axis=-1))]
        sizes = [(ordered > 0).cumsum(axis=-1)]
    else:  # each group with the last device also gives those that it starts with
        groups = [
            [*rest, count - 1]
            for n in range(count)
            for rest in itertools.combinations(range(count - 1), n)
        ]
        sums = [
            capacity(factorise(channel[..., group], 1.0)[0]).cumsum(axis=-1) for group in groups
        ]
        sizes = [heard[:, group].cumsum(axis=-1) for group in groups]
    total = xp.concat(sums, axis=-1)
    size = xp.concat(sizes, axis=-1)
    return xp.min(xp.where(size > 0, total / (size + (size == 0)), np.inf), axis=-1)


def share(channel: np.ndarray, objective: str, allocation: str) -> Sharing:
    """Return ones as shares, and the rates (B, M) of H (B, K, M).

    For the min, all devices get one rate. For the sum, the strongest device is decoded first.
    """
    gains = (channel.real**2 + channel.imag**2).sum(axis=1)
    xp = functions_for(channel)
    if objective == "min":
        return xp.ones_like(gains), xp.where(gains > 0, _common_rate(channel, gains)[:, None], 0.0)
    order = xp.argsort(gains, axis=-1, stable=True)
    if channel.shape[1] == 1:
        ordered = xp.take_along_axis(gains, order, axis=-1)
        weaker = xp.concat([0 * ordered[:, :1], ordered[:, :-1]], axis=-1)
        sinr = ordered / (1 + weaker.cumsum(axis=-1))
    else:
        sinr = factorise(xp.take_along_axis(channel, order[:, None], axis=-1), 1.0)[0]
    rates = xp.take_along_axis(capacity(sinr), xp.argsort(order, axis=-1), axis=-1)
    return xp.ones_like(gains), rates


def ceiling(gains: Floats, objective: str, feeds: int) -> Pieces:
    """Return tangents of bounds on the score, as `Access.ceiling` asks.

    A group's determinant has r = min(K, |S|) factors, so it is at most (1 + Σg / r)^r. By
    Hadamard's inequality it is also at most Π (1 + g_m).
    """
    count = gains.shape[-1]
    slopes = 1 / (LN2 * (1 + gains))
    groups = np.ones((len(gains), 1, count))
    if objective == "min":  # each device alone, and the weakest so many where K makes that bind
        ranks = gains.argsort(axis=-1).argsort(axis=-1)
        weakest = ranks[:, None] < np.arange(feeds + 1, count + 1)[:, None]
        groups = np.concatenate([groups * np.eye(count), weakest], axis=1)
    sizes = groups.sum(axis=-1)
    rank = np.minimum(sizes, feeds)
    mean = (groups * gains[:, None]).sum(axis=-1) / rank
    scale = 1 / sizes if objective == "min" else 1
    values = scale * rank * capacity(mean)
    group_slopes = groups * (scale / (LN2 * (1 + mean)))[..., None]
    if objective == "min":
        return values, group_slopes
    alone = capacity(gains).sum(axis=-1, keepdims=True)
    return np.concatenate([values, alone], 1), np.concatenate([group_slopes, slopes[:, None]], 1)


def refuses(feeds: int, devices: int, objective: str) -> str:
    limit = MAX_DEVICES_IN_GROUPS if objective == "min" else MAX_DEVICES
    if feeds > 1 and devices > limit:
        most = f"at most {limit} devices for the {objective} rate"
        return f"with several feeds takes {most}, got {devices}"
    return ""


def least_powers(
    channel: np.ndarray, rate: Floats, allocation: str, most: float
) -> tuple[Floats, Floats]:
    """With one feed, P_m = Γ 2^(R i) / g_m, where i counts from 0 at the weakest device."""
    gains = channel[:, 0].real ** 2 + channel[:, 0].imag ** 2
    weaker = gains.argsort(axis=-1, kind="stable").argsort(axis=-1)
    with np.errstate(over="ignore", divide="ignore"):
        return np.ones_like(gains), snr_for(rate)[:, None] * 2 ** (rate[:, None] * weaker) / gains


def _floor(rate: Floats, count: int) -> Floats:
    """Return `PowerControl.floor`: the mean of the powers is at least their geometric mean."""
    return count * snr_for(rate) * 2 ** np.minimum(rate * (count - 1) / 2, 900)


POWER = PowerControl(least_powers, _floor, "geometric", one_feed=True)
NOMA = Access(share, ceiling=ceiling, refuses=refuses, power=POWER)
