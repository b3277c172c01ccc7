"""Beams from what each node should receive. `physics.variables.beams` has the formula."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import jit

_SILENT = 1e-100
_POWER_CONTROL_ROUNDS = 200  # at most


@jit
def _factorise(unit: np.ndarray, slack: Floats, lower: np.ndarray) -> None:
    """Put the Cholesky factor of diag(slack) + Uᵀ Ū in `lower`, with its diagonal inverted."""
    feeds, nodes = unit.shape
    for i in range(nodes):
        for j in range(i + 1):
            total = 0j
            for k in range(feeds):
                total += unit[k, i] * unit[k, j].conjugate()
            for n in range(j):
                total -= lower[i, n] * lower[j, n].conjugate()
            if j < i:
                lower[i, j] = total * lower[j, j].real
            else:
                lower[i, i] = 1 / math.sqrt(max(total.real, 0.0) + slack[i])


@jit
def _substitute(lower: np.ndarray, vector: np.ndarray) -> None:
    """Solve L Lᴴ x = `vector` in place, for the L of `_factorise`."""
    nodes = len(vector)
    for i in range(nodes):
        for n in range(i):
            vector[i] -= lower[i, n] * vector[n]
        vector[i] *= lower[i, i].real
    for i in range(nodes - 1, -1, -1):
        for n in range(i + 1, nodes):
            vector[i] -= lower[n, i].conjugate() * vector[n]
        vector[i] *= lower[i, i].real


@jit
def directions(
    channel: np.ndarray, slack: Floats, targets: np.ndarray, anchors: np.ndarray
) -> tuple[np.ndarray, Floats]:
    """Beams of power 1 (B, K, J), and the mean SNR (B, J) that each gives the nodes it is for.

    H is (B, K, M), `slack` (B, M) is 1/Λ for columns of length 1, and `targets` (B, M, J) is C. A
    target's phase counts from what its node would hear of a beam for one node, the stream's entry
    of `anchors` (J,). A turn of a node's whole channel then changes no beam.
    """
    batch, feeds, nodes = channel.shape
    streams = targets.shape[2]
    beams = np.empty((batch, feeds, streams), np.complex128)
    gains = np.empty((batch, streams))
    unit = np.empty((feeds, nodes), np.complex128)
    lower = np.empty((nodes, nodes), np.complex128)
    mix = np.empty(nodes, np.complex128)
    shrink = np.empty(nodes)
    for b in range(batch):
        for m in range(nodes):
            power = 0.0
            for k in range(feeds):
                power += channel[b, k, m].real ** 2 + channel[b, k, m].imag ** 2
            shrink[m] = 1 / math.sqrt(power) if power > _SILENT else 0.0
            for k in range(feeds):
                unit[k, m] = channel[b, k, m] * shrink[m]
        _factorise(unit, slack[b], lower)
        for j in range(streams):
            anchor = anchors[j]
            for m in range(nodes):
                mix[m] = targets[b, m, j] * shrink[m]
                if m != anchor and mix[m] != 0:
                    overlap = _SILENT + 0j
                    for k in range(feeds):
                        overlap += unit[k, m] * unit[k, anchor].conjugate()
                    mix[m] *= overlap / math.sqrt(overlap.real**2 + overlap.imag**2)
            _substitute(lower, mix)
            power = _SILENT
            for k in range(feeds):
                total = 0j
                for m in range(nodes):
                    total += unit[k, m].conjugate() * mix[m]
                beams[b, k, j] = total
                power += total.real**2 + total.imag**2
            scale = 1 / math.sqrt(power)
            for k in range(feeds):
                beams[b, k, j] *= scale
            heard = weights = _SILENT
            for m in range(nodes):
                weight = targets[b, m, j].real ** 2 + targets[b, m, j].imag ** 2
                if weight > 0:
                    total = 0j
                    for k in range(feeds):
                        total += channel[b, k, m] * beams[b, k, j]
                    heard += weight * (total.real**2 + total.imag**2)
                    weights += weight
            gains[b, j] = heard / weights
    return beams, gains


@jit
def _share(
    gains: Floats, powers: Floats, level: float, received: float, absolute: float, sent: Floats
) -> float:
    """Fill in the power (J,) that each stream is `sent` with, and return their sum."""
    needed = weights = 0.0
    for j in range(len(gains)):
        needed += powers[j] / gains[j]
        sent[j] = powers[j] if received == 0 else powers[j] * gains[j] ** -received
        weights += sent[j]
    total = min(level if absolute == 0 else level * (needed / level) ** absolute, 1.0)
    for j in range(len(gains)):
        sent[j] *= total / weights
    return total


@jit
def _leakage(channel: np.ndarray, beams: np.ndarray, owners: np.ndarray, leaks: Floats) -> None:
    """Fill in what the owner of each stream hears of each other one's beam, shape (J, J)."""
    for j in range(len(owners)):
        for i in range(len(owners)):
            total = 0j
            for k in range(len(channel) if owners[i] != owners[j] else 0):
                total += channel[k, owners[j]] * beams[k, i]
            leaks[j, i] = total.real**2 + total.imag**2


@jit
def steered(
    channel: np.ndarray,
    targets: np.ndarray,
    anchors: np.ndarray,
    powers: Floats,
    nulls: Floats,
    level: Floats,
    received: Floats,
    absolute: Floats,
    has_owners: bool,
) -> np.ndarray:
    """The beams (B, K, J) of `Steering`. The `powers` (B, J) already have the `level` (B,) in them.

    Λ is `nulls` (B, M) times the SNR that a node would have under maximum ratio, so a node whose
    streams are nearly off is not nulled. One that no stream is for counts with the whole power.
    If the `anchors` own the streams, `absolute` powers also make up for what the others' leak.
    """
    batch, feeds, nodes = channel.shape
    streams = targets.shape[2]
    slack = np.empty((batch, nodes))
    snrs = np.empty(nodes)
    parts = np.empty((nodes, streams))
    usual = np.empty(streams)
    sent = np.empty(streams)
    for b in range(batch):
        for m in range(nodes):
            snrs[m] = _SILENT
            for k in range(feeds):
                snrs[m] += channel[b, k, m].real ** 2 + channel[b, k, m].imag ** 2
        for j in range(streams):
            most = weights = heard = _SILENT
            for m in range(nodes):
                parts[m, j] = targets[b, m, j].real ** 2 + targets[b, m, j].imag ** 2
                most = max(most, parts[m, j])
                weights += parts[m, j]
                heard += parts[m, j] * snrs[m]
            usual[j] = heard / weights
            for m in range(nodes):
                parts[m, j] /= most
        total = _share(usual, powers[b], level[b], received[b], absolute[b], sent)
        for m in range(nodes):
            own = served = 0.0
            for j in range(streams):
                own += parts[m, j] * sent[j]
                served += parts[m, j]
            weight = (own + max(1 - served, 0.0) * total) * snrs[m] * nulls[b, m]
            slack[b, m] = 1 / min(max(weight, 1e-17), 1e9)
    beams, gains = directions(channel, slack, targets, anchors)
    leaks = np.empty((streams, streams))
    for b in range(batch):
        total = _share(gains[b], powers[b], level[b], received[b], absolute[b], sent)
        if has_owners and absolute[b] > 0 and streams > 1:
            _leakage(channel[b], beams[b], anchors, leaks)
            for _ in range(_POWER_CONTROL_ROUNDS):
                for j in range(streams):
                    interference = 0.0
                    for i in range(streams):
                        interference += leaks[j, i] * sent[i]
                    usual[j] = gains[b, j] / (1 + absolute[b] * interference)
                before = total
                total = _share(usual, powers[b], level[b], received[b], absolute[b], sent)
                if abs(total - before) < 1e-12 * total:
                    break
        for j in range(streams):
            amplitude = math.sqrt(sent[j])
            for k in range(feeds):
                beams[b, k, j] *= amplitude
    return beams
