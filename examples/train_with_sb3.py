"""Train with plain Stable-Baselines3. Usage: python train_with_sb3.py [STEPS]"""

import sys

from stable_baselines3 import PPO

import agents
import pinch_bench

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000

env = agents.make_vec_env("PinchingUplinkControl-v0", n_envs=128)
model = PPO(
    agents.GraphPolicy,
    env,
    learning_rate=3e-3,
    n_steps=16,
    batch_size=512,
    n_epochs=2,
    gamma=0.85,
    gae_lambda=0.5,
    seed=0,
)
model.learn(steps)

print(pinch_bench.compare({"my agent": model, "sca": "sca"}, episodes=50))
