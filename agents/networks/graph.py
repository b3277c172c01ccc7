"""A network over the device–antenna pairs, whose weights serve any M and N."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from agents.networks.actors import Weights, in_float32, loaded, module_weights, torch_threads
from agents.networks.policies import PPO_DEFAULTS, OnePassPolicy
from agents.settings import Settings
from pinch_env.episodes.encoding import MAX_MOVE_WAVELENGTHS, Singles, encode_moves, feedback_layout
from pinch_env.episodes.sizes import devices_in_feedback
from pinch_env.episodes.tasks import Task
from pinch_env.kernels.observation import PAIR_FEATURES, SNR_RANGE_DB

_PAIR_INPUTS = 10
_MOST_PAIRS = 2**15  # a slice of the batch at a time, which bounds memory and suits the cache


def move_grid(reach: float) -> list[float]:
    """The moves, in wavelengths, that the network chooses among.

    The best move is one of several fringes, and a Gaussian would aim between them, so the
    network scores a fixed grid instead. With a short reach, as in tracking, every step starts
    from fresh phases and the grid is fine throughout; otherwise later steps refine a jump.
    """
    if reach <= 8:
        count = max(8, math.ceil(14 * reach))
        forward = [reach * (i + 1) / count for i in range(count)]
    else:
        fine = [1 / 64, 1 / 32, 1 / 16, 3 / 32, 3 / 16] + [i / 8 for i in range(1, 33)]
        forward = sorted(fine + [far for far in (8, 16, 32, 64, 128) if far <= reach])
    return [-move for move in reversed(forward)] + [0.0] + forward


class GraphNetwork(nn.Module):
    """Scores for each antenna's moves, and a value, from multi-step observations.

    Each pair is embedded, hears the means over its device and over its antenna, and gates a
    Fourier encoding of its phase and direction cosine. An antenna averages its pairs and an MLP
    reads out the scores. Reordering devices changes nothing; reordering antennas reorders the
    scores. No move is tried or scored by the physics.
    """

    def __init__(self, n_moves: int, width: int = 32, frequencies: int = 16, span: float = 3.0):
        super().__init__()
        self.embed = nn.Linear(_PAIR_INPUTS, width)
        self.from_pair = nn.Linear(width, width)
        self.from_device = nn.Linear(width, width, bias=False)
        self.from_antenna = nn.Linear(width, width, bias=False)
        self.gate = nn.Linear(width, 1)
        self.frequencies = nn.Parameter(torch.linspace(-span, span, frequencies))
        features = width + 2 * frequencies
        self.hidden = nn.Linear(features, 2 * width)
        self.from_all = nn.Linear(features, 2 * width, bias=False)
        self.scores = nn.Linear(2 * width + 2 * frequencies, n_moves)
        self.value = nn.Sequential(
            nn.Linear(3 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 1)
        )
        nn.init.zeros_(self.scores.weight)
        nn.init.zeros_(self.scores.bias)

    def forward(self, observations: Tensor, n_antennas: int) -> tuple[Tensor, Tensor]:
        """Scores (B, N, moves) and values (B, 1)."""
        batch, size = observations.shape
        n_devices = devices_in_feedback(size, n_antennas)
        layout = feedback_layout(n_devices, n_antennas)
        # Batch last but one: the means over M and N then add whole contiguous blocks.
        pairs = observations[:, layout.pairs].reshape(batch, n_devices, n_antennas, PAIR_FEATURES)
        real, imag, other_real, other_imag, cosine = pairs.permute(3, 1, 2, 0).contiguous()
        # One phase convention is the other in a mirror, so the network only ever sees the paper's.
        mirror = -observations[:, -1]
        cosine = cosine * mirror
        snr = observations[:, layout.snr].T[:, None].clamp(min=-0.2) * (SNR_RANGE_DB / 10)
        size_of_term = torch.sqrt(real**2 + imag**2) + 1e-6
        inputs = torch.stack(
            torch.broadcast_tensors(
                3 * real,
                3 * imag,
                3 * other_real,
                3 * other_imag,
                cosine,
                cosine.abs(),
                3 * size_of_term,
                real / size_of_term,
                snr - snr.mean(0),
                (snr - 2.5) / 2,
            ),
            dim=-1,
        )
        pair = self.embed(inputs).relu_()
        heard = self.from_pair(pair) + self.from_device(pair.mean(1))[:, None]
        pair = (heard + self.from_antenna(pair.mean(0))).relu_()

        gate = self.gate(pair)
        angle = torch.atan2(imag, real)[..., None] + cosine[..., None] * (
            2 * math.pi * self.frequencies
        )
        strength = (
            torch.sigmoid(gate)
            * (8 * size_of_term / size_of_term.mean(1, keepdim=True).clamp(min=0.05).sqrt())[
                ..., None
            ]
        )
        waves = torch.cat([(strength * angle.cos()).mean(0), (strength * angle.sin()).mean(0)], -1)

        pooled = pair.mean(0)
        antenna = torch.cat([pooled, waves], dim=-1)
        hidden = (self.hidden(antenna) + self.from_all(antenna.mean(0))).relu_()
        scores = self.scores(torch.cat([hidden, waves], dim=-1)).transpose(0, 1)
        if bool((mirror < 0).any()):
            scores = torch.where(mirror[:, None, None] < 0, scores.flip(-1), scores)
        return scores, self.value(torch.cat([hidden.mean(0), pooled.mean(0)], dim=-1))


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


class GraphPolicy(OnePassPolicy):
    """The graph network, as a policy for PPO or A2C with the link feedback of one guide.

    It treats devices alike, and antennas alike, so its `state_dict` fits any M and N.

    Args:
        observation_space: The environment's, which Stable-Baselines3 passes.
        action_space: The environment's, which Stable-Baselines3 passes.
        lr_schedule: The learning rate over the run, which Stable-Baselines3 passes.
        moves: The moves that an antenna chooses from, in wavelengths, ascending and symmetric.
        network: Arguments of the network: its `width`, and the number of `frequencies` and the
            `span` in wavelengths of its scores over the moves.
        **standard: The usual arguments of an `ActorCriticPolicy`, such as `optimizer_kwargs`.

    Example:
        >>> import agents
        >>> from stable_baselines3 import PPO
        >>> env = agents.make_vec_env("PinchingUplinkControl-v0", 4)
        >>> PPO(agents.GraphPolicy, env).predict(env.reset())[0].shape
        (4, 3)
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
        (size,) = observation_space.shape
        (n_antennas,) = action_space.shape
        if not devices_in_feedback(size, n_antennas):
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


class GraphActor:
    """A trained graph network, in which each antenna takes its best-scored move."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        values = settings.hyperparameters
        self._grid = encode_moves(np.array(values["moves"]))
        sizes = len(self._grid), values["width"], values["frequencies"]
        self._network = loaded(lambda: GraphNetwork(*sizes), weights)

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        rows = max(1, 5 * _MOST_PAIRS // observations.shape[1])
        n_antennas = task.scenario.n_antennas
        with torch.inference_mode(), torch_threads(1), in_float32():
            parts = torch.tensor(observations).split(rows)
            best = [self._network(part, n_antennas)[0].numpy().argmax(-1) for part in parts]
        return self._grid[np.concatenate(best)]


def defaults(settings: Settings) -> dict[str, Any]:
    task: Any = settings.task()
    reach = task.reach / task.scenario.wavelength
    shared = {"learning_rate": 5e-3, "n_epochs": 2, "gae_lambda": 0.5, "width": 32}
    if task.moving:  # the phases are new at every step, and the path-loss bonus looks ahead
        own = {"gamma": 0.2, "ent_coef": 0.003, "frequencies": 24, "span": min(reach, 6.0)}
    else:
        own = {"gamma": 0.85, "ent_coef": 0.015, "frequencies": 16, "span": 3.0}
    return PPO_DEFAULTS | shared | own | {"moves": move_grid(reach)}


def policy(settings: Settings, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    network = {name: values.pop(name) for name in ("width", "frequencies", "span")}
    return GraphPolicy, {"moves": values.pop("moves"), "network": network}


weights_of = module_weights
actor = GraphActor
