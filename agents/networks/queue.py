"""A network that moves antennas toward queues, and its Stable-Baselines3 policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor, nn

from agents.networks.actors import RoomActor, Weights, module_weights
from agents.networks.policies import OnePassPolicy, RoomPolicy, room_arguments
from agents.settings import Settings
from pinch_env.episodes.effects.traffic import burst_rate
from pinch_env.episodes.encoding import traffic_encoding
from pinch_env.episodes.tasks import KINDS
from pinch_env.physics import channel, geometry
from pinch_env.physics.access.scheme import capacity
from pinch_env.scenario import Scenario

_MOST_PAIRS = 2**14  # at a time, which suits the cache


def aligned_rates(scenario: Scenario, devices: Any, positions: Any) -> tuple[Tensor, Tensor]:
    """Each device's rate (B, M) with all phases aligned, and the links' amplitudes (B, M, K·N)."""
    sizes: Any = channel.amplitudes(scenario, devices, positions)
    sums = geometry.by_guide(scenario, sizes).sum(axis=-1)
    rates: Any = capacity(sizes.new_tensor(scenario.gain_scale) * (sums * sums).sum(axis=-1))
    return rates, sizes


class QueueNetwork(nn.Module):
    """Each device–antenna pair is embedded, and hears its device's and its antenna's other pairs.
    It then says how hard it pulls the antenna toward the device, and an antenna sums its pulls.

    The inputs are the geometry, each device's rate, its backlog and its source. No slope of a rate
    is among them, nor any rule's answer. The weights serve any number of devices and antennas.
    """

    def __init__(self, width: int = 24, rounds: int = 1) -> None:
        super().__init__()
        self.of_pair = nn.Linear(4, width)
        self.of_device = nn.Linear(5, width, bias=False)
        self.from_pair = nn.ModuleList(nn.Linear(width, width) for _ in range(rounds))
        self.from_device = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(rounds))
        self.from_antenna = nn.ModuleList(
            nn.Linear(width, width, bias=False) for _ in range(rounds)
        )
        self.from_sides = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(rounds))
        self.pull = nn.Linear(width, 1)
        self.log_std = nn.Parameter(torch.tensor(-0.5))
        nn.init.zeros_(self.pull.weight)
        nn.init.zeros_(self.pull.bias)

    def forward(
        self,
        scenario: Scenario,
        devices: Tensor,
        positions: Tensor,
        backlogs: Tensor,
        sending: Tensor,
    ) -> Tensor:
        """Mean actions (B, K·N). A room's mirror image gets their mirror image."""
        rates, sizes = aligned_rates(scenario, devices, positions)
        along: Any = -channel.ahead(scenario, devices, positions)  # type: ignore[arg-type]
        side = along * sizes
        near = sizes * scenario.clearance
        powers = sizes * sizes
        pairs = (
            side.abs(),
            2 * near,
            2 * powers / (powers.sum(-1, keepdim=True) + 1e-30),
            along.abs() / 8,
        )
        waiting = torch.log1p(backlogs)
        offered = sending * burst_rate(scenario)
        own = (rates / 2, waiting, backlogs / (backlogs + 0.3), offered, offered / (rates + 0.1))
        hidden = (
            self.of_pair(torch.stack(pairs, -1) - 0.7)
            + self.of_device(torch.stack(own, -1))[:, :, None]
        )
        hidden = hidden.relu()
        side = side[..., None]
        layers = self.from_pair, self.from_device, self.from_antenna, self.from_sides
        for pair, device, antenna, sides in zip(*layers, strict=True):
            # What lies to an antenna's left and right changes sign with the mirror, as `side` does.
            even = antenna(hidden.mean(1))
            odd = sides((hidden * side).mean(1))
            heard = device(hidden.mean(2))[:, :, None] + even[:, None]
            hidden = torch.addcmul(pair(hidden) + heard, side, 2 * odd[:, None]).relu()
        return (self.pull(hidden) * side).sum(1)[..., 0]

    def of(self, scenario: Scenario, observations: np.ndarray) -> Tensor:
        seen = traffic_encoding.decode(scenario, observations)
        return self(scenario, *(torch.from_numpy(each).float() for each in seen))

    def act(self, scenario: Scenario, observations: np.ndarray, reach: float) -> np.ndarray:
        count = -(-len(observations) * scenario.n_devices * scenario.n_positions // _MOST_PAIRS)
        parts = np.array_split(observations, min(count, len(observations)))
        return np.concatenate([self.of(scenario, part).clamp(-1, 1).numpy() for part in parts])


class QueuePolicy(RoomPolicy, OnePassPolicy):
    """The queue network, as a policy for PPO or A2C under traffic.

    It has no critic, so use it behind `GroupBaseline` and with `gae_lambda=1`.

    Args:
        observation_space: The environment's, which Stable-Baselines3 passes.
        action_space: The environment's, which Stable-Baselines3 passes.
        lr_schedule: The learning rate over the run, which Stable-Baselines3 passes.
        scenario: The room, or a mapping of its fields. Give it in `policy_kwargs`.
        network: Arguments of the network: its `width`, and its `rounds` of messages.
        **standard: The usual arguments of an `ActorCriticPolicy`, such as `optimizer_kwargs`.

    Example:
        >>> import agents
        >>> from stable_baselines3 import PPO
        >>> env = agents.make_vec_env("PinchingUplinkTraffic-v0", 8, group_size=4)
        >>> room = {"scenario": env.task.scenario}
        >>> model = PPO(agents.QueuePolicy, env, gae_lambda=1, policy_kwargs=room)
        >>> model.predict(env.reset())[0].shape
        (8, 3)
    """

    network: QueueNetwork

    def _fits(self, size: int, action_space: Any) -> bool:
        is_ours = action_space == spaces.Box(-1, 1, (self.scenario.n_positions,))
        return (
            is_ours
            and not KINDS["traffic"].refusal(self.scenario)
            and size == traffic_encoding.size(self.scenario)
        )

    def _new_network(self) -> QueueNetwork:
        return QueueNetwork(**self.network_settings)

    def _think(self, obs: PyTorchObs) -> tuple[Distribution, Tensor]:
        assert isinstance(obs, Tensor)
        means = self.network.of(self.scenario, obs.cpu().numpy())
        noise = DiagGaussianDistribution(means.shape[1])
        return noise.proba_distribution(means, self.network.log_std), means.new_zeros(len(means), 1)


def defaults(settings: Settings) -> dict[str, Any]:
    own = {"n_envs": 64, "n_steps": 120, "batch_size": 1024, "gamma": 0.95, "gae_lambda": 1.0}
    size = {"width": 24, "rounds": 1, "backprop_updates": 0}
    return own | {"learning_rate": 8e-3, "n_epochs": 2, "vf_coef": 0.0} | size


def arguments(settings: Settings) -> dict[str, Any]:
    return {name: settings.hyperparameters[name] for name in ("width", "rounds")}


def policy(settings: Settings, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    del values["rounds"], values["backprop_updates"]
    return QueuePolicy, room_arguments(settings, values, arguments(settings))


def actor(settings: Settings, weights: Weights) -> RoomActor:
    return RoomActor(lambda: QueueNetwork(**arguments(settings)), weights)


weights_of = module_weights
