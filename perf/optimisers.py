"""`search` beside general optimisers that get ten times its time.

They score whole populations through the compiled kernels, start from the `above` placement, and
are credited with the best point they ever saw.
"""

import contextlib
import time
from collections.abc import Callable, Iterator

import cma
import numpy as np
from scipy.optimize import differential_evolution

from baselines import solve
from perf.solvers import timed
from perf.systems import MMSE
from perf.timing import Finding, unseen_layouts
from pinch_env import PRESETS, Scenario
from pinch_env.checks import Floats
from pinch_env.episodes import encoding
from pinch_env.physics import placement
from pinch_env.physics.outcome import scored


class _Objective:
    def __init__(self, scenario: Scenario, devices: Floats, seconds: float) -> None:
        self._scenario, self._devices = scenario, devices
        self._deadline, self.best = time.perf_counter() + seconds, -np.inf

    def __call__(self, actions: Floats) -> Floats:
        scenario = self._scenario
        x = encoding.decode_positions(scenario, np.ascontiguousarray(actions))
        devices = np.tile(self._devices, (len(x), 1, 1))
        found = scored(scenario, scenario.goal.judged(scenario, devices, x))
        rates = found.score
        self.best = max(self.best, rates.max())
        if time.perf_counter() > self._deadline:
            raise TimeoutError
        return found.more.get("cost", 0) - rates  # a violation shows the way out


def _evolution(objective: _Objective, start: Floats, seed: int) -> None:
    differential_evolution(
        lambda population: objective(population.T),
        [(-1, 1)] * len(start),
        x0=start,
        rng=seed,
        vectorized=True,
        updating="deferred",
        polish=False,
        tol=0,
    )


def _cma(objective: _Objective, start: Floats, seed: int) -> None:
    options = {"seed": seed + 1, "verbose": -9, "popsize": 64}
    strategy = cma.CMAEvolutionStrategy(start, 0.02, options)
    while not strategy.stop():
        population = strategy.ask()
        strategy.tell(population, objective(np.array(population)).tolist())


def _best(
    optimise: Callable[..., None], scenario: Scenario, devices: Floats, seconds: float
) -> float:
    start = encoding.encode_positions(scenario, placement.above(scenario, devices)).astype(float)
    objective = _Objective(scenario, devices, seconds)
    with contextlib.suppress(TimeoutError):
        for restart in range(10**6):
            optimise(objective, start, restart)
    return objective.best


def _against(
    scenario: Scenario, at: str, count: int, rivals: dict[str, Callable[..., None]]
) -> Iterator[Finding]:
    layouts = unseen_layouts(scenario, count)
    rates, seconds = timed(lambda devices: solve("search", scenario, devices).score, layouts)
    for name, optimise in rivals.items():
        theirs = np.mean([_best(optimise, scenario, devices, 10 * seconds) for devices in layouts])
        what = f"search over {name} with 10× the time, {at}"
        detail = f"scores of {rates.mean():.3f} and {theirs:.3f}"
        if scenario.goal.lower_is_better:
            yield Finding(f"{what}, dB", rates.mean() - theirs, ">", 0, detail)
        else:
            yield Finding(what, rates.mean() / theirs, ">", 1, detail)


def _on_problem(preset: str) -> Finding:
    scenario = PRESETS[preset].scenario
    layouts = unseen_layouts(scenario, 30)
    values, seconds = timed(lambda devices: solve("search", scenario, devices).score, layouts)
    theirs = np.mean([_best(_evolution, scenario, devices, 5 * seconds) for devices in layouts])
    detail = f"{values.mean():.3f} in {1e3 * seconds:.0f} ms, and {theirs:.3f}"
    what = f"search over differential evolution with 5× the time, {preset}"
    return Finding(what, values.mean() / theirs, "≥", 0.995, detail)


def run() -> Iterator[Finding]:
    evolution: dict[str, Callable[..., None]] = {"differential evolution": _evolution}
    for size, count in ((3, 50), (4, 50), (8, 20)):
        yield from _against(
            Scenario(size, size), f"M = N = {size}", count, evolution | {"cma": _cma}
        )
    for at, (scenario, _) in MMSE.items():
        yield from _against(scenario, at, 30, evolution)
    yield from _against(PRESETS["least-power"].scenario, "least-power", 20, evolution)
    yield from map(_on_problem, ("secrecy", "isac"))
