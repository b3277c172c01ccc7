"""Growth in time and memory, and the gain from a second worker."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines import solve, upper_bound
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import Scenario, evaluate

_LINEAR = 12  # tenfold, and a fifth for what does not grow in step
_MILLION = """
from perf.scaling import evaluation
evaluation(10**6, 3, 3)()
"""
_LABEL = """
import baselines, pinch_env, perf.timing
room = pinch_env.Scenario()
layouts = perf.timing.unseen_layouts(room, {count})
baselines.solve("search", room, layouts, jobs={jobs}, progress=lambda done, total: None)
"""
_COMPARE = """
import pinch_bench
pinch_bench.compare({policies}, episodes={episodes}, jobs={jobs}, out={out!r})
"""
_PRINT_PEAK = """
import pathlib, re
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def evaluation(count: int, n_devices: int, n_antennas: int) -> Callable[[], Any]:
    scenario = Scenario(n_devices, n_antennas)
    devices = unseen_layouts(scenario, count)
    positions = np.tile(np.linspace(1, 29, n_antennas), (count, 1))
    return lambda: evaluate(scenario, devices, positions)


def _allocated(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_a_process(code: str) -> tuple[float, float]:
    """Wall seconds, start-up included, and peak resident megabytes (as Linux reports them)."""
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", code + _PRINT_PEAK])
    return time.perf_counter() - began, int(printed) / 1024


def _comparing(policies: list[str], episodes: int, jobs: int, report: bool) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        out = folder if report else None
        return in_a_process(
            _COMPARE.format(policies=policies, episodes=episodes, jobs=jobs, out=out)
        )


def _first_run(what: str, command: list[Any]) -> Finding:
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.run,
                command,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
            )
            pairs.append([timeit.timeit(run, number=1) for _ in range(2)])
    first, second = np.median(pairs, axis=0)
    detail = f"{first:.1f} and {second:.1f} s, medians of three"
    return Finding(
        f"{what}: the first run's time over the second's", first / second, "≤", 6, detail
    )


def _labelling() -> Iterator[Finding]:
    in_a_process(_LABEL.format(count=2, jobs=1))  # compile
    one, few, two = (
        in_a_process(_LABEL.format(count=n, jobs=j))
        for n, j in ((10**5, 1), (10**4, 1), (10**5, 2))
    )
    detail = f"{one[0]:.0f} s and {two[0]:.0f} s, start-up included"
    yield Finding(
        "two cores' rate over one's, search on 100,000 layouts", one[0] / two[0], "≥", 1.3, detail
    )
    yield Finding(
        "its peak memory with 10× the layouts", two[1] / few[1], "≤", 1.2, f"{two[1]:.0f} MB"
    )


def _limits() -> Iterator[Finding]:
    """Ten times the usual size, and the stated limits."""
    many = {"n_waveguides": 8, "access": "mmse"}
    for scenario in (
        Scenario(30, 3),
        Scenario(3, 30),
        Scenario(30, 30),
        Scenario(256, 64),
        Scenario(64, 8, **many),
    ):
        devices = unseen_layouts(scenario, 1)[0]
        sizes = f"M = {scenario.n_devices}, K = {scenario.n_waveguides}, N = {scenario.n_antennas}"
        began = time.perf_counter()
        solve("search", scenario, devices)
        between = time.perf_counter()
        gap = upper_bound(scenario, devices, with_gap=True).gap
        detail = f"the bound takes {time.perf_counter() - between:.2f} s, gap {100 * gap:.2f} %"
        yield Finding(f"search, seconds a layout, {sizes}", between - began, "≤", 60, detail)


def run() -> Iterator[Finding]:
    room = Path(__file__).parent.parent / "examples/room.csv"
    yield _first_run("pinch solve", [sys.executable, "-m", "pinch_bench", "solve", room])
    episode = "env = gym.make('PinchingUplink-v0'); env.reset(); env.step([0, 0.5, 1])"
    yield _first_run(
        "reset and step", [sys.executable, "-c", f"import gymnasium as gym, pinch_env; {episode}"]
    )
    yield from _labelling()
    for room in (Scenario(), Scenario(n_waveguides=2, access="mmse")):  # compile
        solve("search", room, unseen_layouts(room, 1))
        upper_bound(room, unseen_layouts(room, 1))
    yield from _limits()
    usual = evaluation(20_000, 3, 3)
    for what, sizes in (
        ("layouts", (200_000, 3, 3)),
        ("devices", (20_000, 30, 3)),
        ("antennas", (20_000, 3, 30)),
    ):
        larger = evaluation(*sizes)
        small, large = side_by_side(usual, larger)
        yield Finding(f"evaluate's time with 10× the {what}", large / small, "≤", 16)
        memory = _allocated(larger) / _allocated(usual)
        yield Finding(f"evaluate's memory with 10× the {what}", memory, "≤", _LINEAR)
    yield Finding(
        "a million layouts, MB for the whole process", in_a_process(_MILLION)[1], "≤", 1000
    )

    _comparing(["uniform"], 10, 1, False)  # compile
    few, many = (_comparing(["uniform", "above"], count, 1, True)[1] for count in (10_000, 100_000))
    detail = f"{few:.0f} MB at 10,000 and {many:.0f} MB at 100,000"
    yield Finding("compare's peak memory with 10× the layouts", many / few, "≤", 1.1, detail)

    one, two = (_comparing(["sca"], 2000, jobs, False)[0] for jobs in (1, 2))
    detail = f"{one:.0f} s and {two:.0f} s for 2000 layouts, start-up included"
    yield Finding("two workers' rate over one's, on sca", one / two, "≥", 1.3, detail)
