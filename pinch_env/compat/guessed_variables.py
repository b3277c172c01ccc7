"""The part of a channel action for beams and real variables that have only sizes."""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.compat import guessed_beams
from pinch_env.physics.state import State, rows_of
from pinch_env.physics.variables import VariableSet
from pinch_env.physics.variables.beams import likely_audiences
from pinch_env.scenario import Scenario

_STEEPEST_TILT = 3


def option(numbers: Floats, count: int) -> np.ndarray:
    """Turn numbers in [−1, 1] into one of `count` options each. The number 0 is option 0."""
    return np.floor(numbers * count / 2 + 0.5).astype(int) % count


class BeamActions:
    """One variable of beams as each stream's power, each node's Λ, a level, and four options."""

    def __init__(self, scenario: Scenario, of: VariableSet) -> None:
        self._scenario = scenario
        self._shape = of.shape
        steering = guessed_beams.Steering(
            scenario, of.shape, guessed_beams.Convention(False, False, guessed_beams.HOLDS[0])
        )
        self._streams = steering.streams
        self._audiences = np.array(
            list(
                {
                    a.tobytes(): a for a in likely_audiences(scenario.n_devices, self._streams)
                }.values()
            )
        )
        axes = min(len(guessed_beams.feed_axes(scenario, of.shape)), 2)
        self.options = len(guessed_beams.HOLDS), 2, axes, len(self._audiences)
        self.size = self._streams + scenario.n_devices + 1 + len(self.options)

    def numbers(self, state: State, actions: Floats) -> Floats:
        hold, conjugate, axis, audience = map(option, actions[:, -4:].T, self.options)
        found = np.empty((len(actions), *self._shape), complex)
        for key in set(zip(hold.tolist(), conjugate.tolist(), axis.tolist(), strict=True)):
            (rows,) = np.nonzero((hold == key[0]) & (conjugate == key[1]) & (axis == key[2]))
            convention = guessed_beams.Convention(
                bool(key[2]), bool(key[1]), guessed_beams.HOLDS[key[0]]
            )
            own = state if len(rows) == len(actions) else rows_of(state, rows)
            found[rows] = self._steered(convention, own, actions[rows], audience[rows])
        return found.reshape(len(actions), -1).view(float)

    def _steered(
        self,
        convention: guessed_beams.Convention,
        state: State,
        actions: Floats,
        audience: np.ndarray,
    ) -> np.ndarray:
        steering = guessed_beams.Steering(self._scenario, self._shape, convention)
        powers = np.exp(1.5 * np.sinh(2.5 * actions[:, : self._streams]))
        null_weights, level = actions[:, self._streams : -5], actions[:, -5]
        targets = self._audiences[audience]
        # A node whose streams are nearly off is not worth nulling, unless it has none at all.
        shares = (targets * (powers / powers.sum(axis=1, keepdims=True))[:, None]).sum(axis=2)
        snrs = (np.abs(steering.channel(state)) ** 2).sum(axis=1)
        usual = np.where(targets.any(axis=2), shares, 1) * snrs
        if convention.hold == "received":
            powers = powers * 10 ** (2 + 3 * level[:, None])
            usual = np.minimum(
                usual, np.where(shares > 0, (targets @ powers[..., None])[..., 0], np.inf)
            )
        total = 10 ** (-5 * np.minimum(level, 0) ** 2)
        null_weights = np.clip(usual * np.exp(6 * null_weights), 1e-12, 1e9)
        return steering.beams(state, total, powers, null_weights, targets + 0j)


class TiltedActions:
    """A real variable that ends with an entry for each node, as its plain numbers and a tilt t.

    Each of those entries, counted from its lower end, is multiplied by its node's gain to the power
    3t, over the mean of these powers.
    """

    options = ()

    def __init__(self, scenario: Scenario, of: VariableSet) -> None:
        self._nodes = scenario.n_devices
        self.size = of.size + 1

    def numbers(self, state: State, actions: Floats) -> Floats:
        gains = (np.abs(state.channel) ** 2).sum(axis=1) + 1e-30
        factors = gains ** (_STEEPEST_TILT * actions[:, -1:])
        factors /= factors.mean(axis=1, keepdims=True)
        numbers = actions[:, :-1].copy()
        numbers[:, -self._nodes :] = np.minimum((numbers[:, -self._nodes :] + 1) * factors - 1, 1)
        return numbers


def following(scenario: Scenario, of: VariableSet) -> BeamActions | TiltedActions | None:
    """Return how a variable follows the channel, or None if it keeps its plain numbers."""
    if of.is_complex:
        return BeamActions(scenario, of) if guessed_beams.feed_axes(scenario, of.shape) else None
    nodes = scenario.n_devices
    return (
        TiltedActions(scenario, of) if nodes > 1 and of.shape in [(nodes,), (nodes + 1,)] else None
    )
