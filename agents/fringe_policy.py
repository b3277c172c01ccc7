"""`FringeNetwork` as a Stable-Baselines3 policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor

from agents.networks.fringe import FringeNetwork
from agents.networks.policies import RoomPolicy
from baselines.controls.feature_sum import ONE_STEP_WAVELENGTHS
from baselines.controls.move_features import AntennaMoves, move_grid
from pinch_env.episodes import encoding
from pinch_env.kernels.observation import PAIR_FEATURES
from pinch_env.scenario import Scenario

MOVE_WAVELENGTHS = 48  # the longest moves with feedback, unless others are given


class FringePolicy(RoomPolicy):
    """A policy for PPO or A2C, in the one-step environments or on link feedback.

    In one step the antennas start above the devices, and the links come from the observed layout.
    Each antenna then samples a move in turn, so exploration is over fringes.
    """

    network: FringeNetwork
    starts_above = True

    @property
    def _one_step(self) -> bool:
        return self.observation_space.shape == (2 * self.scenario.n_devices,)

    @property
    def _reach(self) -> float:
        scenario = self.scenario
        return (
            scenario.antenna_speed_mps * scenario.step_seconds
            if scenario.device_speed_mps
            else np.inf
        )

    def _assumed(self, size: int, action_space: Any) -> Scenario:
        count = int(np.prod(action_space.shape))
        n_devices, rest = divmod(size - 1 - count, 3 + PAIR_FEATURES * count)
        return Scenario(max(size // 2, 1) if rest or n_devices < 1 else n_devices, count)

    def _fits(self, size: int, action_space: Any) -> bool:
        sizes = 2 * self.scenario.n_devices, encoding.layout_of(self.scenario).size
        return size in sizes and action_space == spaces.Box(-1, 1, (self.scenario.n_positions,))

    def _new_network(self) -> FringeNetwork:
        reach = (
            ONE_STEP_WAVELENGTHS
            if self._one_step
            else min(self._reach / self.scenario.wavelength, MOVE_WAVELENGTHS)
        )
        settings: dict[str, Any] = {"moves": move_grid(reach)} | self.network_settings
        return FringeNetwork(**settings)

    def _play(
        self, obs: PyTorchObs, actions: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Actions (sampled, unless given), values, log probabilities and entropies."""
        assert isinstance(obs, Tensor)
        self._check_room()
        scenario, rows, parts = self.scenario, self.network.rows(self.scenario), []
        for first in range(0, len(obs), rows):
            part = slice(first, first + rows)
            antennas = AntennaMoves.of(
                scenario, obs[part].cpu().numpy(), self.network.moves, self._reach
            )
            given = (
                None
                if actions is None
                else antennas.choices(actions[part].cpu().numpy(), self._one_step)
            )
            chances, entropies = [], []
            for antenna in range(scenario.n_positions):
                features = antennas.features(antenna)
                if not antenna:
                    values = self.network.value(scenario, features)
                # Far below this, the exponentials and their gradients are slow subnormal numbers.
                logs = self.network(scenario, features).log_softmax(-1).clamp(min=-40)
                shares = logs.exp()
                if given is None:
                    total = shares.cumsum(-1)
                    picks = (total[:, :-1] < torch.rand(len(total), 1) * total[:, -1:]).sum(-1)
                else:
                    picks = torch.from_numpy(given[:, antenna])
                chances.append(logs.gather(1, picks[:, None])[:, 0])
                entropies.append(-(shares * logs).sum(-1))
                antennas.move(antenna, antennas.offsets[picks.numpy()])
            taken = torch.from_numpy(antennas.actions(self._one_step))
            parts.append(
                (taken, values, torch.stack(chances).sum(0), torch.stack(entropies).sum(0))
            )
        taken, values, chance, entropy = map(torch.cat, zip(*parts, strict=True))
        return taken, values, chance, entropy

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if not deterministic:
            return self._play(obs, None)[:3]
        actions = self._predict(obs, True)
        return actions, *self._play(obs, actions)[1:3]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        assert isinstance(observation, Tensor)
        if not deterministic:
            return self._play(observation, None)[0]
        self._check_room()
        return torch.from_numpy(
            self.network.act(self.scenario, observation.cpu().numpy(), self._reach)
        )

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        return self._play(obs, actions)[1:]

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        assert isinstance(obs, Tensor)
        antennas = AntennaMoves.of(self.scenario, obs.cpu().numpy(), np.zeros(1))
        return self.network.value(self.scenario, antennas.features(0))

    def get_distribution(self, obs: PyTorchObs) -> Any:
        raise NotImplementedError("each antenna's distribution depends on the last one's choice")
