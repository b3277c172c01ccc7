"""Checking, step by step, that the wrappers inside a `Regret` keep the expert's play comparable."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Task, task_of
from pinch_env.wrappers import layers, trim_window

_ROUNDING = 1e-5


class LoggedStep(NamedTuple):
    """One step as the task took it, whatever wrappers make of it."""

    rooms: Rooms
    actions: np.ndarray
    observations: encoding.Singles
    rewards: Floats


def _refusal(what: str) -> ValueError:
    return ValueError(f"a wrapper {what}, so the regret would be wrong; put Regret inside it")


class InnerWrappers:
    """Whatever lies between a `Regret` and its task. It is judged by what it does at each step.

    It may change observations, end an episode early, and rescale the actions to another box.
    """

    def __init__(self, env: Any, advises: bool) -> None:
        if not isinstance(getattr(getattr(env, "unwrapped", None), "task", None), Task):
            raise ValueError(
                f"Regret wraps a single or a native vector environment of pinch-env, got "
                f"{env!r:.120}; for a sync or async one, wrap each of its environments"
            )
        if any(getattr(layer, "pays_regret", False) for layer in layers(env)):
            raise _refusal("pays a regret already")
        self._task = task_of(env)
        self._trims = trim_window(env) is not None
        self._has_warned = False
        self._middle: Any = 0
        self._half: Any = 1
        own: Any = self._task.action_space()
        shown: Any = getattr(env, "single_action_space", env.action_space)
        if advises and shown != own:
            if not (type(shown) is type(own) is gym.spaces.Box and shown.shape == own.shape):
                raise ValueError(
                    "a wrapper gives the agent other actions than the expert's; put Regret inside "
                    "it, or pass actions=False"
                )
            if shown.is_bounded():  # else it clips, as `ClipAction` does
                self._middle = (shown.high + shown.low) / 2
                self._half = (shown.high - shown.low) / 2

    def shown(self, actions: np.ndarray) -> np.ndarray:
        """Turn the task's actions into those that an agent gives to the wrappers."""
        return actions * self._half + self._middle

    @contextlib.contextmanager
    def logging(self) -> Iterator[list[LoggedStep]]:
        """Yield a list that gets each step which the task takes within the block."""
        log: list[LoggedStep] = []

        def logged(step: Any, actions: np.ndarray) -> Any:
            found = observations, rewards, _ = step(actions)
            copies = actions.copy(), observations.copy(), rewards.copy()
            log.append(LoggedStep(self._task.rooms, *copies))
            return found

        with self._task.intercepted(step=logged):
            yield log

    def check_reset(self, log: list[LoggedStep]) -> None:
        if log:
            raise _refusal("takes steps of its own in reset")

    def only_step(
        self, log: list[LoggedStep], rewards: Any, rows: Any, restarts: bool
    ) -> LoggedStep:
        """Return the one step in a `log`, whose `rewards` must have come through in these `rows`.

        `restarts` says whether new episodes were due after it.
        """
        if len(log) != 1:
            raise _refusal(f"took {len(log)} steps of the environment for one of the agent's")
        (step,) = log
        if self._task.rooms is not step.rooms and not restarts:
            raise _refusal("begins a new episode by itself")
        given = np.reshape(rewards, -1)[rows]
        plain = step.rewards[rows]
        if (np.abs(given - plain) > _ROUNDING * np.abs(plain)).any():
            raise _refusal("changes the rewards")
        return step

    def check_actions(self, step: LoggedStep, actions: Any, advice: np.ndarray | None) -> None:
        """Tell the user if the agent's `actions` were changed, as the `advice` would be."""
        if advice is None:
            return
        given = np.reshape(actions, step.actions.shape)
        meant = (given - self._middle) / self._half
        limit = np.inf if self._task.is_discrete else 1
        is_changed = abs(meant.clip(-limit, limit) - step.actions.clip(-limit, limit)) > _ROUNDING
        if not is_changed.any():
            return
        text = (
            "a wrapper changes the actions, so playing expert_action does not do what the expert "
            "does; put Regret inside it, or pass actions=False"
        )
        # Trimming changes the expert's actions only to better ones.
        if np.array_equal(given, self.shown(advice).reshape(given.shape)) and not self._trims:
            raise ValueError(text)
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(text, stacklevel=3)
