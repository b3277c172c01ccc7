"""The generalist at every size, beside the bound, `feedback` and `sca`; and the traffic agent."""

import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO

import agents
from baselines import solve, upper_bound
from baselines.api import Baseline
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms

OF_THE_BOUND = {2: 0.995, 3: 0.992, 4: 0.985}
LAYOUTS = 50  # at each of 49 sizes


def _traffic() -> Finding:
    room = PRESETS["traffic"].scenario
    ours, theirs = side_by_side(
        *(
            partial(policy.decide, Rooms(room, episode_keys(0, 50)))
            for policy in (agents.load("pretrained-traffic"), Baseline("mpc"))
        ),
        rounds=3,
    )
    detail = f"{ours / 6:.3f} and {theirs / 6:.3f} ms a decision, in batches of 50"
    return Finding("pretrained-traffic's time over mpc's", ours / theirs, "≤", 0.1, detail)


def _zip_on_traffic() -> Finding:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "model.zip"
        PPO("MlpPolicy", gym.make("PinchingUplinkTraffic-v0"), seed=0).save(file)
        lineups = [file], ["anticipate", "maxweight"], ["anticipate"]
        with_zip, controls, alone = side_by_side(
            *(partial(compare, each, preset="traffic", episodes=500, jobs=1) for each in lineups),
            rounds=5,
        )
    detail = f"{with_zip:.1f} s with the two controls that it brings, and {alone:.1f} s"
    what = "time that an SB3 zip adds to a traffic comparison, over that of comparing anticipate"
    return Finding(what, (with_zip - controls) / alone, "≤", 2, detail)


def run() -> Iterator[Finding]:
    yield _traffic()
    yield _zip_on_traffic()
    agent = agents.load("generalist")

    def played(sizes: tuple[int, ...], count: int) -> tuple[Scenario, Floats, Floats]:
        scenario = Scenario(sizes[0], sizes[1])
        layouts = unseen_layouts(scenario, count)
        return scenario, layouts, agent.solve(scenario, layouts).score

    for size, target in OF_THE_BOUND.items():
        scenario, layouts, rates = played((size, size), 500)
        share = rates.mean() / upper_bound(scenario, layouts).mean()
        yield Finding(f"generalist over the bound, M = N = {size}", share, "≥", target)
    ratios, lost = {}, {}
    for sizes in [*itertools.product(range(2, 9), repeat=2), (12, 12)]:
        scenario, layouts, rates = played(sizes, LAYOUTS)
        ratios[sizes] = rates.mean() / solve("feedback", scenario, layouts).score.mean()
        if min(sizes) >= 3:
            lost[sizes] = (rates < solve("sca", scenario, layouts).score).mean()
    beyond, worst = ratios.pop((12, 12)), min(ratios, key=ratios.__getitem__)
    detail = f"at M, N = {worst}; the best is {max(ratios.values()):.4f}"
    yield Finding(
        "generalist over feedback, worst of M, N from 2 to 8", ratios[worst], "≥", 0.99, detail
    )
    yield Finding("generalist over feedback, M = N = 12", beyond, "≥", 0.98)
    yield Finding("layouts lost to sca, worst size with M, N ≥ 3", max(lost.values()), "≤", 0.02)
