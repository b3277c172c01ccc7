"""Tune the controls on validation episodes. Usage: python scripts/tune_controls.py [CASE ...]

Each option in turn takes its best value, from a neutral start, until a whole round changes
nothing. The winners are the defaults in baselines/. A preset's name chooses the leaderboard's
agent for it, for agents/shipped.py. Test episodes are never played.
"""

import contextlib
import sys
from typing import Any

import cma
import numpy as np

import agents
from agents.shipped import SHIPPED
from baselines.api import Baseline
from baselines.table import serves
from baselines.traffic.rules import ANTICIPATE
from pinch_env import PRESETS, episode_keys
from pinch_env.draws import Split
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.sensing import kalman
from pinch_env.presets import make_scenario

# The first value of each option is the start.
WINDOWS = [4, 1, 2, 3, 6, 8, 16, 32, 64]
DRIFT = {"drift": [0.1, 0, 0.03, 0.06, 0.2, 0.3, 0.5, 1], "run": [0.5, 0.25, 1, 2, 4, 100]}
SHADOWS = {
    "dark": [0.3, 0.1, 0.2, 0.35, 0.4, 0.45, 0.5, 0.6],
    "leash": [3, 0, 1, 2, 5, 10],
    "hop": [1, 0.25, 0.5, 0.75, 1.5, 2],
}
STEPS = {"step": [1, 0.5, 0.75, 1.25, 1.5, 1.75, 2, 2.5, 3]}
# Scenarios with their numbers of episodes. Each scenario counts the same.
STILL = [(make_scenario(preset=name), 100) for name in ("paper", "lossy", "segments")]
STILL += [(make_scenario(preset="large"), 40)]
UNCERTAIN = [(make_scenario(preset="uncertain"), 500)]
BLOCKED = [(make_scenario(preset="blocked"), 4000)]
MOVING = [
    (make_scenario(preset="mobile"), 500),
    (make_scenario(preset="mobile", tracking_steps=500), 100),
]
DELAYED = [(make_scenario(preset="delayed"), 300)]
NOISY = [(make_scenario(preset="noisy"), 300)]
KALMAN = {"agility": [0.01, 0, 0.003, 0.03, 0.1, 0.3], "gate": [4, 2.5, 3, 3.5, 5, 100]}
INTERFERING = [(make_scenario(preset=name), 30) for name in ("multi", "downlink")]
POWER = [(make_scenario(preset="power"), 200)]
FADING = [(make_scenario(preset="fading"), 1000)]
LEAST_POWER = [(make_scenario(preset="least-power"), 30)]
EXPLORER = {"wavelengths": [32, 8, 64, 128], "share": [0.67, 0.33], "apart": [0.4, 0.1, 0.25, 1, 2]}
WAREHOUSE = [(make_scenario(preset="warehouse"), 4000)]
OBSTACLES = [(WAREHOUSE[0][0], 500)]
ARRAY = {"x": [15, *np.arange(0, 30.1, 0.5).tolist()], "y": [0, *range(-5, 6)], "axis": ["x", "y"]}
TRAFFIC = [(make_scenario(preset="traffic"), 2000)]
SOFTNESS = [0, 0.03, 0.1, 0.2, 0.4]
MAXWEIGHT = {"exponent": [1, 0.1, 0.25, 0.5, 0.75, 1.5], "softness": SOFTNESS}
MPC = {
    "steps": [24, 16, 36, 50],
    "size": [1, 0.25, 0.5, 2, 4],
    "discount": [1, 0.97, 0.93],
    "iterations": [4, 2, 8],
    "futures": [8, 4, 16],
}
PROBE = {
    "wavelengths": [1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 2, 4, 8, 16],
    "shrink": [0, 0.25, 0.5, 0.75, 1],
}
FILTER = {
    "wavelengths": [16, 4, 8, 32, 64],
    "samples": [4, 1, 2, 8, 16],
    "blur": [0.03, 0.01, 0.06, 0.12],
}
MAPPER = {
    "sweep": [0.7, 0.45, 0.5, 0.57, 0.63, 0.75],
    "trims": [2, 1, 3, 4],
    "wavelengths": [4, 2, 3, 6, 8, 16],
    "shrink": [0.5, 0.1, 0.25, 1],
    "margin": [0, -1, 0.5, 1, 2],
}
FEATURES = {"wavelengths": [48, 4, 16, 128, 256]}
WIDE = [16, 64, 256]  # the last is the reach of a step
FREE = {"drift": [100, 0.1, 0.5, 2], "run": [100, 0.5, 2]}
NARROW = {"wavelengths": [*WINDOWS[:6], 0.5, 1.5]}
ALL_WINDOWS = {"wavelengths": [*WINDOWS, 128, 256, 512, 1000]}
PLANNED = [
    (make_scenario(preset=name), count)
    for name, count in (
        ("paper", 60),
        ("multi", 20),
        ("downlink", 10),
        ("secrecy", 30),
        ("isac", 10),
    )
]
SWARM = {
    "neighbours": [2, 1, 5, 10, 50],
    "speed": [0.1, 0.003, 0.01, 0.03, 0.3],
    "pull": [1.5, 0.5, 0.75, 1, 1.25, 2],
    "inertia": [0.9, 0.7, 1, 1.1],
}
CASES: dict[str, tuple[str, list[Any], dict[str, Any]]] = {
    "feedback-still": ("feedback", STILL, {"wavelengths": WIDE, **FREE}),
    "feedback-uncertain": ("feedback", UNCERTAIN, {"wavelengths": [*WINDOWS, 256], **FREE}),
    "feedback-shadows": ("feedback", BLOCKED, {"wavelengths": WINDOWS, **DRIFT, **SHADOWS}),
    "feedback-moving": ("feedback", MOVING, {"wavelengths": [16, 2, 4], **DRIFT}),
    "feedback-delayed": ("feedback", DELAYED, {"wavelengths": [16, 2, 4], **DRIFT}),
    "feedback-interference": (
        "feedback",
        INTERFERING,
        {"softness": [0.05, 0, 0.15], "wavelengths": WIDE[::-1], "drift": [100, 0.5], "run": [100]},
    ),
    "feedback-fading": ("feedback", FADING, {"wavelengths": [*WINDOWS, 0.5], **FREE}),
    "feedback-least-power": (
        "feedback",
        LEAST_POWER,
        {"wavelengths": WIDE[::-1], "drift": [100, 0.5], "run": [100]},
    ),
    "element-wise": ("element-wise", [(PLANNED[1][0], 60)], {"softness": [0, 0.05, 0.15, 0.5, 1]}),
    "pso": ("pso", PLANNED, SWARM),
    "kalman": ("feedback", NOISY, KALMAN),
    "feedback-noisy": ("feedback", NOISY, {"wavelengths": [16, 1, 2, 4], **DRIFT}),
    "gradient-noisy": ("gradient", NOISY, STEPS),
    "feature-sum-noisy": ("feature-sum", NOISY, {"wavelengths": [16, 2, 4]}),
    "above-trim-noisy": ("above-trim", [(NOISY[0][0], 100)], NARROW),
    "array-warehouse": ("array", WAREHOUSE, ARRAY),
    "array-warehouse-spread": ("array", WAREHOUSE, ARRAY | {"spacing": [5, 1, 2.5, 7.5, 10, 12.5]}),
    "feedback-obstacles": ("feedback", OBSTACLES, {"wavelengths": [*WIDE[::-1], 4], **FREE}),
    "feature-sum-obstacles": ("feature-sum", OBSTACLES, {"wavelengths": [*WINDOWS, 0.5, 256]}),
    "gradient-obstacles": ("gradient", OBSTACLES, STEPS),
    "above-trim-obstacles": ("above-trim", OBSTACLES, ALL_WINDOWS),
    "explorer": ("explorer", FADING, EXPLORER),
    "feature-sum-fading": ("feature-sum", FADING, {"wavelengths": [4, 1, 2, 16, 48]}),
    "feature-sum-least-power": ("feature-sum", LEAST_POWER, FEATURES),
    "gradient-fading": ("gradient", FADING, STEPS),
    "above-trim-fading": ("above-trim", FADING, ALL_WINDOWS),
    "above-trim-least-power": ("above-trim", LEAST_POWER, ALL_WINDOWS),
    "static": (
        "static",
        [(TRAFFIC[0][0], 1000)],
        {"power": [1, 0.05, 0.25, 0.5, 2], "starts": [8, 1, 2]},
    ),
    "maxweight": ("maxweight", TRAFFIC, MAXWEIGHT),
    "mpc": ("mpc", [(TRAFFIC[0][0], 300)], MPC),
    "mapper": ("mapper", [(BLOCKED[0][0], 1500)], MAPPER),
    "feature-sum-still": ("feature-sum", STILL, FEATURES),
    "feature-sum-uncertain": ("feature-sum", UNCERTAIN + POWER, FEATURES),
    "feature-sum-shadows": ("feature-sum", [(BLOCKED[0][0], 1500)], FEATURES),
    "feature-sum-moving": ("feature-sum", MOVING[:1], {"wavelengths": [16, 2, 4]}),
    "feature-sum-delayed": ("feature-sum", DELAYED, {"wavelengths": [16, 2, 4]}),
    "feature-sum-interference": ("feature-sum", INTERFERING, FEATURES),
    "probe": ("probe", [(POWER[0][0], 2000)], PROBE),
    "filter": ("filter", POWER, FILTER),
    "gradient-still": ("gradient", STILL, STEPS),
    "gradient-uncertain": ("gradient", UNCERTAIN, STEPS),
    "gradient-shadows": ("gradient", BLOCKED, STEPS),
    "gradient-moving": ("gradient", MOVING, STEPS),
    "gradient-delayed": ("gradient", DELAYED, STEPS),
    "above-trim-still": ("above-trim", STILL, ALL_WINDOWS),
    "above-trim-uncertain": ("above-trim", UNCERTAIN, ALL_WINDOWS),
    "above-trim-shadows": ("above-trim", BLOCKED, {"wavelengths": WINDOWS}),
    "above-trim-moving": ("above-trim", MOVING, NARROW),
    "above-trim-delayed": ("above-trim", [(DELAYED[0][0], 100)], NARROW),
    "above-trim-interference": ("above-trim", INTERFERING, ALL_WINDOWS),
}


def earned(name: str, options: dict[str, Any], suite: list[Any]) -> float:
    kalman.TUNED.update({key: options[key] for key in options.keys() & KALMAN})
    options = {key: options[key] for key in options.keys() - KALMAN}
    means = []
    for scenario, count in (each for each in suite if serves(name, each[0])):
        keys = episode_keys(0, count, split=Split.VALIDATION)
        policy = Baseline(name, options)
        placements = policy.play_rooms(Rooms(scenario, keys))
        means.append(score(Rooms(scenario, keys), placements, gains=policy.channel).mean())
    return float(np.mean(means))


def tune(name: str, suite: list[Any], grid: dict[str, Any]) -> tuple[dict[str, Any], float]:
    best, before = {option: values[0] for option, values in grid.items()}, None
    tried = {repr(best): earned(name, best, suite)}
    while best != before:
        before = best
        for option, values in grid.items():
            for trial in [best | {option: value} for value in values]:
                if repr(trial) not in tried:
                    tried[repr(trial)] = earned(name, trial, suite)
                if tried[repr(trial)] > tried[repr(best)]:
                    best = trial
    kalman.TUNED.update({key: best[key] for key in best.keys() & KALMAN})  # for the cases after it
    return best, tried[repr(best)]


def tune_anticipate() -> tuple[dict[str, Any], float]:
    """Its options trade off against each other, so CMA-ES moves them together."""

    def options(z: np.ndarray) -> dict[str, float]:
        amounts = np.exp(z[:3] * [1, 1, 0.5]) * [2, 0.2, 1]
        found = [*amounts, abs(z[3]) / 10, 0.25 + z[4] / 2]
        return {name: round(float(each), 4) for name, each in zip(ANTICIPATE, found, strict=True)}

    search = cma.CMAEvolutionStrategy([0] * 5, 0.5, {"seed": 1, "verbose": -9, "maxfevals": 270})
    search.optimize(lambda z: -earned("anticipate", options(z), TRAFFIC))
    return options(search.result.xbest), -search.result.fbest


def best_agent(preset: str) -> str:
    """Of the shipped agents that fit the preset; the first name wins where weights are shared."""
    scenario, means = make_scenario(preset=preset), {}
    keys = episode_keys(0, 100, split=Split.VALIDATION)
    for name in sorted(SHIPPED, key=lambda name: name != f"pretrained-{preset}"):
        if all(SHIPPED[name] != SHIPPED[other] for other in means):
            with contextlib.suppress(ValueError):  # it does not fit
                placements = agents.load(name).play_rooms(Rooms(scenario, keys))
                means[name] = round(float(score(Rooms(scenario, keys), placements).mean()), 4)
    return f"{max(means, key=means.__getitem__)}, of {means}"


if __name__ == "__main__":
    for case in sys.argv[1:] or [*CASES, "anticipate", *PRESETS]:
        if case in PRESETS:
            print(f"{case}: {best_agent(case)}", flush=True)
            continue
        options, mean = tune_anticipate() if case == "anticipate" else tune(*CASES[case])
        print(f"{case}: {options} earns {mean:.4f}", flush=True)
