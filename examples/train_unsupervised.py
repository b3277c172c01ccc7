"""Train a network with no labels and no RL: ascend the differentiable score. Usage: [UPDATES]"""

import sys

import torch

import pinch_bench
import pinch_env
from pinch_env import differentiable

# With one antenna on each guide and orthogonal access, the score has no fringes to climb over.
scenario = pinch_env.Scenario(n_devices=4, n_antennas=1, n_waveguides=3)
size, corner = torch.tensor([[scenario.length, scenario.width], [0, -scenario.width / 2]]).double()
torch.manual_seed(0)
network = torch.nn.Sequential(
    torch.nn.Linear(8, 128),
    torch.nn.ReLU(),
    torch.nn.Linear(128, 128),
    torch.nn.ReLU(),
    torch.nn.Linear(128, scenario.n_positions),
).double()


def place(devices):
    """From layouts (B, M, 2) to positions (B, K), which a sigmoid keeps on the guides."""
    in_order = devices.take_along_dim(devices[..., :1].argsort(dim=1), dim=1)
    return scenario.length * network(4 * ((in_order - corner) / size - 0.5).flatten(1)).sigmoid()


optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)
for _ in range(int(sys.argv[1]) if sys.argv[1:] else 3000):
    devices = corner + size * torch.rand(256, scenario.n_devices, 2, dtype=torch.float64)
    loss = -differentiable.score(scenario, devices, place(devices)).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


def unsupervised(scenario, devices):
    return place(torch.from_numpy(devices)[None])[0].detach().numpy()


print(pinch_bench.compare(["search", "above", unsupervised], scenario, episodes=50, jobs=1))
