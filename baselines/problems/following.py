"""How a search sees a variable that follows the channel: as the parameters of the set's own rule.

The rule gives the values. Here are only the guesses to start from, and the changes that no ascent
would find.
"""

import itertools
import math
from typing import Any, cast

import numpy as np

from baselines.problems.coordinates import MOST_NEIGHBOURS, Coordinates, some
from pinch_env.checks import Floats
from pinch_env.physics.state import State
from pinch_env.physics.variables.axes import squared
from pinch_env.physics.variables.beams import Steering, likely_audiences
from pinch_env.physics.variables.order import ByGain
from pinch_env.physics.variables.phases import Alignment
from pinch_env.physics.variables.power import ReceivedPower
from pinch_env.physics.variables.variable_set import VariableSet

KEEPS = ("sent shares", "received shares", "received")
"""What powers keep when the channel changes. A sum rate does best with the first, the least of the
rates with the second, and targets for the SINRs with the third."""
_OFF = -25.0  # the logarithm of a power that counts for nothing
_NEARLY_FULL = -0.01  # where a slope still shows


class Following(Coordinates):
    """The parameters of a rule. Only those of a measured variable have to fit into an action."""

    def __init__(self, of: VariableSet, keeps: str) -> None:
        self.rule = cast(Any, of.rule)
        self.size = self.rule.size
        self._keeps = keeps
        self._parts = self.rule.parts
        self._limits = self.rule.limits * (1 if of.measured else 4)

    def parameters(self, coordinates: Floats) -> Floats:
        return np.minimum(np.maximum(coordinates, -self._limits), self._limits)

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        return self.rule.values(state, self.parameters(coordinates))

    def _joined(self, count: int, **parts: Any) -> Floats:
        """Return coordinates (count, size) with these parts, and zeros in the others."""
        found = np.zeros((count, self.size))
        for name, values in parts.items():
            found[:, self._parts[name]] = values
        return found

    def _all_but(self, *names: str) -> np.ndarray:
        return self._joined(1, **dict.fromkeys(names, 1))[0] == 0


class SteeredBeams(Following):
    has_neighbours = True

    def __init__(self, of: VariableSet, keeps: str) -> None:
        super().__init__(of, keeps)
        self.streams = self.rule.streams

    def _audiences(self, count: int, rng: np.random.RandomState) -> Floats:
        """Return sizes for C (count, M, J), with several answers to whom each stream is for."""
        usual = self.rule.usual_targets
        if not self.rule.has_owners:
            likely = likely_audiences(*usual.shape)
            return 1.0 * likely[np.arange(count) // 3 % len(likely)]
        found = np.tile(usual, (count, 1, 1))
        others = found[3::4, self.rule.listeners]
        found[3::4, self.rule.listeners] = 10 ** rng.uniform(-1.5, 0.3, (len(others), 1, 1))
        return found

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Start from regularised zero forcing. Later guesses leave streams out, or tilt them."""
        rule = self.rule
        lateness = np.linspace(0, 1, count)[:, None]
        weights = (self._audiences(count, rng) - rule.usual_targets)[:, rule.listeners]
        weights = weights.reshape(count, -1)
        is_on = rng.random((count, self.streams)) > 1.2 * lateness - 0.4
        is_on[np.arange(count), rng.randint(self.streams, size=count)] = True
        level = np.where(
            np.arange(count) % 3 == 2, -(rng.uniform(0.3, 3.4, count) ** 2), _NEARLY_FULL
        )
        if self._keeps == "received":
            snrs = np.median(squared(rule.channel(state)).sum(axis=1), axis=0) + 1e-30
            level += np.log(snrs).mean() - np.log(is_on.sum(axis=1)) - 1
        powers = lateness * rng.standard_normal(is_on.shape) * (rng.random((count, 1)) < 0.5)
        return self._joined(
            count,
            powers=np.where(is_on, powers, _OFF),
            nulls=4 * lateness * rng.standard_normal((count, 1)),
            level=level[:, None],
            received=self._keeps != "sent shares",
            absolute=self._keeps == "received",
            weights=weights,
            turns=np.pi * rng.uniform(-1, 1, weights.shape) * (lateness + 0.02),
        )

    def main(self, coordinates: Floats) -> np.ndarray:
        """Leave C out for a stream that is for one node, where there are streams enough for all."""
        moves = self._all_but("received", "absolute")
        nodes = len(self.rule.usual_targets)
        if not self.rule.has_owners and self.streams >= nodes:
            is_shared = (self.rule.targets(coordinates) != 0).sum(axis=1).max(axis=0) > 1
            moves[self._parts["weights"]] = moves[self._parts["turns"]] = np.tile(is_shared, nodes)
        return moves

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Switch a stream off or on, swap one for the weakest, or null more or less firmly."""
        powers = coordinates[:, None, self._parts["powers"]]
        strongest = powers.max(axis=2, keepdims=True)
        is_on = powers > strongest - 7
        flips = np.eye(self.streams, dtype=bool)
        on_first = np.argsort(np.where(is_on, powers, np.inf)[:, 0], axis=1, kind="stable")
        swaps = [flips | flips[on_first[:, rank], None] for rank in range(min(self.streams, 3))]
        changes = np.concatenate([np.broadcast_to(flips, swaps[0].shape), *swaps], axis=1)
        changes[:, self.streams :] &= ~is_on.mT[:, np.tile(range(self.streams), len(swaps))]
        changes &= (changes ^ is_on).any(axis=2, keepdims=True)  # some stream stays on

        found = coordinates[:, None].repeat(changes.shape[1] + 3, axis=1)
        switched = np.where(changes, np.where(is_on, strongest + _OFF, strongest), powers)
        found[:, 3:, self._parts["powers"]] = switched
        found[:, :2, self._parts["nulls"]] += [[4], [-4]]
        if self._keeps != "received":  # above full power, no slope leads back
            level = found[:, 2, self._parts["level"]]
            level[:] = np.minimum(level, 0) - 0.1
        return found


class ReceivedPowers(Following):
    has_neighbours = True

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """The first has one device at full power. Others are louder, softer, uneven or off."""
        lateness = np.linspace(0, 1, count)[:, None]
        shape = count, self.rule.of.size
        own = lateness * rng.standard_normal(shape) * (rng.random((count, 1)) < 0.3)
        own[3::4] += _OFF * (rng.random(shape) < 0.5 * lateness)[3::4]
        slopes = rng.uniform(-1, 6, (count, 1)) / max(shape[1], 3)
        found = self._joined(
            count,
            offsets=own,
            absolute=self._keeps == "received",
            sent=self._keeps == "sent shares",
            slope=slopes * (np.arange(count)[:, None] % 2),
        )
        asked = self.rule.logarithms(state, np.zeros((len(state.devices), 1)) + found[0])
        full = _NEARLY_FULL - np.median(asked.max(axis=1))
        levels = full + rng.uniform(-10, 3, count) * (np.arange(count) > 0)
        if self._keeps == "received":  # targets for an SNR are seldom far from 1
            levels[1::3] = rng.uniform(-1, 5, count)[1::3]
        found[:, self._parts["level"]] = levels[:, None]
        return found

    def main(self, coordinates: Floats) -> np.ndarray:
        return self._all_but("absolute", "sent")

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Let one device send at nearly full power, at a third of that, or not at all."""
        asked = self.rule.logarithms(state, self.parameters(coordinates))
        rng = np.random.RandomState(0)  # a stream that NumPy has frozen
        entries, kinds = np.divmod(some(3 * asked.shape[1], rng), 3)
        found = coordinates[:, None].repeat(len(entries), axis=1)
        wanted = np.array([_NEARLY_FULL, -1, _OFF])[kinds]
        found[:, np.arange(len(entries)), entries] += wanted - asked[:, entries]
        return found


class AlignedPhases(Following):
    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Serve all nodes alike, one alone, or any mix."""
        shape = count, self.size // 2
        weights = np.zeros(shape)
        weights[1::3] = -0.95 * (np.arange(count)[1::3, None] // 3 % shape[1] != range(shape[1]))
        weights[2::3] = rng.uniform(-1, 1, shape)[2::3]
        lateness = np.linspace(0, 1, count)[:, None] ** 2
        return self._joined(
            count, weights=weights, turns=np.pi * lateness * rng.uniform(-1, 1, shape)
        )


class Orders(Following):
    """Each entry's place in a fixed order, and then whether to take that or one by the gains."""

    _FIXED = 1  # 0 is the strongest first, and 2 the weakest

    def __init__(self, of: VariableSet, keeps: str) -> None:
        super().__init__(of, keeps)
        self._count = count = of.size
        self.n_options = max(count, 3)
        is_small = math.factorial(min(count, 9)) <= MOST_NEIGHBOURS
        self._every = np.array(list(itertools.permutations(range(count)))) if is_small else None

    def parameters(self, coordinates: Floats) -> Floats:
        places, way = np.split(np.rint(coordinates), [-1], axis=1)
        way = way % 3
        return np.hstack([-places * (way == self._FIXED) * 20 / self._count, way / 2])

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        ways = np.resize([0, 0, 0, 2, 0, self._FIXED, 0], (count, 1))
        places = rng.random((count, self._count)).argsort(axis=1)
        return np.hstack([places * (ways == self._FIXED), ways]).astype(float)

    def main(self, coordinates: Floats) -> np.ndarray:
        return np.zeros(self.size, bool)

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Return both orders by the gains, and all fixed ones, or those with two exchanged."""
        count = self._count
        places = self.values(state, coordinates).argsort(axis=1)
        if self._every is not None:
            fixed = np.tile(self._every, (len(places), 1, 1))
        else:
            one, other = np.triu_indices(count, 1)
            nearest = np.argsort(other - one, kind="stable")[: max(MOST_NEIGHBOURS, count)]
            one, other = one[nearest, None], other[nearest, None]
            now = places[:, None]
            fixed = np.where(now == one, other, np.where(now == other, one, now))
        found = np.zeros((len(places), 2 + fixed.shape[1], self.size))
        found[:, 2:, :-1] = fixed
        found[:, 1:, -1] = 2, *[self._FIXED] * fixed.shape[1]
        return found


FOLLOWING: dict[type, type[Following]] = {
    Steering: SteeredBeams,
    ReceivedPower: ReceivedPowers,
    Alignment: AlignedPhases,
    ByGain: Orders,
}
"""The coordinates for each kind of rule. Where a set has another, a search tries its values."""


def coordinates_for(of: VariableSet) -> type[Following] | None:
    """Return the coordinates in which a search lets a variable follow the channel, if it does."""
    return next((FOLLOWING[kind] for kind in FOLLOWING if isinstance(of.rule, kind)), None)
