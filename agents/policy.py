"""`GraphNetwork` as a Stable-Baselines3 policy."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor

from agents.networks.graph import GraphNetwork, move_grid
from pinch_env.episodes.encoding import MAX_MOVE_WAVELENGTHS, encode_moves
from pinch_env.kernels.observation import PAIR_FEATURES


class _GridDistribution(Distribution):
    """For each antenna, a categorical distribution over a grid of continuous actions."""

    def __init__(self, grid: Tensor) -> None:
        super().__init__()
        self._grid = grid

    def proba_distribution_net(self) -> Any:
        raise NotImplementedError("the scores come from GraphNetwork")

    def proba_distribution(self, scores: Tensor) -> Self:
        self._log_probs = scores.log_softmax(-1)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        nearest = torch.bucketize(actions.contiguous(), (self._grid[1:] + self._grid[:-1]) / 2)
        return self._log_probs.gather(-1, nearest[..., None]).sum((1, 2))

    def entropy(self) -> Tensor:
        return -(self._log_probs.exp() * self._log_probs).sum((1, 2))

    def sample(self) -> Tensor:
        cumulative = self._log_probs.exp().cumsum(-1)
        chance = torch.rand_like(cumulative[..., :1])
        return self._grid[(cumulative[..., :-1] < chance).sum(-1)]

    def mode(self) -> Tensor:
        return self._grid[self._log_probs.argmax(-1)]

    def actions_from_params(self, scores: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(scores).get_actions(deterministic)

    def log_prob_from_params(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(scores)
        return actions, self.log_prob(actions)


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


class GraphPolicy(OnePassPolicy):
    """An equivariant policy for PPO or A2C on the multi-step environments.

    Its `state_dict` fits any M and N. `policy_kwargs` may set `moves` (the grid, in wavelengths,
    ascending and symmetric) and `network` (the arguments of `GraphNetwork`).
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        moves: Sequence[float] | None = None,
        network: dict[str, Any] | None = None,
        **standard: Any,
    ) -> None:
        (size,), (n_antennas,) = observation_space.shape, action_space.shape
        n_devices, rest = divmod(size - 1 - n_antennas, 3 + PAIR_FEATURES * n_antennas)
        if rest or n_devices < 1:
            raise ValueError(
                "GraphPolicy needs the phase feedback of PinchingUplinkControl-v0 or "
                f"PinchingUplinkTracking-v0, got observations of size {size}"
            )
        self.n_antennas = n_antennas
        self.moves = list(moves or move_grid(MAX_MOVE_WAVELENGTHS))
        self.network_settings = dict(network or {})
        super().__init__(observation_space, action_space, lr_schedule, **standard)

    def _build(self, lr_schedule: Schedule) -> None:
        moves = np.array(self.moves)
        self.network = GraphNetwork(len(moves), **self.network_settings)
        self._grid = torch.from_numpy(encode_moves(moves))
        # Start with small moves likelier: if every antenna jumps at once, none has a phase to
        # align with and the gradient vanishes.
        self.network.scores.bias.data = torch.tensor(-np.log(np.abs(moves) + 0.25)).float()
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"moves": self.moves, "network": self.network_settings}
        return {**super()._get_constructor_parameters(), **own}

    def _think(self, obs: PyTorchObs) -> tuple[Distribution, Tensor]:
        assert isinstance(obs, Tensor)
        scores, values = self.network(obs.float(), self.n_antennas)
        return _GridDistribution(self._grid.to(obs.device)).proba_distribution(scores), values
