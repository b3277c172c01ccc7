"""How a search sees one variable: as numbers with no bounds, in which 1 is a sizeable step.

These stand for a value whatever the channel. Those that follow it are in `following`.
"""

import itertools
import math
import zlib

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.state import State
from pinch_env.physics.variables import VariableSet

MOST_NEIGHBOURS = 256


class Coordinates:
    """An `Interval` or a `Simplex`, whose numbers are the sines of the coordinates.

    A sine reaches the ends of the set smoothly, and resolves what lies just inside them.
    """

    streams = 0
    """How many beams follow the antennas."""
    n_options = 0
    """How many values each coordinate can take, if they are discrete."""
    has_neighbours = False
    """Whether it is continuous, and yet has `neighbours`."""

    def __init__(self, of: VariableSet) -> None:
        self.shape = of.shape
        self.size = of.size
        self._of = of

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        """Return the variable (B, ...) at `coordinates` (B, size). States have earlier ones."""
        return self._of.decoded(np.sin(coordinates))

    def of_values(self, values: np.ndarray) -> Floats:
        """Return the coordinates (B, size) of the variable's values (B, ...)."""
        return np.arcsin(self._of.encoded(values).clip(-1, 1))

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Return `count` coordinates to start from, for states like these. The first is neutral.

        A quarter each are neutral, alike in all entries, anywhere, and spread over decades.
        """
        numbers = rng.uniform(-1, 1, (count, self.size))
        numbers[::4] = 0
        numbers[1::4] = np.minimum(
            2.5 * 10 ** -(rng.uniform(0, 2, (len(numbers[1::4]), 1)) ** 2) - 1, 0.99
        )
        numbers[3::4] = 1.99 * 10 ** -(4 * numbers[3::4] ** 2) - 1
        return np.arcsin(numbers)

    def main(self, coordinates: Floats) -> np.ndarray:
        """Tell which numbers (size,) a quick ascent from any of `coordinates` has to move."""
        return np.ones(self.size, bool)

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Return coordinates (B, C, size) like these (B, size), which no ascent would reach."""
        return np.empty((len(coordinates), 0, self.size))


class Constant(Coordinates):
    """A variable that is held, and so has no coordinates."""

    def __init__(self, of: VariableSet) -> None:
        super().__init__(of)
        self.size = 0


class Angles(Coordinates):
    """`Phases` as they are, in radians."""

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        return self._of.decoded(coordinates / np.pi)

    def of_values(self, values: np.ndarray) -> Floats:
        return np.pi * self._of.encoded(values)

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        return rng.uniform(-np.pi, np.pi, (count, self.size)) * (np.arange(count) > 0)[:, None]


class Options(Coordinates):
    """A `Choice` or `Binary`. A coordinate is an entry's option, which no ascent moves."""

    def __init__(self, of: VariableSet) -> None:
        self.shape = of.shape
        self.size = math.prod(of.shape)
        self.n_options = of.n_options
        self._dtype = of.dtype
        self._every = None
        if self.size * math.log2(self.n_options) <= math.log2(MOST_NEIGHBOURS):
            every = itertools.product(range(self.n_options), repeat=self.size)
            self._every = np.array(list(every), float)

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        options = np.rint(coordinates).clip(0, self.n_options - 1)
        return options.astype(self._dtype).reshape(len(options), *self.shape)

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Half use each option equally often. The others are at random, or mostly one option."""
        found = rng.randint(self.n_options, size=(count, self.size))
        turns = rng.random(found[::2].shape).argsort(axis=1)
        found[::2] = (turns + found[::2, :1]) % self.n_options
        is_kept = rng.random(found[1::4].shape) < np.linspace(0, 0.4, len(found[1::4]))[:, None]
        common = -1 - np.arange(len(is_kept))[:, None]
        found[1::4] = np.where(is_kept, found[1::4], common % self.n_options)
        return found.astype(float)

    def main(self, coordinates: Floats) -> np.ndarray:
        return np.zeros(self.size, bool)

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Return all values if they are few. Or else change one entry, or exchange two."""
        if self._every is not None:
            return np.tile(self._every, (len(coordinates), 1, 1))
        options = np.rint(coordinates).clip(0, self.n_options - 1)
        # Too many are sampled, by a stream that follows from the points and so moves on with them.
        rng = np.random.RandomState(zlib.crc32(options.tobytes()))
        entries, steps = np.divmod(some(self.size * (self.n_options - 1), rng), self.n_options - 1)
        changed = options[:, None].repeat(len(entries), axis=1)
        rows = np.arange(len(entries))
        changed[:, rows, entries] = (options[:, entries] + 1 + steps) % self.n_options
        one, gaps = np.divmod(some(self.size * (self.size // 2), rng), max(self.size // 2, 1))
        other = (one + 1 + gaps) % self.size
        exchanged = options[:, None].repeat(len(one), axis=1)
        rows = np.arange(len(one))
        exchanged[:, rows, one], exchanged[:, rows, other] = options[:, other], options[:, one]
        return np.concatenate([changed, exchanged], axis=1)


def some(count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return all indices below `count`, or a sample of them if they are too many to try."""
    if count <= MOST_NEIGHBOURS:
        return np.arange(count)
    return rng.randint(count, size=MOST_NEIGHBOURS)


def _total_power(levels: Floats) -> Floats:
    """Return exp(−u²). It reaches full power smoothly, and steps through decades below."""
    return np.exp(-np.minimum(levels**2, 200))


def _guessed_levels(count: int, rng: np.random.RandomState) -> Floats:
    """Return coordinates of `_total_power`: for two in three nearly full, and else to −50 dB."""
    return np.where(np.arange(count) % 3 == 2, rng.uniform(0.3, 3.4, count), 0.05)


class RawBeams(Coordinates):
    """`Beams` as they are: a coordinate for the total power, then the entries up to a factor."""

    def __init__(self, of: VariableSet) -> None:
        self.shape = of.shape
        self.size = 1 + of.size

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        entries = coordinates[:, 1:]
        scale = np.sqrt(_total_power(coordinates[:, 0]) / ((entries**2).sum(axis=1) + 1e-100))
        return (entries * scale[:, None]).view(complex).reshape(len(entries), *self.shape)

    def of_values(self, values: np.ndarray) -> Floats:
        entries = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
        power = np.clip((entries**2).sum(axis=1, keepdims=True), 1e-80, 1)
        return np.hstack([np.sqrt(-np.log(power)), entries * np.sqrt(self.size / power)])

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        entries = rng.standard_normal((count, self.size - 1))
        entries[:3] = np.tile([math.sqrt(2), 0], self.size // 2)
        return np.column_stack([_guessed_levels(count, rng), entries])
