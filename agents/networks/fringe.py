"""A network that learns which fringe to take, with weights that serve any sliding system."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from baselines.controls.move_features import FORBIDDEN, AntennaMoves, MoveFeatures, peak, slice_size
from baselines.kernels.move_features import CHANGES, CONTEXT
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario

_FACTS = 7


def _facts(scenario: Scenario) -> list[float]:
    sizes = scenario.n_devices, scenario.n_antennas, scenario.n_waveguides
    flags = (
        scenario.goal.allocation == "sum",
        scenario.scheme.link == "down",
        scenario.device_speed_mps > 0,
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
        snr, overlap = context[..., :1], context[..., -1:]
        ranks = [3 * (x - x.mean(1, keepdim=True)) for x in (snr, overlap)]
        facts = torch.tensor(_facts(scenario)).expand(*snr.shape[:2], -1)
        return torch.cat([snr - 2.5, 2 * context[..., 1:], *ranks, facts], dim=-1)

    def value(self, scenario: Scenario, features: MoveFeatures) -> Tensor:
        hidden = self.critic(self._inputs(scenario, features))
        return self.value_of(torch.cat([hidden.mean(1), hidden.amax(1)], dim=-1))

    def forward(self, scenario: Scenario, features: MoveFeatures) -> Tensor:
        """Scores (B, C)."""
        own = self.embed(self._inputs(scenario, features)).relu()
        heard = [x.expand_as(own) for x in (own.mean(1, keepdim=True), own.amax(1, keepdim=True))]
        hidden = self.mix(torch.cat([own, *heard], dim=-1)).relu()
        given, pooled = (
            self.of_device(hidden),
            self.of_antenna(torch.cat([hidden.mean(1), hidden.amax(1)], -1)),
        )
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
        actions, rows = [], self.rows(scenario)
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
