"""The least powers that give all devices one rate. Channels are at 1 mW, and powers in mW."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import inlined, jit
from pinch_env.kernels.allocation import SILENT

_MOST_SNR = 1e13  # over the target. Beyond it, I is lost beside the Gram matrix.


@inlined
def _level(s: float) -> tuple[float, float]:
    """ln((s − 1) e^s + 1), which is ln(ν g) at the best efficiency s; and 1 / its slope by ln s."""
    rest = (s + math.expm1(-s)) / (s * s) if s > 1e-3 else 0.5 - s / 6 + s * s / 24 - s**3 / 120
    return s + math.log(rest * s * s), rest


@jit
def orthogonal(gains: Floats, nats: Floats, optimal: bool) -> tuple[Floats, Floats]:
    """Shares and powers (B, M) for gains (B, M) and a rate (B,) in nats.

    Newton's method on the efficiencies s_m = R / q_m, which keeps Σq = 1 at every step.
    """
    batch, count = gains.shape
    shares = np.full((batch, count), 1 / count)
    powers = np.empty((batch, count))
    logs = np.empty(count)
    levels = np.empty(count)
    slack = np.empty(count)
    for b in range(batch):
        q = shares[b]
        rate = nats[b]
        is_heard = True
        for m in range(count):
            logs[m] = math.log(gains[b, m]) if gains[b, m] > SILENT else 0.0
            is_heard &= gains[b, m] > SILENT
        for _ in range(200 if optimal and is_heard else 0):
            weighted = weights = total = longest = 0.0
            for m in range(count):
                levels[m], slack[m] = _level(rate / q[m])
                levels[m] -= logs[m]
                weighted += q[m] * slack[m] * levels[m]
                weights += q[m] * slack[m]
            for m in range(count):
                step = (weighted / weights - levels[m]) * slack[m]  # of ln s
                q[m] *= 1 / (1 + step) if step > 0 else 1 - step
                total = total + q[m]
                longest = max(longest, abs(step))
            for m in range(count):
                q[m] /= total
            if longest < 1e-6:  # quadratic: the error left is near 1e-12
                break
        for m in range(count):
            powers[b, m] = q[m] * math.expm1(rate / q[m]) / gains[b, m] if is_heard else math.inf
    return shares, powers


@inlined
def invert(matrix: np.ndarray) -> bool:
    """Invert a Hermitian matrix that is at least I, in place. False if rounding has spoilt it."""
    count = len(matrix)
    for p in range(count):
        if not matrix[p, p].real > 0.5:
            return False
        scale = 1 / matrix[p, p].real
        matrix[p, p] = 1.0
        for j in range(count):
            matrix[p, j] *= scale
        for i in range(count):
            if i != p:
                factor = matrix[i, p]
                matrix[i, p] = 0.0
                for j in range(count):
                    matrix[i, j] -= factor * matrix[p, j]
    return True


@inlined
def _solve_positive(system: Floats) -> bool:
    """Solves [A | b] in place, for b > 0 and an A with no positive entry off its diagonal.

    False if it has no positive solution, which is when a pivot is not positive.
    """
    count = len(system)
    for p in range(count):
        if not system[p, p] > 0:
            return False
        for i in range(p + 1, count):
            factor = system[i, p] / system[p, p]
            for j in range(p + 1, count + 1):
                system[i, j] -= factor * system[p, j]
    for p in range(count - 1, -1, -1):
        for j in range(p + 1, count):
            system[p, count] -= system[p, j] * system[j, count]
        system[p, count] /= system[p, p]
        if not system[p, count] > 0:
            return False
    return True


@inlined
def _settle(
    gram: np.ndarray, snr: float, most: float, powers: Floats, errors: np.ndarray, system: Floats
) -> bool:
    """Raise `powers` from those without interference to the fixed point; False if that is too high.

    Each step fixes the MMSE receivers and solves for the powers, which is Newton's method. Where
    those receivers allow no solution, the devices are balanced at the total `most`: if all of them
    fall short there, no lower total will do.
    """
    count = len(powers)
    at_most = False
    for _ in range(300):
        for i in range(count):
            for j in range(count):
                errors[i, j] = gram[i, j] * math.sqrt(powers[i] * powers[j]) + (i == j)
        if not invert(errors):  # to the covariance of the estimates' errors
            return False
        for i in range(count):
            own = errors[i, i].real
            noise = own * (1 - own)
            for j in range(count):
                if j != i:
                    system[i, j] = -(errors[i, j].real ** 2 + errors[i, j].imag ** 2)
                    noise += system[i, j]
            system[i, i], system[i, count] = (1 - own) ** 2 / snr, noise
        if _solve_positive(system):
            longest = 0.0
            at_most = False
            for m in range(count):
                powers[m] *= system[m, count]
                longest = max(longest, abs(system[m, count] - 1))
            if longest < 1e-5:  # quadratic, with a small constant
                return True
            if powers.sum() <= most:
                continue
        else:
            all_short = at_most
            for m in range(count):
                lack = snr * errors[m, m].real / (1 - errors[m, m].real)
                all_short &= lack >= 1
                powers[m] *= math.sqrt(lack)
            if all_short:
                return False
        scale = most / powers.sum()
        at_most = True
        for m in range(count):
            powers[m] *= scale
    return False


@jit
def under_interference(channel: np.ndarray, snr: Floats, most: float) -> Floats:
    """Powers (B, M) for MMSE receivers, from H (B, K, M) and a target SINR (B,)."""
    batch, feeds, count = channel.shape
    powers = np.empty((batch, count))
    system = np.empty((count, count + 1))
    gram = np.empty((count, count), np.complex128)
    errors = np.empty((count, count), np.complex128)
    for b in range(batch):
        own = powers[b]
        alone = 0.0
        for i in range(count):
            for j in range(i, count):
                total = 0j
                for k in range(feeds):
                    total += channel[b, k, i].conjugate() * channel[b, k, j]
                gram[i, j], gram[j, i] = total, total.conjugate()
            own[i] = snr[b] / gram[i, i].real if gram[i, i].real > SILENT else math.inf
            alone += own[i]
        # Each device takes Γ / (1 + Γ) of a feed's dimension.
        may_fit = alone <= most and alone < math.inf and (count - feeds) * snr[b] < feeds
        limit = min(most, _MOST_SNR * alone / count)
        if not (may_fit and _settle(gram, snr[b], limit, own, errors, system)):
            own[:] = math.inf
    return powers
