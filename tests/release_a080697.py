"""What a080697 offers, computes and stores, as release.py has it for b1ee725.

`PYTHONPATH=CHECKOUT python tests/release_a080697.py FOLDER` records it from a checkout.
"""

import contextlib
import importlib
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
from stable_baselines3 import PPO

import agents
import baselines
import pinch_bench
import pinch_env
from pinch_bench import datasets
from pinch_env import PRESETS, Scenario

DEVICES = release.DEVICES
FOUR = [*DEVICES, [9, -4]]
# These only compile or speed up what other modules offer, and give a program nothing of their own.
MACHINERY = ("kernels", "precompile", "shortcut", "direct_ecos")
SYSTEMS = {
    "noma": Scenario(access="noma"),
    "tdma sum": Scenario(access="tdma", objective="sum"),
    "noma guides": Scenario(3, 1, n_waveguides=2, access="noma", blockage_per_m2=0.005),
    "few slots": Scenario(3, 4, n_slots=12),
}
AGENTS = {
    "paper": "generalist",
    "lossy": "pretrained",
    "uncertain": "pretrained-uncertain",
    "blocked": "pretrained-blocked",
    "mobile": "pretrained-mobile",
    "large": "pretrained",
    "multi": "pretrained-multi",
    "segments": "generalist",
    "downlink": "pretrained-downlink",
    "slots": "pretrained-slots",
    "power": "pretrained-power",
    "delayed": "pretrained-delayed",
}
CONTROLS = ("above-trim", "gradient", "feedback", "probe", "filter", "greedy")


def public_names():
    """The four `__all__` with their members; every plain module; and the functions and classes
    of those, except in pinch_bench, which is the command's own."""
    found = {}
    for package in release.PACKAGES:
        top = sys.modules[package]
        for name in top.__all__:
            found[f"{package}:{name}"] = value = getattr(top, name)
            for each in release.members(value) if inspect.isclass(value) else ():
                found[f"{package}:{name}.{each}"] = getattr(value, each)
        root = Path(top.__file__).parent
        for path in sorted(root.rglob("*.py")):
            parts = path.relative_to(root.parent).with_suffix("").parts
            parts = parts[:-1] if parts[-1] == "__init__" else parts
            if any(part[0] == "_" or part in MACHINERY for part in parts):
                continue
            module = importlib.import_module(".".join(parts))
            found[f"{module.__name__}:__name__"] = None
            for name, value in vars(module).items() if package != "pinch_bench" else ():
                is_code = inspect.isfunction(value) or inspect.isclass(value)
                if name[0] != "_" and is_code and value.__module__ == module.__name__:
                    found[f"{module.__name__}:{name}"] = value
    return {name: release.parameters(value) for name, value in found.items()}


def traces():
    results = {}
    for link, access in (("Up", "mmse"), ("Down", "zf")):
        guides = {"n_devices": 2, "n_antennas": 2, "n_waveguides": 2, "access": access}
        for kind, label, fields in (
            ("", "guides", guides | release.EFFECTS),
            ("Control", "guides", guides | release.EFFECTS),
            ("Control", "power", {"sensing": "power", "position_error_m": 0.05}),
            ("Tracking", "delayed", {"latency_s": 0.02, "objective": "sum"}),
            ("Slots", "plain", {"n_slots": 6}),
            ("Slots", "guides", guides | release.EFFECTS | {"n_slots": 4}),
        ):
            env = gym.make(env_id := f"Pinching{link}link{kind}-v0", **fields)
            trace, rng = [*env.reset(seed=3)[0]], np.random.default_rng(0)
            for step in range(4):
                action = step if kind == "Slots" else rng.uniform(-1, 1, env.action_space.shape)
                observation, reward, ended, *_ = env.step(action)
                trace += [reward, *(env.reset()[0] if ended else observation)]
            results[f"trace {env_id} {label}"] = trace
    return results


def solutions():
    results = {}
    still = ("paper", "uncertain", "blocked", "multi", "segments", "downlink", "slots")
    for label, room in (SYSTEMS | {name: PRESETS[name].scenario for name in still}).items():
        devices = FOUR[: room.n_devices]
        results[f"bound {label}"] = [baselines.upper_bound(room, devices)]
        for name in ("search", "above", "random", "centred", "exact", "robust", "sca"):
            with contextlib.suppress(ValueError):  # it does not serve this system
                results[f"solve {name} {label}"] = [baselines.solve(name, room, devices).score]
    return results


def comparisons():
    results = {}
    for preset, agent in AGENTS.items():
        found = pinch_bench.compare([agent, "above"], preset=preset, episodes=2, jobs=1)
        for row in found.rankings[0].rows:
            if row.policy in (agent, "above", *CONTROLS):
                results[f"compare {row.policy} {preset}"] = [row.mean, *row.mean_interval]
    return results


def store_files():
    small = {"steps": 128, "validation_episodes": 2}
    narrow = {"hyperparameters": {"width": 4}, **small}
    runs = {
        "fringe": agents.Settings(**narrow),
        "delayed": agents.Settings(
            Scenario(device_speed_mps=1, latency_s=0.02, tracking_steps=4), **narrow
        ),
        "switch": agents.Settings(SYSTEMS["few slots"], **narrow),
        "graph": agents.Settings(env="control", **narrow),
        "td3": agents.Settings(algo="td3", env="control", hyperparameters={"hidden": [8]}, **small),
    }
    for name, settings in runs.items():
        agents.train(settings, name)
        os.remove(f"{name}/checkpoint.pt")
    with contextlib.suppress(KeyboardInterrupt):
        settings = agents.Settings(vary={"n_devices": [2, 3]}, **narrow)
        agents.train(settings, "unfinished-run", report=release._stop_after(64))
    arguments = {"scenario": Scenario(height=4), "network": {"width": 4}}
    env = gym.make("PinchingUplink-v0", height=4)
    PPO(agents.FringePolicy, env, policy_kwargs=arguments, seed=0).save("plain-ppo.zip")

    pinch_bench.compare(["generalist", "sca"], preset="blocked", episodes=3, jobs=1, out="results")
    with contextlib.suppress(KeyboardInterrupt):
        vary, stop = {"objective": ["min", "sum"]}, release._stop_after(14)
        out = "unfinished-sweep"
        pinch_bench.sweep(["fringe", "above"], vary, episodes=30, jobs=1, out=out, progress=stop)
    datasets.write("greedy", SYSTEMS["few slots"], 2, out=Path("datasets"))

    env = pinch_env.LinkEstimates(gym.make("PinchingUplinkTracking-v0", preset="delayed"))
    Path("spec.json").write_text(env.spec.to_json())
    Path("spec.pickle").write_bytes(pickle.dumps(env.spec))
    Path("preset.pickle").write_bytes(pickle.dumps(PRESETS["downlink"]))
    outcome = pinch_env.evaluate(SYSTEMS["tdma sum"], DEVICES, [5, 15, 26])
    Path("outcome.pickle").write_bytes(pickle.dumps(outcome))
    for path in [*Path().glob("*/tensorboard"), Path("results/figures"), Path("results/tables")]:
        shutil.rmtree(path)
    for path in [*Path().glob("*/.lock"), Path("results/report.html")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    results = traces() | solutions() | comparisons()
    record = {
        "names": public_names(),
        "flags": release.flags(),
        "results": {name: list(map(float, values)) for name, values in results.items()},
    }
    Path("release.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")
    store_files()
