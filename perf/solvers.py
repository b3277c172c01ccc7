"""`search`, the bound and the pretrained agent beside `sca`: quality and time."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import agents
from baselines import coherent, solve, upper_bound
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import PRESETS, Scenario
from pinch_env.checks import Floats
from pinch_env.kernels.compiling import compile_from_now_on

LAYOUTS, SCA_LAYOUTS = 500, 25
SEARCH_TARGETS = {2: (0.999, 45), 3: (0.999, 45), 4: (0.997, 42)}  # of the optimum; times faster
LARGE = {8: (100, 1.03), 16: (20, 1.1)}  # by M = N: layouts, and the most for bound over search
AGENT_TARGETS = {2: 0.99, 3: 0.975, 4: 0.96}


def timed(work: Callable[[Floats], Any], layouts: Floats) -> tuple[Floats, float]:
    """The results on each layout, and the mean seconds for one."""
    compile_from_now_on()
    work(layouts[0])  # compile
    began = time.perf_counter()
    values = np.array([work(devices) for devices in layouts])
    return values, (time.perf_counter() - began) / len(layouts)


def beside_sca(
    work: Callable[[Floats], Any], layouts: Floats, size: int = 3
) -> tuple[Floats, float, float]:
    """As `timed`, and the seconds of `sca` in the paper's room, measured in between."""
    room, parts = Scenario(size, size), np.array_split(layouts, 5)
    theirs = np.array_split(unseen_layouts(room, SCA_LAYOUTS), 5)
    values, ours, scas = [], [], []
    for part, few in zip(parts, theirs, strict=True):
        found, seconds = timed(work, part)
        values.append(found)
        ours.append(seconds)
        scas.append(timed(lambda d: solve("sca", room, d).score, few)[1])
    return np.concatenate(values), float(np.mean(ours)), float(np.mean(scas))


def _small(size: int) -> Iterator[Finding]:
    scenario, at, (share, faster) = Scenario(size, size), f"M = N = {size}", SEARCH_TARGETS[size]
    layouts = unseen_layouts(scenario, LAYOUTS)
    rates, search, sca = beside_sca(lambda d: solve("search", scenario, d).score, layouts, size)
    bounds, bound = timed(lambda d: upper_bound(scenario, d), layouts)
    slow = timed(lambda d: solve("sca", scenario, d, direct=False).score, layouts[:SCA_LAYOUTS])[1]
    # The coherent optimum lies between these two, so shares of it err on the safe side.
    below, _ = timed(lambda d: coherent.best_placement(scenario, d, 0.0, 32)[1], layouts)
    ceiling = upper_bound(scenario, layouts, tolerance=2e-4).mean()
    yield Finding(f"search over the coherent optimum, {at}", rates.mean() / ceiling, "≥", share)
    yield Finding(
        f"sca's time over search's, {at}", sca / search, "≥", faster, f"{search * 1e3:.2f} ms"
    )
    yield Finding(
        f"sca's time through cvxpy over its own, {at}",
        slow / sca,
        "≥",
        2,
        f"{slow * 1e3:.0f} and {sca * 1e3:.0f} ms",
    )
    yield Finding(
        f"bound over the coherent optimum, worst layout, {at}", (bounds / below).max(), "≤", 1.003
    )
    yield Finding(
        f"sca's time over the bound's, {at}", sca / bound, "≥", 5, f"{bound * 1e3:.2f} ms"
    )
    agent = agents.load("pretrained")
    share = agent.solve(scenario, layouts).score.mean() / ceiling
    yield Finding(f"pretrained over the coherent optimum, {at}", share, "≥", AGENT_TARGETS[size])
    each = side_by_side(lambda: agent.solve(scenario, layouts), rounds=5)[0] / LAYOUTS
    detail = f"{each * 1e3:.2f} ms for all 16 steps"
    yield Finding(f"sca's time over pretrained's, batched, {at}", sca / each, "≥", 30, detail)


def _large(size: int) -> Finding:
    scenario = Scenario(size, size)
    count, target = LARGE[size]
    layouts = unseen_layouts(scenario, count)
    rates, seconds = timed(lambda d: solve("search", scenario, d).score, layouts)
    ratio = upper_bound(scenario, layouts).mean() / rates.mean()
    return Finding(
        f"bound over search, M = N = {size}",
        ratio,
        "≤",
        target,
        f"search takes {seconds * 1e3:.0f} ms",
    )


def _robust(preset: str, target: float) -> Finding:
    scenario = PRESETS[preset].scenario
    _, ours, sca = beside_sca(
        lambda d: solve("robust", scenario, d).score, unseen_layouts(scenario, 100)
    )
    return Finding(
        f"robust's time over sca's, {preset}", ours / sca, "≤", target, f"{ours * 1e3:.1f} ms"
    )


def run() -> Iterator[Finding]:
    for size in SEARCH_TARGETS:
        yield from _small(size)
    yield from map(_large, LARGE)
    yield from (_robust("uncertain", 0.5), _robust("blocked", 0.9))
