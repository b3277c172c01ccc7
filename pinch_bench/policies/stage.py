"""A user's environment, wrappers and all, made to play our episodes."""

import contextlib
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from pinch_bench.policies.caller import Caller, is_instance, mapped
from pinch_env.checks import Floats
from pinch_env.episodes.draws import Keys
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tape import Episode, Tape
from pinch_env.episodes.tasks import MAX_HORIZON, Task
from pinch_env.scenario import Scenario
from pinch_env.wrappers import layers

_VEC_ENVS = "stable_baselines3.common.vec_env"
_MOST_STEPS_A_STEP = 1000  # wrappers may spend steps of their own, but not for ever


def is_env(value: Any) -> bool:
    return isinstance(value, gym.Env | gym.vector.VectorEnv) or is_instance(
        value, _VEC_ENVS, "VecEnv"
    )


def _time_limit(wrapper: Any) -> int:
    """Only an environment from `gym.make` has a spec, which is the public way to ask."""
    limit = wrapper.spec and wrapper.spec.max_episode_steps
    return int(limit or vars(wrapper).get("_max_episode_steps", MAX_HORIZON))


class Stage:
    """Takes a Gymnasium environment, a Gymnasium vector environment or an SB3 `VecEnv`."""

    def __init__(self, env: Any) -> None:
        if not is_env(env):
            raise ValueError(f"make_env must return an environment, got {env!r:.80}")
        if any(is_instance(each, _VEC_ENVS, "SubprocVecEnv") for each in layers(env)):
            from agents.snapshot import Snapshot

            snapshot = Snapshot(env)
            env = snapshot(snapshot.scenarios[0])
        self.env, self.layers = env, list(layers(env))
        self._is_sb3 = is_instance(env, _VEC_ENVS, "VecEnv")
        self._is_single = isinstance(env, gym.Env)
        self._width = 1 if self._is_single else env.num_envs
        tasks = (vars(each).get("task") for each in self.layers)
        self.tasks = list({id(task): task for task in tasks if isinstance(task, Task)}.values())
        if isinstance(self.layers[-1], gym.vector.AsyncVectorEnv):
            raise ValueError('its environment is asynchronous; use vectorization_mode="sync"')
        if not self.tasks:
            raise ValueError(f"its environment is not one of pinch-env's, but {env!r:.120}")
        if len({Rules.of(task) for task in self.tasks}) > 1:
            raise ValueError("its sub-environments have different arguments; give it one of them")

    @property
    def scenarios(self) -> set[Scenario]:
        return {task.scenario for task in self.tasks}

    @property
    def step_limit(self) -> int:
        """The horizon, or a `TimeLimit` that comes sooner."""
        limits = [each for each in self.layers if isinstance(each, gym.wrappers.TimeLimit)]
        return min([self.tasks[0].horizon, *map(_time_limit, limits)])

    def normalisers(self) -> list[Any]:
        """The layers that scale observations by running statistics."""
        return [
            each
            for each in self.layers
            if "obs_rms" in vars(each) and vars(each).get("norm_obs", True)
        ]

    @contextlib.contextmanager
    def _frozen(self) -> Iterator[None]:
        switches = [
            (each, "training" if "training" in vars(each) else "update_running_mean")
            for each in self.normalisers()
        ]
        before = [getattr(*switch) for switch in switches]
        try:
            for each, name in switches:
                setattr(each, name, False)
            yield
        finally:
            for (each, name), value in zip(switches, before, strict=True):
                setattr(each, name, value)
            for task in self.tasks:
                task.tape = None

    def _reset(
        self, keys: Keys, devices: Floats | None, replayed: list[Tape] | None = None
    ) -> tuple[list[Tape], Any, Any]:
        """Begin these episodes, which spare lanes repeat: the tapes, observations and info."""
        rows, tapes = np.arange(self._width) % len(keys), []
        for index, own in enumerate(np.split(rows, len(self.tasks))):
            tapes.append(Tape(keys[own], None if devices is None else devices[own]))
            tapes[-1].replayed = iter(replayed[index].observations) if replayed else None
            self.tasks[index].tape = tapes[-1]
        seed = int(keys[0] % np.uint64(2**31))  # for wrappers that draw numbers of their own
        if self._is_sb3:
            self.env.seed(seed)
            return tapes, self.env.reset(), self.env.unwrapped.reset_infos
        observations, info = self.env.reset(seed=seed)
        return tapes, observations, info

    def play(
        self, caller: Caller, keys: Keys, devices: Floats | None, replayed: list[Tape] | None = None
    ) -> list[Tape]:
        """One episode in each of the first lanes. Each task's tape holds its lanes."""
        with self._frozen():
            tapes, observations, info = self._reset(keys, devices, replayed)
            for tape in tapes:
                tape.rolling = True
            caller.begin()
            ended = np.zeros(self._width, bool)
            for _ in range(self.tasks[0].horizon * _MOST_STEPS_A_STEP):
                actions = self._actions(caller, observations, info, len(keys))
                observations, _, *ends, info = self.env.step(actions)
                ended |= np.any(ends, axis=0)
                if ended[: len(keys)].all():
                    break
            else:
                raise ValueError("its wrappers never end an episode")
        if not all(tape.started and tape.positions for tape in tapes):
            raise ValueError("its wrappers ended an episode without resetting and stepping it")
        return tapes

    def record(
        self, caller: Caller, keys: Keys, devices: Floats | None, in_batches: bool = True
    ) -> list[Episode]:
        lanes, found = self._width if caller.takes_batches and in_batches else 1, []
        for part in (slice(first, first + lanes) for first in range(0, len(keys), lanes)):
            tapes = self.play(caller, keys[part], None if devices is None else devices[part])
            places = (divmod(lane, len(tapes[0].keys)) for lane in range(len(keys[part])))
            found += [tapes[index].episode(row) for index, row in places]
        return found

    def starts(self, keys: Keys, devices: Floats | None) -> np.ndarray:
        """Where the wrappers start the antennas in these episodes."""
        found = []
        with self._frozen():
            for part in (slice(row, row + 1) for row in range(len(keys))):
                tape = self._reset(keys[part], None if devices is None else devices[part])[0][0]
                found.append((tape.start if tape.positions else self.tasks[0].positions)[0])  # type: ignore[index]
        return np.array(found)

    def _asked_masks(self) -> Any:
        """`action_masks()` of the outermost layer that has it, as sb3-contrib would ask."""
        env = self.env
        if self._is_sb3:
            return env.env_method("action_masks") if env.has_attr("action_masks") else None
        for layer in self.layers:
            if isinstance(layer, gym.vector.SyncVectorEnv):
                has_masks = layer.envs[0].has_wrapper_attr("action_masks")
                return layer.call("action_masks") if has_masks else None
            if hasattr(layer, "action_masks"):
                return layer.action_masks() if callable(layer.action_masks) else layer.action_masks
        return None

    def _masks(self, name: str | None, info: Any) -> np.ndarray | None:
        """A row for each lane. `action_mask` is the key in `info`, where there is one."""
        if name is None:
            return None
        infos = info if isinstance(info, list | tuple) else [info]
        told = [each.get("action_mask") for each in infos]
        is_told = all(each is not None for each in told)
        masks = told if is_told and name == "action_mask" else self._asked_masks()
        masks = told if masks is None and is_told else masks
        return None if masks is None else np.reshape(masks, (self._width, -1))

    def _actions(self, caller: Caller, observations: Any, info: Any, count: int) -> Any:
        """Lanes beyond `count` repeat the first ones. One episode alone is no batch."""
        space = getattr(self.env, "single_action_space", self.env.action_space)
        masks = self._masks(caller.mask_name, info)
        if count > 1:
            return caller.batch(observations, self._width, masks)
        first = observations if self._is_single else mapped(lambda x: x[0], observations)
        action = caller.one(first, space.shape, None if masks is None else masks[0])
        return action[()] if self._is_single else np.repeat(action[None], self._width, axis=0)
