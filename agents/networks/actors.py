"""A trained policy's deterministic half, as plain arrays that outlive library versions."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from agents.networks.fringe import FringeNetwork
from agents.networks.graph import GraphNetwork
from agents.networks.switch import SwitchNetwork
from agents.settings import Settings
from baselines.controls import move_features
from pinch_env.episodes.encoding import Singles, encode_moves
from pinch_env.episodes.tasks import Task

Weights = dict[str, np.ndarray]
Actor = Callable[[Singles, Task], np.ndarray]  # a task's observations to actions
_MOST_PAIRS = 2**15  # a slice of the batch at a time, which bounds memory and suits the cache


@contextlib.contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Sums round differently on more threads, so fixing the number fixes the results."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def weights_of(settings: Settings, policy: Any) -> Weights:
    """Copy the acting part out of an SB3 policy."""
    if settings.network != "mlp":
        return {name: value.numpy().copy() for name, value in policy.network.state_dict().items()}
    weights = {}
    linear = [
        layer for layer in mlp_of(settings, policy).modules() if isinstance(layer, torch.nn.Linear)
    ]
    for index, layer in enumerate(linear):
        weights[f"{index}.weight"] = layer.weight.detach().numpy().copy()
        weights[f"{index}.bias"] = layer.bias.detach().numpy().copy()
    return weights


def mlp_of(settings: Settings, policy: Any) -> torch.nn.Module:
    """The layers of an SB3 MLP policy that lead from observation to mean action."""
    if settings.algo == "ppo":
        return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
    if settings.algo == "sac":
        return torch.nn.Sequential(policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh())
    return torch.nn.Sequential(policy.actor.mu)


class MlpActor:
    def __init__(self, settings: Settings, weights: Weights) -> None:
        count = len(settings.hyperparameters["hidden"]) + 1
        self._layers = [(weights[f"{i}.weight"], weights[f"{i}.bias"]) for i in range(count)]
        self._squashed = settings.algo != "ppo"
        self._limit = settings.hyperparameters.get("max_action", 1.0)

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        values = observations
        for index, (weight, bias) in enumerate(self._layers):
            values = (np.maximum(values, 0) if index else values) @ weight.T + bias
        if task.scenario.n_slots:
            return values.argmax(axis=1)
        return self._limit * np.tanh(values) if self._squashed else np.clip(values, -1, 1)


class GraphActor:
    def __init__(self, settings: Settings, weights: Weights) -> None:
        values = settings.hyperparameters
        self._grid = encode_moves(np.array(values["moves"]))
        with torch.random.fork_rng([]):  # loading an agent must not disturb a caller's seed
            self._network = GraphNetwork(len(self._grid), values["width"], values["frequencies"])
        self._network.load_state_dict({k: torch.tensor(v) for k, v in weights.items()})

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        rows, n_antennas = (
            max(1, 5 * _MOST_PAIRS // observations.shape[1]),
            task.scenario.n_antennas,
        )
        with torch.inference_mode(), torch_threads(1):
            parts = torch.tensor(observations).split(rows)
            best = [self._network(part, n_antennas)[0].numpy().argmax(-1) for part in parts]
        return self._grid[np.concatenate(best)]


def network_arguments(settings: Settings) -> dict[str, Any]:
    """Of a fringe or a switch network."""
    values = settings.hyperparameters
    moves = (
        {"moves": move_features.move_grid(values["wavelengths"])}
        if settings.network == "fringe"
        else {}
    )
    return {"width": values["width"], **moves}


class RoomActor:
    """A network that is told its room."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        kind = FringeNetwork if settings.network == "fringe" else SwitchNetwork
        with torch.random.fork_rng([]):
            self._network = kind(**network_arguments(settings))
        self._network.load_state_dict({k: torch.tensor(v) for k, v in weights.items()})

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        with torch.inference_mode(), torch_threads(1):
            return self._network.act(task.scenario, observations, getattr(task, "reach", np.inf))


def make_actor(settings: Settings, weights: Weights) -> Actor:
    own: dict[str, Callable[..., Actor]] = {"mlp": MlpActor, "graph": GraphActor}
    return own.get(settings.network, RoomActor)(settings, weights)
