"""How a search sees `Beams` that follow the antennas, as `pinch_env.physics.beams` steers them.

A problem does not say how it uses its beams, so a search tries each `Convention`.
"""

import itertools

import numpy as np

from baselines.problems.coordinates import (
    Coordinates,
    Options,
    RawBeams,
    guessed_levels,
    total_power,
)
from pinch_env.checks import Floats
from pinch_env.compat.guessed_beams import HOLDS, Convention, Steering, feed_axes
from pinch_env.physics.state import State
from pinch_env.physics.variables import VariableSet
from pinch_env.scenario import Scenario

_OFF = -25.0  # the logarithm of a stream's power, or of a node's Λ, where that counts for nothing


def conventions(scenario: Scenario, sets: list[VariableSet]) -> list[Convention | None]:
    """List the ways in which a problem may use its beams. None stands for any other way."""
    axes = max(
        (len(feed_axes(scenario, each.shape)) for each in sets if each.is_complex), default=0
    )
    options = itertools.product((False, True)[:axes], (False, True), HOLDS)
    return [*itertools.starmap(Convention, options), None]


def coordinates_of(
    scenario: Scenario, of: VariableSet, convention: Convention | None
) -> Coordinates:
    """Return the coordinates in which to search one variable."""
    if not of.is_complex:
        return Options(of) if of.n_options else Coordinates(of)
    if convention is None or not feed_axes(scenario, of.shape):
        return RawBeams(of)
    return SteeredBeams(scenario, of, convention)


class SteeredBeams(Coordinates):
    """The coordinates are the total power, each stream's log power, each node's log Λ, and C."""

    def __init__(self, scenario: Scenario, of: VariableSet, convention: Convention) -> None:
        self._steering = Steering(scenario, of.shape, convention)
        self.streams = streams = self._steering.streams
        self._nodes = nodes = scenario.n_devices
        self._powers = slice(1, 1 + streams)
        self._null_weights = slice(1 + streams, 1 + streams + nodes)
        self._targets = slice(1 + streams + nodes, None)
        self.size = 1 + streams + nodes + 2 * nodes * streams

    def _targets_of(self, coordinates: Floats) -> np.ndarray:
        targets = np.ascontiguousarray(coordinates[:, self._targets]).view(complex)
        return targets.reshape(len(targets), self._nodes, self.streams)

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        return self._steering.beams(
            state,
            total=total_power(coordinates[:, 0]),
            powers=np.exp(coordinates[:, self._powers].clip(-100, 100)),
            null_weights=np.exp(coordinates[:, self._null_weights].clip(-40, 20)),
            targets=self._targets_of(coordinates),
        )

    def _snrs(self, state: State) -> Floats:
        """Return each node's usual SNR (M,) in these states, under a beam of its own."""
        return np.median((np.abs(self._steering.channel(state)) ** 2).sum(axis=1), axis=0) + 1e-30

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Start from regularised zero forcing. Later guesses leave streams out, or tilt them."""
        audiences = self._steering.audiences()
        lateness = np.linspace(0, 1, count)[:, None]
        targets = audiences[np.arange(count) // 3 % len(audiences)].astype(complex)
        is_shared = targets.real.sum(axis=1, keepdims=True) > 1
        targets *= np.exp(2j * np.pi * rng.random(targets.shape) * is_shared * lateness[..., None])
        is_on = rng.random((count, self.streams)) > 1.2 * lateness - 0.4
        is_on[np.arange(count), rng.randint(self.streams, size=count)] = True
        levels = guessed_levels(count, rng)
        snrs = self._snrs(state) * (total_power(levels) / is_on.sum(axis=1))[:, None]
        null_weights = np.log(snrs) + 4 * lateness * rng.standard_normal((count, 1))
        own = (targets != 0) & ~is_shared
        is_idle = own.any(axis=2) & ~(own & is_on[:, None]).any(axis=2)
        powers = lateness * rng.standard_normal(is_on.shape) * (rng.random((count, 1)) < 0.5)
        if self._steering.convention.hold == "received":
            powers += np.log(snrs).mean(axis=1, keepdims=True) - 1
        parts = np.where(is_on, powers, _OFF), np.where(is_idle, _OFF, null_weights)
        return np.column_stack([levels, *parts, targets.reshape(count, -1).view(float)])

    def main(self, coordinates: Floats) -> np.ndarray:
        """Leave C out, but for the entries of a stream that is for several nodes.

        With fewer streams than nodes, any stream may turn out to be one.
        """
        moves = np.ones(self.size, bool)
        if self.streams >= self._nodes:
            is_shared = (self._targets_of(coordinates) != 0).sum(axis=1).max(axis=0) > 1
            moves[self._targets] = np.tile(is_shared, self._nodes).repeat(2)
        return moves

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Switch a stream off or on, swap one for the weakest, or null more or less firmly."""
        powers = coordinates[:, None, self._powers]
        strongest = powers.max(axis=2, keepdims=True)
        is_on = powers > strongest - 7
        flips = np.eye(self.streams, dtype=bool)
        on_first = np.argsort(np.where(is_on, powers, np.inf)[:, 0], axis=1, kind="stable")
        swaps = [flips | flips[on_first[:, rank], None] for rank in range(min(self.streams, 3))]
        changes = np.concatenate([np.broadcast_to(flips, swaps[0].shape), *swaps], axis=1)
        changes[:, self.streams :] &= ~is_on.mT[:, np.tile(range(self.streams), len(swaps))]
        changes &= (changes ^ is_on).any(axis=2, keepdims=True)  # some stream stays on

        found = coordinates[:, None].repeat(changes.shape[1] + 2, axis=1)
        found[:, 2:, self._powers] = np.where(changes, np.where(is_on, _OFF, strongest), powers)
        is_for = self._targets_of(coordinates) != 0
        own = (is_for & (is_for.sum(axis=1, keepdims=True) == 1)).mT  # a stream's one node
        usual = np.log(self._snrs(state) / self.streams)
        null_weights = np.where((changes & ~is_on) @ own, usual, found[:, 2:, self._null_weights])
        found[:, 2:, self._null_weights] = np.where((changes & is_on) @ own, _OFF, null_weights)
        found[:, :2, self._null_weights] += [[4], [-4]]
        return found
