"""`GroupBaseline`, which takes an episode's luck out of a training reward."""

from typing import Any

import gymnasium as gym
import numpy as np

from pinch_env.checks import whole_number
from pinch_env.episodes.tasks import task_of


class GroupBaseline(gym.vector.VectorWrapper):
    """Play each episode in a group of sub-environments, and pay each its lead over the group.

    A group meets the same layout and the same bursts, so its members differ only by their actions.
    Returns are linear in the rewards, so under any discount a trainer gets each return less the
    group's mean return. That is an advantage already, and needs no critic. These rewards average
    zero whatever the policy: follow progress by `info["score"]`, or in a plain environment.

    Args:
        env: A native vector environment whose episodes end together.
        size: The number of neighbouring sub-environments in a group. It must divide `num_envs`.

    Raises:
        ValueError: If the environment or the size does not fit.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> envs = pinch_env.GroupBaseline(gym.make_vec("PinchingUplinkTraffic-v0", 8), size=4)
        >>> _ = envs.reset(seed=0)
        >>> rewards = envs.step(envs.action_space.sample())[1]
        >>> bool(abs(rewards[:4].sum()) < 1e-12)
        True
    """

    def __init__(self, env: gym.vector.VectorEnv, size: int = 4) -> None:
        if not (isinstance(env, gym.vector.VectorEnv) and hasattr(env.unwrapped, "group_size")):
            raise ValueError(f"GroupBaseline wraps a native vector environment, got {env!r:.120}")
        super().__init__(env)
        self.size = whole_number("size", size, 2, 2**16)
        if env.num_envs % self.size:
            raise ValueError(
                f"num_envs={env.num_envs} must be a multiple of the group's size, {size}"
            )
        if not (task := task_of(env)).ends_together:
            raise ValueError(
                f"a group's episodes must end together, and those of {task.kind.name} do not"
            )
        env.unwrapped.group_size = self.size  # type: ignore[attr-defined]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("groups start their episodes together, so reset_mask must be all true")
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        observations, rewards, *rest = self.env.step(actions)
        groups = np.reshape(rewards, (-1, self.size))
        return observations, (groups - groups.mean(axis=1, keepdims=True)).ravel(), *rest
