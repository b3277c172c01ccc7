"""A run's hyperparameters, checked, and the Stable-Baselines3 model built from them."""

import dataclasses
import inspect
import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from agents.networks.table import training_aids
from agents.sb3 import ranges
from agents.settings import Settings
from pinch_env.checks import one_of

CLASSES: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_NOT_TUNABLE = {
    "self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "policy_kwargs",
    "action_noise", "_init_setup_model", "use_sde", "optimize_memory_usage",
}  # fmt: skip


def _tuned_defaults(settings: Settings) -> dict[str, Any]:
    return settings.design.code.defaults(settings) | training_aids(settings)


def tunable(settings: Settings) -> dict[str, Any]:
    """Every hyperparameter that these settings may set, with its default."""
    parameters = inspect.signature(CLASSES[settings.algo].__init__).parameters
    of_sb3 = {name: parameters[name].default for name in parameters.keys() - _NOT_TUNABLE}
    return {"group_size": 1} | of_sb3 | _tuned_defaults(settings)


def resolved(settings: Settings) -> Settings:
    """The settings with every default filled in, so that a record of them is complete."""
    values = _tuned_defaults(settings)
    known = tunable(settings)
    for name, value in settings.hyperparameters.items():
        ranges.check(settings.algo, one_of("hyperparameter", name, sorted(known)), value)
    if settings.algo == "ppo":  # a short run still gets several updates
        fewest = max(2, (values | dict(settings.hyperparameters)).get("group_size", 1))
        while (
            values["n_envs"] >= 2 * fewest
            and 8 * values["n_envs"] * values["n_steps"] > settings.steps
        ):
            values["n_envs"] //= 2
        values["batch_size"] = min(values["batch_size"], values["n_envs"] * values["n_steps"])
    else:
        values["learning_starts"] = min(values["learning_starts"], settings.steps // 4)
    if settings.design.has_channel_actions and "group_size" in values:  # it has to divide n_envs
        count = settings.hyperparameters.get("n_envs", values["n_envs"])
        values["group_size"] = math.gcd(values["group_size"], count)
    values |= settings.hyperparameters
    return dataclasses.replace(settings, hyperparameters=values)


def build_model(settings: Settings, env: VecEnv) -> BaseAlgorithm:
    """A new model for `resolved` settings."""
    values = dict(settings.hyperparameters)
    for of_another_part in ("n_envs", "path_loss_bonus", "group_size", "log_std_final"):
        values.pop(of_another_part, None)
    if settings.design.has_channel_actions:
        del values["wavelengths"]
    if limit := values.pop("max_action", None):  # SB3 scales the actor's output to the space
        env.action_space = spaces.Box(-limit, limit, env.action_space.shape, np.float32)
    policy, arguments = settings.design.code.policy(settings, values)
    if "log_std_init" in values:
        arguments["log_std_init"] = values.pop("log_std_init")
    if "exploration_noise" in values:
        zeros = np.zeros(spaces.flatdim(env.action_space))
        values["action_noise"] = NormalActionNoise(zeros, zeros + values.pop("exploration_noise"))
    try:
        with warnings.catch_warnings():
            if values["batch_size"] == _tuned_defaults(settings)["batch_size"]:
                # A rollout's last batch may be shorter. Only who chose the size needs to hear it.
                warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = CLASSES[settings.algo](
                policy, env, policy_kwargs=arguments, seed=settings.seed, device="cpu", **values
            )
    except (TypeError, AssertionError) as error:
        raise ValueError(f"{settings.algo} rejects these hyperparameters: {error}") from None
    if prepare := getattr(settings.design.code, "prepare", None):
        prepare(settings, model)
    model.set_logger(Logger(None, []))
    return model
