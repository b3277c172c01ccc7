"""Where the waveguides run. `physics.geometry` turns this into what the physics takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array, read_only

ENDS = "feed x, y, z, far end x, y, z"
_SHORTEST_M = 1e-6
_PARALLEL = 1e-9


@dataclass(frozen=True, eq=False)
class Guides:
    """K straight guides, each with `count` antennas or slots. Lengths are in metres.

    An antenna's position is its distance from the feed, plus its guide's entry of `starts`.
    """

    feeds: Floats
    """Their x, y and z, shape (K, 3)."""
    directions: Floats
    """Unit vectors from the feeds to the far ends, shape (K, 3)."""
    lengths: Floats
    count: int
    across: tuple[float, float] | None
    """Where they run side by side, the x and y of a direction across them. Otherwise None."""
    are_chained: bool = False
    """Whether they are segments of one line, and positions count on from one to the next."""

    def __post_init__(self) -> None:
        for array in (self.feeds, self.directions, self.lengths):
            read_only(array)

    @cached_property
    def starts(self) -> Floats:
        """The position of each feed, shape (K,)."""
        return read_only(self.feeds[:, 0] * self.are_chained)

    def span(self, guide: int) -> tuple[float, float]:
        """Return the least and the greatest position on one guide."""
        return self.starts[guide], self.starts[guide] + self.lengths[guide]

    @cached_property
    def ends(self) -> Floats:
        """The x, y and z of the far ends, shape (K, 3)."""
        return read_only(self.feeds + self.directions * self.lengths[:, None])

    def gaps_to(self, heights: Floats) -> Floats:
        """Return the least vertical distance (K, M) between each guide and each of `heights`."""
        low, high = np.sort([self.feeds[:, 2:], self.ends[:, 2:]], axis=0)
        return np.maximum(np.maximum(low - heights, heights - high), 0)

    @cached_property
    def ranges(self) -> Floats:
        """The length of the line on which each guide's positions count, shape (K,)."""
        whole = np.full_like(self.lengths, self.span(-1)[1])
        return read_only(whole) if self.are_chained else self.lengths

    @cached_property
    def antenna_lengths(self) -> Floats | float:
        """The length of each antenna's guide: one number if all have the same, or else (K·N,)."""
        return self._by_antenna(self.lengths)

    @cached_property
    def antenna_ranges(self) -> Floats | float:
        """`ranges` for each antenna, likewise. An observation scales a position by it."""
        return self._by_antenna(self.ranges)

    def _by_antenna(self, values: Floats) -> Floats | float:
        # NumPy multiplies by a number far faster than by a short row.
        return read_only(values.repeat(self.count)) if np.ptp(values) else float(values[0])


def along_x(feeds: Floats, height: float, length: float, count: int, are_chained: bool) -> Guides:
    """Return level guides of one `length` that run along x, from `feeds` (K, 2)."""
    return Guides(
        feeds=np.column_stack([feeds, np.full(len(feeds), height)]),
        directions=np.tile([1.0, 0, 0], (len(feeds), 1)),
        lengths=np.full(len(feeds), length),
        count=count,
        across=None if are_chained else (0, 1),
        are_chained=are_chained,
    )


def between(ends: Floats, count: int) -> Guides:
    """Return the guides that run between `ends` (K, 6), as `Scenario.waveguides` has them."""
    feeds = ends[:, :3].copy()
    lengths = np.linalg.norm(ends[:, 3:] - feeds, axis=1)
    directions = (ends[:, 3:] - feeds) / lengths[:, None]
    across = np.array([-directions[0, 1], directions[0, 0]])
    places = feeds[:, :2] @ across
    are_parallel = np.abs(np.cross(directions, directions[0])).max() < _PARALLEL
    if not (are_parallel and (np.diff(np.sort(places)) > _SHORTEST_M).all()):
        return Guides(feeds, directions, lengths, count, None)
    # From the first guide to the last, so that a mirrored room keeps the order of its devices.
    x, y = across if places[-1] >= places[0] else -across
    return Guides(feeds, directions, lengths, count, (x, y))


def checked_ends(
    given: Any, count: int, length: float, width: float
) -> tuple[tuple[float, ...], ...]:
    """Return `count` guides as tuples of six floats, or raise a ValueError that names the fault."""
    ends = np.atleast_2d(finite_array("waveguides", given))
    if ends.shape[1:] != (6,):
        raise ValueError(f"each of the waveguides must be ({ENDS}), got shape {ends.shape}")
    if len(ends) != count:
        raise ValueError(
            f"waveguides must have a guide for each of n_waveguides={count}, got {len(ends)}"
        )
    for number, guide in enumerate(ends, 1):
        what = f"guide {number} of the waveguides, ({', '.join(f'{each:g}' for each in guide)}),"
        points = guide.reshape(2, 3)
        if (points < [0, -width / 2, 0]).any() or (points > [length, width / 2, 1e4]).any():
            raise ValueError(
                f"{what} leaves the room, where x is in [0, {length:g}], y in "
                f"[{-width / 2:g}, {width / 2:g}] and z in [0, 10000] metres"
            )
        if np.linalg.norm(points[1] - points[0]) < _SHORTEST_M:
            raise ValueError(f"{what} has no length; it must be ({ENDS})")
        if (ends[: number - 1] == guide).all(axis=1).any():
            raise ValueError(f"{what} is there twice")
    return tuple(map(tuple, ends.tolist()))
