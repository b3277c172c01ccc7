"""An MLP behind `ChannelActions`, for PPO, SAC and TD3. It fits one size only.

It begins as its control: the constant action of `constant-weights`, whatever the layout.
"""

from typing import Any

import numpy as np
import torch

from agents.networks import mlp
from agents.networks.actors import Weights
from agents.settings import Settings
from baselines.controls import constant_weights
from pinch_env.compat.guessed_actions import without_names
from pinch_env.episodes.channel_actions.best_of import best_of
from pinch_env.episodes.channel_actions.channel_encoding import (
    DEFAULT_WAVELENGTHS,
    ChannelEncoding,
    shown_settings,
    with_settings,
)
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.tasks import Task
from pinch_env.scenario import Scenario

policy = mlp.policy
weights_of = mlp.weights_of
mlp_of = mlp.mlp_of


def defaults(settings: Settings) -> dict[str, Any]:
    shared = {"hidden": [128, 128], "wavelengths": DEFAULT_WAVELENGTHS, "gamma": 0.0}
    if settings.algo == "ppo":  # a group's mean takes the layout's luck out of the reward
        rollouts = {"n_envs": 256, "n_steps": 8, "batch_size": 256, "n_epochs": 4}
        rollouts["group_size"] = 1 if settings.against else 8  # or the expert's reward does
        noise = {"log_std_init": -1.6, "log_std_final": -3.9}
        return shared | rollouts | noise | {"learning_rate": 1e-3}
    shared |= {
        "n_envs": 32, "learning_rate": 1e-3, "batch_size": 256, "buffer_size": 100_000,
        "learning_starts": 0, "gradient_steps": 4, "tau": 0.02,
    }  # fmt: skip
    if settings.algo == "sac":
        size = ChannelEncoding(settings.scenario).size
        return shared | {"ent_coef": "auto_0.02", "target_entropy": -1.5 * size}
    return shared | {"policy_delay": 4, "exploration_noise": 0.1}


def control_of(settings: Settings) -> np.ndarray:
    """Return the tuned constant action, for the middle one of the scenarios that training meets."""
    middle = settings.scenarios[len(settings.scenarios) // 2]
    window = settings.hyperparameters["wavelengths"]
    return constant_weights.tuned(middle, settings.allocation, window)


def prepare(settings: Settings, model: Any) -> None:
    """Make a new model's mean action that of its control."""
    action = torch.tensor(control_of(settings), dtype=torch.float32)
    modules = mlp_of(settings, model.policy).modules()
    last = [each for each in modules if isinstance(each, torch.nn.Linear)][-1]
    with torch.no_grad():
        last.weight.zero_()
        last.bias.copy_(action if settings.algo == "ppo" else action.clamp(-0.99, 0.99).atanh())
        if settings.algo == "sac":
            model.policy.actor.log_std.bias.fill_(-1.6)
    if settings.algo == "td3":
        model.policy.actor_target.load_state_dict(model.policy.actor.state_dict())


def encoding_as_trained(settings: Settings, scenario: Scenario) -> ChannelEncoding:
    """Return what a run's actions stand for, in a problem that may since have got names."""
    variables = scenario.goal.variables_in(scenario)
    wavelengths = settings.hyperparameters["wavelengths"]
    if variables.are_declared == settings.named_axes:
        return ChannelEncoding(scenario, wavelengths)
    if settings.named_axes:
        raise ValueError("this agent was trained with named axes, and these variables have none")
    carriers = scenario.goal.carriers_in(scenario)
    return ChannelEncoding(scenario, wavelengths, without_names(variables), carriers)


class ChannelActor:
    """A trained MLP's channel actions, and the plain actions that those stand for."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        self._network = mlp.MlpActor(settings, weights)
        self._shown = settings.shown
        self._trained = settings
        self._encoding: ChannelEncoding | None = None

    def both(self, observations: Singles, task: Task, samples: int) -> tuple[np.ndarray, Singles]:
        """Return the channel actions and the plain ones, as the best of so many `samples`."""
        if self._encoding is None or self._encoding.scenario is not task.scenario:
            self._encoding = encoding_as_trained(self._trained, task.scenario)
            self._settings = shown_settings(task.scenario, self._shown)
        observations = observations[:, : task.observation_size]
        actions = self._network(with_settings(observations, self._settings), task)
        return best_of(self._encoding, observations, actions, samples, task.allocation)

    def __call__(self, observations: Singles, task: Task, samples: int = 1) -> np.ndarray:
        return self.both(observations, task, samples)[1]


actor = ChannelActor
