"""What 69092b2 offers, computes and stores, as release.py has it for b1ee725.

`PYTHONPATH=CHECKOUT python tests/release_69092b2.py FOLDER` records it from a checkout.
"""

import contextlib
import inspect
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import release
import torch
from stable_baselines3 import PPO

import agents
import baselines
import pinch_bench
import pinch_env
from pinch_bench import datasets
from pinch_env import PRESETS, Scenario, differentiable
from pinch_env.presets import make_scenario

DEVICES = release.DEVICES
SHORT_TRAFFIC = make_scenario(preset="traffic", tracking_steps=12)
MODELS = {
    "least-power": Scenario(objective="least-power"),
    "efficiency": Scenario(objective="efficiency"),
    "coupling": Scenario(coupling=0.5),
    "fading": Scenario(rician_factor_db=3),
}
RIVALS = {
    "least-power": ["pretrained-multi", "above", "search", "centred"],
    "fading": ["pretrained", "above", "explorer"],
    "blocked": ["mapper", "feature-sum", "above-feature-sum"],
    "traffic": ["pretrained-traffic", "generalist", "still", "static", "above", "centred"],
}
MODEL_FILE = """import numpy as np
import pinch_env


def fairness(rates):
    return np.log1p(rates).sum(axis=-1)


def dimmer(scenario, devices, positions, keys):
    return np.exp(-abs(devices[..., :1] - positions[:, None]) / 40)


pinch_env.register_objective("fairness", pinch_env.Objective(fairness, "Fairness"))
pinch_env.register_channel("dimmer", dimmer)
"""


def public_names():
    """The four `__all__` with their members, and the classes that environment specs name.

    The docs of this release call every other module internal.
    """
    found = {"pinch_env.differentiable:score": differentiable.score}
    for package in release.PACKAGES:
        top = sys.modules[package]
        for name in top.__all__:
            found[f"{package}:{name}"] = value = getattr(top, name)
            for each in release.members(value) if inspect.isclass(value) else ():
                found[f"{package}:{name}.{each}"] = getattr(value, each)
    for spec in gym.registry.values():
        if spec.id.startswith("Pinching"):
            for path in (spec.entry_point, spec.vector_entry_point):
                found[path] = gym.envs.registration.load_env_creator(path)
    return {name: release.parameters(value) for name, value in found.items()}


def choices():
    """The names that a user may give as text."""
    from agents.shipped import SHIPPED

    return {
        "ids": sorted(name for name in gym.registry if name.startswith("Pinching")),
        "presets": sorted(PRESETS),
        "baselines": sorted(baselines.SOLVERS),
        "agents": sorted(SHIPPED),
    }


def traces():
    cases = {f"PinchingUplinkControl-v0 {k}": {"scenario": v} for k, v in MODELS.items()}
    cases["PinchingUplink-v0 least-power"] = {"preset": "least-power"}
    cases["PinchingUplinkSlots-v0 coupling"] = {"n_slots": 6, "coupling": 0.3}
    cases["PinchingUplinkTraffic-v0 plain"] = {}
    cases["PinchingUplinkTraffic-v0 fading"] = {"n_antennas": 2, "rician_factor_db": 3}
    cases["PinchingDownlinkTraffic-v0 plain"] = {}
    results = {}
    for label, arguments in cases.items():
        env = gym.make(label.split()[0], **arguments)
        trace, rng = [*env.reset(seed=3)[0]], np.random.default_rng(0)
        for step in range(4):
            action = step if "Slots" in label else rng.uniform(-1, 1, env.action_space.shape)
            observation, reward, ended, *_ = env.step(action)
            trace += [reward, *(env.reset()[0] if ended else observation)]
        results[f"trace {label}"] = trace
    return results


def solutions():
    results = {}
    for label, room in MODELS.items():
        with contextlib.suppress(ValueError):  # it has no bound
            results[f"bound {label}"] = [baselines.upper_bound(room, DEVICES)]
        for name in ("search", "above", "centred", "feedback"):
            results[f"solve {name} {label}"] = [baselines.solve(name, room, DEVICES).score]
    positions = torch.tensor([5.0, 15.0, 26.0], dtype=torch.float64, requires_grad=True)
    score = differentiable.score(Scenario(), torch.tensor(DEVICES, dtype=torch.float64), positions)
    score.backward()
    results["solve differentiable"] = [score.item(), *positions.grad.tolist()]
    return results


def comparisons():
    results = {}
    for preset, names in RIVALS.items():
        found = pinch_bench.compare(names, preset=preset, episodes=2, jobs=1)
        for row in found.rankings[0].rows:
            results[f"compare {row.policy} {preset}"] = [row.mean]
    found = pinch_bench.compare(["mpc", "best-known"], SHORT_TRAFFIC, episodes=2, jobs=1)
    for row in found.rankings[0].rows:
        results[f"compare {row.policy} short traffic"] = [row.mean, row.worst_device]
    return results


def store_files():
    small = {"steps": 128, "validation_episodes": 2}
    narrow = {"hyperparameters": {"width": 4, "n_steps": 4}, **small}
    runs = {
        "queue": agents.Settings(SHORT_TRAFFIC, **narrow),
        "traffic-mlp": agents.Settings(SHORT_TRAFFIC, hyperparameters={"hidden": [8]}, **small),
        "least-power": agents.Settings(MODELS["least-power"], **narrow),
    }
    for name, settings in runs.items():
        agents.train(settings, name)
        os.remove(f"{name}/checkpoint.pt")
    with contextlib.suppress(KeyboardInterrupt):
        agents.train(runs["queue"], "unfinished-run", report=release._stop_after(64))
    env = gym.make("PinchingUplinkTraffic-v0", scenario=SHORT_TRAFFIC)
    PPO("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=0).save("plain-ppo.zip")

    policies = ["queue", "plain-ppo.zip", "still"]
    pinch_bench.compare(policies, SHORT_TRAFFIC, episodes=3, jobs=1, out="results")
    Path("mine.py").write_text(MODEL_FILE)
    exec(MODEL_FILE, {})
    own = Scenario(objective="fairness", channel="dimmer")
    pinch_bench.compare(["above"], own, episodes=3, jobs=1, out="own-results", outage=2)
    with contextlib.suppress(KeyboardInterrupt):
        pinch_bench.sweep(
            ["anticipate", "above"],
            {"traffic_load": [1, 2]},
            SHORT_TRAFFIC,
            episodes=30,
            jobs=1,
            out="unfinished-sweep",
            progress=release._stop_after(8),
        )
    datasets.write("maxweight", SHORT_TRAFFIC, 2, out=Path("datasets"))

    env = gym.make("PinchingUplinkTraffic-v0", horizon=140)
    Path("spec.json").write_text(env.spec.to_json())
    Path("spec.pickle").write_bytes(pickle.dumps(env.spec))
    Path("preset.pickle").write_bytes(pickle.dumps(PRESETS["traffic"]))
    outcome = pinch_env.evaluate(MODELS["least-power"], DEVICES, [5, 15, 26])
    Path("outcome.pickle").write_bytes(pickle.dumps(outcome))
    for pattern in ("*/tensorboard", "*/figures", "*/tables"):
        for path in Path().glob(pattern):
            shutil.rmtree(path)
    for path in [*Path().glob("*/.lock"), *Path().glob("*/report.html")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    results = traces() | solutions() | comparisons()
    record = {
        "names": public_names(),
        "choices": choices(),
        "flags": release.flags(),
        "results": {name: list(map(float, values)) for name, values in results.items()},
    }
    Path("release.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")
    store_files()
