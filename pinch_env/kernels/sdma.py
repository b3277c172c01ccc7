"""The powers q of the dual uplink that give a downlink its best linear beams, with Σq = 1.

Everything follows from E = (I + √Q HᴴH √Q)⁻¹, the covariance of the MMSE estimates' errors. Device
m has the rate −ln E_mm, and ∂E_mm / ∂ln q_j = |E_mj|² for every other device j.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit
from pinch_env.kernels.allocation import SILENT
from pinch_env.kernels.powers import invert

MOST_SNR = 1e11  # beyond it I is lost beside HᴴH, so the powers are those for this SNR
_IDLE = 1e-30  # the power of a device that is not served, at which its slopes are still defined
_FIRST_DEVICES = 4  # the strongest so many each begin a group to serve


@jit
def _gram(channel: np.ndarray, gram: np.ndarray, heard: np.ndarray) -> int:
    """Fill `gram` with HᴴH, and `heard` with the devices that have a channel, strongest first.

    Returns the number of those.
    """
    feeds, devices = channel.shape
    count = 0
    for i in range(devices):
        for j in range(i, devices):
            total = 0j
            for k in range(feeds):
                total += channel[k, i].conjugate() * channel[k, j]
            gram[i, j] = total
            gram[j, i] = total.conjugate()
        if gram[i, i].real > SILENT:
            rank = count
            while rank and gram[i, i].real > gram[heard[rank - 1], heard[rank - 1]].real:
                heard[rank] = heard[rank - 1]
                rank -= 1
            heard[rank] = i
            count += 1
    if count and gram[heard[0], heard[0]].real > MOST_SNR:
        gram *= MOST_SNR / gram[heard[0], heard[0]].real
    return count


@jit
def _sum_rate(
    gram: np.ndarray, served: np.ndarray, powers: Floats, errors: np.ndarray, sinrs: Floats
) -> float:
    """Fill `errors` with E and `sinrs` for the devices `served`. Return their sum rate in nats."""
    count = len(served)
    for i in range(count):
        for j in range(count):
            errors[i, j] = gram[served[i], served[j]] * math.sqrt(powers[i] * powers[j]) + (i == j)
    invert(errors[:count, :count])
    total = 0.0
    for i in range(count):
        own = errors[i, i].real
        rest = 1 - own
        if rest < 1e-4:  # the difference has lost digits, and this sum has not
            rest = 0.0
            for j in range(count):
                entry = gram[served[i], served[j]] * errors[j, i]
                rest += entry.real * math.sqrt(powers[i] * powers[j])
        sinrs[i] = max(rest / own, 1e-300)
        total += math.log1p(sinrs[i])
    return total


@jit
def _balancing_step(errors: np.ndarray, sinrs: Floats, powers: Floats, system: Floats) -> float:
    """Take a Newton step in ln q toward equal ln SINR. Return its longest component."""
    count = len(powers)
    for i in range(count):
        scale = 1 / (errors[i, i].real ** 2 * sinrs[i])
        for j in range(count):
            system[i, j] = -scale * (errors[i, j].real ** 2 + errors[i, j].imag ** 2)
        system[i, i] = 1 + 1e-9  # without noise the system would be singular
        system[i, count] = 1.0
        system[i, count + 1] = math.log(sinrs[i] / sinrs[0])
    for p in range(count):  # the diagonal dominates, so no pivoting is needed
        for i in range(count):
            if i != p:
                factor = system[i, p] / system[p, p]
                for j in range(p + 1, count + 2):
                    system[i, j] -= factor * system[p, j]
    of_level = of_gaps = 0.0
    for i in range(count):
        of_level += powers[i] * system[i, count] / system[i, i]
        of_gaps += powers[i] * system[i, count + 1] / system[i, i]
    longest = 0.0
    for i in range(count):
        system[i, 0] = (of_gaps / of_level * system[i, count] - system[i, count + 1]) / system[i, i]
        longest = max(longest, abs(system[i, 0]))
    for i in range(count):
        powers[i] *= math.exp(system[i, 0] / max(longest / 2, 1))
    powers /= powers.sum()
    return longest


@jit
def for_min_rate(channel: np.ndarray) -> Floats:
    """The powers (B, M) that give all devices of H (B, K, M) one SINR. Silent ones get none."""
    batch, _, devices = channel.shape
    out = np.zeros((batch, devices))
    gram = np.empty((devices, devices), np.complex128)
    errors = np.empty_like(gram)
    system = np.empty((devices, devices + 2))
    heard = np.empty(devices, np.int64)
    sinrs = np.empty(devices)
    scratch = np.empty(devices)
    for b in range(batch):
        count = _gram(channel[b], gram, heard)
        if count == 0:
            out[b] = 1 / devices
            continue
        powers = scratch[:count]
        for i in range(count):
            powers[i] = 1 / gram[heard[i], heard[i]].real
        powers /= powers.sum()
        for _ in range(60):
            _sum_rate(gram, heard[:count], powers, errors, sinrs)
            if (
                _balancing_step(errors, sinrs, powers, system) < 1e-5
            ):  # the error left is its square
                break
        for i in range(count):
            out[b, heard[i]] = powers[i]
    return out


@jit
def _fill_water(costs: Floats, prices: Floats, out: Floats) -> None:
    """Maximise Σ ln(1 + q/cost) − price·q with Σq = 1, by Newton's method on the water level."""
    level = -math.inf
    for i in range(len(out)):
        level = max(level, 1 / (1 + costs[i]) - prices[i])
    for _ in range(100):
        total = slope = 0.0
        for i in range(len(out)):
            height = 1 / max(level + prices[i], 1e-150)
            out[i] = max(height - costs[i], _IDLE)
            total += out[i]
            slope += height * height * (height > costs[i])
        if total < 1 + 1e-9:
            break
        level += (total - 1) / slope
    out /= out.sum()


@jit
def _ascend(
    gram: np.ndarray, heard: np.ndarray, powers: Floats, errors: np.ndarray, work: Floats
) -> float:
    """Raise the sum rate from `powers` to a local optimum, and return it.

    Each step fills water for the devices' own rates, at a price for what they cost the others.
    """
    count = len(heard)
    sinrs, costs, prices = work[0, :count], work[1, :count], work[2, :count]
    target, trial = work[3, :count], work[4, :count]
    total = _sum_rate(gram, heard, powers, errors, sinrs)
    for _ in range(200):
        for j in range(count):
            costs[j] = powers[j] / sinrs[j]
            prices[j] = 0.0
            for i in range(count):
                if i != j:
                    leak = errors[i, j].real ** 2 + errors[i, j].imag ** 2
                    prices[j] += leak * (1 + sinrs[i]) / powers[j]
        _fill_water(costs, prices, target)
        promised = 0.0
        for j in range(count):
            promised += (target[j] - powers[j]) * (1 / (costs[j] + powers[j]) - prices[j])
        step = 1.0
        found = -math.inf
        while step * promised > 1e-10 * total and found < total + step * promised / 100:
            for j in range(count):
                trial[j] = max(powers[j] + step * (target[j] - powers[j]), _IDLE)
            found = _sum_rate(gram, heard, trial, errors, sinrs)
            step /= 2
        if not found > total:
            break
        total = found
        powers[:] = trial
    return total


@jit
def _without_interference(gram: np.ndarray, served: np.ndarray, work: Floats) -> float:
    """Return a ceiling on the sum rate of the devices `served`: that with no interference."""
    count = len(served)
    costs, prices, powers = work[1, :count], work[2, :count], work[3, :count]
    for i in range(count):
        costs[i] = 1 / gram[served[i], served[i]].real
        prices[i] = 0.0
    _fill_water(costs, prices, powers)
    total = 0.0
    for i in range(count):
        total += math.log1p(powers[i] / costs[i])
    return total


@jit
def _gather(gram: np.ndarray, order: np.ndarray, errors: np.ndarray, work: Floats) -> int:
    """Let devices join `order[0]`, the best first, while that raises the sum at equal powers.

    Those that joined are moved to the front of `order`. Returns the size of the group.
    """
    total = math.log1p(gram[order[0], order[0]].real)
    for size in range(1, len(order)):
        powers = work[1, : size + 1]
        powers[:] = 1 / (size + 1)
        best = -1
        for i in range(size, len(order)):
            order[size], order[i] = order[i], order[size]
            found = _sum_rate(gram, order[: size + 1], powers, errors, work[0])
            order[size], order[i] = order[i], order[size]
            if found > total:
                total = found
                best = i
        if best < 0:
            return size
        order[size], order[best] = order[best], order[size]
    return len(order)


@jit
def for_one_group(channel: np.ndarray) -> Floats:
    """Equal powers (B, M) for the group that gathers around the strongest device of H (B, K, M)."""
    batch, _, devices = channel.shape
    out = np.zeros((batch, devices))
    gram = np.empty((devices, devices), np.complex128)
    errors = np.empty_like(gram)
    heard = np.empty(devices, np.int64)
    work = np.empty((2, devices))
    for b in range(batch):
        count = _gram(channel[b], gram, heard)
        size = _gather(gram, heard[:count], errors, work) if count else 0
        for i in range(size):
            out[b, heard[i]] = 1 / size
    return out


@jit
def _start(
    attempt: int,
    gram: np.ndarray,
    order: np.ndarray,
    best: Floats,
    errors: np.ndarray,
    work: Floats,
) -> bool:
    """Put the powers with which an ascent begins in the last row of `work`. False if it has none.

    Attempt 0 serves all devices alike. The next few serve a group around one strong device, and
    each later one leaves one device out of the `best` powers so far.
    """
    count = len(order)
    powers = work[-1, :count]
    groups = min(count, _FIRST_DEVICES)
    powers[:] = 1.0
    if 0 < attempt <= groups:
        order[0], order[attempt - 1] = order[attempt - 1], order[0]
        powers[_gather(gram, order, errors, work) :] = _IDLE
    elif attempt > groups:
        left_out = order[groups - attempt]
        if not 0 < best[left_out] < 1:
            return False
        for i in range(count):
            powers[i] = max(best[order[i]] * (order[i] != left_out), _IDLE)
    return True


@jit
def for_sum_rate(channel: np.ndarray, given: Floats) -> Floats:
    """The powers (B, M) with the best sum rate found on H (B, K, M).

    One ascent begins at the `given` powers (B, M). Others follow, unless fewer devices could not do
    better than that even without interference.
    """
    batch, _, devices = channel.shape
    out = np.zeros((batch, devices))
    gram = np.empty((devices, devices), np.complex128)
    errors = np.empty_like(gram)
    heard = np.empty(devices, np.int64)
    shuffled = np.empty(devices, np.int64)
    work = np.empty((6, devices))
    for b in range(batch):
        count = _gram(channel[b], gram, heard)
        if count == 0:
            out[b] = 1 / devices
            continue
        order, powers = shuffled[:count], work[-1, :count]
        of_fewer = _without_interference(gram, heard[: count - 1], work) if count > 1 else -1.0
        best = -1.0
        for attempt in range(-1, 1 + min(count, _FIRST_DEVICES) + count):
            for i in range(count):
                order[i] = heard[i]
                powers[i] = max(given[b, heard[i]], _IDLE)
            if attempt >= 0 and not _start(attempt, gram, order, out[b], errors, work):
                continue
            powers /= powers.sum()
            found = _ascend(gram, order, powers, errors, work)
            if found > best:
                best = found
                for i in range(count):
                    out[b, order[i]] = powers[i] if powers[i] > 1e-20 else 0.0
            if best > of_fewer * (1 - 1e-9):
                break
    return out
