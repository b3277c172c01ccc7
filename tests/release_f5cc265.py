"""What f5cc265 offers, computes and stores, as release.py has it for b1ee725.

`PYTHONPATH=CHECKOUT python tests/release_f5cc265.py FOLDER` records it from a checkout.
"""

import contextlib
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import release
import release_69092b2
import torch

import agents
import baselines
import pinch_bench
import pinch_env
from pinch_bench import datasets
from pinch_env import PRESETS, Scenario, differentiable
from pinch_env.presets import make_scenario

DEVICES = release.DEVICES
PROBLEM_FILE = """import numpy as np
import pinch_env


def rates(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
    own = np.einsum("bmm->bm", heard)
    return state.variables["shares"] * np.log2(1 + own / (1 + heard.sum(-1) - own))


def variables(scenario):
    return {
        "beams": pinch_env.Beams((scenario.n_waveguides, scenario.n_devices)),
        "shares": pinch_env.Simplex(scenario.n_devices),
        "spare": pinch_env.Interval(0, 2),
    }


problem = pinch_env.Problem(
    lambda state: rates(state)[:, 0] + state.variables["spare"],
    "First rate",
    parameters={"floor": 0.01},
    constraints={"floor": lambda state: rates(state)[:, 1:] - state.parameters["floor"]},
    variables=variables,
)
pinch_env.register_objective("stored", problem)
"""
POSED = {"n_devices": 2, "n_antennas": 1, "n_waveguides": 2, "objective": "stored"}
RIVALS = {
    "secrecy": ["pretrained-secrecy", "above:device=0", "centred", "feature-sum"],
    "isac": ["pretrained-isac", "above", "array:elements=8,axis=y"],
    "warehouse": ["generalist", "above-trim", "array:y=5"],
    "noisy": ["pretrained-delayed", "above"],
}


def public_names():
    found = release_69092b2.public_names()
    found["pinch_env.differentiable:delay"] = release.parameters(differentiable.delay)
    return found


def traces():
    exec(PROBLEM_FILE, {})
    cases = {f"PinchingDownlink-v0 {name}": {"preset": name} for name in ("secrecy", "isac")}
    cases["PinchingDownlinkControl-v0 isac"] = {"preset": "isac"}
    cases["PinchingDownlinkSlots-v0 secrecy"] = {"objective": "secrecy", "n_slots": 6}
    cases["PinchingUplink-v0 posed"] = cases["PinchingUplinkControl-v0 posed"] = POSED
    cases["PinchingUplink-v0 warehouse"] = {"preset": "warehouse"}
    cases["PinchingUplinkControl-v0 warehouse"] = {"preset": "warehouse"}
    cases["PinchingUplinkTracking-v0 noisy"] = {"preset": "noisy"}
    results = {}
    for label, arguments in cases.items():
        env = gym.make(label.split()[0], **arguments)
        trace, rng = [*env.reset(seed=3)[0]], np.random.default_rng(0)
        for step in range(4):
            action = step if "Slots" in label else rng.uniform(-1, 1, env.action_space.shape)
            observation, reward, ended, _, info = env.step(action)
            trace += [reward, info.get("cost", 0), *(env.reset()[0] if ended else observation)]
        results[f"trace {label}"] = trace
    return results


def solutions():
    results = {}
    for preset in ("secrecy", "isac", "warehouse"):
        room = PRESETS[preset].scenario
        devices = DEVICES[: room.n_devices]
        for name in ("above", "centred", "conventional", "above-trim"):
            results[f"solve {name} {preset}"] = [baselines.solve(name, room, devices).score]
        devices = torch.tensor(devices, dtype=torch.float64)
        positions = torch.linspace(14, 16, room.n_positions, dtype=torch.float64).requires_grad_()
        score = differentiable.score(room, devices, positions)
        score.backward()
        results[f"solve differentiable {preset}"] = [score.item(), *positions.grad.tolist()]
    return results


def comparisons():
    results = {}
    for preset, names in RIVALS.items():
        found = pinch_bench.compare(names, preset=preset, episodes=2, jobs=1)
        for row in found.rankings[0].rows:
            results[f"compare {row.policy} {preset}"] = [row.mean]
    return results


def searches():
    """The scores of `search` on every still preset, which a later release may only raise."""
    results = {}
    for name, (room, seed, _) in PRESETS.items():
        if not room.runs_in_time:
            layouts = pinch_env.draws.layouts(room, pinch_env.episode_keys(seed, 8))
            results[f"search {name}"] = baselines.solve("search", room, layouts, jobs=1).score
    return results


def store_files():
    Path("mine.py").write_text(PROBLEM_FILE)
    exec(PROBLEM_FILE, {})
    posed = Scenario(**POSED)
    small = {"steps": 128, "validation_episodes": 2, "hyperparameters": {"hidden": [8]}}
    runs = {
        "secrecy": agents.Settings(PRESETS["secrecy"].scenario, **small),
        "posed": agents.Settings(posed, **small),
        "posed-control": agents.Settings(posed, env="control", **small),
    }
    for name, settings in runs.items():
        agents.train(settings, name)
        os.remove(f"{name}/checkpoint.pt")
    for name in ("posed", "posed-control"):
        with contextlib.suppress(KeyboardInterrupt):
            agents.train(runs[name], f"unfinished-{name}", report=release._stop_after(0))

    pinch_bench.compare(["posed", "above", "centred"], posed, episodes=3, jobs=1, out="results")
    with contextlib.suppress(KeyboardInterrupt):
        pinch_bench.sweep(
            ["posed", "centred"],
            {"parameters.floor": [0.01, 0.5]},
            posed,
            episodes=30,
            jobs=1,
            out="unfinished-sweep",
            progress=release._stop_after(8),
        )
    datasets.write("above", make_scenario(preset="isac"), 2, out=Path("datasets"))

    env = gym.make("PinchingUplink-v0", preset="warehouse")
    Path("spec.json").write_text(env.spec.to_json())
    Path("spec.pickle").write_bytes(pickle.dumps(env.spec))
    Path("preset.pickle").write_bytes(pickle.dumps(PRESETS["isac"]))
    Path("outcome.pickle").write_bytes(pickle.dumps(baselines.solve("above", posed, DEVICES[:2])))
    sets = posed.goal.variables(posed)
    Path("sets.pickle").write_bytes(cloudpickle.dumps(sets))
    for pattern in ("*/tensorboard", "*/figures", "*/tables"):
        for path in Path().glob(pattern):
            shutil.rmtree(path)
    for path in [*Path().glob("*/.lock"), *Path().glob("*/report.html")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    results = traces() | solutions() | comparisons() | searches()
    record = {
        "names": public_names(),
        "choices": release_69092b2.choices(),
        "flags": release.flags(),
        "results": {name: list(map(float, values)) for name, values in results.items()},
    }
    Path("release.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")
    store_files()
