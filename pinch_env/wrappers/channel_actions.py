"""`ChannelActions`, for single and vector environments."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pinch_env.envs.base import unit_box
from pinch_env.episodes.channel_actions import ENCODINGS
from pinch_env.episodes.channel_actions.channel_encoding import (
    ChannelEncoding,
    Shown,
    shown_settings,
    with_settings,
)
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.tasks import PlacementTask, task_of
from pinch_env.wrappers.nesting import layers, vector_form


class _Translator:
    """What both wrappers do. It follows the task's scenario, which a curriculum may change."""

    def __init__(self, env: Any, wavelengths: float | None, observe: Shown | None) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "task"):
            raise ValueError(
                f"ChannelActions wraps a single or a native vector environment, got {env!r:.120}; "
                "for a sync or async one, pass wrappers=[ChannelActions] to gym.make_vec"
            )
        self._task = task = task_of(env)
        if task.kind.name not in ENCODINGS:
            raise ValueError(
                f"ChannelActions wraps a one-step environment such as {PlacementTask.env_id}, or a "
                f"dynamic one; got {task.env_id}"
            )
        if channel_actions_in(env) or env.action_space != env.unwrapped.action_space:
            raise ValueError(
                "ChannelActions gives plain actions, so put it inside what changes them"
            )
        self.observe = dict(observe or {})
        self._encoding = ENCODINGS[task.kind.name](task.scenario, wavelengths)
        self._settings = shown_settings(task.scenario, self.observe)
        self.action_space = unit_box(self._encoding.size)
        if guesses := self._encoding.guesses:
            warnings.warn(guesses, stacklevel=1)  # from one place, so Python shows it once

    def observation_space(self, inner: Any) -> Any:
        """Return the space of one observation, whose `inner` space has no settings."""
        if not self.observe:
            return inner
        if inner != self._task.observation_space():
            raise ValueError("with observe, ChannelActions goes inside what changes observations")
        high = np.concatenate([inner.high, np.ones(len(self.observe), np.float32)])
        return gym.spaces.Box(-high, high)

    def encoding(self) -> ChannelEncoding:
        """Return what actions stand for in the scenario that the episodes now have."""
        if (scenario := self._task.scenario) is not self._encoding.scenario:
            self._encoding = type(self._encoding)(scenario, self._encoding.wavelengths)
            self._settings = shown_settings(scenario, self.observe)
        return self._encoding

    def settings(self) -> Singles:
        """Return what is shown of the scenario that the episodes now have."""
        self.encoding()
        return self._settings

    def plain(self, action: ArrayLike, batch: tuple[int, ...]) -> Singles:
        """Return the plain actions for channel actions with the leading dimensions `batch`."""
        if not hasattr(self._task, "rooms"):
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        channel = self.encoding()
        observed = self._task.as_observed()
        return channel.plain(observed, channel.checked(action, batch)).reshape(*batch, -1)


class ChannelActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Let an agent say what each node should receive, and leave the fringes to the geometry.

    Each antenna in turn takes the place with the most Σ w_m ln(1 + ‖h_m‖²) + v ln det(I + HᴴH):
    first along its whole guide for the path loss, and then among the fringes in a window there.
    This uses the layout as it is observed, and never calls the objective. Report such an agent
    beside the baseline `constant-weights`, which is the same help with no learning.

    An action has these numbers, each in [−1, 1]:

    - K·N shifts of the antennas' windows. They grow as a sinh, up to the length of a guide.
      Slots, which need a problem with variables, have a bonus for each of the K·S instead.
    - A weight w for each device, and for each surface (`Phases` with `paths`). One above 0 serves
      its node, and one below 0 nulls it.
    - The weight v. Above 0 it keeps the nodes' channels apart, and below 0 it makes them alike.
    - For a problem with named axes, the fairness. Above 0 the antennas help whoever is weakest.
      If a `Choice` pairs guides with devices, one more number says how hard each nulls the others.
    - For each variable, the numbers that follow the channel. All zeros is a sensible rule.
      docs/channel-actions.md lists them, and points to what a variable with no names gets.

    In a dynamic environment, moves take the place of the shifts. They give the rough places, and
    the fringes are picked near those and within reach. A number a stands for the weight (1 + 2a)³,
    so all zeros serve every device alike. The control is then `index`. `action_parts` says where
    each part lies.

    Args:
        env: A one-step or a dynamic environment, single or native vector.
        wavelengths: How far a window reaches to each side, in wavelengths. The default is 48 in one
            step, and 1.5 in a dynamic environment.
        observe: Settings to append to the observation, each with the two ends of its range, such as
            `{"tx_power_dbm": (0, 30), "parameters.floor": (1, 3)}`.

    Raises:
        ValueError: If the environment is of another kind, or has over 64 devices or 4096 links.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> env = pinch_env.ChannelActions(gym.make("PinchingDownlink-v0", preset="secrecy"))
        >>> _ = env.reset(seed=0)
        >>> shifts, weights, apart = [0, 0, 0, 0], [0.5, -0.2, -0.2], [0]
        >>> env.step(shifts + weights + apart)[1] > 8
        True
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return vector_form(cls, ChannelActions, VectorChannelActions)(
                env, *arguments, **keywords
            )
        return super().__new__(cls)

    def __init__(
        self, env: Any, wavelengths: float | None = None, observe: Shown | None = None
    ) -> None:
        self._translator = _Translator(env, wavelengths, observe)
        gym.utils.RecordConstructorArgs.__init__(self, wavelengths=wavelengths, observe=observe)
        gym.ActionWrapper.__init__(self, env)
        self.encoding = self._translator.encoding()
        self.wavelengths = wavelengths or self.encoding.wavelengths
        self.action_parts = self.encoding.action_parts
        self.observe = self._translator.observe
        self.action_space = self._translator.action_space
        self.observation_space = self._translator.observation_space(env.observation_space)

    def action(self, action: ArrayLike) -> Singles:
        """Return the plain action that a channel action stands for in the running episode.

        Args:
            action: One channel action.
        """
        return self._translator.plain(action, ())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return with_settings(observation, self._translator.settings()), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(self.action(action))
        return with_settings(observation, self._translator.settings()), *rest


class VectorChannelActions(gym.vector.VectorWrapper):
    """`ChannelActions` for the native vector environment, in any of its autoreset modes.

    `ChannelActions` returns one by itself. Name this class only to subclass it.

    Args:
        env: A one-step or a dynamic environment from `gym.make_vec`.
        wavelengths: How far a window reaches to each side, as for `ChannelActions`.
        observe: Settings to append to the observation, each with the two ends of its range.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> class Halved(pinch_env.VectorChannelActions):
        ...     def actions(self, actions):
        ...         return super().actions(actions / 2)
        >>> Halved(gym.make_vec("PinchingUplink-v0", 8)).action_space.shape
        (8, 7)
    """

    def __init__(
        self, env: Any, wavelengths: float | None = None, observe: Shown | None = None
    ) -> None:
        self._translator = _Translator(env, wavelengths, observe)
        super().__init__(env)
        self.encoding = self._translator.encoding()
        self.wavelengths = wavelengths or self.encoding.wavelengths
        self.action_parts = self.encoding.action_parts
        self.observe = self._translator.observe
        self.single_action_space = self._translator.action_space
        self.single_observation_space = self._translator.observation_space(
            env.single_observation_space
        )
        self.action_space = gym.vector.utils.batch_space(self.single_action_space, env.num_envs)
        self.observation_space = gym.vector.utils.batch_space(
            self.single_observation_space, env.num_envs
        )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return with_settings(observations, self._translator.settings()), info

    def actions(self, actions: ArrayLike) -> Singles:
        """Return the plain actions that channel actions stand for in the running episodes.

        Args:
            actions: A channel action for each sub-environment.
        """
        return self._translator.plain(actions, (self.num_envs,))

    def step(self, actions: Any) -> Any:
        before = self._translator.settings()
        observations, *rest, info = self.env.step(self.actions(actions))
        if "final_obs" in info and self.observe:
            info = copy.copy(info)
            info["final_obs"] = with_settings(info["final_obs"], before)
        return with_settings(observations, self._translator.settings()), *rest, info


def channel_actions_in(env: Any) -> ChannelActions | VectorChannelActions | None:
    """Return the `ChannelActions` among the wrappers of `env`, if there is one."""
    kinds = ChannelActions | VectorChannelActions
    return next((each for each in layers(env) if isinstance(each, kinds)), None)
