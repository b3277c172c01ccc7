"""The manual's learning curves on `secrecy`. Usage: python scripts/learning_curves.py OUT.png

Two are stored in the shipped agents. The third is trained here, which takes about a minute.
"""

import sys

import gymnasium as gym
import matplotlib.pyplot as plt
from stable_baselines3 import PPO

import agents
import baselines
import pinch_env
from pinch_env import draws

ENV_ID = "PinchingDownlink-v0"
plain, default = (agents.load(f"{name}-secrecy") for name in ("pretrained", "channel"))
scenario, count = default.settings.scenario, default.settings.validation_episodes
keys = pinch_env.episode_keys(0, count, split="validation")


def from_random_weights() -> list[dict[str, float]]:
    """Train Stable-Baselines3's own PPO behind the wrapper, and return its validation curve."""
    env, validation = (
        pinch_env.ChannelActions(
            gym.make_vec(ENV_ID, n, scenario=scenario, autoreset_mode="same-step")
        )
        for n in (64, count)
    )
    network = {"net_arch": [128, 128], "log_std_init": -1.5}
    adapted = agents.VecEnvAdapter(env)
    model = PPO("MlpPolicy", adapted, 1e-3, 16, 256, policy_kwargs=network, seed=0)
    curve = []
    for steps in (1024, 1024, 2048, 4096, *[8192] * 3, *[32768] * 7):
        model.learn(steps, reset_num_timesteps=False)
        actions = model.predict(validation.reset(options={"keys": keys})[0], deterministic=True)[0]
        curve.append({"steps": model.num_timesteps, "value": validation.step(actions)[1].mean()})
    return curve


layouts = draws.layouts(scenario, keys)
levels = {
    name: baselines.solve(name, scenario, layouts, jobs=1).value.mean()
    for name in ("search", "constant-weights")
}
curves = {
    "pinch train, which begins as the control": default.history,
    "Plain PPO behind the wrapper": from_random_weights(),
    "Plain MLP": plain.history,
}
figure, (top, whole) = plt.subplots(2, sharex=True, figsize=(6, 4.6), layout="constrained")
for axes in (top, whole):
    for name, colour, dash in zip(levels, ("#0072B2", "#009E73"), ("--", ":"), strict=True):
        axes.axhline(levels[name], color=colour, linestyle=dash, label=f"{name}, no learning")
    for label, colour in zip(curves, ("#D55E00", "#CC79A7", "#777777"), strict=True):
        points = [(each["steps"], each["value"]) for each in curves[label] if each["steps"]]
        axes.plot(*zip(*points, strict=True), ".-", color=colour, label=label)
    axes.grid(alpha=0.3)
top.set(
    ylim=(0.98 * levels["constant-weights"], 1.005 * levels["search"]), ylabel="The top, enlarged"
)
whole.set(xscale="log", xlabel="Training steps", ylabel="Secrecy rate (bit/s/Hz)", ylim=(0, None))
whole.legend(loc="center left", fontsize=8)
figure.savefig(sys.argv[1], dpi=130)
