"""What help a user's wrappers give, found by playing random actions through them."""

import copy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from pinch_bench.referee.model_calls import ModelCalls
from pinch_bench.referee.wrapped_env import WrappedEnv
from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.episodes.recording import Episode, Recording
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms, hides_truth
from pinch_env.episodes.tasks import Task

_EPISODES = 3


class Help(NamedTuple):
    own_start: bool = False
    knows_truth: bool = False
    """Its observations or its actions depend on what the environment's observation hides."""
    doubt: str = ""
    """Why that could not be told."""


class _RandomActions:
    def __init__(self, space: gym.Space[Any]) -> None:
        self._space, self.seen = copy.deepcopy(space), list[Any]()
        self._space.seed(0)

    def predict(self, observation: Any, action_masks: np.ndarray | None = None) -> Any:
        self.seen.append(observation)
        if action_masks is None or getattr(self._space, "n", None) != action_masks.size:
            return self._space.sample(), None
        return self._space.sample(action_masks.ravel().astype(np.int8)), None


def scored_placements(task: Task, episode: Episode) -> np.ndarray:
    return episode.placements[0 if task.moving else -1 :]


def has_own_start(task: Task, keys: draws.Keys, devices: Floats | None, starts: list[Any]) -> Any:
    """For each episode, whether it began elsewhere than the task would begin it."""
    if task.terminates:
        return np.zeros(len(keys), bool)
    usual = copy.copy(task).reset(keys, {"devices": devices})[1][task.placement_name]
    return ~np.isclose(starts, usual, rtol=0, atol=1e-9).all(axis=1)


def check_scores(task: Task, keys: draws.Keys, devices: Floats | None, episode: Episode) -> None:
    """For one episode: the environment itself must have paid what our physics gives."""
    placements = scored_placements(task, episode)
    ours = score(Rooms(task.scenario, keys, devices), placements[None], task.allocation)[0]
    theirs = episode.scores[-len(placements) :].mean()
    if not np.isclose(ours, theirs, rtol=1e-6):
        raise ValueError(
            f"its environment scored {theirs:.6g} where the comparison's room gives {ours:.6g}, so "
            "a wrapper changes the room; set the room in the comparison alone"
        )


def _play(
    wrapped: WrappedEnv, key: draws.Keys, replayed: list[Recording] | None
) -> tuple[list[Recording], Any]:
    """The recordings, and all that passed the wrappers in either direction."""
    player = _RandomActions(getattr(wrapped.env, "single_action_space", wrapped.env.action_space))
    recordings = wrapped.play(ModelCalls(player), key, None, replayed)
    return recordings, (player.seen, recordings[0].episode(0).placements)


def help_of(wrapped: WrappedEnv, task: Task) -> Help:
    """Each episode is played again with the same observations and another truth behind them."""
    found = Help()
    for key in draws.episode_keys(0, _EPISODES, split=draws.Split.SAMPLING)[:, None]:
        try:
            recordings, passed = _play(wrapped, key, None)
            if hides_truth(task.scenario) and not found.knows_truth:
                if data_equivalence(passed, _play(wrapped, key, recordings)[1], exact=True):
                    pass
                elif data_equivalence(passed, _play(wrapped, key, None)[1], exact=True):
                    found = found._replace(knows_truth=True)
                else:
                    found = found._replace(doubt="they answer differently each time")
        except Exception as error:  # whatever a user's wrapper raises
            return found._replace(doubt=f"random actions raise {type(error).__name__}: {error}")
        episode = recordings[0].episode(0)
        check_scores(task, key, None, episode)
        if has_own_start(task, key, None, [episode.start])[0]:
            found = found._replace(own_start=True)
    return found
