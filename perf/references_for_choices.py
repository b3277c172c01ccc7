"""References for the casebook's problems with choices, slots, or links to other points.

Like those of `references`, they use neither `baselines` nor our physics. Each gives the value of
one layout, with every discrete choice tried. Positions x have the shape (B, K, N).
"""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from perf.references import (
    channel_of,
    guides_y,
    least_power,
    links_of,
    moved_in_turn,
    rates_of,
    wmmse,
)
from pinch_env import Scenario


def _searched(
    rate: Callable[[np.ndarray], np.ndarray], scenario: Scenario, starts: np.ndarray, points: int
) -> np.ndarray:
    """Return x (1, K, N), once each antenna has taken its best place in each of three rounds."""
    guides, antennas = scenario.n_waveguides, scenario.n_antennas
    x = np.resize(starts, (guides, antennas)) * 0.99 + np.arange(antennas) * scenario.spacing

    def of_places(x: np.ndarray, k: int, n: int, places: np.ndarray) -> np.ndarray:
        trials = np.repeat(x[None], len(places), axis=0)
        trials[:, k, n] = places
        return rate(trials)

    return moved_in_turn(of_places, scenario, x, points, rounds=3)[None]


def noma_sum_rate(channel: np.ndarray, guides: tuple[int, ...], floor: float = 0.5) -> np.ndarray:
    """Serve each guide's users from the weakest on. An infeasible row gets a value below 0."""
    heard = abs(channel) ** 2 / channel.shape[1]
    total = np.zeros(len(channel))
    shortfall = np.zeros(len(channel))
    for k in set(guides):
        own = np.equal(guides, k)
        others = heard[:, sorted(set(guides) - {k})].sum(axis=1)
        *weaker, strongest = np.sort((heard[:, k] / (1 + others))[:, own], axis=1).T
        left = 1.0
        for gain in weaker:
            left = left - (1 - 2**-floor) * (left + 1 / gain)
        shortfall += np.maximum(2**floor - 1 - left * strongest, 0)
        total += floor * len(weaker) + np.log2(1 + np.maximum(left * strongest, 0))
    return np.where(shortfall > 0, -shortfall, total)


def _noma_assignment(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """An element-wise search for each assignment."""
    found = []
    for guides in itertools.product(range(scenario.n_waveguides), repeat=len(devices)):

        def rate(x: np.ndarray, guides: tuple[int, ...] = guides) -> np.ndarray:
            links = links_of(scenario, devices, x, guides_y(scenario))
            return noma_sum_rate(channel_of(links), guides)

        starts = devices[np.argsort(guides, kind="stable"), 0]
        found.append(rate(_searched(rate, scenario, starts, points))[0])
    return max(*found, 0)


def _slots_least_power(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """Duality, for every choice of slots."""
    count = scenario.n_slots or 0
    x = np.tile((np.arange(count) + 0.5) * scenario.length / count, (1, scenario.n_waveguides, 1))
    links = links_of(scenario, devices, x, guides_y(scenario)) * np.sqrt(count)
    every = np.array(list(itertools.product([0, 1], repeat=count)))
    every = every[np.isin(every.sum(axis=1), np.arange(1, scenario.n_antennas + 1))]
    weights = every / np.sqrt(every.sum(axis=1, keepdims=True))
    choices = np.array(list(itertools.product(weights, repeat=scenario.n_waveguides)))
    return float(least_power(300)(scenario, links * choices[:, None]).min())


def _water_filled(gains: np.ndarray, rate: float) -> float:
    """The least Σ p with which Σ log2(1 + p g) reaches `rate`, over one user's carriers."""
    gains = np.sort(gains)[::-1]
    for count in range(len(gains), 0, -1):
        level = 2 ** ((rate - np.log2(gains[:count]).sum()) / count)
        if level >= 1 / gains[count - 1]:
            return float((level - 1 / gains[:count]).sum())
    return np.inf


def ofdma_min_rate(gains: np.ndarray) -> float:
    """Every assignment of the carriers' `gains` (C, M), with water-filling inside a bisection."""
    carriers, users = gains.shape
    best = 0.0
    for owners in np.array(list(itertools.product(range(users), repeat=carriers))):

        def is_reached(rate: float, owners: np.ndarray = owners) -> bool:
            each = (_water_filled(gains[owners == m, m], carriers * rate) for m in range(users))
            return sum(each) <= carriers

        if is_reached(best + 1e-6):
            high = 40.0
            while high - best > 1e-6:
                middle = (best + high) / 2
                best, high = (middle, high) if is_reached(middle) else (best, middle)
    return best


def _ofdma(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """Candidate places get their best even assignment at equal powers. The last is solved."""
    count, users = 6, len(devices)
    carriers = scenario.carrier_hz + ((np.arange(count) + 0.5) / count - 0.5) * 500e6
    rooms = [dataclasses.replace(scenario, carrier_hz=each) for each in carriers]
    even = np.array(sorted(set(itertools.permutations(np.arange(count) % users))))
    is_own = even[..., None] == np.arange(users)

    def gains(x: np.ndarray) -> np.ndarray:
        each = [links_of(room, devices, x, guides_y(room)).sum(-1) for room in rooms]
        return (abs(np.stack(each, axis=1)) ** 2).sum(-1)

    def rate(x: np.ndarray) -> np.ndarray:
        rates = np.einsum("bcm,acm->bam", np.log2(1 + gains(x)), 1.0 * is_own, optimize=True)
        return rates.min(axis=2).max(axis=1)

    return ofdma_min_rate(gains(_searched(rate, scenario, devices[:, 0], points))[0])


def _covert_disc(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """The most power that keeps a finer grid over the disc below the limit, on one guide."""
    offsets = np.outer([0.25, 0.5, 0.75, 1], np.exp(2j * np.pi * np.arange(48) / 48)).ravel()
    disc = devices[1] + np.column_stack([offsets.real, offsets.imag])

    def rate(x: np.ndarray, every: int = 4) -> np.ndarray:
        loudest = abs(links_of(scenario, disc[::every], x, np.zeros(1))).sum((2, 3)).max(axis=1)
        user = abs(links_of(scenario, devices[:1], x, np.zeros(1)).sum((1, 2, 3)))
        return np.log2(1 + np.minimum(0.1 / loudest**2, 1) * user**2)

    return float(rate(_searched(rate, scenario, devices[:1, 0], points), every=1)[0])


def _surface(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """On one guide, the best phases turn each tile's path onto the direct one."""
    tiles = np.column_stack([15 + 0.25 * np.arange(-1.5, 2), np.full(4, 5)])
    onward = np.sqrt(((tiles - devices[0]) ** 2).sum(axis=1) + 1.5**2)
    from_tiles = dataclasses.replace(scenario, height=scenario.height - 1.5)

    def rate(x: np.ndarray) -> np.ndarray:
        direct = abs(links_of(scenario, devices, x, np.zeros(1)).sum((1, 2, 3)))
        incoming = abs(links_of(from_tiles, tiles, x, np.zeros(1)).sum((2, 3)))
        return np.log2(1 + (direct + incoming @ (0.04 / (scenario.wavelength * onward))) ** 2)

    starts = devices[:, 0], tiles[:1, 0]
    return max(float(rate(_searched(rate, scenario, each, points))[0]) for each in starts)


def _sum_rate_by_mmse(channel: np.ndarray) -> np.ndarray:
    """The better of regularised zero forcing for two users, and of serving one alone."""
    both = rates_of(channel, wmmse(channel, np.ones(2), np.ones(2), 0)).sum(axis=1)
    return np.maximum(both, np.log2(1 + (abs(channel) ** 2).sum(axis=1).max(axis=1)))


def _best_phases(direct: np.ndarray, paths: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """L-BFGS on the angles from each of the `starts`, for H (K, M) and paths (K, M, E)."""
    steps = 1e-6 * np.eye(paths.shape[2] + 1, paths.shape[2])

    def loss(angles: np.ndarray) -> tuple[float, np.ndarray]:
        added = np.einsum("kme,be->bkm", paths, np.exp(1j * (angles + steps)))
        found = -_sum_rate_by_mmse(direct + added)
        return found[-1], (found[:-1] - found[-1]) / 1e-6

    runs = [minimize(loss, each, jac=True, method="L-BFGS-B") for each in starts]
    return min(runs, key=lambda run: run.fun).x


def surface_channels(
    scenario: Scenario, devices: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The direct H (B, K, M) of `surface_and_beams`, and its paths (B, K, M, E)."""
    elements = np.column_stack(
        [15 + np.arange(-15.5, 16) * scenario.wavelength / 2, np.full(32, 5)]
    )
    onward = np.sqrt(((elements - devices[:, None]) ** 2).sum(axis=2) + 1.5**2)
    lowered = dataclasses.replace(scenario, height=scenario.height - 1.5)
    incoming = channel_of(links_of(lowered, elements, x, y))
    reflected = 0.1 * np.exp(2j * np.pi * onward / scenario.wavelength) / onward
    return channel_of(links_of(scenario, devices, x, y)) / 10, incoming[:, :, None] * reflected


def surface_sum_rate(direct: np.ndarray, paths: np.ndarray, angles: np.ndarray | None) -> float:
    """The phases from some starts, and then WMMSE, on one channel."""
    starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (6, 32))
    angles = _best_phases(direct, paths, starts if angles is None else np.vstack([angles, starts]))
    channel = (direct + paths @ np.exp(1j * angles))[None]
    both = rates_of(channel, wmmse(channel, np.ones(2), np.ones(2), 300)).sum()
    return float(max(both, _sum_rate_by_mmse(channel)[0]))


def _surface_and_beams(scenario: Scenario, devices: np.ndarray, points: int) -> float:
    """The phases and the positions in turn, from antennas at the users or at the surface."""
    y = guides_y(scenario)
    first, second = devices[devices[:, 1].argsort(), 0]
    found = []
    for starts in ([first, first, second, second], [first, first, 15, 15], [15] * 4):
        x = np.reshape(starts, (1, 2, 2)) * 0.999 + np.arange(2) * scenario.spacing
        angles = np.zeros(32)
        for _ in range(3):
            direct, paths = (each[0] for each in surface_channels(scenario, devices, x, y))
            aligned = np.angle(direct[..., None] * paths.conj()).reshape(-1, 32)
            angles = _best_phases(direct, paths, np.vstack([angles, aligned]))

            def rate(
                x: np.ndarray, k: int, n: int, places: np.ndarray, angles: np.ndarray = angles
            ) -> np.ndarray:
                trials = np.repeat(x[None], len(places), axis=0)
                trials[:, k, n] = places
                direct, paths = surface_channels(scenario, devices, trials, y)
                return _sum_rate_by_mmse(direct + paths @ np.exp(1j * angles))

            x = moved_in_turn(rate, scenario, x[0], points, rounds=1)[None]
        direct, paths = (each[0] for each in surface_channels(scenario, devices, x, y))
        found.append(surface_sum_rate(direct, paths, angles))
    return max(found)


REFERENCES: dict[str, Callable[[Scenario, np.ndarray, int], float]] = {
    "noma_assignment": _noma_assignment,
    "slots_least_power": _slots_least_power,
    "ofdma": _ofdma,
    "covert_disc": _covert_disc,
    "surface": _surface,
    "surface_and_beams": _surface_and_beams,
}
