"""A proven ceiling on the score: `papers_system`, `any_system`, `slots` or `traffic` gives it."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines import batches
from baselines.bounds import any_system, papers_system, slots, traffic
from baselines.planners import exact
from baselines.solver import check_size
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.outcome import evaluate_slots
from pinch_env.scenario import Scenario, checked_devices

MAX_DEVICES = 256
MAX_ANTENNAS = 64
_ROUNDING = 1e-8  # well above the error of a computed rate
# By kind of episode, where a score builds up over the steps. Other such kinds have no bound.
_OF_WHOLE_EPISODES = {"traffic": traffic.prove}


class Proof(NamedTuple):
    bound: Any
    gap: Any
    """How far, relatively, the bound may lie above the optimum of the problem that it relaxes."""


def _check(scenario: Scenario) -> None:
    check_size("upper_bound", scenario, MAX_DEVICES, MAX_ANTENNAS)
    if not (scenario.kind.scores_placements or scenario.kind.name in _OF_WHOLE_EPISODES):
        raise ValueError(f"there is no upper bound for {scenario.kind.name}")
    if not scenario.goal.has_bound(scenario):
        raise ValueError(
            f"access={scenario.access!r} has no ceiling for objective={scenario.objective!r}, so "
            "there is no upper bound"
        )
    for factor in (each for each in scenario.factors if not each.keeps_bound):
        raise ValueError(f"{factor.field} can strengthen a link, so there is no upper bound")


def takes(scenario: Scenario) -> bool:
    """Whether the scenario has a bound, and is within its size limit."""
    try:
        _check(scenario)
    except ValueError:
        return False
    return True


def _prove(scenario: Scenario, devices: Floats, tolerance: float, budget: int | None) -> Proof:
    has_slots = not scenario.antennas.slide
    if has_slots and not (scenario.factors or exact.refusal(scenario)):
        score = evaluate_slots(scenario, devices, exact.place(scenario, devices)).score
        return Proof(score + abs(score) * _ROUNDING, _ROUNDING)
    if has_slots:
        bound, attained = slots.prove(scenario, devices)
    else:
        prove = papers_system.prove if scenario.is_papers_system else any_system.prove_for
        bound, attained = prove(scenario, devices, tolerance, budget)
    bound = float(bound * (1 + _ROUNDING))
    gap = bound / attained - 1 if attained else np.inf
    return Proof(float(scenario.goal.score_at_most(scenario, bound)), gap)


def _prove_each(
    scenario: Scenario, tolerance: float, budget: int | None, layouts: Floats
) -> Floats:
    return np.array([_prove(scenario, devices, tolerance, budget) for devices in layouts])


def upper_bound(
    scenario: Scenario,
    devices: ArrayLike,
    *,
    tolerance: float = 1e-3,
    budget: int | None = None,
    with_gap: bool = False,
    jobs: int | None = None,
    progress: batches.Progress | None = None,
) -> Any:
    """A score that no placement exceeds for these true `devices`. Where lower is better, the
    score is the negative of the value.
    It is a float for devices (M, 2), and an array for a batch (B, M, 2), which uses `jobs`
    processes as `solve` does. It bounds the coherent optimum: all phases aligned, all links
    clear, no spacing. The work stops within `tolerance` (relative) of that optimum, or after
    `budget` boxes, and the result is a bound either way. `with_gap` returns the pair of the bound
    and the gap that was proved. Takes at most 256 devices, and 64 sliding antennas in all. There
    is no bound under coupling or fading, nor for a channel or an objective of your own.
    """
    _check(scenario)
    layouts = checked_devices(scenario, devices)
    tolerance = real_number("tolerance", tolerance, 0, 1)
    budget = None if budget is None else whole_number("budget", budget, 1, 10**6)
    work = functools.partial(_prove_each, scenario, tolerance, budget)
    parts = batches.run(
        "upper_bound", work, layouts.reshape(-1, *layouts.shape[-2:]), jobs, progress
    )
    found = np.concatenate(parts).T.reshape(2, *layouts.shape[:-2])
    proof = Proof(*(found.tolist() if layouts.ndim == 2 else found))
    return proof if with_gap else proof.bound


def episode_bounds(rooms: Rooms, steps: int) -> Floats:
    """The bound of each episode, averaged over `steps` steps of time."""
    if not rooms.scenario.kind.scores_placements:
        return _OF_WHOLE_EPISODES[rooms.scenario.kind.name](rooms, steps)
    total = np.zeros(len(rooms.devices))
    for _ in range(steps):
        total += _prove_each(rooms.scenario, 1e-3, None, rooms.later)[:, 0]
        rooms.advance()
    return total / steps
