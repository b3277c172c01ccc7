"""A proven ceiling on the score: `papers_system`, `any_system`, `slots` or `traffic` gives it."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.bounds import any_system, papers_system, slots, traffic
from baselines.needs import at_most
from baselines.parallel import batches
from baselines.planners import exact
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
    """Raise a ValueError that says why the scenario has no bound, if it has none."""
    if reason := at_most(MAX_DEVICES, MAX_ANTENNAS)(scenario):
        raise ValueError(f"upper_bound {reason}")
    if not (scenario.kind.scores_placements or scenario.kind.name in _OF_WHOLE_EPISODES):
        raise ValueError(f"there is no upper bound for {scenario.kind.name}")
    if not scenario.goal.has_bound(scenario):
        raise ValueError(
            f"access={scenario.access!r} has no ceiling for objective={scenario.objective!r}, so "
            "there is no upper bound"
        )
    for factor in scenario.factors:
        if not factor.keeps_bound:
            raise ValueError(f"{factor.field} can strengthen a link, so there is no upper bound")


def takes(scenario: Scenario) -> bool:
    """Whether the scenario has a bound, and is within its size limit."""
    try:
        _check(scenario)
    except ValueError:
        return False
    return True


def _with_gap(scenario: Scenario, bound: float, attained: float) -> Proof:
    bound = float(bound * (1 + _ROUNDING))
    gap = bound / attained - 1 if attained else np.inf
    return Proof(float(scenario.goal.score_at_most(scenario, bound)), gap)


def _for_sliding(scenario: Scenario, devices: Floats, tolerance: float, budget: Any) -> Proof:
    """Bound the score of one layout (M, 2)."""
    prove = papers_system.prove if scenario.is_max_min_on_one_guide else any_system.prove_for
    return _with_gap(scenario, *prove(scenario, devices, tolerance, budget))


def _for_slots(scenario: Scenario, devices: Floats, tolerance: float, budget: Any) -> Proof:
    if scenario.factors or exact.refusal(scenario):
        return _with_gap(scenario, *slots.prove(scenario, devices))
    score = evaluate_slots(scenario, devices, exact.place(scenario, devices)).score
    return Proof(score + abs(score) * _ROUNDING, _ROUNDING)


def _prove_each(
    scenario: Scenario, tolerance: float, budget: int | None, layouts: Floats
) -> Floats:
    prove = {"slots": _for_slots}.get(scenario.kind.name, _for_sliding)
    return np.array([prove(scenario, devices, tolerance, budget) for devices in layouts])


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
    """Prove a score that no placement of the antennas exceeds.

    It bounds the coherent optimum, in which all phases are aligned, all links are clear and
    antennas may touch. Where lower is better, the score is minus the value.

    Args:
        scenario: At most 256 devices, and 64 sliding antennas in all.
        devices: Their true x and y in metres, shape (M, 2) or a batch (..., M, 2).
        tolerance: The work stops once the bound is within this share of the coherent optimum.
        budget: The work also stops after this many boxes. The result is a bound either way.
        with_gap: Also return the share by which the bound may exceed the coherent optimum.
        jobs: The processes for a batch that takes over a few seconds. The default is all cores.
        progress: Called with the layouts that are done, and their total.

    Returns:
        The bound, as a float or an array for a batch. With `with_gap`, the pair of bound and gap.

    Raises:
        ValueError: If there is no bound, as under coupling or fading, or for a model of your own.

    Example:
        >>> import baselines, pinch_env
        >>> devices = [[4, 1], [15.5, -3], [27, 4.5]]
        >>> round(baselines.upper_bound(pinch_env.Scenario(), devices), 2)
        3.34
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
