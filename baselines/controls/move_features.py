"""Antennas that choose their moves in turn, each seeing the links as the last one left them."""

import math
from typing import NamedTuple

import numpy as np

from baselines.kernels.move_features import CHANGES, features_of
from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.sensing import Known
from pinch_env.physics import geometry, links, placement
from pinch_env.physics.geometry import by_guide
from pinch_env.scenario import Scenario

FORBIDDEN = -1e9  # the score of a move that is not allowed
_MOST_CHANGES = 2**19
STEP = 1 / 12  # wavelengths: five points to the narrowest fringe
_FINE = (1 / 96, 1 / 48, 1 / 24)
_NEAR = 16
_FAR = range(20, 255, 4)


def move_grid(reach: float) -> list[float]:
    """Moves in wavelengths: finest near 0, even up to 16, and then one wavelength in four."""
    steps = [*range(1, 12 * _NEAR + 1), *(12 * far + i for far in _FAR for i in range(12))]
    forward = [move for move in (*_FINE, *(i * STEP for i in steps)) if move <= reach] or [reach]
    return [-move for move in reversed(forward)] + [0.0] + forward


def peak(moves: Floats, scores: np.ndarray) -> Floats:
    """The best move in wavelengths: the top of the highest parabola through three scores."""
    y, x = scores, moves.astype(np.float32)
    gaps = np.diff(x)
    slopes = np.diff(y, axis=1) / gaps
    rising = slopes[:, :-1]
    falling = slopes[:, 1:]
    is_peak = (rising > 0) & (falling < 0) & (np.maximum(gaps[:-1], gaps[1:]) < 1.01 * STEP)
    b, c = np.nonzero(is_peak & (np.minimum(y[:, :-2], y[:, 2:]) > FORBIDDEN))
    bend = (falling[b, c] - rising[b, c]) / (gaps[c] + gaps[c + 1])
    slope = rising[b, c] + bend * gaps[c]
    heights = y.copy()
    shifts = np.zeros_like(y)
    shifts[b, c + 1] = -slope / (2 * bend)
    heights[b, c + 1] += slope * shifts[b, c + 1] / 2
    best = heights.argmax(axis=1)
    return moves[best] + shifts[np.arange(len(y)), best]


def slice_size(scenario: Scenario, moves: Floats) -> int:
    """How many rooms to take at a time, which bounds memory and suits the cache."""
    return max(1, _MOST_CHANGES // (CHANGES * scenario.n_devices * len(moves)))


class MoveFeatures(NamedTuple):
    """What one antenna's candidate moves would do. `kernels.move_features` computes it."""

    context: np.ndarray
    changes: np.ndarray
    allowed: np.ndarray
    """(B, C): it stays on its guide, and neither nears nor passes a neighbour."""


class AntennaMoves:
    """One pass in which the antennas of B rooms move in turn, each by one of `moves` wavelengths.

    `known` holds the devices, positions and links, and is changed in place as the antennas move.
    """

    def __init__(
        self, scenario: Scenario, known: Known, moves: Floats, reach: float = math.inf
    ) -> None:
        self.scenario = scenario
        self.known = known
        self.start = known.positions.copy()
        self.offsets = moves * scenario.wavelength
        self._reach = reach
        self._interferes = scenario.n_waveguides > 1 and not scenario.scheme.takes_gains

    @classmethod
    def of(
        cls, scenario: Scenario, observations: np.ndarray, moves: Floats, reach: float = math.inf
    ) -> "AntennaMoves":
        """Start from observations: from link feedback, or with the antennas above a layout."""
        if observations.shape[1] > 2 * scenario.n_devices:
            known = Known(*encoding.decode_feedback(scenario, observations.astype(np.float64)))
        else:
            devices = encoding.decode_devices(scenario, observations)
            start = placement.above(scenario, devices)
            known = Known(devices, start, links.terms(scenario, devices, start))
        return cls(scenario, known, moves, reach)

    def features(self, antenna: int) -> MoveFeatures:
        """Describe each candidate move of one antenna, and say which are allowed."""
        scenario = self.scenario
        devices, x, terms = self.known
        guide, n = divmod(antenna, scenario.n_antennas)
        first, last = scenario.guide_lines.span(guide)
        sums = np.einsum("...n->...", by_guide(scenario, terms))
        seen = features_of(
            scenario.link,
            scenario.gain_scale,
            *geometry.on_guide(scenario, guide, devices),
            x[:, antenna] - first,
            self.offsets,
            terms[..., antenna].copy(),
            np.ascontiguousarray(sums),
            guide,
            self._interferes,
        )
        low = x[:, antenna - 1] + scenario.spacing if n else first
        high = last if n + 1 == scenario.n_antennas else x[:, antenna + 1] - scenario.spacing
        back = np.clip(low - x[:, antenna], -self._reach, 0)[:, None]
        ahead = np.clip(high - x[:, antenna], 0, self._reach)[:, None]
        return MoveFeatures(*seen, (back <= self.offsets) & (self.offsets <= ahead))

    def move(self, antenna: int, metres: Floats) -> None:
        """Move one antenna by `metres` (B,), and turn its links as the geometry says."""
        devices, x, terms = self.known
        places = x[:, antenna, None] + np.column_stack([0 * metres, metres])
        both = links.guide_terms(
            self.scenario, antenna // self.scenario.n_antennas, devices, places
        )
        terms[..., antenna] *= both[..., 1] / np.where(both[..., 0] == 0, 1, both[..., 0])
        x[:, antenna] = places[:, 1]

    def actions(self, one_step: bool) -> encoding.Singles:
        """Return the actions that bring about all the moves so far."""
        if one_step:
            return encoding.encode_positions(self.scenario, self.known.positions)
        return encoding.encode_moves((self.known.positions - self.start) / self.scenario.wavelength)

    def choices(self, actions: np.ndarray, one_step: bool) -> np.ndarray:
        """Return the index (B, K·N) of the candidate move nearest to what each action asks for."""
        scenario = self.scenario
        asked = actions.astype(np.float64)
        if one_step:
            along = by_guide(scenario, (asked + 1) * (scenario.guide_lines.antenna_lengths / 2))
            metres = geometry.in_room(scenario, along) - self.start
        else:
            metres = encoding.decode_moves(asked) * scenario.wavelength
        return np.searchsorted((self.offsets[1:] + self.offsets[:-1]) / 2, metres)
