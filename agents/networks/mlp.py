"""Stable-Baselines3's own multilayer perceptron, for PPO, SAC and TD3. It fits one size only."""

from typing import Any

import numpy as np
import torch

from agents.networks.actors import Weights
from agents.networks.policies import PPO_DEFAULTS
from agents.networks.table import training_aids
from agents.settings import Settings
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.tasks import Task

SHORT_MOVES = 0.06  # λ/8: a critic cannot fit the fringes that longer moves cross


def _off_policy_defaults(settings: Settings) -> dict[str, Any]:
    """Return the tuned hyperparameters of SAC or TD3."""
    one_step = settings.one_step
    only_moves = not one_step and not settings.scenario.has_variables
    shared = {
        "n_envs": 16, "learning_rate": 2e-3, "gamma": 0.3, "batch_size": 256,
        "buffer_size": 100_000, "learning_starts": 2000, "gradient_steps": 2, "tau": 0.02,
        "hidden": [128, 128],
        "max_action": SHORT_MOVES if only_moves else 1.0,
    }  # fmt: skip
    if settings.algo == "sac":
        entropy = -1.5 * settings.scenario.n_actions if one_step else 0.0
        return shared | {"ent_coef": "auto_0.02", "target_entropy": entropy}
    if one_step:  # an actor that outruns its critic saturates at one end of the waveguide
        return shared | {"learning_rate": 1e-3, "policy_delay": 4, "exploration_noise": 0.3}
    return shared | {"exploration_noise": 0.6, "target_policy_noise": 0.1}


def defaults(settings: Settings) -> dict[str, Any]:
    if settings.algo != "ppo":
        return _off_policy_defaults(settings)
    own = {"learning_rate": 1e-3, "n_epochs": 4, "gae_lambda": 0.8, "hidden": [128, 128]}
    if "group_size" in training_aids(settings):  # a move pays off late, and must be bold
        far_sighted = {"n_envs": 64, "n_steps": 120, "batch_size": 1920, "gamma": 0.95}
        return PPO_DEFAULTS | own | far_sighted | {"gae_lambda": 1.0, "log_std_init": -0.5}
    noise = (
        {} if settings.task().is_discrete else {"log_std_init": -1.0 if settings.one_step else -2.3}
    )
    return PPO_DEFAULTS | own | noise


def policy(settings: Settings, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    return "MlpPolicy", {"net_arch": values.pop("hidden"), "activation_fn": torch.nn.ReLU}


def mlp_of(settings: Settings, policy: Any) -> torch.nn.Module:
    """The layers of an SB3 MLP policy that lead from observation to mean action."""
    if settings.algo == "ppo":
        return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
    if settings.algo == "sac":
        return torch.nn.Sequential(policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh())
    return torch.nn.Sequential(policy.actor.mu)


def prepare(settings: Settings, model: Any) -> None:
    """Keep the actor blind to observed variables, so that it also plays where they are not shown.

    New variables replace the old ones, so the best action does not depend on them. Only the reward
    does, which is the critic's business.
    """
    if not settings.observe_variables:
        return
    modules = mlp_of(settings, model.policy).modules()
    weight = next(each for each in modules if isinstance(each, torch.nn.Linear)).weight
    is_seen = torch.arange(weight.shape[1]) < settings.task().without_variables().observation_size
    with torch.no_grad():
        weight.mul_(is_seen)
    weight.register_hook(lambda gradient: gradient * is_seen)
    if settings.algo == "td3":
        model.policy.actor_target.load_state_dict(model.policy.actor.state_dict())


def weights_of(settings: Settings, policy: Any) -> Weights:
    weights = {}
    linear = [
        layer for layer in mlp_of(settings, policy).modules() if isinstance(layer, torch.nn.Linear)
    ]
    for index, layer in enumerate(linear):
        weights[f"{index}.weight"] = layer.weight.detach().numpy().copy()
        weights[f"{index}.bias"] = layer.bias.detach().numpy().copy()
    if settings.observe_variables:
        seen = settings.task().without_variables().observation_size
        weights["0.weight"] = weights["0.weight"][:, :seen].copy()
    return weights


class MlpActor:
    """A trained MLP's deterministic actions, computed in NumPy."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        count = len(settings.hyperparameters["hidden"]) + 1
        self._layers = [(weights[f"{i}.weight"], weights[f"{i}.bias"]) for i in range(count)]
        self._squashed = settings.algo != "ppo"
        self._limit = settings.hyperparameters.get("max_action", 1.0)

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        values = observations
        for index, (weight, bias) in enumerate(self._layers):
            values = (np.maximum(values, 0) if index else values) @ weight.T + bias
        if task.is_discrete:
            return values.argmax(axis=1)
        return self._limit * np.tanh(values) if self._squashed else np.clip(values, -1, 1)


actor = MlpActor
