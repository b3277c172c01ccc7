"""The coherent problem: the best score if every phase were aligned. It sees only path loss."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.kernels.ascent import ascend
from baselines.kernels.coherent import best_on_grid
from pinch_env.checks import Floats, read_only
from pinch_env.kernels import Constants
from pinch_env.physics import channel, geometry
from pinch_env.physics.access.scheme import capacity
from pinch_env.physics.channel import Complexes
from pinch_env.scenario import Scenario
from pinch_env.scenario.guides import Guides
from pinch_env.scenario.tables import ACCESS
from pinch_env.search import tracing
from pinch_env.search.merits import Merit

_MOST_POINTS = 8192


@functools.lru_cache(maxsize=32)
def _even_grids(guides: Guides, cells: int) -> Floats:
    points = np.arange(cells + 1, dtype=np.float64) * (guides.lengths.max() / cells)
    return np.minimum(points, guides.lengths[:, None])


def grids(scenario: Scenario, along: Floats, points_a_height: int) -> Floats:
    """Return the distances (K, G) from each feed at which to try antennas.

    Path loss varies on the scale of the distance to the nearest device. So there are
    `points_a_height` to each `clearance`, unless a guide is so long that it pays to thin them out
    away from the devices' `along`. A shorter guide repeats its last point.
    """
    length = scenario.guide_length
    height = scenario.clearance
    cells = max(math.ceil(points_a_height * length / height), 16)
    if cells <= 2048:
        return _even_grids(scenario.guide_lines, cells).copy()
    near = np.append(along, 0)
    found = [0.0]
    while found[-1] < length:
        nearest = channel.distance(near, height, found[-1]).min()
        found.append(found[-1] + max(nearest / points_a_height, length / 2**40))
    points = np.append(found[: -1 : -(-(len(found) - 1) // _MOST_POINTS)], length)
    return np.minimum(points, scenario.guide_lines.lengths[:, None])


def grid(scenario: Scenario, devices: Floats, points_a_height: int) -> Floats:
    """Return the first of the `grids`, for one layout (M, 2)."""
    return grids(scenario, geometry.of(scenario, devices).along, points_a_height)[0]


def position_grids(scenario: Scenario, devices: Floats, points_a_height: int) -> Floats:
    """Return the `grids` for one layout (M, 2), as positions."""
    along = geometry.of(scenario, devices).along
    return grids(scenario, along, points_a_height) + scenario.guide_lines.starts[:, None]


@functools.lru_cache(maxsize=32)
def scatter(count: int, size: int) -> Floats:
    """Fixed numbers spread over (0, 1), shape (count, size), for deterministic starts."""
    frozen = np.random.RandomState(0)  # a stream that NumPy will not change
    return read_only(frozen.random_sample((count, size)))


class OneGuide(NamedTuple):
    """One layout beside one guide, in the order in which `ascend` takes it."""

    link: Constants
    scale: Floats
    spacing: float
    length: float
    along: Floats
    offset: Floats

    @classmethod
    def of(cls, scenario: Scenario, devices: Floats, spacing: float | None = None) -> "OneGuide":
        along, offset = geometry.of(scenario, devices[None])
        length = scenario.guide_length
        spacing = scenario.spacing if spacing is None else spacing
        link = scenario.link[:]
        return cls(link, scenario.gain_scale, spacing, length, along[0, 0], offset[0, 0])

    def amplitudes(self, scenario: Scenario, x: Floats) -> Floats:
        """Return the amplitude of each link to the places `x`, shape (M, len(x))."""
        distances = channel.distance(self.along[:, None], self.offset[:, None], x)
        return channel.amplitude(scenario, distances, x)


def amplitudes(scenario: Scenario, devices: Floats, x: Floats) -> Floats:
    """`OneGuide.amplitudes`, for one layout (M, 2)."""
    return OneGuide.of(scenario, devices).amplitudes(scenario, x)


def best_placement(
    scenario: Scenario, devices: Floats, spacing: float, starts: int
) -> tuple[Floats, float]:
    """Return the best coherent placement found for max-min `oma` on one guide, and its min rate."""
    return best_beside(scenario, OneGuide.of(scenario, devices, spacing), starts)


def best_beside(scenario: Scenario, room: OneGuide, starts: int) -> tuple[Floats, float]:
    """`best_placement`, for a layout whose geometry is at hand."""
    grid = grids(scenario, room.along, 6)[0]
    found = scatter(starts, scenario.n_antennas) * room.length
    ends, swept = best_on_grid(room.link, room.scale, room.along, room.offset, grid, found)
    rates, climbed = ascend(*room, found[:ends], True, 60)
    best = int(rates.argmax())
    tracing.note(swept + climbed, lambda: found[best])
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
