"""`PhaseTrim` and `LinkEstimates`, for single and vector environments."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats
from pinch_env.episodes import encoding, observation_sources
from pinch_env.episodes.tasks import PlacementTask, Task, task_of
from pinch_env.physics.trimming import DEFAULT_WAVELENGTHS, checked_window, judged_by, trim
from pinch_env.scenario import Scenario


def trim_actions(
    scenario: Scenario,
    devices: Floats,
    actions: Floats,
    wavelengths: float,
    allocation: str = "optimal",
) -> encoding.Singles:
    """Trim the positions in one-step actions within ±`wavelengths`, for devices (B, M, 2)."""
    placement = encoding.decode_placement(scenario, actions)
    count = scenario.n_positions
    placement[:, :count] = trim(
        scenario,
        devices,
        placement[:, :count].copy(),
        wavelengths,
        allocation=judged_by(scenario, allocation),
        codes=placement[:, count:],
    )
    return encoding.encode_placement(scenario, placement)


class _Trimmer:
    def __init__(self, env: Any, wavelengths: float) -> None:
        self._task = task_of(env)
        if not self._task.terminates:
            raise ValueError(
                f"PhaseTrim wraps a one-step environment such as {PlacementTask.env_id}, got "
                f"{self._task.env_id}"
            )
        self._wavelengths = checked_window(wavelengths)

    def __call__(self, action: ArrayLike, batch: tuple[int, ...]) -> encoding.Singles:
        scenario = self._task.scenario
        if not hasattr(self._task, "rooms"):
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        shape = (*batch, scenario.n_actions)
        actions = encoding.shaped_actions(action, shape, scenario)
        # The layout as the agent observed it, so that trimming outside the wrapper agrees.
        observed = encoding.encode_devices(scenario, self._task.rooms.seen)
        devices = encoding.decode_devices(scenario, observed)
        return trim_actions(
            scenario, devices, actions, self._wavelengths, self._task.allocation
        ).reshape(shape)


class PhaseTrim(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Trim each antenna of a one-step action to the best fringe nearby.

    The agent then has only path loss to learn. Trimming uses the devices as seen, never the truth.
    Report such an agent beside the `above-trim` baseline, which is the same help with no learning.

    Args:
        env: A one-step environment. For a native vector one, the result is a `VectorPhaseTrim`.
        wavelengths: How far an antenna may move to each side, in wavelengths.

    Raises:
        ValueError: If the environment takes several steps.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> plain = gym.make("PinchingUplink-v0")
        >>> trimmed = pinch_env.PhaseTrim(gym.make("PinchingUplink-v0"), wavelengths=4)
        >>> _ = plain.reset(seed=0), trimmed.reset(seed=0)
        >>> trimmed.step([-0.5, 0, 0.5])[1] > plain.step([-0.5, 0, 0.5])[1]
        True
    """

    def __new__(cls, env: Any = None, wavelengths: float = DEFAULT_WAVELENGTHS) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorPhaseTrim(env, wavelengths)
        return super().__new__(cls)

    def __init__(self, env: Any, wavelengths: float = DEFAULT_WAVELENGTHS) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, wavelengths=wavelengths)
        gym.ActionWrapper.__init__(self, env)
        self._trimmer = _Trimmer(env, wavelengths)
        self.wavelengths = wavelengths

    def action(self, action: ArrayLike) -> encoding.Singles:
        return self._trimmer(action, ())


def _require_native(env: gym.vector.VectorEnv, wrapper: str) -> None:
    if not hasattr(env.unwrapped, "task"):
        raise ValueError(
            f"Vector{wrapper} wraps the native vector environment, got {env!r}; for a sync or "
            f"async one, pass wrappers=[{wrapper}] to gym.make_vec"
        )


class VectorPhaseTrim(gym.vector.VectorActionWrapper):
    """`PhaseTrim` for a native vector environment.

    Args:
        env: A one-step environment from `gym.make_vec`, in its default mode.
        wavelengths: How far an antenna may move to each side, in wavelengths.

    Raises:
        ValueError: If the environment takes several steps, or is a sync or async one.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> envs = pinch_env.VectorPhaseTrim(gym.make_vec("PinchingUplink-v0", 8))
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (8,)
    """

    def __init__(self, env: gym.vector.VectorEnv, wavelengths: float = DEFAULT_WAVELENGTHS) -> None:
        super().__init__(env)
        _require_native(env, "PhaseTrim")
        self._trimmer = _Trimmer(env, wavelengths)
        self.wavelengths = wavelengths

    def actions(self, actions: ArrayLike) -> encoding.Singles:
        return self._trimmer(actions, (self.num_envs,))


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

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorLinkEstimates(env)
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
        _require_native(env, "LinkEstimates")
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


def layers(env: Any) -> Iterator[Any]:
    """Every wrapper and environment in `env`, outermost first: Gymnasium's and SB3's alike."""
    yield env
    own = getattr(env, "__dict__", {})  # SB3's wrappers forward `getattr`
    for inner in own.get("envs") or [own[name] for name in ("venv", "env") if name in own][:1]:
        yield from layers(inner)


def trim_window(env: Any) -> float | None:
    """The window of the `PhaseTrim` in `env`, if there is one."""
    trims = (each for each in layers(env) if isinstance(each, PhaseTrim | VectorPhaseTrim))
    return next((each.wavelengths for each in trims), None)


def estimates_links(env: Any) -> bool:
    """Whether `env` has a `LinkEstimates` among its wrappers."""
    if any(isinstance(each, LinkEstimates | VectorLinkEstimates) for each in layers(env)):
        return True
    return hasattr(env, "env_is_wrapped") and any(env.env_is_wrapped(LinkEstimates))  # subprocesses


def task_as_shown(env: Any) -> Task:
    """The task of `env`, as a policy in front of its wrappers sees it."""
    task = task_of(env)
    return task.behind_estimates() if task.has_sensor and estimates_links(env) else task
