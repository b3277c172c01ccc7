"""`Regret`, which lets an expert play each episode beside the agent."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.regret.expert import Expert
from baselines.regret.inner_wrappers import InnerWrappers
from pinch_env.episodes.tasks import task_of
from pinch_env.wrappers.nesting import vector_form


def _advice(expert: Expert, inner: InnerWrappers) -> dict[str, np.ndarray]:
    """Return the `expert_action` of every row, if there is to be one."""
    actions = expert.actions()
    return {} if actions is None else {"expert_action": inner.shown(actions)}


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
        env: Any of the environments, single or native vector. A `RescaleAction` goes inside this
            wrapper, and "expert_action" is then in its box. Wrappers that change rewards, steps or
            actions in any other way go outside.
        expert: Any policy that `pinch_bench.compare` takes: a baseline as in "above:device=0", an
            agent or its name, a model or a function.
        reward: Pay the agent's reward less the expert's. The expert itself then earns 0.
        actions: Whether to report "expert_action". Over several steps, that doubles the work.
        **options: The baseline's own, such as `effort=2`.

    Raises:
        ValueError: If the expert does not serve the environment. Also from `step`, as soon as a
            wrapper inside this one changes a reward or the number of steps.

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
            return vector_form(cls, Regret, VectorRegret)(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(
        self,
        env: Any,
        expert: Any,
        reward: bool = False,
        actions: bool = True,
        **options: Any,
    ) -> None:
        self._inner = InnerWrappers(env, actions)
        self.expert = Expert(expert, task_of(env), 1, actions, options)
        gym.utils.RecordConstructorArgs.__init__(
            self, expert=expert, reward=reward, actions=actions, _disable_deepcopy=True, **options
        )
        gym.Wrapper.__init__(self, env)
        self.pays_regret = reward

    def _with(self, info: dict[str, Any], experts: float, regret: float) -> dict[str, Any]:
        advice = {name: rows[0] for name, rows in _advice(self.expert, self._inner).items()}
        return {**info, "expert_reward": experts, "regret": regret, **advice}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        with self._inner.logging() as log:
            observation, info = self.env.reset(seed=seed, options=options)
        self._inner.check_reset(log)
        self.expert.begin(np.ones(1, bool))
        return observation, self._with(info, 0.0, 0.0)

    def step(self, action: Any) -> Any:
        with self._inner.logging() as log:
            observation, reward, terminated, truncated, info = self.env.step(action)
        step = self._inner.only_step(log, reward, rows=0, restarts=False)
        self._inner.check_actions(step, action, self.expert.actions())
        experts = self.expert.step(step.observations, np.array([terminated])).item()
        info = self._with(info, experts, experts - float(reward))
        paid = float(reward) - experts if self.pays_regret else reward
        return observation, paid, terminated, truncated, info


class VectorRegret(gym.vector.VectorWrapper):
    """`Regret` for a native vector environment, in any of its autoreset modes."""

    def __init__(
        self,
        env: Any,
        expert: Any,
        reward: bool = False,
        actions: bool = True,
        **options: Any,
    ) -> None:
        self._inner = InnerWrappers(env, actions)
        self.expert = Expert(expert, task_of(env), env.num_envs, actions, options)
        super().__init__(env)
        self.pays_regret = reward
        self._due = np.zeros(env.num_envs, bool)  # in next-step mode, those that restart next

    def _with(self, info: dict[str, Any], more: dict[str, Any], rows: Any = True) -> dict[str, Any]:
        masks = {f"_{name}": np.full(self.num_envs, rows) for name in more}
        return {**info, **more, **masks}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        with self._inner.logging() as log:
            observations, info = self.env.reset(seed=seed, options=options)
        self._inner.check_reset(log)
        rows = np.full(self.num_envs, (options or {}).get("reset_mask", True))
        self._due &= ~rows
        self.expert.begin(rows)
        zeros = {name: np.zeros(self.num_envs) for name in ("expert_reward", "regret")}
        info = self._with(info, zeros, rows)
        return observations, self._with(info, _advice(self.expert, self._inner))

    def step(self, actions: Any) -> Any:
        with self._inner.logging() as log:
            observations, rewards, terminated, truncated, info = self.env.step(actions)
        begun = self._due
        has_restarted = "final_info" in info  # same-step mode has begun the next episodes already
        experts = np.zeros(self.num_envs)
        if not begun.all():
            step = self._inner.only_step(log, rewards, ~begun, has_restarted or any(begun))
            self._inner.check_actions(step, actions, self.expert.actions())
            experts = np.where(begun, 0, self.expert.step(step.observations, terminated))
        earned = {"expert_reward": experts, "regret": experts - rewards}
        self._due = terminated | truncated
        if has_restarted:
            begun = self._due
            self._due = np.zeros_like(begun)
            last = earned | _advice(self.expert, self._inner)
            info = {**info, "final_info": self._with(info["final_info"], last, begun)}
            earned = {name: np.where(begun, 0, values) for name, values in earned.items()}
        if begun.any():
            self.expert.begin(begun)
        info = self._with(info, earned | _advice(self.expert, self._inner))
        paid = rewards - experts if self.pays_regret else rewards
        return observations, paid, terminated, truncated, info
