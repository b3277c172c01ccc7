"""What e7bebc2 offers, computes and stores, as release.py has it for b1ee725.

`PYTHONPATH=CHECKOUT python tests/release_e7bebc2.py FOLDER` records it from a checkout.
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
import release_f5cc265

import agents
import baselines
import pinch_bench
import pinch_env
from agents.shipped import SHIPPED
from pinch_bench import datasets
from pinch_env import PRESETS, Scenario
from pinch_env.presets import make_scenario

DATA = Path(__file__).resolve().parent / "data"
PROBLEM_FILE = """import numpy as np
import pinch_env

LIMITS = {"floor": 0.01}
WEIGHTS = np.array([1.0, 0.5])
SURFACE = [[15, 5, 1.5]]


def rates(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
    own = np.einsum("bmm->bm", heard)
    return np.log2(1 + own / (1 + heard.sum(-1) - own))


def value(state):
    first = np.take_along_axis(rates(state), state.variables["first"][:, None], 1)[:, 0]
    echo = abs(state.links_to(SURFACE).sum((1, 2))) * state.variables["lit"]
    return rates(state) @ WEIGHTS + first + echo / 100


problem = pinch_env.Problem(
    value,
    "Weighted rate",
    parameters={"scale": 1.0},
    constraints={"floor": lambda s: rates(s) - s.parameters["scale"] * LIMITS["floor"]},
    variables=lambda scenario: {
        "beams": pinch_env.Beams((scenario.n_waveguides, scenario.n_devices)),
        "first": pinch_env.Choice(scenario.n_devices),
        "lit": pinch_env.Binary(),
    },
)
pinch_env.register_objective("weighted", problem)
"""
POSED = {"n_devices": 2, "n_antennas": 1, "n_waveguides": 2, "objective": "weighted"}
SLOTS = {"n_devices": 2, "n_antennas": 2, "n_waveguides": 2, "n_slots": 4}
RAISED = "x,y,z\n4,1,1.2\n15.5,-3,1.2\n27,4.5,1.2\n"
RIVALS = {
    "crossed": ["generalist", "above", "centred", "array:elements=8,chains=4,height=2.5"],
    "sdma": ["above", "centred", "pretrained-downlink"],
    "secrecy": ["channel-secrecy"],
}


def traces():
    exec(PROBLEM_FILE, {})
    envs = {
        "posed": gym.make("PinchingUplink-v0", **POSED),
        "posed slots": gym.make("PinchingUplink-v0", **POSED, n_slots=4),
        "posed control": gym.make("PinchingUplinkControl-v0", **POSED, observe_variables=True),
        "slots at once": gym.make("PinchingUplink-v0", **SLOTS),
        "crossed": gym.make("PinchingUplinkControl-v0", preset="crossed"),
        "sdma": gym.make("PinchingDownlink-v0", preset="sdma"),
        "channel posed": pinch_env.ChannelActions(gym.make("PinchingUplink-v0", **POSED)),
        "channel slots": pinch_env.ChannelActions(
            gym.make("PinchingUplink-v0", **POSED, n_slots=4)
        ),
        "channel secrecy": pinch_env.ChannelActions(
            gym.make("PinchingDownlink-v0", preset="secrecy"), observe={"tx_power_dbm": (0, 30)}
        ),
        "trimmed multi": pinch_env.PhaseTrim(gym.make("PinchingUplink-v0", preset="multi")),
        "trimmed posed": pinch_env.PhaseTrim(gym.make("PinchingUplink-v0", **POSED)),
        "trimmed coupling": pinch_env.PhaseTrim(gym.make("PinchingUplink-v0", coupling=0.3)),
    }
    results = {}
    for label, env in envs.items():
        trace, rng = [*env.reset(seed=3)[0]], np.random.default_rng(0)
        for _ in range(4):
            action = rng.uniform(-1, 1, env.action_space.shape)
            observation, reward, ended, _, info = env.step(action)
            trace += [reward, info.get("cost", 0), *(env.reset()[0] if ended else observation)]
        results[f"trace {label}"] = trace
    return results


def solutions():
    results = {}
    for preset in ("crossed", "sdma", "multi"):
        room = PRESETS[preset].scenario
        devices = [*release.DEVICES, [9, -2]]
        for name in ("above", "centred", "above-trim"):
            results[f"solve {name} {preset}"] = [baselines.solve(name, room, devices).score]
    return results


def comparisons():
    results = {}
    for preset, names in RIVALS.items():
        found = pinch_bench.compare(names, preset=preset, episodes=2, jobs=1)
        for row in found.rankings[0].rows:
            results[f"compare {row.policy} {preset}"] = [row.mean]
    return results


def earned(agent):
    """An agent's scores on four test episodes of the scenario that it was trained in."""
    room = agent.settings.scenario
    keys = pinch_env.episode_keys(0, 4)
    task = agent.task_for(room)
    placements = agent.play_task(task, keys, None)
    rooms = pinch_env.rooms.Rooms(room, keys)
    return pinch_env.rollout.score(rooms, placements, task.allocation)


def register_stored_problems():
    exec(release_f5cc265.PROBLEM_FILE, {})
    exec(PROBLEM_FILE, {})
    exec((DATA.parents[1] / "examples/problems/sum_rate.py").read_text(encoding="utf-8"), {})


def agents_values():
    """What every shipped agent, and every run that this or an earlier release stored, earns."""
    register_stored_problems()
    runs = {path.parent.relative_to(DATA).as_posix(): path for path in DATA.glob("*/*/agent.npz")}
    every = dict(zip(SHIPPED, SHIPPED, strict=True)) | dict(sorted(runs.items()))
    return {f"agent {name}": earned(agents.load(source)) for name, source in every.items()}


def store_files():
    Path("mine.py").write_text(PROBLEM_FILE)
    Path("raised.csv").write_text(RAISED)
    exec(PROBLEM_FILE, {})
    posed = Scenario(**POSED)
    small = {"steps": 128, "validation_episodes": 2, "hyperparameters": {"hidden": [8]}}
    varied = {"tx_power_dbm": [0, 10]}
    runs = {
        "channel": agents.Settings(posed, **small),
        "channel-sac": agents.Settings(PRESETS["secrecy"].scenario, "sac", vary=varied, **small),
        "observed": agents.Settings(posed, env="control", **small),
        "crossed": agents.Settings(PRESETS["crossed"].scenario, steps=128, validation_episodes=2),
    }
    for name, settings in runs.items():
        agents.train(settings, name)
        os.remove(f"{name}/checkpoint.pt")
    with contextlib.suppress(KeyboardInterrupt):
        agents.train(runs["channel"], "unfinished-run", report=release._stop_after(0))

    few = {"episodes": 3, "jobs": 1}
    policies = ["channel", "above", "array:elements=4,chains=2"]
    pinch_bench.compare(policies, posed, out="results", **few)
    pinch_bench.compare(["above", "exact"], Scenario(**SLOTS), out="slot-results", **few)
    layouts = pinch_bench.read_layouts("raised.csv", subtract_z=True)
    policies = ["sca", "above", "array:height=3"]
    pinch_bench.compare(policies, layouts=layouts, jobs=1, out="raised-results")
    with contextlib.suppress(KeyboardInterrupt):
        pinch_bench.sweep(
            ["channel", "centred"],
            {"parameters.scale": [1, 50]},
            posed,
            episodes=30,
            jobs=1,
            out="unfinished-sweep",
            progress=release._stop_after(12),
        )
    datasets.write("above", make_scenario(preset="crossed"), 2, out=Path("datasets"))

    env = pinch_env.ChannelActions(gym.make("PinchingUplink-v0", preset="crossed"), 8)
    Path("spec.json").write_text(env.spec.to_json())
    Path("spec.pickle").write_bytes(pickle.dumps(env.spec))
    Path("preset.pickle").write_bytes(pickle.dumps(PRESETS["crossed"]))
    Path("scenario.pickle").write_bytes(cloudpickle.dumps(PRESETS["secrecy"].scenario))
    outcome = baselines.solve("above", posed, release.DEVICES[:2])
    Path("outcome.pickle").write_bytes(pickle.dumps(outcome))
    Path("sets.pickle").write_bytes(cloudpickle.dumps(posed.goal.variables(posed)))
    for pattern in ("*/tensorboard", "*/figures", "*/tables"):
        for path in Path().glob(pattern):
            shutil.rmtree(path)
    for path in [*Path().glob("*/.lock"), *Path().glob("*/report.html")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    store_files()
    results = traces() | solutions() | comparisons() | agents_values()
    record = {
        "names": release_f5cc265.public_names(),
        "choices": release_69092b2.choices(),
        "flags": release.flags(),
        "results": {
            name: list(map(float, values))
            for name, values in (results | release_f5cc265.searches()).items()
        },
    }
    Path("release.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")
