"""What the networks' Stable-Baselines3 policies share."""

import warnings
from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from agents.settings import Settings
from pinch_env.episodes import observation_sources
from pinch_env.episodes.sizes import room_of_spaces
from pinch_env.presets import make_scenario
from pinch_env.scenario import Scenario, changed_fields

# A move's worth shows within a few steps; a longer view only adds the later steps' noise.
PPO_DEFAULTS: dict[str, Any] = {"n_envs": 256, "n_steps": 16, "batch_size": 512, "gamma": 0.7}


class OnePassPolicy(ActorCriticPolicy):
    """A policy whose network gives the distribution and the value at once."""

    def _think(self, obs: PyTorchObs) -> tuple[Distribution, Tensor]:
        raise NotImplementedError

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._think(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._think(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        return self._think(obs)[0]

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        return self._think(obs)[1]


def room_arguments(
    settings: Settings, values: dict[str, Any], network: dict[str, Any]
) -> dict[str, Any]:
    """The `policy_kwargs` of a `RoomPolicy`, whose module takes the arguments `network`."""
    del values["width"]
    return {"scenario": changed_fields(settings.scenario), "network": network}


class RoomPolicy(ActorCriticPolicy):
    """An SB3 policy whose network is told the scenario.

    `policy_kwargs` may set `scenario`, and `network` for the network's arguments. Without a
    scenario it takes the paper's room at the sizes that the spaces show.
    """

    network: Any

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        scenario: Scenario | Mapping[str, Any] | None = None,
        network: dict[str, Any] | None = None,
        **standard: Any,
    ) -> None:
        self._is_assumed = scenario is None
        self.network_settings = dict(network or {})
        size = observation_space.shape[-1]
        self.scenario = (
            room_of_spaces(size, action_space) if scenario is None else make_scenario(scenario)
        )
        if not self._fits(size, action_space):
            raise ValueError(
                f"{type(self).__name__} does not fit observations of size {size} and actions "
                f"{action_space} in its room; give "
                f"policy_kwargs={{'scenario': env.unwrapped.scenario}}"
            )
        super().__init__(observation_space, action_space, lr_schedule, **standard)

    def _fits(self, size: int, action_space: Any) -> bool:
        raise NotImplementedError

    def _new_network(self) -> nn.Module:
        raise NotImplementedError

    def _check_room(self) -> None:
        """Warn once if the room was assumed, and the last environment reset has another."""
        if self._is_assumed and (task := observation_sources.task()):
            self._is_assumed = False
            if changes := changed_fields(task.scenario, self.scenario):
                warnings.warn(
                    f"{type(self).__name__} assumes the paper's room, but the environment has "
                    f"{changes}; give policy_kwargs={{'scenario': env.unwrapped.scenario}}",
                    stacklevel=2,
                )

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._new_network()
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"scenario": changed_fields(self.scenario), "network": self.network_settings}
        return {**super()._get_constructor_parameters(), **own}
