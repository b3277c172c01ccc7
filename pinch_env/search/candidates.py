"""The usual candidates of a `coordinate_ascent` over sliding antennas, and which are feasible."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.scenario import Scenario
from pinch_env.search.coordinate_ascent import Candidates, Move


def feasible(scenario: Scenario, positions: Floats, move: Move, spacing: float) -> np.ndarray:
    """Which candidates (B, C) are allowed, on their guide, and clear of its other antennas."""
    antennas, places = move.columns, move.values
    guide = antennas.start // scenario.n_antennas
    low, high = scenario.guide_lines.span(guide)
    allowed = move.allowed & (places.min(axis=-1) >= low) & (places.max(axis=-1) <= high)
    for other in range(guide * scenario.n_antennas, (guide + 1) * scenario.n_antennas):
        if spacing and other not in antennas:
            allowed &= (np.abs(places - positions[:, other, None, None]) >= spacing).all(axis=-1)
    return allowed


def in_order(scenario: Scenario, x: Floats, antenna: int, places: Floats, gap: float = 0) -> Any:
    """Which of an antenna's `places` (B, C) lie between its neighbours, over `gap` from each."""
    low = x[:, antenna - 1, None] + gap if antenna % scenario.n_antennas else -math.inf
    high = x[:, antenna + 1, None] - gap if (antenna + 1) % scenario.n_antennas else math.inf
    return (low < places) & (places < high)


def nearby(*offsets: np.ndarray) -> Candidates:
    """Each antenna tries these offsets from its place, in metres. Each array is one pass."""

    def moves(x: Floats) -> Iterator[Move]:
        for each in offsets:
            for antenna in range(x.shape[1]):
                yield Move.of(antenna, x[:, antenna, None] + each)

    return moves


def in_windows(
    scenario: Scenario, centres: Floats, offsets: Floats, reach: float = math.inf
) -> Candidates:
    """Each antenna tries offsets from its centre, within `reach` and never passing another."""

    def moves(x: Floats) -> Iterator[Move]:
        for antenna in range(x.shape[1]):
            places = centres[:, antenna, None] + offsets
            is_near = np.abs(places - x[:, antenna, None]) <= reach
            yield Move.of(antenna, places, is_near & in_order(scenario, x, antenna, places))

    return moves


def on_grids(scenario: Scenario, grids: Floats, terms: Sequence[np.ndarray] = ()) -> Candidates:
    """Each antenna tries its guide's row of `grids` (K, C), whose `terms` may be at hand."""

    def moves(x: Floats) -> Iterator[Move]:
        for antenna in range(x.shape[1]):
            guide = antenna // scenario.n_antennas
            places = np.tile(grids[guide], (len(x), 1))
            yield Move.of(antenna, places, terms=terms[guide] if terms else None)

    return moves
