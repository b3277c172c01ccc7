"""A network that learns which fringe to take, with weights that serve any sliding system."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor, nn

from agents.networks.actors import RoomActor, Weights, module_weights
from agents.networks.policies import PPO_DEFAULTS, RoomPolicy, room_arguments
from agents.settings import Settings
from baselines.controls.feature_sum import ONE_STEP_WAVELENGTHS
from baselines.controls.move_features import (
    FORBIDDEN,
    AntennaMoves,
    MoveFeatures,
    move_grid,
    peak,
    slice_size,
)
from baselines.kernels.move_features import CHANGES, CONTEXT
from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.episodes.effects import mobility
from pinch_env.scenario import Scenario

MOVE_WAVELENGTHS = 48  # the longest moves with feedback, unless others are given
_FACTS = 7


def _facts(scenario: Scenario) -> list[float]:
    """What the network is told of the scenario: its sizes, and some switches."""
    sizes = scenario.n_devices, scenario.n_antennas, scenario.n_waveguides
    flags = (
        scenario.goal.allocation == "sum",
        scenario.scheme.link == "down",
        mobility.walks(scenario),
    )
    return [*(size**-0.5 for size in sizes), *map(float, flags), float(scenario.sensing == "power")]


class FringeNetwork(nn.Module):
    """Scores one antenna's moves from how each would turn and fade its links.

    Each device's context is embedded, hears the mean and the maximum over the devices, and gives
    weights for that device's changes. One weighted sum is averaged over the devices, and another
    goes through a soft minimum. All these weights start at zero: the rate formula is nowhere in
    the network, and untrained it stays where it is.
    """

    def __init__(self, moves: Sequence[float], width: int = 32) -> None:
        super().__init__()
        self.moves = np.array(moves)
        self.embed = nn.Linear(CONTEXT + 2 + _FACTS, width)
        self.mix = nn.Linear(3 * width, width)
        self.of_device = nn.Linear(width, 2 * CHANGES + 1)
        self.of_antenna = nn.Linear(2 * width, 3)
        self.critic = nn.Sequential(
            nn.Linear(CONTEXT + 2 + _FACTS, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.value_of = nn.Linear(2 * width, 1)
        for layer in (self.of_device, self.of_antenna):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)
        lengths = torch.tensor(np.abs(self.moves)).float()
        self._lengths = torch.stack([-torch.log(lengths + 0.25), -lengths / 16])

    @staticmethod
    def _inputs(scenario: Scenario, features: MoveFeatures) -> Tensor:
        context = torch.from_numpy(features.context)
        snr = context[..., :1]
        overlap = context[..., -1:]
        ranks = [3 * (x - x.mean(1, keepdim=True)) for x in (snr, overlap)]
        facts = torch.tensor(_facts(scenario)).expand(*snr.shape[:2], -1)
        return torch.cat([snr - 2.5, 2 * context[..., 1:], *ranks, facts], dim=-1)

    def value(self, scenario: Scenario, features: MoveFeatures) -> Tensor:
        hidden = self.critic(self._inputs(scenario, features))
        return self.value_of(torch.cat([hidden.mean(1), hidden.amax(1)], dim=-1))

    def forward(self, scenario: Scenario, features: MoveFeatures) -> Tensor:
        """Score each of one antenna's C candidate moves, shape (B, C)."""
        own = self.embed(self._inputs(scenario, features)).relu()
        heard = [x.expand_as(own) for x in (own.mean(1, keepdim=True), own.amax(1, keepdim=True))]
        hidden = self.mix(torch.cat([own, *heard], dim=-1)).relu()
        given = self.of_device(hidden)
        pooled = self.of_antenna(torch.cat([hidden.mean(1), hidden.amax(1)], -1))
        changes = torch.from_numpy(features.changes)
        weights = given[..., 1:].unflatten(-1, (2, CHANGES))[..., : changes.shape[2]]
        plain, bent = (weights @ changes).unbind(2)
        soft = torch.logsumexp(4 * (given[..., :1] - bent), 1) / 4
        sharpness = 30 * pooled[:, :1].clamp(max=5).exp()
        scores = sharpness * (plain.mean(1) - soft + soft[:, len(self.moves) // 2, None])
        scores = scores + (pooled[:, 1:] + torch.tensor([1.0, 0.0])) @ self._lengths
        return scores.masked_fill(~torch.from_numpy(features.allowed), FORBIDDEN)

    def peak(self, scores: Tensor) -> Floats:
        return peak(self.moves, scores.detach().numpy())

    def rows(self, scenario: Scenario) -> int:
        return slice_size(scenario, self.moves)

    def act(self, scenario: Scenario, observations: np.ndarray, reach: float) -> np.ndarray:
        """The deterministic actions: one pass, an antenna at a time."""
        actions = []
        rows = self.rows(scenario)
        for first in range(0, len(observations), rows):
            antennas = AntennaMoves.of(
                scenario, observations[first : first + rows], self.moves, reach
            )
            for antenna in range(scenario.n_positions):
                antennas.move(
                    antenna,
                    self.peak(self(scenario, antennas.features(antenna))) * scenario.wavelength,
                )
            actions.append(antennas.actions(observations.shape[1] == 2 * scenario.n_devices))
        return np.concatenate(actions)


class FringePolicy(RoomPolicy):
    """The fringe network, as a policy for PPO or A2C in one step or with link feedback.

    Each antenna in turn samples one of many small moves, so exploration is over fringes. In one
    step the antennas start above the devices, and the links come from the observed layout.

    Args:
        observation_space: The environment's, which Stable-Baselines3 passes.
        action_space: The environment's, which Stable-Baselines3 passes.
        lr_schedule: The learning rate over the run, which Stable-Baselines3 passes.
        scenario: The room, or a mapping of its fields. Give it in `policy_kwargs`. Without it, the
            paper's room is assumed at the sizes of the spaces, with a warning in any other.
        network: Arguments of the network: its `width`, and its `moves` in wavelengths.
        **standard: The usual arguments of an `ActorCriticPolicy`, such as `optimizer_kwargs`.

    Example:
        >>> import agents
        >>> from stable_baselines3 import PPO
        >>> env = agents.make_vec_env("PinchingUplink-v0", 4)
        >>> model = PPO(agents.FringePolicy, env, policy_kwargs={"scenario": env.task.scenario})
        >>> model.predict(env.reset())[0].shape
        (4, 3)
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
            if mobility.walks(scenario)
            else np.inf
        )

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
        """Move each antenna in turn. Return actions, values, log probabilities and entropies."""
        assert isinstance(obs, Tensor)
        self._check_room()
        scenario = self.scenario
        rows = self.network.rows(self.scenario)
        parts = []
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
            chances = []
            entropies = []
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


def defaults(settings: Settings) -> dict[str, Any]:
    task = settings.task()
    reach = ONE_STEP_WAVELENGTHS if task.terminates else task.reach / task.scenario.wavelength
    own = {"n_envs": 64, "batch_size": 128, "n_epochs": 1, "gamma": 0.3, "gae_lambda": 0.5}
    own |= {"learning_rate": 3e-4 if settings.imitate else 5e-3, "width": 32}
    own |= {"wavelengths": min(reach, MOVE_WAVELENGTHS)}
    return PPO_DEFAULTS | own | ({"softness": 0.15, "lookahead": 1.0} if settings.imitate else {})


def arguments(settings: Settings) -> dict[str, Any]:
    values = settings.hyperparameters
    return {"width": values["width"], "moves": move_grid(values["wavelengths"])}


def policy(settings: Settings, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    for name in ("wavelengths", "softness", "lookahead"):  # the last two are the teacher's
        values.pop(name, None)
    return FringePolicy, room_arguments(settings, values, arguments(settings))


def actor(settings: Settings, weights: Weights) -> RoomActor:
    return RoomActor(lambda: FringeNetwork(**arguments(settings)), weights)


weights_of = module_weights
