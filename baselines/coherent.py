"""The coherent problem: the best score if every phase were aligned. It sees only path loss."""

import functools
import math
from collections.abc import Callable

import numpy as np

from baselines.kernels.ascent import ascend
from baselines.kernels.coherent import sweep_to_rest
from pinch_env.checks import Floats
from pinch_env.physics.access.scheme import capacity
from pinch_env.physics.channel import Complexes
from pinch_env.physics.scan import Merit
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import ACCESS

_MOST_POINTS = 8192


def grid(scenario: Scenario, devices: Floats, points_a_height: int) -> Floats:
    """Return the distances from a feed at which to try antennas, `points_a_height` to each height.

    Path loss varies on the scale of the distance to the nearest device. So the points are even,
    unless a guide is so long that it pays to thin them out away from the devices.
    """
    length = scenario.guide_length
    height = scenario.height
    cells = max(math.ceil(points_a_height * length / height), 16)
    if cells <= 2048:
        return np.arange(cells + 1, dtype=np.float64) * (length / cells)
    near = np.append((devices[:, 0] - np.unique(scenario.guides[:, :1])[:, None]).ravel(), 0)
    points = []
    x = 0.0
    while x < length:
        points.append(x)
        x += max(math.hypot(np.abs(near - x).min(), height) / points_a_height, length / 2**40)
    return np.append(points[:: -(-len(points) // _MOST_POINTS)], length)


@functools.lru_cache(maxsize=32)
def scatter(count: int, size: int) -> Floats:
    """Fixed numbers spread over (0, 1), shape (count, size), for deterministic starts."""
    return np.random.RandomState(0).random_sample((count, size))  # a stream that NumPy has frozen


def amplitudes(scenario: Scenario, devices: Floats, x: Floats) -> Floats:
    """Return each link's exp(−α x) / r on the paper's guide, shape (M, len(x))."""
    size = 1 / np.sqrt((x - devices[:, :1]) ** 2 + (devices[:, 1:] ** 2 + scenario.height**2))
    return size * np.exp(-scenario.guide_decay * x) if scenario.guide_decay else size


def best_placement(
    scenario: Scenario, devices: Floats, spacing: float, starts: int
) -> tuple[Floats, float]:
    """Return the best coherent placement found in the paper's system, and its min rate."""
    x = grid(scenario, devices, 6)
    count = scenario.n_antennas
    points = scatter(starts, count) * scenario.length
    points[0] = np.sort(devices[:, 0])[(2 * np.arange(count) + 1) * len(devices) // (2 * count)]
    picks = np.minimum(x.searchsorted(points), len(x) - 1)
    sweep_to_rest(scenario.gain_scale, amplitudes(scenario, devices, x), picks)
    found = x[picks]
    rates = ascend(
        scenario.link, scenario.gain_scale, spacing, scenario.length, devices, found, True, 60
    )
    best = rates.argmax()
    return found[best], float(rates[best])


def unhindered(scenario: Scenario, sizes: np.ndarray) -> Complexes:
    """A channel with the gains of `sizes`, |h| (B, K, M), and the least interference for K.

    A user's scheme may divide by an entry, so its channel has no zeros that `sizes` lacks.
    """
    feeds, count = sizes.shape[1:]
    if scenario.scheme.takes_gains or feeds == 1:
        return np.ascontiguousarray(sizes, complex)
    if feeds < count:
        return np.ascontiguousarray(
            sizes * np.exp(2j * np.pi * np.outer(range(feeds), range(count)) / count)
        )
    out = np.zeros(sizes.shape, complex)
    out[:, range(count), range(count)] = np.sqrt(np.einsum("bkm,bkm->bm", sizes.real, sizes.real))
    if scenario.access in ACCESS.built_in:
        return out
    return np.fft.fft(out, axis=1, norm="ortho")  # the same gains, and still no interference


def merit_of_sizes(scenario: Scenario, merit: Merit) -> Callable[[np.ndarray], Floats]:
    """`merit` of the `unhindered` channel, as a function of |h| (B, K, M).

    No placement gives that channel, so a user's code need not accept it. Once it has refused one,
    the weakest device's capacity guides in its place.
    """
    is_refused = False

    def of_sizes(sizes: np.ndarray) -> Floats:
        nonlocal is_refused
        if not scenario.users_tables:
            return merit(unhindered(scenario, sizes))
        if not is_refused:
            try:
                with np.errstate(all="ignore"):
                    return merit(unhindered(scenario, sizes))
            except ValueError:
                is_refused = True
        return capacity((np.abs(sizes) ** 2).sum(axis=1)).min(axis=-1)

    return of_sizes
