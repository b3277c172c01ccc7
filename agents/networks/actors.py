"""A trained policy's deterministic half, as plain arrays that outlive library versions."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from agents.settings import Settings
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.tasks import Task

Weights = dict[str, np.ndarray]
Actor = Callable[[Singles, Task], np.ndarray]  # a task's observations to actions


@contextlib.contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Fix torch's number of threads within the block. Sums round differently on more."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextlib.contextmanager
def in_float32() -> Iterator[None]:
    """Make float32 torch's default within the block, as our networks and SB3's expect.

    A script that uses `differentiable` often sets float64.
    """
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


def weights_of(settings: Settings, policy: Any) -> Weights:
    """Copy the acting part out of an SB3 policy."""
    return settings.design.code.weights_of(settings, policy)


def make_actor(settings: Settings, weights: Weights) -> Actor:
    """Return a run's network with these weights, as a function from observations to actions."""
    return settings.design.code.actor(settings, weights)


def module_weights(settings: Settings, policy: Any) -> Weights:
    """Copy all weights out of an SB3 policy whose `network` is the whole of it."""
    return {name: value.numpy().copy() for name, value in policy.network.state_dict().items()}


def loaded(make: Callable[[], Any], weights: Weights) -> Any:
    """Build a torch module with `make`, and give it these weights."""
    with torch.random.fork_rng([]), in_float32():  # a caller's seed must not be disturbed
        network = make()
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return network


class RoomActor:
    """The actor of a network that is told the scenario at each call, and so serves any room."""

    def __init__(self, make: Callable[[], Any], weights: Weights) -> None:
        self._network = loaded(make, weights)

    def __call__(self, observations: Singles, task: Task) -> np.ndarray:
        with torch.inference_mode(), torch_threads(1), in_float32():
            return self._network.act(task.scenario, observations, task.reach)
