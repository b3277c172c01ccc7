"""Scoring an agent during training, on episodes that it is neither trained nor tested on."""

import math
import warnings
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.settings import Settings
from baselines import bounds
from baselines.api import Baseline, baseline_in
from baselines.regret.experts_play import can_act
from baselines.table import serves
from pinch_env import draws
from pinch_env.episodes.rollout import measure, score
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.scorers import goal_of
from pinch_env.episodes.tasks import PlacementTask, Task

_SCA_STEPS = 25
_MOST_SCENARIOS = 16


class Validator:
    """Scores an agent on the validation episodes, which are the same for every run.

    `sca` is slow, so it plays only the first quarter of the episodes (when tracking, the first
    25 steps of the first sixteenth), and the ratio to it is taken there. A reference that does not
    serve the scenario is left out. A run whose scenario varies shares the episodes among up to
    16 of its scenarios.
    """

    def __init__(self, settings: Settings, references: dict[str, Any] | None = None) -> None:
        count = min(len(settings.scenarios), _MOST_SCENARIOS, settings.validation_episodes)
        chosen = np.random.RandomState(0).permutation(len(settings.scenarios))[:count]
        keys = draws.episode_keys(0, settings.validation_episodes, split=draws.Split.VALIDATION)
        tasks = (settings.at(settings.scenarios[i]).task() for i in chosen)
        self._parts = list(zip(tasks, np.array_split(keys, count), strict=True))
        self.references = references or {"sca": self._sca(), "bound": self._bound()}
        if settings.against is not None and "expert" not in self.references:
            self.references["expert"] = self._expert(settings.against)

    def _expert(self, name: str) -> float:
        """Return the mean score of the baseline that training plays against."""
        means = []
        for task, keys in self._parts:
            expert = baseline_in(name, task, {})
            if can_act(expert, task):
                placements = expert.play_task(task, keys, None, [[] for _ in keys])
            else:
                placements = expert.play_rooms(Rooms(task.scenario, keys))
            rooms = Rooms(task.scenario, keys)
            means.append(score(rooms, placements, task.allocation, expert.channel).mean())
        return float(np.mean(means))

    @staticmethod
    def _beside_sca(task: Task, keys: draws.Keys) -> tuple[draws.Keys, int]:
        """Return the episodes, and the number of their steps, that `sca` plays too."""
        if task.moving:
            return keys[: math.ceil(len(keys) / 16)], min(task.horizon, _SCA_STEPS)
        return keys[: math.ceil(len(keys) / 4)], 1

    def _sca(self) -> float | None:
        """Return `sca`'s mean score on its part of the episodes, or None if it does not serve."""
        if not all(
            serves("sca", own.scenario) and own.kind.scores_placements for own, _ in self._parts
        ):
            return None
        means = []
        for own, every in self._parts:
            scenario = own.scenario
            keys, steps = self._beside_sca(own, every)
            task = (
                Rules(own.env_id, horizon=steps).task(scenario)
                if own.moving
                else PlacementTask(scenario)
            )
            placements = Baseline("sca").play_task(task, keys, None, [[] for _ in keys])
            means.append(score(Rooms(scenario, keys), placements).mean())
        return float(np.mean(means))

    def _bound(self) -> float | None:
        """Return the mean upper bound of the episodes, or None if there is none."""
        if not all(bounds.takes(task.scenario) for task, _ in self._parts):
            return None
        proved = (
            bounds.episode_bounds(Rooms(task.scenario, keys), task.scored_steps)
            for task, keys in self._parts
        )
        return float(np.mean([each.mean() for each in proved]))

    def __call__(self, agent: Agent) -> dict[str, float | None]:
        """Play the agent, and return a row of its learning curve."""
        means = []
        for task, keys in self._parts:
            placements = agent.play_task(task, keys, None)
            few, steps = self._beside_sca(task, keys)
            early = score(
                Rooms(task.scenario, few), placements[: len(few), :steps], task.allocation
            )
            means.append(
                [
                    *measure(Rooms(task.scenario, keys), placements, task.allocation).mean(axis=1),
                    early.mean(),
                ]
            )
        least, _, whole, early_mean = np.mean(means, axis=0).tolist()
        sca = self.references["sca"]
        ceiling = self.references["bound"]
        quantity = goal_of(self._parts[0][0].scenario).quantity
        if ceiling is not None and whole > ceiling + 1e-6 * abs(ceiling):
            warnings.warn("the agent is ABOVE THE BOUND, which does not hold here", stacklevel=2)
        expert = self.references.get("expert")
        return {
            "min_rate": None if math.isnan(least) else least,  # a problem may have no rates
            "ratio_to_sca": early_mean / sca if sca else None,
            "ratio_to_bound": None if ceiling is None else quantity.share_of(ceiling, whole),
            "score": whole,
            "value": quantity.signed(whole),
            "gap_to_bound": None if ceiling is None else ceiling - whole,
            **({} if expert is None else {"regret": expert - whole}),
        }
