"""Train a network on the traffic task by gradients through the queues, and rank it.

Copy this file and edit it. It uses public names only, and takes about four minutes on one core.
Usage: python examples/train_on_traffic.py [UPDATES [EPISODES]]
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import pinch_bench
import pinch_env
from pinch_env import differentiable

ROOM = pinch_env.PRESETS["traffic"].scenario
BATCH = 64


class Pulls(nn.Module):
    """Each device pulls each antenna toward itself, as hard as a small network says.

    The same weights serve every pair, so the network need not learn that devices are alike.
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.of_pair = nn.Sequential(nn.Linear(7, width), nn.ReLU())
        self.of_others = nn.Linear(2 * width, width)
        self.pull = nn.Sequential(nn.ReLU(), nn.Linear(width, 1))
        self.own = nn.Linear(width, width)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """From observations (B, D), as `PinchingUplinkTraffic-v0` lays them out, to actions."""
        count = ROOM.n_devices
        # A gradient through the inputs is slower, and learns no better.
        devices, antennas, backlogs, sending = observations.detach().split(
            [2 * count, ROOM.n_positions, count, count], dim=1
        )
        guides = observations.new_tensor(ROOM.guides[:, 1])
        along = (devices[:, ::2, None] - antennas[:, None]) * ROOM.length / 2  # (B, M, K), metres
        across = devices[:, 1::2, None] * ROOM.width / 2 - guides
        near = ROOM.height**2 / (along**2 + across**2 + ROOM.height**2)
        heard = near.sum(2, keepdim=True)
        features = (
            along.abs() / 8,
            2 * near,
            2 * near / heard,
            heard.log() / 2,
            2 * backlogs[..., None],
            -(1.001 - backlogs[..., None]).log() / 2,
            sending[..., None],
        )
        pairs = self.of_pair(torch.stack(torch.broadcast_tensors(*features), dim=-1) - 0.5)
        # Each pair hears its device's other antennas, and its antenna's other devices.
        others = torch.broadcast_tensors(pairs.mean(2, keepdim=True), pairs.mean(1, keepdim=True))
        strength = self.pull(self.own(pairs) + self.of_others(torch.cat(others, dim=-1)))[..., 0]
        return (strength * along * near.sqrt() / ROOM.height).sum(1).tanh()


def train(network: nn.Module, updates: int) -> None:
    """Lower the mean delay of new training episodes at every update."""
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=updates + 1)
    for update in range(updates):
        keys = pinch_env.episode_keys(0, (update + 1) * BATCH, update * BATCH, split="training")
        delay = differentiable.delay(ROOM, network, keys).mean()
        optimizer.zero_grad()
        delay.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.2)
        optimizer.step()
        schedule.step()
        if update % 20 == 0:
            print(f"update {update} of {updates}: {delay.item():.2f} s on this batch", flush=True)


def make_env(scenario: pinch_env.Scenario) -> gym.Env:
    return gym.make("PinchingUplinkTraffic-v0", scenario=scenario)


def main(updates: int = 300, episodes: int = 500) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # these tensors are too small to gain from more
    network = Pulls()
    train(network, updates)

    def act(observation):
        with torch.no_grad():
            return network(torch.as_tensor(observation)[None])[0].numpy()

    # Choose your settings on the validation split. Play split="test" once, for the paper.
    policies = {"maxweight": "maxweight", "mine": pinch_bench.Trained(act, make_env)}
    results = pinch_bench.compare(
        policies, preset="traffic", split="validation", episodes=episodes, jobs=1
    )
    print(results)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
