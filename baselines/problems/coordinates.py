"""How a search sees one variable: as numbers with no bounds, in which 1 is a sizeable step."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.state import State
from pinch_env.physics.variables import Variables, VariableSet


class Coordinates:
    """An `Interval` or a `Simplex`, whose codes are the sines of the coordinates.

    A sine reaches the ends of the set smoothly, and resolves what lies just inside them.
    """

    streams = 0
    """How many beams follow the antennas."""

    def __init__(self, of: VariableSet) -> None:
        self.shape = of.shape
        self.size = of.size
        self._alone = Variables({"it": of})

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        """Return the variable (B, ...) at `coordinates` (B, size), in states without variables."""
        return self._alone.decoded(np.sin(coordinates))["it"]

    def of_values(self, values: np.ndarray) -> Floats:
        """Return the coordinates (B, size) of the variable's values (B, ...)."""
        return np.arcsin(self._alone.encoded({"it": values}, len(values)))

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        """Return `count` coordinates to start from, for states like these. The first is neutral.

        A quarter each are neutral, alike in all entries, anywhere, and spread over decades.
        """
        codes = rng.uniform(-1, 1, (count, self.size))
        codes[::4] = 0
        codes[1::4] = np.minimum(
            2.5 * 10 ** -(rng.uniform(0, 2, (len(codes[1::4]), 1)) ** 2) - 1, 0.99
        )
        codes[3::4] = 1.99 * 10 ** -(4 * codes[3::4] ** 2) - 1
        return np.arcsin(codes)

    def main(self, coordinates: Floats) -> np.ndarray:
        """Tell which numbers (size,) a quick climb from any of `coordinates` has to move."""
        return np.ones(self.size, bool)

    def neighbours(self, state: State, coordinates: Floats) -> Floats:
        """Return coordinates (B, C, size) like these (B, size), which no climb would reach."""
        return np.empty((len(coordinates), 0, self.size))


def total_power(levels: Floats) -> Floats:
    """Return exp(−u²). It reaches full power smoothly, and steps through decades below."""
    return np.exp(-np.minimum(levels**2, 200))


def guessed_levels(count: int, rng: np.random.RandomState) -> Floats:
    """Return the coordinates of `total_power`: for two in three nearly full, and else to −50 dB."""
    return np.where(np.arange(count) % 3 == 2, rng.uniform(0.3, 3.4, count), 0.05)


class RawBeams(Coordinates):
    """`Beams` as they are: a coordinate for the total power, then the entries up to a factor."""

    def __init__(self, of: VariableSet) -> None:
        self.shape = of.shape
        self.size = 1 + of.size

    def values(self, state: State, coordinates: Floats) -> np.ndarray:
        entries = coordinates[:, 1:]
        scale = np.sqrt(total_power(coordinates[:, 0]) / ((entries**2).sum(axis=1) + 1e-100))
        return (entries * scale[:, None]).view(complex).reshape(len(entries), *self.shape)

    def of_values(self, values: np.ndarray) -> Floats:
        entries = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
        power = np.clip((entries**2).sum(axis=1, keepdims=True), 1e-80, 1)
        return np.hstack([np.sqrt(-np.log(power)), entries * np.sqrt(self.size / power)])

    def guesses(self, state: State, count: int, rng: np.random.RandomState) -> Floats:
        entries = rng.standard_normal((count, self.size - 1))
        entries[:3] = np.tile([math.sqrt(2), 0], self.size // 2)
        return np.column_stack([guessed_levels(count, rng), entries])
