"""Goes on training a queue network on `traffic`, with larger batches and averaged weights.

This is the second stage of the wide network in docs/findings.md. Delays have a heavy
tail, so the last percent is hidden in the noise of the first stage's batches.
Usage: python scripts/refine_traffic.py RUN_FOLDER AGENT.npz [UPDATES]
"""

import sys

import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import agents
import pinch_env
from agents.networks import queue
from agents.networks.actors import loaded
from pinch_env import differentiable

SEED = 5  # not the first stage's, so that the episodes are new
BATCH = 192
LEARNING_RATE = 1.5e-3
STEEPNESS = 1.3  # of the tanh that stands in for clipping the actions


def refined(agent: agents.Agent, updates: int = 440) -> agents.Agent:
    settings = agent.settings
    network = loaded(lambda: queue.QueueNetwork(**queue.arguments(settings)), agent.weights)
    average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(0.98))
    optimizer = torch.optim.Adam(network.parameters())

    def policy(observations: torch.Tensor) -> torch.Tensor:
        return (STEEPNESS * network.of(settings.scenario, observations.detach().numpy())).tanh()

    for done in range(updates):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(1 - done / updates, (done + 1) / 15)
        keys = pinch_env.episode_keys(SEED, (done + 1) * BATCH, done * BATCH, split="training")
        optimizer.zero_grad()
        differentiable.delay(settings.scenario, policy, keys).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.2)
        optimizer.step()
        average.update_parameters(network)
    weights = {name: each.numpy() for name, each in average.module.state_dict().items()}
    return agents.Agent(settings, weights)


if __name__ == "__main__":
    torch.set_num_threads(1)
    refined(agents.load(sys.argv[1]), *map(int, sys.argv[3:])).save(sys.argv[2])
