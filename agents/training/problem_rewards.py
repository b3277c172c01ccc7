"""Wrappers for training behind `ChannelActions`: a reward with a slope, and a varied scenario."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.channel_actions.channel_encoding import ChannelEncoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import task_of
from pinch_env.physics.outcome import scored
from pinch_env.scenario import Scenario, conditions

_EPISODES = 128
_NOISE = 0.1
_DEEPEST_DROP = 12  # spreads. A deeper one would drown what there is to learn among the feasible


class _Scale(NamedTuple):
    """What one action earns in a scenario, with a little noise on it."""

    mean: float
    """The mean of the feasible scores."""
    spread: float
    cost: float
    """A usual violation."""


class ScaledRewards(gym.vector.VectorWrapper):
    """Pay rewards of about size 1, and in the place of a flat `worst` one that falls with the cost.

    An infeasible placement still pays clearly less than a feasible one, and the less the more it
    violates the constraints. The scale is that of the channel `action` on training episodes.
    """

    def __init__(self, env: Any, action: Floats, wavelengths: float) -> None:
        super().__init__(env)
        self._task = task_of(env)
        self._action = action
        self._wavelengths = wavelengths
        self._scales: dict[Scenario, _Scale] = {}

    def _scale(self, scenario: Scenario) -> _Scale:
        rooms = Rooms(scenario, draws.episode_keys(0, _EPISODES, split=draws.Split.TRAINING))
        noise = np.random.RandomState(0).standard_normal((_EPISODES, len(self._action)))
        observations = encoding.encode_devices(scenario, rooms.seen)
        channel = ChannelEncoding(scenario, self._wavelengths)
        plain = channel.plain(observations, self._action + _NOISE * noise * (channel.options == 0))
        judged = rooms.channel(encoding.decode_placement(scenario, plain))
        found = scored(scenario, judged, self._task.allocation)
        cost = found.more.get("cost", np.zeros(_EPISODES))
        scores = found.score if cost.all() else found.score[cost == 0]
        spread = float(scores.std() or np.abs(scores).max() or 1)
        return _Scale(scores.mean(), spread, float(np.median(cost[cost > 0])) if cost.any() else 1)

    def step(self, actions: Any) -> Any:
        scenario = self._task.scenario
        if scenario not in self._scales:
            self._scales[scenario] = self._scale(scenario)
        mean, spread, usual_cost = self._scales[scenario]
        observations, _, *ends, info = self.env.step(actions)
        final = info["final_info"]
        paid = (final["score"] - mean) / spread
        if scenario.goal.has_constraints:
            cost = final["cost"]
            below = np.maximum(paid, -_DEEPEST_DROP) - np.log1p(cost / usual_cost)
            paid = np.where(cost > 0, below, np.maximum(paid, -_DEEPEST_DROP))
        if "expert_reward" in final:
            paid = paid - np.maximum((final["expert_reward"] - mean) / spread, -_DEEPEST_DROP)
        return observations, paid, *ends, info


class VariedScenario(gym.vector.VectorWrapper):
    """Draw the scenario of each batch of one-step episodes from a list. All have the same sizes."""

    def __init__(self, env: Any, scenarios: Sequence[Scenario]) -> None:
        super().__init__(env)
        self._scenarios = scenarios
        self._rng = np.random.default_rng(0)

    def _draw(self) -> None:
        drawn = self._scenarios[int(self._rng.integers(len(self._scenarios)))]
        with conditions.told_already():
            self.env.unwrapped.scenario = drawn  # type: ignore[attr-defined]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._draw()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        self._draw()  # for the episodes that this step begins
        return self.env.step(actions)
