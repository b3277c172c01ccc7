"""What the single and the vector environments share: spaces, seeding and the viewer."""

import dataclasses
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from pinch_env.checks import one_of
from pinch_env.episodes.tasks import TASKS, Task

if TYPE_CHECKING:
    from pinch_env.rendering import Viewer

RENDER_MODES = ["rgb_array", "human"]


def unit_box(size: int) -> spaces.Space[Any]:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def require_running(task: Task) -> None:
    if task.steps_left == 0:
        raise ResetNeeded("no episode is running: call reset() before step()")


class TrueLength:
    """Gives an environment's `spec` the length of its episodes, which wrappers look for there.

    The registry cannot hold it, since it depends on the arguments. A one-step episode terminates
    by itself, and has none.
    """

    task: Task
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not self.task.terminates:
            spec = dataclasses.replace(spec, max_episode_steps=self.task.horizon)
        self._spec = spec


class Screen:
    """Opens a viewer on first use, so that matplotlib loads only for those who draw."""

    def __init__(self, render_mode: str | None) -> None:
        self._mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._viewer: Viewer | None = None

    def show(self, task: Task, rooms: int) -> list[np.ndarray] | None:
        """Draw the first `rooms` rooms; returns their frames in "rgb_array" mode."""
        if self._mode is None:
            return None
        if not hasattr(task, "rooms"):
            raise ResetNeeded("there is nothing to draw: call reset() before render()")
        if self._viewer is None:
            from pinch_env.rendering import Viewer

            self._viewer = Viewer(window=self._mode == "human")
        if self._mode == "human":
            self._viewer.frame(task, 0)
            return None
        return [self._viewer.frame(task, room) for room in range(rooms)]

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}


def class_for_kind(base: type, name: str, suffix: str) -> type:
    """An environment class for a kind that has none with a manual of its own.

    `name` is what Gymnasium's registry asks a module for: the id without its version, and `suffix`.
    """
    env_id = f"{name.removesuffix(suffix)}-v0"
    if not (name.endswith(suffix) and env_id in TASKS):
        raise AttributeError(f"module {base.__module__!r} has no attribute {name!r}")
    made = type(name, (base,), {"_env_id": env_id, "__module__": base.__module__})
    setattr(sys.modules[base.__module__], name, made)
    return made
