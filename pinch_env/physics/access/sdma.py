"""The downlink with the best linear beams, for any number of feeds and devices.

    R_m = −log2 [(I + √Q HᴴH √Q)⁻¹]_mm,   Q = diag(q),   Σ q_m = 1

These are the rates of the dual uplink, which has the powers q and MMSE receivers. The downlink
reaches them with those receivers as its beams and the same total power, and it reaches no others.

Björnson, Bengtsson and Ottersten, arXiv:1404.0408.
"""

import dataclasses

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import sdma as kernel
from pinch_env.kernels.allocation import totals
from pinch_env.kernels.channel import gains_of
from pinch_env.physics.access import mmse, noma, zf
from pinch_env.physics.access.scheme import Access, Pieces, Sharing, capacity, proportional
from pinch_env.physics.arrays import functions_for


def rates(channel: np.ndarray, powers: Floats) -> Floats:
    """Return the rates (B, M) of H (B, K, M) at the dual uplink's `powers` (B, M)."""
    return mmse.share(channel * functions_for(powers).sqrt(powers)[:, None], "min", "equal")[1]


def best_powers(channel: np.ndarray, objective: str) -> Floats:
    """Return q (B, M). For the min it is exact, and for the sum the best of some local optima."""
    channel = np.ascontiguousarray(channel)
    if objective == "min":
        return kernel.for_min_rate(channel)
    batch, feeds, count = channel.shape
    if feeds < count:
        return kernel.for_sum_rate(channel, np.full((batch, count), 1 / count))
    # MMSE beats zero forcing at the same powers, and an ascent from there can only gain.
    nulling = zf.share(channel, "sum", "optimal")[0]
    found = kernel.for_sum_rate(channel, nulling)
    if gains_of(channel).max(initial=0) > kernel.MOST_SNR:  # the ascent was for a lower SNR
        is_worse = rates(channel, found).sum(axis=1) < rates(channel, nulling).sum(axis=1)
        found[is_worse] = nulling[is_worse]
    return found


def share(channel: np.ndarray, objective: str, allocation: str) -> Sharing:
    """Return q and the rates, each (B, M). Equal q make the beams regularised zero forcing."""
    if allocation == "optimal":
        powers = best_powers(channel, objective)
    else:
        powers = functions_for(channel).ones_like(channel[:, 0].real) / channel.shape[-1]
    return powers, rates(channel, powers)


def quick_sum(channel: np.ndarray) -> Floats:
    """Return the sum rate (B,) at powers that take no ascent."""
    if channel.shape[1] < channel.shape[2]:
        powers = kernel.for_one_group(np.ascontiguousarray(channel))
    else:
        powers = zf.share(channel, "sum", "optimal")[0]
    return totals(rates(channel, powers))[1]


def ceiling(gains: Floats, objective: str, feeds: int) -> Pieces:
    """Return tangents of bounds on the score, as `Access.ceiling` asks.

    No device does better than without interference. With fewer feeds than devices, the uplink at
    full powers is a further bound, and a common SINR Γ needs M Γ / (1 + Γ) < K.
    """
    pieces = [zf.ceiling(gains, objective, feeds)]
    batch, count = gains.shape
    if feeds < count:
        pieces.append(noma.ceiling(gains, objective, feeds))
    if feeds < count and objective == "min":
        crowded = capacity(np.full((batch, 1), feeds / (count - feeds)))
        pieces.append((crowded, np.zeros((batch, 1, count))))
    values, slopes = zip(*pieces, strict=True)
    return np.concatenate(values, axis=1), np.concatenate(slopes, axis=1)


def least_powers(
    channel: np.ndarray, rate: Floats, allocation: str, most: float
) -> tuple[Floats, Floats]:
    """Return the powers of the dual uplink, whose total is the downlink's, and their shares."""
    powers = mmse.least_powers(channel, rate, allocation, most)[1]
    return proportional(np.where(np.isfinite(powers), powers, 0)), powers


POWER = dataclasses.replace(mmse.POWER, least=least_powers)
SDMA = Access(
    share,
    "down",
    ceiling=ceiling,
    refuses=mmse.refuses,
    power=POWER,
    improves_on="zf",
    quick_sum=quick_sum,
)
