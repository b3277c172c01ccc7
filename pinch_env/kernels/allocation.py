"""The max-min shares by Newton's method on the equal-rate system. Rates here are in nats."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import inlined, jit, jit_unless_quick
from pinch_env.kernels.elementary import LN2, logarithm

_LANES = 128
SILENT = 1e-280  # a gain below this counts as zero: its reciprocal would soon overflow
_ORDINARY = 0.05  # below this gain the plain Newton system is too ill-conditioned to trust


@inlined
def _plain_newton(gains: Floats, shares: Floats, work: Floats, has_guess: bool) -> float:
    """Newton on q_m ln(1 + g_m/q_m) = R, Σ q_m = 1. Returns R, or −1 if it does not settle.

    With `has_guess`, it starts from the `shares` as they are.
    """
    count = len(gains)
    total = 0.0
    for m in range(count):
        if not gains[m] > _ORDINARY:
            return -1.0
        if not has_guess:
            shares[m] = 1 / math.log(1 + count * gains[m])
        total += shares[m]
    for m in range(count):
        shares[m] /= total
    for _ in range(12):
        weighted = weights = 0.0
        for m in range(count):
            share = shares[m]
            gain = gains[m]
            efficiency = math.log(1 + gain / share)
            work[0, m] = share * efficiency
            work[1, m] = (share + gain) / (efficiency * (share + gain) - gain)
            weighted += work[0, m] * work[1, m]
            weights += work[1, m]
        rate = weighted / weights
        settled = True
        for m in range(count):
            step = (rate - work[0, m]) * work[1, m]
            shares[m] += step
            if not shares[m] > 0:
                return -1.0
            settled &= abs(step) < 1e-6 * shares[m]  # quadratic: the error left is near 1e-12
        if settled:
            return rate
    return -1.0


@jit
def _headroom(efficiency: float) -> tuple[float, float]:
    """φ(s) = ln((e^s − 1)/s), which is ln(g/R) at efficiency s = R/q, and its slope."""
    s = efficiency
    if s < 0.02:
        square = s * s
        fourth = square * square
        value = s / 2 + square / 24 - fourth / 2880 + square * fourth / 181440
        return value, 0.5 + s / 12 - s * square / 720
    rest = -math.expm1(-s)
    return s + math.log(rest / s), 1 / rest - 1 / s


@jit
def _efficiency(headroom: float, guess: float) -> tuple[float, float]:
    """The inverse of φ, and φ' there. φ is convex with φ(s) ≥ s/2, so Newton falls to the root.

    From a `guess` below the root it first overshoots. A guess of infinity is none.
    """
    s = min(guess, 2 * headroom)
    slope = 0.5
    for _ in range(50):
        value, slope = _headroom(s)
        step = (value - headroom) / slope
        s -= step
        if abs(step) <= 1e-9 * s:
            break
    return s, slope


@jit
def _bracketed_newton(gains: Floats, shares: Floats) -> float:
    """The same system in one unknown, the weakest device's efficiency, for any gains.

    Every other efficiency follows from φ(s_m) = φ(s_w) + ln(g_m/g_w), which never subtracts
    R from a gain next to it. Silent devices get no share, since none would help them.
    """
    weakest = math.inf
    active = 0
    for gain in gains:
        if gain > SILENT:
            weakest = min(weakest, gain)
            active += 1
    if active == 0:
        for m in range(len(gains)):
            shares[m] = 1 / len(gains)
        return 0.0
    low, high = math.log1p(weakest), math.log1p(active * weakest)  # its share is in [1/M, 1]
    s = low
    rate = 0.0
    total = 1.0
    for _ in range(100):
        headroom, slope = _headroom(s)
        last_rate = rate
        rate = weakest * math.exp(-headroom)
        total = sensitivity = 0.0
        for m in range(len(gains)):
            guess = last_rate / shares[m] if last_rate > 0 and shares[m] > 0 else math.inf
            shares[m] = 0.0
            if gains[m] > SILENT:
                if gains[m] < 2 * weakest:
                    lead = math.log1p((gains[m] - weakest) / weakest)
                else:
                    lead = math.log(gains[m]) - math.log(weakest)
                own, own_slope = _efficiency(headroom + lead, guess) if lead else (s, slope)
                shares[m] = rate / own
                total += shares[m]
                sensitivity += shares[m] * slope * (s + s / (own * own_slope))
        if abs(total - 1) < 1e-13 or high - low <= 1e-15 * high:
            break
        low, high = (s, high) if total > 1 else (low, s)
        s *= math.exp(math.log(total) * total / sensitivity)
        if not low < s < high:
            s = (low + high) / 2
    for m in range(len(gains)):
        shares[m] /= total
    return rate


@jit
def allocate(gains: Floats, shares: Floats, work: Floats) -> float:
    """Fill `shares` and return the rate of every device that is not silent. `work` is (2, M)."""
    rate = _plain_newton(gains, shares, work, False)
    return rate if rate >= 0 else _bracketed_newton(gains, shares)


@jit
def min_rate_and_slopes(gains: Floats, slopes: Floats, work: Floats) -> float:
    """The max-min rate R in bit/s/Hz; fills `slopes` with ∂R/∂g_m. `work` is (3, M).

    Silent devices are left out, so that an optimiser still serves the others.
    """
    return nearby_rate_and_slopes(gains, slopes, work, False)


@jit
def nearby_rate_and_slopes(gains: Floats, slopes: Floats, work: Floats, is_near: bool) -> float:
    """`min_rate_and_slopes`, in half the time if the last call with this `work` `is_near`."""
    shares = work[2]
    rate = _plain_newton(gains, shares, work, is_near)
    if rate < 0:
        rate = _bracketed_newton(gains, shares)
    total = 0.0
    for m in range(len(gains)):
        slopes[m] = 0.0
        if gains[m] > SILENT:
            snr = gains[m] / shares[m]
            # ∂R_m/∂q_m, by its series where the two terms cancel
            if snr < 1e-4:
                gradient = max(snr * snr * (0.5 - 2 * snr / 3 + 0.75 * snr * snr), SILENT)
            else:
                gradient = rate / shares[m] - snr / (1 + snr)
            slopes[m] = 1 / (gradient * (1 + snr))
            total += 1 / gradient
    if total > 0:
        for m in range(len(gains)):
            slopes[m] /= total * LN2
    return rate / LN2


@jit
def newton_in_lanes(gains: Floats, shares: Floats, work: Floats, lanes: int) -> None:
    """Three steps of `_plain_newton` for each column of `gains` (M, L), in SIMD lanes.

    `work` is (2M + 3, L). Its first row gets R, or −1 where that has not settled.
    """
    count = len(gains)
    rate = work[0]
    weights = work[1]
    unsettled = work[2]
    for i in range(lanes):
        weights[i] = 0.0
    for m in range(count):
        g = gains[m]
        q = shares[m]
        for i in range(lanes):
            q[i] = 1 / logarithm(1 + count * g[i])
            weights[i] += q[i]
    for m in range(count):
        q = shares[m]
        for i in range(lanes):
            q[i] /= weights[i]
    for _ in range(3):
        for i in range(lanes):
            rate[i] = weights[i] = unsettled[i] = 0.0
        for m in range(count):
            g = gains[m]
            q = shares[m]
            own = work[3 + m]
            slack = work[3 + count + m]
            for i in range(lanes):
                efficiency = logarithm(1 + g[i] / q[i])
                own[i] = q[i] * efficiency
                slack[i] = (q[i] + g[i]) / (efficiency * (q[i] + g[i]) - g[i])
            for i in range(lanes):
                rate[i] += own[i] * slack[i]
                weights[i] += slack[i]
        for i in range(lanes):
            rate[i] /= weights[i]
        for m in range(count):
            g = gains[m]
            q = shares[m]
            own = work[3 + m]
            slack = work[3 + count + m]
            for i in range(lanes):
                step = (rate[i] - own[i]) * slack[i]
                q[i] += step
                unsettled[i] += 0.0 if (abs(step) < 1e-5 * q[i]) & (g[i] > _ORDINARY) else 1.0
    for i in range(lanes):
        rate[i] = -1.0 if unsettled[i] else rate[i]


@jit_unless_quick(lambda gains: 1e-4 * gains.size)
def max_min(gains: Floats) -> tuple[Floats, Floats, Floats]:
    """Shares (B, M), rates (B, M) and min rate (B,) in bit/s/Hz, from gains (B, M)."""
    batch, count = gains.shape
    shares = np.empty_like(gains)
    rates = np.empty_like(gains)
    min_rate = np.empty(batch)
    space = np.empty((4 * count + 3, min(batch, _LANES)))
    g = space[:count]
    q = space[count : 2 * count]
    work = space[2 * count :]
    spare = np.empty((2, count))
    for first in range(0, batch, _LANES):
        given = gains[first:]
        own = shares[first:]
        each = rates[first:]
        least = min_rate[first : first + _LANES]
        for m in range(count):
            for i in range(len(least)):
                g[m, i] = given[i, m]
        newton_in_lanes(g, q, work, len(least))
        for i in range(len(least)):
            least[i] = work[0, i] / LN2
        for m in range(count):
            for i in range(len(least)):
                own[i, m] = q[m, i]
                each[i, m] = least[i]
        for i in range(len(least)):
            if not least[i] >= 0:
                least[i] = rate = allocate(given[i], own[i], spare) / LN2
                for m in range(count):
                    each[i, m] = rate
                    if not given[i, m] > SILENT:
                        each[i, m] = least[i] = 0.0
    return shares, rates, min_rate


@jit_unless_quick(lambda gains: 1e-4 * gains.size)
def max_min_slopes(gains: Floats) -> Floats:
    """∂R/∂g_m for each row of gains (B, M)."""
    slopes = np.empty_like(gains)
    work = np.empty((3, gains.shape[1]))
    for b in range(len(gains)):
        min_rate_and_slopes(gains[b], slopes[b], work)
    return slopes


@jit_unless_quick(lambda rates: 1e-5 * rates.size)
def totals(rates: Floats) -> tuple[Floats, Floats]:
    """The least and the sum of each row. NumPy is slow along a short axis."""
    least = np.empty(len(rates))
    total = np.empty(len(rates))
    for b in range(len(rates)):
        least[b] = total[b] = rates[b, 0]
    for m in range(1, rates.shape[1]):
        for b in range(len(rates)):
            least[b] = min(least[b], rates[b, m])
            total[b] = total[b] + rates[b, m]
    return least, total


@jit_unless_quick(lambda gains: 1e-4 * gains.size)
def max_min_with_totals(gains: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The shares and rates of `max_min`, and their `totals`, for the price of one call."""
    shares, rates, _ = max_min(gains)
    least, total = totals(rates)
    return shares, rates, least, total
