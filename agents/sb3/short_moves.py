"""SAC and TD3 policies that use only the middle of an environment's action space."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy


class _ShortMoves:
    """Narrows a policy's action space to ±`max_action`, and leaves the environment's alone."""

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        *more: Any,
        max_action: float | None = None,
        **named: Any,
    ) -> None:
        if max_action is not None:  # SB3 scales the actor's output to the policy's own space
            action_space = spaces.Box(-max_action, max_action, action_space.shape, np.float32)
        super().__init__(observation_space, action_space, *more, **named)  # type: ignore[call-arg]


class ShortMoveSACPolicy(_ShortMoves, SACPolicy):
    pass


class ShortMoveTD3Policy(_ShortMoves, TD3Policy):
    pass


POLICIES = {"sac": ShortMoveSACPolicy, "td3": ShortMoveTD3Policy}
