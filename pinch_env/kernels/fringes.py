"""Choosing each antenna's place among candidates, by what the nodes would then receive."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit
from pinch_env.kernels.elementary import exponential, logarithm


@jit
def _without(links: np.ndarray, guides: int, antenna: int, channel: np.ndarray) -> None:
    """Fill H (K, M) with the sums of the antennas' `links` (K·N, M), but for one antenna's."""
    channel[:] = 0
    for other in range(len(links)):
        if other != antenna:
            for m in range(links.shape[1]):
                channel[other * guides // len(links), m] += links[other, m]


@jit
def _whitening(channel: np.ndarray, guide: int, lower: np.ndarray) -> None:
    """Put in `lower` the inverse Cholesky factor of I + HᴴH, without one guide's row of H."""
    count = channel.shape[1]
    for i in range(count):
        for j in range(i + 1):
            total = 1.0 + 0j if i == j else 0j
            for k in range(len(channel)):
                if k != guide:
                    total += channel[k, i] * channel[k, j].conjugate()
            for n in range(j):
                total -= lower[i, n] * lower[j, n].conjugate()
            lower[i, j] = total / lower[j, j].real if j < i else math.sqrt(max(total.real, 1.0))
    for j in range(count):
        lower[j, j] = 1 / lower[j, j].real
        for i in range(j + 1, count):
            total = 0j
            for n in range(j, i):
                total -= lower[i, n] * lower[n, j]
            lower[i, j] = total / lower[i, i].real


@jit
def _add_merits(
    channel: np.ndarray,
    guide: int,
    real: Floats,
    imag: Floats,
    weights: Floats,
    fairness: float,
    work: Floats,
) -> None:
    """Put Σ w_m ln(1 + ‖h_m‖²) in `work[0]`, for candidates (M, C) of a guide's row of H.

    With another `fairness` than 1, the nodes that are served count by their α-fair mean.
    """
    merits, powers = work[0], work[1]
    merits[:] = 0.0
    powers[:] = 0.0
    order = 1 - fairness
    served = 0.0
    for m in range(len(real)):
        floor = 1.0
        for k in range(len(channel)):
            if k != guide:
                floor += channel[k, m].real ** 2 + channel[k, m].imag ** 2
        a, b, weight = real[m], imag[m], weights[m]
        if weight > 0 and abs(order) > 1e-6:
            served += weight
            for c in range(len(merits)):
                powers[c] += weight * exponential(
                    order * logarithm(floor + a[c] * a[c] + b[c] * b[c])
                )
        elif weight != 0:
            for c in range(len(merits)):
                merits[c] += weight * logarithm(floor + a[c] * a[c] + b[c] * b[c])
    for c in range(len(merits) if served else 0):
        merits[c] += served / order * logarithm(powers[c] / served)


@jit
def _add_separation(
    lower: np.ndarray, real: Floats, imag: Floats, weight: float, work: Floats
) -> None:
    """Add v ln det(I + HᴴH) to `work[0]`, up to what all candidates for the row share."""
    merits, total, x, y = work[0], work[1], work[2], work[3]
    total[:] = 1.0
    for i in range(len(real)):
        x[:] = 0.0
        y[:] = 0.0
        for j in range(i + 1):
            p, q, a, b = lower[i, j].real, lower[i, j].imag, real[j], imag[j]
            for c in range(len(merits) if p != 0 or q != 0 else 0):
                x[c] += p * a[c] - q * b[c]
                y[c] += p * b[c] + q * a[c]
        for c in range(len(merits)):
            total[c] += x[c] * x[c] + y[c] * y[c]
    for c in range(len(merits)):
        merits[c] += weight * logarithm(total[c])


@jit
def choose(
    table: np.ndarray,
    places: Floats,
    weights: Floats,
    picks: np.ndarray,
    guides: int,
    spacing: float,
    passes: int,
    fairness: Floats,
) -> None:
    """Give each antenna in turn the candidate with the most Σ w ln(1 + ‖h‖²) + v ln det(I + HᴴH).

    `table` (B, M, K·N, C) has the candidates' links, and `places` (B, K·N, C) their distances along
    the guide, which must stay `spacing` apart. `weights` (B, M + 1) are w and then v. `picks`
    (B, K·N) are the candidates' indices, which change in place. An antenna at −1 is not yet placed.
    `fairness` (B,) is α, which is 1 for the sum above.
    """
    batch, nodes, antennas, count = table.shape
    each = antennas // guides
    links = np.empty((antennas, nodes), np.complex128)
    channel = np.empty((guides, nodes), np.complex128)
    lower = np.empty((nodes, nodes), np.complex128)
    real = np.empty((nodes, count))
    imag = np.empty((nodes, count))
    work = np.empty((4, count))
    merits = work[0]
    for b in range(batch):
        for n in range(antennas):
            for m in range(nodes):
                links[n, m] = table[b, m, n, picks[b, n]] if picks[b, n] >= 0 else 0j
        resting = 0
        for turn in range(passes * antennas):
            n = turn % antennas
            guide = n // each
            _without(links, guides, n, channel)
            for m in range(nodes):
                rest, own, x, y = channel[guide, m], table[b, m, n], real[m], imag[m]
                for c in range(count):
                    x[c] = rest.real + own[c].real
                    y[c] = rest.imag + own[c].imag
            _add_merits(channel, guide, real, imag, weights[b], fairness[b], work)
            if weights[b, nodes] != 0:
                _whitening(channel, guide, lower)
                _add_separation(lower, real, imag, weights[b, nodes], work)
            candidates = places[b, n]
            for other in range(guide * each, (guide + 1) * each):
                if other != n and picks[b, other] >= 0:
                    taken = places[b, other, picks[b, other]]
                    for c in range(count):
                        merits[c] -= 1e9 * (abs(candidates[c] - taken) < spacing)
            best = picks[b, n] if picks[b, n] >= 0 else count // 2
            for c in range(count):
                if merits[c] > merits[best]:
                    best = c
            resting = resting + 1 if best == picks[b, n] else 1
            picks[b, n] = best
            for m in range(nodes):
                links[n, m] = table[b, m, n, best]
            if resting == antennas:
                break
