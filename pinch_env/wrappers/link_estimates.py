"""`LinkEstimates`, for single and vector environments."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from pinch_env.episodes import encoding, observation_sources
from pinch_env.episodes.tasks import Task, task_of
from pinch_env.wrappers.nesting import layers, require_native, vector_form


class Estimator:
    """From a task's successive observations to link feedback, as `LinkEstimates` shows it."""

    @classmethod
    def if_needed(cls, task: Task) -> Callable[[encoding.Singles], encoding.Singles]:
        """Return an estimator for the task, or the identity if its observations hide nothing."""
        return cls(task) if task.hides_state else np.asarray

    def __init__(self, task: Task) -> None:
        if not task.has_sensor:
            raise ValueError(f"LinkEstimates wraps an environment with feedback, got {task.env_id}")
        self._scenario = task.scenario
        self._sensor = task.new_sensor()
        self._sensed = task.without_variables().observation_size
        self.space = gym.spaces.Box(-1, 1, (task.behind_estimates().observation_size,), np.float32)

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        known = self._sensor.know(observations[:, : self._sensed])
        estimates = np.clip(encoding.encode_feedback(self._scenario, *known), -1, 1)
        return np.hstack([estimates, observations[:, self._sensed :]])

    def forget(self, rows: np.ndarray) -> None:
        self._sensor.forget(rows)


class _ShownEstimator(Estimator):
    """The estimator inside a `LinkEstimates` wrapper, which also records what it has shown.

    Our policies look there, so that they do not estimate the links a second time. Each reset makes
    a new one, since a copy of an environment may have another room.
    """

    def __init__(self, env: Any) -> None:
        if estimates_links(env):
            raise ValueError("this environment has LinkEstimates already; twice would lead twice")
        super().__init__(task := task_of(env))
        self._shown = task.behind_estimates()
        observation_sources.estimating.add(self._shown)

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        estimates = super().__call__(observations)
        self._shown.observed = None if np.array_equal(estimates, observations) else estimates
        return estimates


class LinkEstimates(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """Show the links as they are estimated to be when the next placement is scored.

    The estimate comes from the episode's observations so far, as it does for `feedback` under
    latency and for `filter` under power-only sensing. It is laid out as link feedback is.

    Args:
        env: A Control or Tracking environment, single or native vector.

    Raises:
        ValueError: If the environment gives no feedback, or has this wrapper already.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> env = gym.make("PinchingUplinkControl-v0", preset="power")
        >>> env.observation_space.shape, pinch_env.LinkEstimates(env).observation_space.shape
        ((13,), (58,))
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return vector_form(cls, LinkEstimates, VectorLinkEstimates)(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(self, env: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._estimator = _ShownEstimator(env)
        self.observation_space = self._estimator.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._estimator = _ShownEstimator(self.env)
        return super().reset(seed=seed, options=options)

    def observation(self, observation: encoding.Singles) -> encoding.Singles:
        return self._estimator(observation[None])[0]


class VectorLinkEstimates(gym.vector.VectorWrapper):
    """`LinkEstimates` for the native vector environment, in any of its autoreset modes."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        require_native(env, "LinkEstimates")
        self._estimator = _ShownEstimator(env)
        self._ended = np.zeros(env.num_envs, bool)
        self.single_observation_space = self._estimator.space
        self.observation_space = gym.vector.utils.batch_space(self._estimator.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        rows = (options or {}).get("reset_mask")
        observations, info = self.env.reset(seed=seed, options=options)
        if rows is None:
            self._estimator = _ShownEstimator(self.env)
            self._ended = np.zeros_like(self._ended)
        else:
            self._estimator.forget(rows)
            self._ended = self._ended & ~rows
        return self._estimator(observations), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        begun = self._ended
        self._ended = terminated | truncated
        if "final_obs" in info:
            last = np.where(self._ended[:, None], info["final_obs"], observations)
            info["final_obs"] = self._estimator(last)
            begun = self._ended
            self._ended = np.zeros_like(begun)
        self._estimator.forget(begun)
        return self._estimator(observations), rewards, terminated, truncated, info


def estimates_links(env: Any) -> bool:
    """Whether `env` has a `LinkEstimates` among its wrappers."""
    if any(isinstance(each, LinkEstimates | VectorLinkEstimates) for each in layers(env)):
        return True
    return hasattr(env, "env_is_wrapped") and any(env.env_is_wrapped(LinkEstimates))  # subprocesses


def task_as_shown(env: Any) -> Task:
    """The task of `env`, as a policy in front of its wrappers sees it."""
    task = task_of(env)
    return task.behind_estimates() if task.has_sensor and estimates_links(env) else task
