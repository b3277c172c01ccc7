"""`Regret`, which lets an expert play each episode beside the agent."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.api import baseline_in
from baselines.experts_play import ExpertsPlay, can_act
from pinch_env.checks import Floats
from pinch_env.episodes.tasks import task_of
from pinch_env.policy import Policy
from pinch_env.wrappers import layers
from pinch_env.wrappers.group_baseline import GroupBaseline

_CHANGE_REWARDS = (
    gym.RewardWrapper,
    gym.wrappers.NormalizeReward,
    gym.vector.VectorRewardWrapper,
    gym.wrappers.vector.NormalizeReward,
    GroupBaseline,
)


def _check_wrappers(env: Any) -> None:
    """Refuse wrappers below which the expert's rewards or actions would mean something else."""
    if not hasattr(getattr(env, "unwrapped", None), "task"):
        raise ValueError(
            f"Regret wraps a single or a native vector environment of pinch-env, got {env!r:.120}; "
            "for a sync or async one, wrap each of its environments"
        )
    for layer in reversed(list(layers(env))):
        has_other_actions = layer.action_space != env.unwrapped.action_space
        if (
            isinstance(layer, _CHANGE_REWARDS)
            or has_other_actions
            or getattr(layer, "pays_regret", False)
        ):
            raise ValueError(
                f"{type(layer).__name__} changes the rewards or the actions; put Regret inside it"
            )


class _Expert:
    """The expert's play of whichever episodes an environment's rows hold."""

    def __init__(
        self, env: Any, expert: str | Policy, advises: bool, options: dict[str, Any]
    ) -> None:
        _check_wrappers(env)
        self._task = task_of(env)
        if isinstance(expert, Policy) and not options:
            expert.check_fits(self._task.scenario)
            self._policy = copy.copy(expert)
        else:
            self._policy = baseline_in(expert, self._task, options, stacklevel=3)  # type: ignore[arg-type]
        self._advises = advises
        self._plays: list[ExpertsPlay] = []
        self._count = getattr(env, "num_envs", 1)

    def begin(self, rows: np.ndarray) -> None:
        """Follow the new episodes in `rows`, which are truth values, in place of the old ones."""
        for play in self._plays:
            play.is_running &= ~rows[play.rows]
        self._plays = [play for play in self._plays if play.is_running.any()]
        task = self._task
        self._policy.check_fits(task.scenario)  # a curriculum may have changed it
        self._plays.append(ExpertsPlay(self._policy, task, np.flatnonzero(rows), self._advises))

    def rewards(self, terminated: np.ndarray) -> Floats:
        """Take the expert's next step. Where the agent has stopped, add the expert's later ones."""
        found = np.zeros(self._count)
        for play in self._plays:
            rewards = play.step()
            if (stopped := terminated[play.rows] & play.is_running).any():
                rewards = rewards + stopped * play.still_to_earn()
            found[play.rows[play.is_running]] = rewards[play.is_running]
        return found

    def advice(self) -> dict[str, np.ndarray]:
        """Return the `expert_action` for the agent's last observations, if there is to be one."""
        if not (self._advises and can_act(self._policy, self._task)):
            return {}
        space: Any = self._task.action_space()
        actions = np.zeros((self._count, *space.shape), space.dtype)
        for play in self._plays:
            advice = play.advice(self._task.observed)  # type: ignore[arg-type]
            actions[play.rows[play.is_running]] = advice[play.is_running]
        return {"expert_action": actions}


class Regret(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Let an expert play each episode too, and report how far the agent falls behind it.

    The expert starts where the agent does, and meets the same layout, links and bursts. `info` gets
    three keys, of which the first two are 0 after a reset.

    - "expert_reward" is its reward at the same step of its own play. An agent that stops early, as
      with slots, gets the expert's later rewards added to its last step.
    - "regret" is that, less the agent's plain reward.
    - "expert_action" is what it would do on the observation beside it, for imitation and DAgger. A
      fixed array, or an expert that is told the truth, has none.

    Args:
        env: Any of the environments, single or native vector. Wrappers that change rewards or
            actions go outside this one.
        expert: A baseline's name, or a policy such as `agents.load` returns.
        reward: Pay the agent's reward less the expert's. The expert itself then earns 0.
        actions: Whether to report "expert_action". Over several steps, that doubles the work.
        **options: The baseline's own, such as `effort=2`.

    Raises:
        ValueError: If the expert does not serve the environment.

    Example:
        >>> import gymnasium as gym, baselines
        >>> env = baselines.Regret(gym.make("PinchingUplink-v0"), "search", reward=True)
        >>> observation, info = env.reset(seed=0)
        >>> _, reward, *_, info = env.step(info["expert_action"])
        >>> reward, info["expert_reward"] > 3
        (0.0, True)
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorRegret(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(
        self,
        env: Any,
        expert: str | Policy,
        reward: bool = False,
        actions: bool = True,
        **options: Any,
    ) -> None:
        self._expert = _Expert(env, expert, actions, options)
        gym.utils.RecordConstructorArgs.__init__(
            self, expert=expert, reward=reward, actions=actions, **options
        )
        gym.Wrapper.__init__(self, env)
        self.pays_regret = reward

    def _with(self, info: dict[str, Any], experts: float, regret: float) -> dict[str, Any]:
        advice = {name: actions[0] for name, actions in self._expert.advice().items()}
        return {**info, "expert_reward": experts, "regret": regret, **advice}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._expert.begin(np.ones(1, bool))
        return observation, self._with(info, 0.0, 0.0)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        experts = self._expert.rewards(np.array([terminated])).item()
        info = self._with(info, experts, experts - float(reward))
        paid = float(reward) - experts if self.pays_regret else reward
        return observation, paid, terminated, truncated, info


class VectorRegret(gym.vector.VectorWrapper):
    """`Regret` for a native vector environment, in any of its autoreset modes."""

    def __init__(
        self,
        env: Any,
        expert: str | Policy,
        reward: bool = False,
        actions: bool = True,
        **options: Any,
    ) -> None:
        self._expert = _Expert(env, expert, actions, options)
        super().__init__(env)
        self.pays_regret = reward
        self._due = np.zeros(env.num_envs, bool)  # in next-step mode, those that restart next

    def _with(self, info: dict[str, Any], more: dict[str, Any], rows: Any = True) -> dict[str, Any]:
        masks = {f"_{name}": np.full(self.num_envs, rows) for name in more}
        return {**info, **more, **masks}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        rows = np.full(self.num_envs, (options or {}).get("reset_mask", True))
        self._due &= ~rows
        self._expert.begin(rows)
        zeros = {name: np.zeros(self.num_envs) for name in ("expert_reward", "regret")}
        return observations, self._with(self._with(info, zeros, rows), self._expert.advice())

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        begun = self._due
        experts = np.zeros(self.num_envs)
        if not begun.all():
            experts = np.where(begun, 0, self._expert.rewards(terminated))
        earned = {"expert_reward": experts, "regret": experts - rewards}
        self._due = terminated | truncated
        if "final_info" in info:  # same-step mode has restarted them already
            begun = self._due
            self._due = np.zeros_like(begun)
            info = {**info, "final_info": self._with(info["final_info"], earned, begun)}
        if begun.any():
            self._expert.begin(begun)
        info = self._with(info, earned | self._expert.advice())
        paid = rewards - experts if self.pays_regret else rewards
        return observations, paid, terminated, truncated, info
