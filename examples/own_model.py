"""From a channel and an objective of your own to a figure: python own_model.py [EPISODES]

From the shell: pinch compare --load own_model.py --channel beam --objective fair
"""

import sys

import numpy as np

import pinch_bench
import pinch_env


def beam(scenario, devices, positions, keys):
    """Each antenna radiates best straight down, and each device has 2 dB of shadowing."""
    y = np.repeat(scenario.guides[:, 1], positions.shape[1] // scenario.n_waveguides)
    along, across = devices[..., :1] - positions[:, None], devices[..., 1:] - y  # (B, M, K·N)
    factor = 2 * scenario.height / np.sqrt(along**2 + across**2 + scenario.height**2)
    if keys is not None:  # an episode; a planner gets None, and knows nothing of the shadowing
        shape = (scenario.n_devices, 1)
        decibels = np.array([np.random.default_rng(key).normal(0, 2, shape) for key in keys])
        factor = factor * 10 ** (decibels / 20)
    return factor


fair = pinch_env.Objective(lambda rates: np.log(rates).sum(-1), label="Sum of log rates")
pinch_env.register_objective("fair", fair, allocation="equal")
pinch_env.register_channel("beam", beam, on_arrays=True)  # a fixed array is shadowed too

if __name__ == "__main__":
    results = pinch_bench.sweep(
        ["search", "above-trim", "above", "uniform"],
        {"tx_power_dbm": [-20, -10, 0]},
        pinch_env.Scenario(objective="fair", channel="beam"),
        episodes=int(sys.argv[1]) if sys.argv[1:] else 50,
        out="runs/own-model",
    )
    print(results)
    print("The figure is runs/own-model/figures/sweep-1.pdf")
