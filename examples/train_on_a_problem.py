"""Pose a problem, and learn it with plain Stable-Baselines3. Usage: [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import agents
import pinch_bench
import pinch_env


def secret_rate(state):
    """What one user gets beyond the better of two eavesdroppers, from one guide."""
    rates = np.log2(1 + (abs(state.channel) ** 2).sum(1))
    return np.maximum(rates[:, 0] - rates[:, 1:].max(-1), 0)


problem = pinch_env.Problem(secret_rate, "Secret rate", "bit/s/Hz", roles=("user", "eavesdropper"))
pinch_env.register_objective("secret-rate", problem)
scenario = pinch_env.Scenario(n_devices=3, n_antennas=4, access="tdma", objective="secret-rate")

env = gym.make_vec("PinchingDownlink-v0", 64, scenario=scenario, autoreset_mode="same-step")
env = agents.VecEnvAdapter(pinch_env.ChannelActions(env))
network = {"net_arch": [128, 128], "log_std_init": -1.5}
model = PPO("MlpPolicy", env, 1e-3, n_steps=16, batch_size=256, policy_kwargs=network, seed=0)
model.learn(int(sys.argv[1]) if sys.argv[1:] else 100_000)

# The table adds `constant-weights`, which is the same wrapper with no learning.
print(pinch_bench.compare({"search": "search", "my agent": model}, scenario, episodes=50, jobs=1))
