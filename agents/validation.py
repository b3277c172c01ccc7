"""Scoring an agent during training, on episodes that it is neither trained nor tested on."""

import math
from typing import Any

from agents.agent import Agent
from agents.settings import Settings
from baselines import bound
from baselines.api import Baseline
from baselines.table import SOLVERS
from pinch_env import draws
from pinch_env._checks import Floats
from pinch_env.rollout import play, score
from pinch_env.rooms import Rooms
from pinch_env.tasks import PlacementTask, TrackingTask


class Validator:
    """The same episodes for every run, so that curves compare.

    `sca` is slow, so it plays only the first few (a quarter as many layouts as there are
    episodes), and the ratio to it is taken on those. A reference whose size limit the scenario
    exceeds is left out.
    """

    def __init__(self, settings: Settings, references: dict[str, Any] | None = None) -> None:
        self._settings = settings
        self._keys = draws.episode_keys(
            0, settings.validation_episodes, split=draws.Split.VALIDATION
        )
        self.references = references or self._measure_references()

    def _measure_references(self) -> dict[str, Any]:
        scenario, own = self._settings.scenario, self._settings.task()
        task = (
            TrackingTask(scenario, horizon=min(own.horizon, 50))
            if own.moving
            else PlacementTask(scenario)
        )
        references: dict[str, Any] = {"steps": task.horizon, "sca": None, "bound": None}
        references["sca_episodes"] = count = math.ceil(len(self._keys) / 4 / task.horizon)
        sca, sizes = SOLVERS["sca"], (scenario.n_devices, scenario.n_antennas)
        if sizes[0] <= sca.max_devices and sizes[1] <= sca.max_antennas:
            actor = Baseline("sca", scenario).actor(task)
            keys = self._keys[:count]
            references["sca"] = float(score(Rooms(scenario, keys), play(task, actor, keys)).mean())
        if bound.takes(scenario):
            bounds = bound.episode_bounds(Rooms(scenario, self._keys), task.horizon)
            references["bound"] = float(bounds.mean())
        return references

    def __call__(self, agent: Agent) -> dict[str, float | None]:
        settings, references = self._settings, self.references
        task = settings.task()
        if task.moving:
            task.horizon = references["steps"]
        placements = play(task, agent.actor(task), self._keys)
        rates = score(Rooms(settings.scenario, self._keys), placements, settings.allocation)
        return {
            "min_rate": float(rates.mean()),
            "ratio_to_sca": _ratio(rates[: references["sca_episodes"]], references["sca"]),
            "ratio_to_bound": _ratio(rates, references["bound"]),
        }


def _ratio(rates: Floats, reference: float | None) -> float | None:
    return float(rates.mean() / reference) if reference else None
