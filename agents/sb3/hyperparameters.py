"""Tuned defaults, and the Stable-Baselines3 model built from them."""

import dataclasses
import inspect
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from agents.fringe_policy import MOVE_WAVELENGTHS, ONE_STEP_WAVELENGTHS, FringePolicy
from agents.networks.actors import network_arguments
from agents.networks.graph import move_grid
from agents.networks.switch import SwitchPolicy
from agents.policy import GraphPolicy
from agents.sb3.short_moves import SHORT_MOVES
from agents.settings import Settings
from pinch_env.checks import one_of, real_number, whole_number
from pinch_env.episodes.tasks import ControlTask
from pinch_env.scenario import changed_fields

CLASSES: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_NOT_TUNABLE = {
    "self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "policy_kwargs",
    "action_noise", "_init_setup_model", "use_sde", "optimize_memory_usage",
}  # fmt: skip


def _off_policy_defaults(settings: Settings) -> dict[str, Any]:
    one_step = settings.one_step
    shared = {
        "n_envs": 16, "learning_rate": 2e-3, "gamma": 0.3, "batch_size": 256,
        "buffer_size": 100_000, "learning_starts": 2000, "gradient_steps": 2, "tau": 0.02,
        "hidden": [128, 128],
        "max_action": 1.0 if one_step else SHORT_MOVES,
    }  # fmt: skip
    if settings.algo == "sac":
        entropy = -1.5 * settings.scenario.n_positions if one_step else 0.0
        return shared | {"ent_coef": "auto_0.02", "target_entropy": entropy}
    if one_step:  # an actor that outruns its critic saturates at one end of the waveguide
        return shared | {"learning_rate": 1e-3, "policy_delay": 4, "exploration_noise": 0.3}
    return shared | {"exploration_noise": 0.6, "target_policy_noise": 0.1}


def _ppo_defaults(settings: Settings) -> dict[str, Any]:
    # A move's worth shows within a few steps; a longer view only adds the later steps' noise.
    shared: dict[str, Any] = {"n_envs": 256, "n_steps": 16, "batch_size": 512, "gamma": 0.7}
    if settings.network == "mlp":
        shared |= {"learning_rate": 1e-3, "n_epochs": 4, "gae_lambda": 0.8, "hidden": [128, 128]}
        noise = {"log_std_init": -1.0 if settings.one_step else -2.3}
        return shared if settings.scenario.n_slots else shared | noise
    task = settings.task()
    if settings.network == "switch":
        own = {"n_envs": 64, "n_steps": 32, "batch_size": 256, "gamma": 0.9, "gae_lambda": 0.7}
        return own | {"learning_rate": 3e-3, "n_epochs": 2, "ent_coef": 0.003, "width": 32}
    reach = (
        task.reach / task.scenario.wavelength
        if isinstance(task, ControlTask)
        else ONE_STEP_WAVELENGTHS
    )
    if settings.network == "fringe":
        own = {"n_envs": 64, "batch_size": 128, "n_epochs": 1, "gamma": 0.3, "gae_lambda": 0.5}
        own |= {
            "learning_rate": 3e-4 if settings.imitate else 5e-3,
            "width": 32,
            "wavelengths": min(reach, MOVE_WAVELENGTHS),
        }
        return shared | own | ({"softness": 0.15, "lookahead": 1.0} if settings.imitate else {})
    shared |= {"learning_rate": 5e-3, "n_epochs": 2, "gae_lambda": 0.5, "width": 32}
    if task.moving:  # the phases are new at every step, and the path-loss bonus looks ahead
        own = {"gamma": 0.2, "ent_coef": 0.003, "frequencies": 24, "span": min(reach, 6.0)}
    else:
        own = {"gamma": 0.85, "ent_coef": 0.015, "frequencies": 16, "span": 3.0}
    return shared | own | {"moves": move_grid(reach)}


def resolved(settings: Settings) -> Settings:
    """The settings with every default filled in, so that a record of them is complete."""
    values = (_ppo_defaults if settings.algo == "ppo" else _off_policy_defaults)(settings)
    if settings.task().moving:
        values["path_loss_bonus"] = 5.0 if settings.network == "fringe" else 60.0
    parameters = inspect.signature(CLASSES[settings.algo].__init__).parameters
    known = {name: parameters[name].default for name in parameters.keys() - _NOT_TUNABLE} | values
    for name, value in settings.hyperparameters.items():
        default = known[one_of("hyperparameter", name, sorted(known))]
        if type(default) in (int, float) and (name, value) != ("target_entropy", "auto"):
            real_number(name, value, -1e12, 1e12)
    if settings.algo == "ppo":  # a short run still gets several updates
        while values["n_envs"] > 2 and 8 * values["n_envs"] * values["n_steps"] > settings.steps:
            values["n_envs"] //= 2
        values["batch_size"] = min(values["batch_size"], values["n_envs"] * values["n_steps"])
    else:
        values["learning_starts"] = min(values["learning_starts"], settings.steps // 4)
    values |= settings.hyperparameters
    whole_number("n_envs", values["n_envs"], 1, 2**16)
    real_number("learning_rate", values["learning_rate"], 1e-12, 1)
    real_number("max_action", values.get("max_action", 1), 1e-3, 1)
    real_number("path_loss_bonus", values.get("path_loss_bonus", 0), 0, 1e4)
    real_number("wavelengths", values.get("wavelengths", 1), 1e-6, 256)
    real_number("gamma", values["gamma"], 0, 1)
    for name in values.keys() & {"width", "n_steps", "n_epochs", "batch_size", "buffer_size"}:
        whole_number(name, values[name], 1, 10**8)
    return dataclasses.replace(settings, hyperparameters=values)


def build_model(settings: Settings, env: VecEnv) -> BaseAlgorithm:
    """A new model for `resolved` settings."""
    values = dict(settings.hyperparameters)
    for of_another_part in ("n_envs", "path_loss_bonus", "softness", "lookahead", "wavelengths"):
        values.pop(of_another_part, None)
    if limit := values.pop("max_action", None):  # SB3 scales the actor's output to the space
        env.action_space = spaces.Box(-limit, limit, env.action_space.shape, np.float32)
    policy: Any = "MlpPolicy"
    if settings.network == "graph":
        network = {name: values.pop(name) for name in ("width", "frequencies", "span")}
        policy, arguments = GraphPolicy, {"moves": values.pop("moves"), "network": network}
    elif settings.network != "mlp":
        del values["width"]
        policy = FringePolicy if settings.network == "fringe" else SwitchPolicy
        arguments = {
            "scenario": changed_fields(settings.scenario),
            "network": network_arguments(settings),
        }
    else:
        arguments = {"net_arch": values.pop("hidden"), "activation_fn": torch.nn.ReLU}
    if "log_std_init" in values:
        arguments["log_std_init"] = values.pop("log_std_init")
    if "exploration_noise" in values:
        zeros = np.zeros(settings.scenario.n_positions)
        values["action_noise"] = NormalActionNoise(zeros, zeros + values.pop("exploration_noise"))
    try:
        model = CLASSES[settings.algo](
            policy, env, policy_kwargs=arguments, seed=settings.seed, device="cpu", **values
        )
    except (TypeError, AssertionError) as error:
        raise ValueError(f"{settings.algo} rejects these hyperparameters: {error}") from None
    model.set_logger(Logger(None, []))
    return model
