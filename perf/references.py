"""A reference for each problem of the casebook, found without `baselines` or our physics.

Each is a method that solves the problem's variables on given links, inside an element-wise search
of the positions. Links have the shape (B, M, K, N), and a channel H has (B, K, M).
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import lambertw

from pinch_env import Scenario

Values = Callable[[Scenario, np.ndarray], np.ndarray]  # links to values (B,)


class Reference(NamedTuple):
    method: str
    quick: Values
    """Rates the candidate places, with the variables solved anew for each."""
    exact: Values
    """Gives the value of the last placement, and of a fixed array."""
    sign: float = 1.0
    """It is −1 where lower is better."""


def links_of(scenario: Scenario, devices: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The links (B, M, K, N) of antennas at x (B, K, N), on guides at y (K,)."""
    along = x[:, None] - devices[:, 0, None, None]
    distances = np.sqrt(along**2 + (y - devices[:, 1:])[..., None] ** 2 + scenario.height**2)
    paths = distances - scenario.refractive_index * x[:, None]
    snr = 10 ** ((np.array(scenario.tx_power_dbm) - scenario.noise_dbm) / 10) / x.shape[-1]
    amplitudes = np.sqrt(snr) * scenario.wavelength / (4 * np.pi * distances)
    return amplitudes * np.exp(2j * np.pi * paths / scenario.wavelength)


def channel_of(links: np.ndarray) -> np.ndarray:
    return links.sum(-1).mT


def guides_y(scenario: Scenario) -> np.ndarray:
    return ((np.arange(scenario.n_waveguides) + 0.5) / scenario.n_waveguides - 0.5) * scenario.width


def moved_in_turn(
    rate: Callable[[np.ndarray, int, int, np.ndarray], np.ndarray],
    scenario: Scenario,
    x: np.ndarray,
    points: int,
    rounds: int,
) -> np.ndarray:
    """Move each antenna of x (K, N) to the best of `points` places, and of finer ones there.

    `rate(x, k, n, places)` gives the merit of each place for antenna n of guide k.
    """
    x = x.copy()
    step = scenario.length / points
    for turn, k, n in np.ndindex(rounds, *x.shape):
        for offsets in (None, np.linspace(-1, 1, 41) * min(step, scenario.wavelength / 4)):
            grid = (np.arange(points) + turn / rounds) * step
            places = grid if offsets is None else x[k, n] + offsets
            places = np.append(places.clip(0, scenario.length), x[k, n])
            gaps = abs(places[:, None] - np.delete(x[k], n))
            places = places[(gaps >= scenario.spacing * (1 - 1e-9)).all(axis=1)]
            x[k, n] = places[rate(x, k, n, places).argmax()]
    return x


def element_wise(
    reference: Reference, scenario: Scenario, devices: np.ndarray, points: int
) -> float:
    """Return the reference's value after four rounds of `moved_in_turn`."""
    guides, antennas = scenario.n_waveguides, scenario.n_antennas
    y = guides_y(scenario)
    owners = devices[:, 1].argsort()[
        np.arange(guides * antennas) * len(devices) // (guides * antennas)
    ]
    x = devices[owners, 0].reshape(guides, antennas) * 0.99 + np.arange(antennas) * scenario.spacing

    def rate(x: np.ndarray, k: int, n: int, places: np.ndarray) -> np.ndarray:
        links = np.repeat(links_of(scenario, devices, x[None], y), len(places), axis=0)
        moved = links_of(scenario, devices, places[:, None, None], y[k : k + 1])
        links[:, :, k, n] = moved[:, :, 0, 0] / np.sqrt(antennas)
        return reference.sign * reference.quick(scenario, links)

    x = moved_in_turn(rate, scenario, x, points, rounds=4)
    return float(reference.exact(scenario, links_of(scenario, devices, x[None], y))[0])


def of_centred_array(
    reference: Reference, scenario: Scenario, devices: np.ndarray, elements: int
) -> float:
    """The value on the channel of `elements` that lie λ/2 apart along x, mid-room."""
    x = scenario.length / 2 + (np.arange(elements) - (elements - 1) / 2) * scenario.wavelength / 2
    links = links_of(scenario, devices, x[None, :, None], np.zeros(elements))
    return float(reference.exact(scenario, links)[0])  # a feed's own phase changes no best value


def rates_of(channel: np.ndarray, beams: np.ndarray) -> np.ndarray:
    heard = abs(channel.mT @ beams) ** 2
    wanted = np.einsum("bmm->bm", heard)
    return np.log2(1 + wanted / (1 + heard.sum(-1) - wanted))


def wmmse(channel: np.ndarray, weights: np.ndarray, served: np.ndarray, rounds: int) -> np.ndarray:
    """Beams (B, K, M) by WMMSE, from regularised zero forcing to the users `served` (M,)."""
    eye = np.eye(channel.shape[1])
    chosen = channel * served
    beams = np.linalg.solve(served.sum() * eye + chosen.conj() @ chosen.mT, chosen.conj())
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) * np.sqrt(served.sum()) + 1e-300
    for _ in range(rounds):
        heard = channel.mT @ beams
        wanted = np.einsum("bmm->bm", heard)
        total = 1 + (abs(heard) ** 2).sum(-1)
        receivers = wanted / total
        errors = weights * total / (total - abs(wanted) ** 2)
        loads = (errors * abs(receivers) ** 2)[:, None]
        matrix = loads.sum(-1, keepdims=True) * eye + channel.conj() * loads @ channel.mT
        beams = np.linalg.solve(matrix, channel.conj() * (errors * receivers)[:, None])
        beams /= np.linalg.norm(beams, axis=(1, 2), keepdims=True)
    return beams


def _groups(users: int, size: int | None = None) -> list[np.ndarray]:
    every = (np.array(each) for each in itertools.product([0, 1], repeat=users) if any(each))
    return [each for each in every if size in (None, each.sum())]


def _sum_rate(last_weight: float, rounds: int) -> Values:
    """With rounds, WMMSE from every group of users. Without, its start for the largest groups."""

    def values(scenario: Scenario, links: np.ndarray) -> np.ndarray:
        channel = channel_of(links)
        weights = np.linspace(1, last_weight, channel.shape[2])
        groups = _groups(len(weights), None if rounds else min(channel.shape[1:]))
        found = [rates_of(channel, wmmse(channel, weights, each, rounds)) for each in groups]
        return (np.array(found) @ weights).max(axis=0)

    return values


def _dual_sinrs(channel: np.ndarray, powers: np.ndarray) -> np.ndarray:
    scaled = channel * np.sqrt(powers)[:, None]
    errors = np.linalg.inv(np.eye(powers.shape[1]) + scaled.conj().mT @ scaled)
    return 1 / np.einsum("bmm->bm", errors).real - 1


def _max_min_sinr(rounds: int) -> Values:
    def values(scenario: Scenario, links: np.ndarray) -> np.ndarray:
        channel = channel_of(links)
        powers = np.full((len(channel), channel.shape[2]), 1 / channel.shape[2])
        for _ in range(rounds):
            powers = powers / _dual_sinrs(channel, powers)
            powers /= powers.sum(axis=1, keepdims=True)
        return 10 * np.log10(_dual_sinrs(channel, powers).min(axis=1))

    return values


def least_power(rounds: int) -> Values:
    def values(scenario: Scenario, links: np.ndarray) -> np.ndarray:
        channel = channel_of(links)
        powers = 10 / (abs(channel) ** 2).sum(axis=1)  # for an SINR of 10 dB
        for _ in range(rounds):
            powers = np.minimum(powers * 10 / _dual_sinrs(channel, powers), 1e3)
        total = powers.sum(axis=1)
        found = np.array(scenario.tx_power_dbm) + 10 * np.log10(total)
        return np.where((total > 1) & (rounds > 10), 40, found)

    return values


def _slsqp(aim: Callable[..., np.ndarray], start: np.ndarray, least: float) -> np.ndarray:
    """Raise t + aim(z)[0] with t ≤ aim(z)[1:], over complex z of norm 1. Return that z."""

    def z_of(point: np.ndarray) -> np.ndarray:
        return (point[1:] / np.linalg.norm(point[1:])).view(complex).reshape(start.shape)

    found = minimize(
        lambda point: -point[0] - aim(z_of(point))[0],
        np.append(least, start.ravel().view(float)),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda point: aim(z_of(point))[1:] - point[0]},
        options={"maxiter": 150, "ftol": 1e-7},
    )
    return z_of(found.x)


def _rate_splitting(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """SLSQP, from the best two results of WMMSE with some power moved to a common beam."""
    channel = channel_of(links)
    basis = np.linalg.qr(channel[0].conj())[0]  # no beam gains outside this span
    channel = basis.T @ channel
    users = channel.shape[2]

    def aim(beams: np.ndarray) -> np.ndarray:
        heard = abs(channel[0].T @ beams) ** 2
        common = np.log2(1 + heard[:, 0] / (1 + heard[:, 1:].sum(-1)))
        return np.append(rates_of(channel, beams[None, :, 1:]).sum(), common)

    private = [wmmse(channel, np.ones(users), each, 300) for each in _groups(users)]
    private.sort(key=lambda beams: -rates_of(channel, beams).sum())
    best = rates_of(channel, private[0]).sum()
    common = np.linalg.svd(channel[0].conj())[0][:, :1]
    for beams, share in itertools.product(private[:2], (0.1, 0.7)):
        start = np.hstack([share**0.5 * common, (1 - share) ** 0.5 * beams[0]])
        found = aim(_slsqp(aim, start, aim(start)[1:].min()))
        best = max(best, found[0] + found[1:].min())
    return np.array([best])


def _multicast_on_a_grid(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """Brute force over the beam of two guides."""
    splits, turns = np.meshgrid(np.linspace(0.4, 1.17, 3), np.arange(16) / 16)
    beams = np.array([np.cos(splits), np.sin(splits) * np.exp(2j * np.pi * turns)]).reshape(2, -1)
    return np.log2(1 + (abs(links.sum(-1) @ beams) ** 2).min(axis=1).max(axis=1))


def _multicast(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """SLSQP from the best of 20,000 random beams."""
    channel = channel_of(links)[0]
    channel = np.linalg.qr(channel.conj())[0].T @ channel
    beams = np.random.default_rng(0).normal(size=(20_000, len(channel), 2)) @ [1, 1j]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)

    def aim(beam: np.ndarray) -> np.ndarray:
        return np.append(0, np.log2(1 + abs(beam @ channel) ** 2))

    starts = beams[(abs(beams @ channel)).min(axis=1).argsort()[-8:]]
    return np.array([max(aim(_slsqp(aim, each, 0))[1:].min() for each in starts)])


def _covert(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """The beam gives the warden its limit at most, and the rest of the power goes around it."""
    user, warden = links.sum(-1).swapaxes(0, 1)
    of_user, of_warden = ((abs(each) ** 2).sum(-1) for each in (user, warden))
    along = abs((user * warden.conj()).sum(-1)) ** 2 / of_warden
    share = np.minimum(0.1 / of_warden, along / of_user)  # of the power, toward the warden
    around = np.maximum(of_user - along, 0) * (1 - share) * (links.shape[2] > 1)
    return np.log2(1 + (np.sqrt(along * share) + np.sqrt(around)) ** 2)


def _wireless_powered(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """The closed form of Ju and Zhang: z ln z − z + 1 = A, for the summed round-trip SNR A."""
    snrs = (abs(links.sum(-1)) ** 2).sum(-1)
    noise_over_power = 10 ** ((scenario.noise_dbm - np.array(scenario.tx_power_dbm)) / 10)
    total = 0.5 * noise_over_power * (snrs**2).sum(-1)
    z = np.exp(1 + lambertw((total - 1) / np.e).real)
    return total / (total + z - 1) * np.log2(z)


def _radiated_power(steps: int) -> Values:
    """Brute force over the shares, on a grid of amplitudes."""

    def values(scenario: Scenario, links: np.ndarray) -> np.ndarray:
        antennas = links.shape[-1]
        grid = np.array(list(itertools.product(1 - np.arange(steps) / steps, repeat=antennas)))
        grid = grid[grid.max(axis=1) == 1].T
        snrs = (abs(links @ (grid / np.sqrt((grid**2).mean(axis=0)))) ** 2).sum(axis=2)
        return (1 / (1 / np.log2(1 + snrs)).sum(axis=1)).max(axis=1)

    return values


def _over_the_air(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """The k weakest send at full power, and the others arrive at one level. Every k is tried."""
    full = np.sqrt(np.sort((abs(links.sum(-1)) ** 2).sum(-1), axis=1))
    levels = (1 + (full**2).cumsum(1)) / full.cumsum(1)
    arriving = np.minimum(full[:, None], levels[..., None])
    errors = full.shape[1] - arriving.sum(2) ** 2 / (1 + (arriving**2).sum(2))
    return 10 * np.log10(errors.min(axis=1))


def _uplink_noma(is_capped: bool) -> Values:
    """The strongest is decoded first, and the SNRs double from the last, which has 1."""

    def values(scenario: Scenario, links: np.ndarray) -> np.ndarray:
        gains = np.sort((abs(links.sum(-1)) ** 2).sum(-1), axis=1)
        powers = 2.0 ** np.arange(gains.shape[1]) / gains
        found = 10 * np.log10(powers.sum(axis=1))
        return np.where(is_capped & (powers > 1).any(axis=1), 20, found)

    return values


_LOCAL_MJ, _DEADLINE_S, _TASK = 0.27, 0.1, 1.5  # a task in bit/s/Hz over the whole deadline


def _millijoules_for_an_snr(scenario: Scenario, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains (B, M), and what an SNR of 1 costs over the whole deadline."""
    gains = (abs(links.sum(-1)) ** 2).sum(-1)
    return gains, 10 ** (np.array(scenario.tx_power_dbm) / 10) * _DEADLINE_S / gains


def _offloading_in_equal_turns(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    prices = _millijoules_for_an_snr(scenario, links)[1][..., None]
    parts, count = np.linspace(0, 1, 21), links.shape[1]
    energies = _LOCAL_MJ * (1 - parts) ** 3 + prices * (2 ** (parts * _TASK * count) - 1) / count
    return 10 * np.log10(energies.min(axis=2).sum(axis=1))


def _offloading(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """The problem is convex. Bisect on the price of time, which sets each rate and each part."""
    gains, prices = _millijoules_for_an_snr(scenario, links)
    low, high = np.full((2, len(links), 1), [[[-30.0]], [[10.0]]])
    for _ in range(60):
        of_time = np.exp(middle := (low + high) / 2)
        rates = (1 + lambertw((of_time / prices - 1) / np.e).real) / np.log(2)
        rates = np.clip(rates, 1e-9, np.log2(1 + gains))
        of_part = _TASK * (prices * (2**rates - 1) + of_time) / rates
        parts = np.maximum(1 - np.sqrt(of_part / (3 * _LOCAL_MJ)), 0)
        times = parts * _TASK / rates
        is_late = times.sum(axis=1, keepdims=True) > 1
        low, high = np.where(is_late, middle, low), np.where(is_late, high, middle)
    return 10 * np.log10((_LOCAL_MJ * (1 - parts) ** 3 + prices * times * (2**rates - 1)).sum(1))


REFERENCES = {
    "sum_rate": Reference("WMMSE", _sum_rate(1, 0), _sum_rate(1, 500)),
    "weighted_sum_rate": Reference("WMMSE", _sum_rate(0.7, 0), _sum_rate(0.7, 500)),
    "max_min_sinr": Reference("duality", _max_min_sinr(3), _max_min_sinr(2000)),
    "least_power": Reference("duality", least_power(4), least_power(2000), sign=-1),
    "rate_splitting": Reference("WMMSE, then SLSQP", _sum_rate(1, 0), _rate_splitting),
    "multicast": Reference("brute force, then SLSQP", _multicast_on_a_grid, _multicast),
    "covert": Reference("closed form", _covert, _covert),
    "wireless_powered": Reference("closed form", _wireless_powered, _wireless_powered),
    "radiated_power": Reference("brute force", _radiated_power(2), _radiated_power(24)),
    "over_the_air": Reference("closed form", _over_the_air, _over_the_air, sign=-1),
    "uplink_noma": Reference("closed form", _uplink_noma(False), _uplink_noma(True), sign=-1),
    "offloading": Reference("duality", _offloading_in_equal_turns, _offloading, sign=-1),
}
