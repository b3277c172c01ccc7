"""A warm start for the queue network: gradient descent on the delay, through the queues themselves.

The rates and the cμ rule are differentiable in the antennas' positions, and the arrivals do not
depend on those. So an episode shows what each action did to its delay, with no teacher. The
gradient stops at the network's inputs: following it through them was slower and no better.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from agents.networks.queue import QueueNetwork, aligned_rates
from agents.settings import Settings
from pinch_env import draws
from pinch_env.episodes.effects import traffic
from pinch_env.episodes.tasks.queueing import first_positions
from pinch_env.physics.queues import served
from pinch_env.scenario import Scenario

_EPISODES = 64
_LEARNING_RATE = 0.02


def refusal(scenario: Scenario) -> str:
    """Say why the differentiable queues do not model the scenario, or return "" if they do."""
    if scenario.n_antennas > 1 or scenario.factors or scenario.position_error_m:
        return "backprop_updates models one antenna a guide, with no link factor or position error"
    return ""


def delays(scenario: Scenario, network: QueueNetwork, keys: draws.Keys, steps: int) -> torch.Tensor:
    """Each episode's mean delay in seconds."""
    devices = torch.from_numpy(draws.layouts(scenario, keys)).float()
    sending = torch.from_numpy(traffic.timeline(scenario, keys, steps)).float()
    x = torch.from_numpy(first_positions(scenario)).float().expand(len(keys), -1)
    feeds = torch.from_numpy(scenario.guides[:, 0]).float()
    seconds = scenario.step_seconds
    backlogs = torch.zeros(len(keys), scenario.n_devices)
    total = torch.zeros(len(keys))
    for on in sending.unbind(1):
        means = network(scenario, devices, x.detach(), backlogs.detach(), on)
        # The clipped action acts, and a smooth one carries the gradient.
        actions = means.tanh() + (means.clamp(-1, 1) - means.tanh()).detach()
        x = (x + scenario.antenna_speed_mps * seconds * actions).clamp(
            feeds, feeds + scenario.guide_length
        )
        queued: Any = backlogs + seconds * traffic.burst_rate(scenario) * on
        rates: Any = aligned_rates(scenario, devices, x)[0].clamp(min=1e-12)
        backlogs = queued - served(queued, rates, seconds)
        total = total + backlogs.sum(-1)
    return total / (steps * (scenario.traffic_load or 1))


def descend(settings: Settings, network: QueueNetwork, report: Callable[[], None]) -> None:
    """Lower the network's mean delay by `backprop_updates` steps of Adam, on new episodes."""
    updates = settings.hyperparameters["backprop_updates"]
    optimizer = torch.optim.Adam(network.parameters())
    rng = np.random.default_rng([settings.seed, draws.Split.TRAINING])
    for done in range(updates):
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * min(1 - done / updates, (done + 1) / 10)
        scenario = settings.scenarios[rng.integers(len(settings.scenarios))]
        keys = draws.episode_keys(
            settings.seed, (done + 1) * _EPISODES, done * _EPISODES, draws.Split.TRAINING
        )
        optimizer.zero_grad()
        delays(scenario, network, keys, settings.at(scenario).task().horizon).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.2)
        optimizer.step()
        report()
