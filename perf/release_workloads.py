"""Work that every release can do. `perf.release` runs this file under two of them.

It prints the workloads' names, and then the seconds of each one that it reads from standard input.
"""

import dataclasses
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import baselines
import pinch_env
from pinch_env.kernels.compiling import compile_from_now_on

ONE_STEP, CONTROL = "PinchingUplink-v0", "PinchingUplinkControl-v0"


def _steps(env: Any, count: int, reset: bool = False) -> Callable[[], Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()

    def work() -> None:
        for _ in range(count):
            if reset:
                env.reset()
            env.step(action)

    return work


def _vector(env_id: str, preset: str, count: int) -> Callable[[], Any]:
    return _steps(gym.make_vec(env_id, 4096, autoreset_mode="same-step", preset=preset), count)


def _room(preset: str, count: int) -> tuple[pinch_env.Scenario, np.ndarray]:
    room = pinch_env.PRESETS[preset].scenario
    unit = np.random.default_rng(0).random((count, room.n_devices, 2))
    return room, (unit - [0, 0.5]) * [room.length, room.width]


def _solver(name: str, preset: str, count: int) -> Callable[[], Any]:
    return partial(baselines.solve, name, *_room(preset, count), jobs=1)


def _with_beams() -> Callable[[], Any]:
    def sum_rate(state: Any) -> Any:
        heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
        wanted = np.einsum("bmm->bm", heard)
        return np.log2(1 + wanted / (1 + heard.sum(-1) - wanted)).sum(-1)

    problem = pinch_env.Problem(sum_rate, variables=lambda _: {"beams": pinch_env.Beams((4, 4))})
    pinch_env.register_objective("beams", problem)
    room = pinch_env.Scenario(4, 2, n_waveguides=4, access="tdma", objective="beams")
    room = dataclasses.replace(room, tx_power_dbm=20)
    return partial(baselines.solve, "search", room, _room("downlink", 3)[1], jobs=1)


def _posed_mmse() -> Callable[[], Any]:
    problem = pinch_env.Problem(lambda state: state.rates.sum(1), allocation="sum")
    pinch_env.register_objective("posed-sum", problem)
    room = pinch_env.Scenario(8, 8, n_waveguides=4, access="mmse", objective="posed-sum")
    devices = (np.random.default_rng(0).random((8, 2)) - [0, 0.5]) * [room.length, room.width]
    return partial(baselines.solve, "search", room, devices)


def workloads() -> dict[str, Callable[[], Any]]:
    return {
        "single reset + step": _steps(gym.make(ONE_STEP), 1000, reset=True),
        "single Control step": _steps(gym.make(CONTROL, horizon=10**6), 500),
        "vector steps, paper": _vector(ONE_STEP, "paper", 64),
        "vector steps, multi": _vector(ONE_STEP, "multi", 32),
        "vector steps, Control": _vector(CONTROL, "paper", 32),
        "vector steps, blocked": _vector(CONTROL, "blocked", 16),
        "vector steps, delayed": _vector("PinchingUplinkTracking-v0", "delayed", 10),
        "vector steps, slots": _vector("PinchingUplinkSlots-v0", "slots", 3),
        "vector steps, traffic": _vector("PinchingUplinkTraffic-v0", "traffic", 24),
        "evaluate": partial(pinch_env.evaluate, *_room("paper", 100_000), [5, 15, 26]),
        "sca": _solver("sca", "paper", 2),
        "search, paper": _solver("search", "paper", 100),
        "search, multi": _solver("search", "multi", 2),
        "search, slots": _solver("search", "slots", 4),
        "search, sum rate with beams": _with_beams(),
        "search, secrecy": _solver("search", "secrecy", 10),
        "search, a posed MMSE sum rate": _posed_mmse(),
        "feedback": _solver("feedback", "paper", 8),
        "bound": partial(baselines.upper_bound, *_room("paper", 100), jobs=1),
        "generalist": partial(agents.load("generalist").solve, *_room("paper", 4)),
    }


if __name__ == "__main__":
    compile_from_now_on()  # or a cold cache would have small calls run as Python
    known = workloads()
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        began = time.perf_counter()
        known[line.strip()]()
        print(time.perf_counter() - began, flush=True)
