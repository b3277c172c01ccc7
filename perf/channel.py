"""Agents behind `ChannelActions`, with default training, beside `search` and their control."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

import agents
import pinch_bench
from baselines import solve
from perf import references_for_choices
from perf.casebook import lead, posed, priority
from perf.references import REFERENCES
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import PRESETS, ChannelActions, Scenario

SEEDS = (0, 1, 2)
LAYOUTS, CASEBOOK_LAYOUTS = 200, 50
OFF_POLICY_STEPS = 40_000


def _trained(room: Scenario, seed: int) -> tuple[agents.Agent, float]:
    """Return the default agent, and the minutes that it took on one core."""
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        agent = agents.train(agents.Settings(room, seed=seed), folder)
    return agent, (time.process_time() - began) / 60


def of_problem(
    name: str, room: Scenario, seeds: tuple[int, ...], count: int, share: float
) -> Iterator[Finding]:
    layouts = unseen_layouts(room, count)
    trained = [_trained(room, seed) for seed in seeds]
    outcomes = [agent.solve(room, layouts) for agent, _ in trained]
    values = np.array([each.value for each in outcomes])
    search, control = (
        solve(each, room, layouts, jobs=1).value for each in ("search", "constant-weights")
    )
    is_db = "dB" in room.goal.unit
    detail = f"the control has {lead(room, control, search):.3f}"
    least = (-0.7, -0.09) if is_db else (share, 0.98)
    what = f"{name}{', dB' * is_db}"
    yield Finding(
        f"the agent over search, {what}", lead(room, values, search), "≥", least[0], detail
    )
    yield Finding(f"over its control, {what}", lead(room, values, control), "≥", least[1])
    if room.goal.has_constraints:
        infeasible = 1 - np.mean([each.feasible for each in outcomes])
        yield Finding(f"its share of infeasible episodes, {name}", infeasible, "≤", 0.02)
    yield Finding(f"minutes of training, {name}", max(each for _, each in trained), "≤", 5)


def plain_model(algorithm: Any, env: Any, seed: int = 0) -> Any:
    """Return Stable-Baselines3's own SAC or TD3 for a vector environment."""
    size = env.single_action_space.shape[0]
    noise = NormalActionNoise(np.zeros(size), np.full(size, 0.1)) if algorithm is TD3 else None
    return algorithm(
        "MlpPolicy",
        agents.VecEnvAdapter(env),
        1e-3,
        learning_starts=2000,
        gradient_steps=2,
        action_noise=noise,
        policy_kwargs={"net_arch": [128, 128]},
        seed=seed,
    )


def off_policy(algorithm: Any) -> Finding:
    room = PRESETS["secrecy"].scenario
    models = {}
    for seed in SEEDS:
        env = gym.make_vec("PinchingDownlink-v0", 16, scenario=room, autoreset_mode="same-step")
        models[f"seed {seed}"] = plain_model(algorithm, ChannelActions(env), seed)
        models[f"seed {seed}"].learn(OFF_POLICY_STEPS)
    results = pinch_bench.compare(
        {"search": "search", **models}, preset="secrecy", episodes=LAYOUTS, jobs=1
    )
    shares = [results.ratio(name, "search")[0] for name in models]
    what = f"Stable-Baselines3's {algorithm.__name__} over search, secrecy"
    return Finding(what, np.mean(shares), "≥", 0.9, ", ".join(f"{s:.3f}" for s in shares))


def decisions() -> Iterator[Finding]:
    room = PRESETS["secrecy"].scenario
    layouts = unseen_layouts(room, 25)
    one, many = (agents.load("channel-secrecy", samples=each) for each in (1, 16))
    search, once, best = side_by_side(
        lambda: solve("search", room, layouts, jobs=1),
        lambda: one.solve(room, layouts),
        lambda: many.solve(room, layouts),
        rounds=5,
    )
    yield Finding("search's time over a decision's, secrecy", search / once, "≥", 50)
    yield Finding("the time of the best of 16 over search's", best / search, "≤", 0.5)
    policies = {"search": "search", "the best of 16": many}
    results = pinch_bench.compare(policies, preset="secrecy", jobs=1)
    for name in (row.policy for row in results.rankings[0].rows if row.policy != "search"):
        ratio, (low, high) = results.ratio(name, "search")
        yield Finding(f"{name} over search, secrecy", ratio, "≥", 0.96, f"[{low:.3f}, {high:.3f}]")


def run() -> Iterator[Finding]:
    rooms = {name: PRESETS[name].scenario for name in ("secrecy", "isac")}
    for name, room in (rooms | {"the docs' example": priority()}).items():
        yield from of_problem(name, room, SEEDS, LAYOUTS, 0.93 if name == "secrecy" else 0.96)
    for name in (*REFERENCES, *references_for_choices.REFERENCES):
        yield from of_problem(name, posed(name), SEEDS[:1], CASEBOOK_LAYOUTS, 0.93)
    yield from map(off_policy, (SAC, TD3))
    yield from decisions()
