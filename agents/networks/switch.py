"""A network that chooses a slot to switch, and its Stable-Baselines3 policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor, nn

from agents.networks.actors import RoomActor, Weights, module_weights
from agents.networks.policies import OnePassPolicy, RoomPolicy, room_arguments
from agents.settings import Settings
from pinch_env.episodes.encoding import slot_encoding
from pinch_env.physics import slots
from pinch_env.scenario import Scenario


class SwitchNetwork(nn.Module):
    """Each device–slot pair is embedded; a slot pools its pairs and hears all the other slots.

    Its weights serve any number of devices, guides and slots.
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.pair = nn.Linear(6, width // 2)
        self.slot = nn.Linear(width // 2 + 5, width)
        self.own = nn.Linear(width, width)
        self.from_all = nn.Linear(2 * width, width)
        self.score = nn.Linear(width + 5, 1)
        self.overall = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))
        nn.init.zeros_(self.score.weight)

    def forward(self, scenario: Scenario, observations: np.ndarray) -> tuple[Tensor, Tensor]:
        """Scores (B, K·S + 1) and values (B, 1)."""
        seen = slot_encoding.parts(scenario, observations)
        on, change, snr, pairs = map(torch.tensor, seen[:4])
        snr = 10 * snr.clamp(min=-0.1)[..., None]
        sign = 1 - 2 * on[:, None]
        real, imag = 3 * pairs.movedim(-1, 0)
        inputs = (
            real * sign,
            imag.abs(),
            real.hypot(imag),
            sign,
            2 * (snr - snr.mean(1, keepdim=True)),
            snr - 2.5,
        )
        pair = self.pair(torch.stack(torch.broadcast_tensors(*inputs), dim=-1)).relu().mean(1)
        best = change.amax(1, keepdim=True)
        count = (1 + on.sum(1, keepdim=True)).log() - 2
        facts = (
            on,
            torch.asinh(200 * change),
            torch.asinh(200 * (change - best)),
            torch.asinh(500 * best),
            count,
        )
        direct = torch.stack(torch.broadcast_tensors(*facts), dim=-1)
        slot = self.slot(torch.cat([pair, direct], dim=-1)).relu()
        pooled = torch.cat([slot.mean(1), slot.amax(1)], dim=-1)
        hidden = (self.own(slot) + self.from_all(pooled)[:, None]).relu()
        scores = 3 * self.score(torch.cat([hidden, direct], dim=-1))[..., 0]
        scores = scores.masked_fill(
            ~torch.from_numpy(slots.may_switch(scenario, seen.active > 0)), -1e9
        )
        stop, value = self.overall(pooled).split(1, dim=-1)
        return torch.cat([scores, 3 * stop], dim=-1), value

    def act(self, scenario: Scenario, observations: np.ndarray, reach: float) -> np.ndarray:
        parts = np.array_split(observations, -(-observations.size // 2**17))
        return np.concatenate(
            [self(scenario, part)[0].numpy().argmax(-1) for part in parts if len(part)]
        )


class SwitchPolicy(RoomPolicy, OnePassPolicy):
    """The switch network, as a policy for PPO or A2C with slots. It masks what may not go on.

    Args:
        observation_space: The environment's, which Stable-Baselines3 passes.
        action_space: The environment's, which Stable-Baselines3 passes.
        lr_schedule: The learning rate over the run, which Stable-Baselines3 passes.
        scenario: The room, or a mapping of its fields. Give it in `policy_kwargs`. Without it, the
            paper's room is assumed at the sizes of the spaces, with a warning in any other.
        network: Arguments of the network: its `width`.
        **standard: The usual arguments of an `ActorCriticPolicy`, such as `optimizer_kwargs`.

    Example:
        >>> import agents
        >>> from stable_baselines3 import PPO
        >>> env = agents.make_vec_env("PinchingUplinkSlots-v0", 4)
        >>> model = PPO(agents.SwitchPolicy, env, policy_kwargs={"scenario": env.task.scenario})
        >>> model.predict(env.reset())[0].shape
        (4,)
    """

    network: SwitchNetwork

    def _fits(self, size: int, action_space: Any) -> bool:
        is_ours = action_space == spaces.Discrete(self.scenario.n_positions + 1)
        return is_ours and size == slot_encoding.size(self.scenario)

    def _new_network(self) -> SwitchNetwork:
        return SwitchNetwork(**self.network_settings)

    def _think(self, obs: PyTorchObs) -> tuple[Distribution, Tensor]:
        assert isinstance(obs, Tensor)
        self._check_room()
        scores, values = self.network(self.scenario, obs.cpu().numpy())
        return CategoricalDistribution(scores.shape[1]).proba_distribution(scores), values


def defaults(settings: Settings) -> dict[str, Any]:
    own = {"n_envs": 64, "n_steps": 32, "batch_size": 256, "gamma": 0.9, "gae_lambda": 0.7}
    return own | {"learning_rate": 3e-3, "n_epochs": 2, "ent_coef": 0.003, "width": 32}


def arguments(settings: Settings) -> dict[str, Any]:
    return {"width": settings.hyperparameters["width"]}


def policy(settings: Settings, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    return SwitchPolicy, room_arguments(settings, values, arguments(settings))


def actor(settings: Settings, weights: Weights) -> RoomActor:
    return RoomActor(lambda: SwitchNetwork(**arguments(settings)), weights)


weights_of = module_weights
