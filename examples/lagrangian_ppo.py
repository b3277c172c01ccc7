"""PPO on a Lagrangian, with a multiplier for each constraint. Usage: [ROUNDS]

The environment's own reward is flat wherever a constraint is broken. This one is built from
`info["raw_value"]` and `info["margin_<name>"]`, and so has a slope everywhere.
"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import agents
import pinch_bench
import pinch_env

ALLOWED = 0.03  # the share of training episodes, with their noise, that may break each constraint


def rates(state):
    shares = np.maximum(state.variables["shares"], 1e-12)
    return shares * np.log2(1 + (abs(state.channel) ** 2).sum(1) / shares)


problem = pinch_env.Problem(
    lambda state: rates(state)[:, 0],
    "First user's rate",
    "bit/s/Hz",
    constraints={
        "second": lambda state: rates(state)[:, 1] - 2.0,
        "third": lambda state: rates(state)[:, 2] - 1.0,
    },
    variables={"shares": pinch_env.Simplex("device")},
)
pinch_env.register_objective("two-floors", problem)
scenario = pinch_env.Scenario(n_devices=3, n_antennas=2, objective="two-floors")


class Lagrangian(gym.vector.VectorWrapper):
    """Pays the raw value, less each constraint's violation times its multiplier."""

    def __init__(self, env):
        super().__init__(env)
        self.multipliers = dict.fromkeys(problem.constraints, 2.0)

    def step(self, actions):
        observations, _, terminated, truncated, info = self.env.step(actions)
        final = info["final_info"]  # of the episodes that this step ended, which is all of them
        rewards = final["raw_value"].copy()  # negate it where lower is better
        for name, multiplier in self.multipliers.items():
            violations = np.maximum(-final[f"margin_{name}"], 0).reshape(self.num_envs, -1).sum(1)
            rewards -= multiplier * violations
            # Dual ascent: the multiplier grows while its constraint is broken too often.
            self.multipliers[name] *= np.exp(0.05 * ((violations > 0).mean() - ALLOWED))
        return observations, rewards, terminated, truncated, info


def make(n_envs):
    env = gym.make_vec("PinchingUplink-v0", n_envs, scenario=scenario, autoreset_mode="same-step")
    return pinch_env.ChannelActions(env)


env = Lagrangian(make(128))
network = {"net_arch": [128, 128], "log_std_init": -1.5}
model = PPO(
    "MlpPolicy",
    agents.VecEnvAdapter(env),
    1e-3,
    n_steps=16,
    batch_size=256,
    policy_kwargs=network,
    seed=0,
)
model.learn(2048 * (int(sys.argv[1]) if sys.argv[1:] else 100))
print("Multipliers:", {name: round(float(value), 1) for name, value in env.multipliers.items()})

# It is ranked on the problem's own value, where an infeasible episode earns `worst`.
model.set_env(agents.VecEnvAdapter(make(128)))
print(pinch_bench.compare({"search": "search", "Lagrangian": model}, scenario, episodes=50, jobs=1))
