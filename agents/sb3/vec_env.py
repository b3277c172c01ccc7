"""The native vector environment behind Stable-Baselines3's `VecEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pinch_env.envs.base import FIXED_ARGUMENTS
from pinch_env.episodes.tasks import PlacementTask, task_of
from pinch_env.scenario import Scenario
from pinch_env.scenario.parameters import PREFIX
from pinch_env.wrappers import layers
from pinch_env.wrappers.group_baseline import GroupBaseline


def _is_of_the_scenario(name: str) -> bool:
    return name in ("scenario", *Scenario.__dataclass_fields__) or name.startswith(PREFIX)


def _each(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """A dict for each sub-environment, from one dict of arrays with Gymnasium's masks."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, values in info.items():
        if name.startswith("_") or name in ("final_obs", "final_info"):
            continue
        if isinstance(values, dict):
            values = _each(values, count)
        elif not (isinstance(values, np.ndarray | list) and np.shape(values)[:1] == (count,)):
            values = [values] * count  # one value for the whole batch
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        mask = info.get(f"_{name}")
        if mask is None or np.all(mask):
            for one, value in zip(infos, values, strict=True):
                one[name] = value
        else:
            for row in np.flatnonzero(mask).tolist():
                infos[row][name] = values[row]
    return infos


class VecEnvAdapter(VecEnv):
    """A native vector environment, with any vector wrappers, as Stable-Baselines3's `VecEnv`.

    Observations, infos, `reset_infos`, seeds and options are those of a `DummyVecEnv`. But the
    sub-environments are one object: a method runs once for all, and they share one scenario.

    Args:
        env: An environment from `gym.make_vec` with `autoreset_mode="same-step"`.

    Raises:
        ValueError: If it has another autoreset mode.

    Example:
        >>> import gymnasium as gym, agents, pinch_env
        >>> native = gym.make_vec("PinchingUplink-v0", 8, autoreset_mode="same-step")
        >>> agents.VecEnvAdapter(pinch_env.PhaseTrim(native)).reset().shape
        (8, 6)
    """

    _reset_info: Any

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        self.task = task_of(env)
        mode = env.metadata.get("autoreset_mode")
        if mode is not AutoresetMode.SAME_STEP:
            raise ValueError(
                f'SB3 resets in the same step: make the environment with autoreset_mode="same-step"'
                f", got {mode}"
            )
        self.env = env
        self._attributes: list[dict[str, Any]] = [{} for _ in range(env.num_envs)]
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    @property  # type: ignore[override]
    def reset_infos(self) -> list[dict[str, Any]]:
        """Each sub-environment's info from its last reset. It is split up only when asked for."""
        if isinstance(self._reset_info, dict):
            self._reset_info = _each(self._reset_info, self.num_envs)
        return self._reset_info

    @reset_infos.setter
    def reset_infos(self, infos: list[dict[str, Any]]) -> None:
        self._reset_info = infos

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else list(self._seeds)
        names = {name for one in self._options for name in one}
        options = {name: [one.get(name) for one in self._options] for name in names}
        observations, self._reset_info = self.env.reset(seed=seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended = terminated | truncated
        count = self.num_envs
        # An ended episode's info is the final one, with whatever wrappers have added beside it.
        final = info | info["final_info"] if ended.any() else info
        infos = _each(final if ended.all() else info, count)
        if ended.any():
            if ended.all():
                self._reset_info = info
            else:  # slot episodes end each in its own time
                finals = _each(final, count)
                firsts = self.reset_infos
                for row in np.flatnonzero(ended).tolist():
                    firsts[row] = infos[row]
                    infos[row] = finals[row]
            for row in np.flatnonzero(ended).tolist():
                infos[row]["terminal_observation"] = info["final_obs"][row]
        for one, cut_short in zip(infos, truncated.tolist(), strict=True):
            one["TimeLimit.truncated"] = cut_short
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.env.render()
        return list(frames or [None] * self.num_envs)

    def _for_each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if _is_of_the_scenario(attr_name):
            native: Any = self.env.unwrapped
            return self._for_each(native.get_wrapper_attr(attr_name), indices)
        owns = (self._attributes[index] for index in self._get_indices(indices))
        return [
            own[attr_name] if attr_name in own else getattr(self._owner(attr_name), attr_name)
            for own in owns
        ]

    def _owner(self, name: str) -> Any:
        """The outermost layer with this attribute."""
        return next((each for each in layers(self.env) if hasattr(each, name)), self.env)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(
                f"the sub-environments are one object: indices must be None, got {indices}"
            )

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in ("task", *FIXED_ARGUMENTS):
            raise ValueError(
                f"setting {attr_name} would change nothing in a running environment; make a new "
                "one with agents.make_vec_env"
            )
        if _is_of_the_scenario(attr_name):
            self._require_all(indices)
            native: Any = self.env.unwrapped
            native.set_attr(attr_name, value)
        elif hasattr(owner := self._owner(attr_name), attr_name):
            self._require_all(indices)
            setattr(owner, attr_name, value)
        else:
            for index in self._get_indices(indices):
                self._attributes[index][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            masks = self._owner(method_name).action_masks()
            return [masks[index] for index in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return self._for_each(True, indices)
        self._require_all(indices)
        return self._for_each(
            getattr(self._owner(method_name), method_name)(*args, **kwargs), indices
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        found = any(isinstance(each, wrapper_class) for each in layers(self.env))
        return self._for_each(found, indices)


def make_vec_env(
    env_id: str = PlacementTask.env_id, n_envs: int = 64, *, group_size: int = 1, **settings: Any
) -> VecEnvAdapter:
    """Make a native vector environment for Stable-Baselines3.

    Args:
        env_id: The environment's id.
        n_envs: The number of sub-environments.
        group_size: Above 1, they are put behind a `GroupBaseline` of this size.
        **settings: The environment's arguments, such as `preset` or `n_devices`.

    Returns:
        A `VecEnvAdapter`.

    Example:
        >>> import agents
        >>> agents.make_vec_env("PinchingUplink-v0", 16, n_devices=4).reset().shape
        (16, 8)
    """
    env = gym.make_vec(env_id, n_envs, autoreset_mode="same-step", **settings)
    return VecEnvAdapter(env if group_size == 1 else GroupBaseline(env, group_size))
