"""`PhaseTrim`, for single and vector environments."""

from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.tasks import PlacementTask, task_of
from pinch_env.scenario import Scenario
from pinch_env.search.trimming import DEFAULT_WAVELENGTHS, checked_window, judged_by, trim
from pinch_env.wrappers.nesting import layers, require_native, vector_form


def trim_actions(
    scenario: Scenario,
    devices: Floats,
    actions: Floats,
    wavelengths: float,
    allocation: str = "optimal",
) -> encoding.Singles:
    """Trim the positions in one-step actions within ±`wavelengths`, for devices (B, M, 2)."""
    placement = encoding.decode_placement(scenario, actions)
    allocation = judged_by(scenario, allocation)
    positions = trim(
        scenario, devices, placement.positions, wavelengths, allocation=allocation, held=placement
    )
    return encoding.encode_placement(scenario, placement.moved_to(positions))


class _Trimmer:
    def __init__(self, env: Any, wavelengths: float) -> None:
        self._task = task_of(env)
        if not self._task.terminates:
            raise ValueError(
                f"PhaseTrim wraps a one-step environment such as {PlacementTask.env_id}, got "
                f"{self._task.env_id}"
            )
        if reason := self._task.scenario.antennas.refusal_to_slide:
            raise ValueError(f"PhaseTrim {reason}")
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

    def __new__(
        cls, env: Any = None, wavelengths: float = DEFAULT_WAVELENGTHS, *more: Any, **named: Any
    ) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return vector_form(cls, PhaseTrim, VectorPhaseTrim)(env, wavelengths, *more, **named)
        return super().__new__(cls)

    def __init__(self, env: Any, wavelengths: float = DEFAULT_WAVELENGTHS) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, wavelengths=wavelengths)
        gym.ActionWrapper.__init__(self, env)
        self._trimmer = _Trimmer(env, wavelengths)
        self.wavelengths = wavelengths

    def action(self, action: ArrayLike) -> encoding.Singles:
        return self._trimmer(action, ())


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
        require_native(env, "PhaseTrim")
        self._trimmer = _Trimmer(env, wavelengths)
        self.wavelengths = wavelengths

    def actions(self, actions: ArrayLike) -> encoding.Singles:
        return self._trimmer(actions, (self.num_envs,))


def trim_window(env: Any) -> float | None:
    """The window of the `PhaseTrim` in `env`, if there is one."""
    trims = (each for each in layers(env) if isinstance(each, PhaseTrim | VectorPhaseTrim))
    return next((each.wavelengths for each in trims), None)
