"""A warm start for the queue network: gradient descent on `differentiable.delay`, with no teacher.

The gradient stops at the network's inputs: following it through them was slower and no better.
"""

import functools
from collections.abc import Callable

import numpy as np
import torch

from agents.networks.queue import QueueNetwork
from agents.settings import Settings
from pinch_env import differentiable, draws
from pinch_env.differentiable import queues
from pinch_env.scenario import Scenario

_EPISODES = 64
_LEARNING_RATE = 0.48  # over the network's width


def refusal(scenario: Scenario) -> str:
    """Say why the scenario cannot be learned by gradients, or return "" if it can."""
    if scenario.n_antennas > 1:  # a gradient would only lead to the nearest fringe
        return "backprop_updates is for one antenna a guide"
    reason = queues.refusal(scenario)
    return reason and f"backprop_updates {reason}"


def actions(network: QueueNetwork, scenario: Scenario, observations: torch.Tensor) -> torch.Tensor:
    """Return the network's clipped actions, with the gradient of smooth ones."""
    means = network.of(scenario, observations.detach().numpy())
    return means.detach().clamp(-1, 1) + (means.tanh() - means.detach().tanh())


def descend(settings: Settings, network: QueueNetwork, report: Callable[[], None]) -> None:
    """Lower the network's mean delay by `backprop_updates` steps of Adam, on new episodes."""
    updates = settings.hyperparameters["backprop_updates"]
    rate = _LEARNING_RATE / settings.hyperparameters["width"]
    optimizer = torch.optim.Adam(network.parameters())
    rng = np.random.default_rng([settings.seed, draws.Split.TRAINING])
    for done in range(updates):
        optimizer.param_groups[0]["lr"] = rate * min(1 - done / updates, (done + 1) / 10)
        scenario = settings.scenarios[rng.integers(len(settings.scenarios))]
        keys = draws.episode_keys(
            settings.seed, (done + 1) * _EPISODES, done * _EPISODES, draws.Split.TRAINING
        )
        policy = functools.partial(actions, network, scenario)
        optimizer.zero_grad()
        differentiable.delay(scenario, policy, keys, settings.horizon).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.2)
        optimizer.step()
        report()
