"""`best-known`: a long search that is told the truth, as a yardstick below the bound.

It knows where the devices really are, which links are blocked or faded, where the devices will
walk and when they will send. No policy knows that much, so it shows at most how much there is left
to gain.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from baselines import coherent
from baselines.planners import search
from baselines.planners.search import for_slots
from baselines.traffic import mpc
from pinch_env.checks import Floats, real_number
from pinch_env.episodes.effects import mobility
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.episodes.tasks import Task
from pinch_env.physics import factors, placement, slots
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.candidates import nearby, on_grids
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent
from pinch_env.search.merits import score_merit

_MOST_CANDIDATES = 2**16  # on a guide


def _in_truth(
    rooms: Rooms, row: int, devices: Floats, allocation: str, x: Floats, aligned: bool
) -> ChannelEvaluator:
    """Return placements `x` in one episode's true room, at one layout or at one for each.

    With `aligned`, all phases count as aligned, and antennas may share a place.
    """
    scenario = rooms.scenario
    merit = score_merit(scenario, allocation)
    merit = coherent.merit_of_sizes(scenario, merit) if aligned else merit
    keys = np.repeat(rooms.keys[row], len(x))
    may_meet = aligned and all(each.is_local for each in scenario.factors)
    spacing = 0 if may_meet else None
    return ChannelEvaluator(scenario, devices, x, merit, None, aligned, keys, spacing)


InTruth = Callable[[Floats, bool], ChannelEvaluator]  # `_in_truth`, for one episode


def _on_whole_guides(in_truth: InTruth, x: Floats, aligned: bool, step: float) -> ChannelEvaluator:
    """Move each antenna to the best place on its whole guide, on a grid of about this `step`."""
    evaluator, one = in_truth(x, aligned), in_truth(x[:1], aligned)
    scenario = evaluator.scenario
    guides = scenario.guide_lines
    points = min(int(scenario.guide_length / step) + 2, _MOST_CANDIDATES)
    grids = guides.starts[:, None] + np.linspace(0, guides.lengths, points, axis=-1)
    shared = grids if one.is_local else ()  # all starts are in one room
    terms = [one.terms_at(k * scenario.n_antennas, grid[None]) for k, grid in enumerate(shared)]
    coordinate_ascent(evaluator, on_grids(scenario, grids, terms), sweeps=3)
    return evaluator


def _with_hidden_factors(rooms: Rooms, row: int, allocation: str, effort: float) -> Floats:
    """Plan one episode with its true shadows or fades: for path loss, then on finer grids."""
    scenario = rooms.scenario
    devices = rooms.devices[row]
    in_truth = functools.partial(_in_truth, rooms, row, devices, allocation)
    starts = math.ceil(32 * effort)
    x = placement.spread(scenario, coherent.scatter(starts, scenario.n_positions))
    step = min(scenario.clearance / 16, scenario.shadow_width_m / 8)
    rough = _on_whole_guides(in_truth, x, True, step)
    best = rough.points[np.argsort(-rough.merits, kind="stable")[: math.ceil(starts / 8)]]
    best = best + (coherent.scatter(*best.shape) - 0.5) * 8 * scenario.wavelength
    x = placement.project(scenario, np.vstack([search.place(scenario, devices, allocation), best]))
    fine = _on_whole_guides(in_truth, x, False, scenario.wavelength / 10)
    x = coordinate_ascent(fine, nearby(np.arange(-12, 13) * scenario.wavelength / 128), sweeps=3)
    return placement.project(scenario, x[fine.merits.argmax()])


def _best_path(merits: Floats, firsts: np.ndarray, reach: int) -> np.ndarray | None:
    """The lattice points (T,) with the highest total, at most `reach` apart: Viterbi's algorithm.

    `merits` (T, C) are for the points from `firsts` (T,) on. The path starts beside point 0.
    """
    from scipy.ndimage import maximum_filter1d  # a slow import

    count = merits.shape[1]
    totals = [np.where(np.abs(firsts[0] + np.arange(count)) <= reach, merits[0], -np.inf)]
    shifts = np.diff(firsts)
    margin = int(np.abs(shifts).max(initial=0))
    padded = np.full(count + 2 * margin, -np.inf)
    for merit, shift in zip(merits[1:], shifts, strict=True):
        padded[margin : margin + count] = totals[-1]
        best = maximum_filter1d(padded, 2 * reach + 1, mode="constant", cval=-np.inf)
        totals.append(merit + best[margin + shift : margin + shift + count])
    if not np.isfinite(totals[-1].max()):
        return None
    path = [firsts[-1] + totals[-1].argmax()]
    for total, first in zip(totals[-2::-1], firsts[-2::-1], strict=True):
        low = max(path[-1] - first - reach, 0)
        path.append(first + low + total[low : path[-1] - first + reach + 1].argmax())
    return np.array(path[::-1])


def _replanned(
    in_truth: InTruth,
    paths: Floats,
    aligned: bool,
    start: Floats,
    reach: float,
    steps: list[tuple[float, int]],
) -> ChannelEvaluator:
    """Each antenna in turn takes its best path near the one that it has in `paths` (T, K·N).

    There is one pass for each of the `steps`: a lattice's step, and its points to each side.
    """
    paths = paths.copy()
    for (step, points), (antenna, origin) in itertools.product(steps, enumerate(start)):
        firsts = np.rint((paths[:, antenna] - origin) / step).astype(int) - points
        places = origin + step * (firsts[:, None] + np.arange(2 * points + 1))
        merits = in_truth(paths, aligned).rate(Move.of(antenna, places))
        if (path := _best_path(merits, firsts, int(reach / step))) is not None:
            paths[:, antenna] = origin + step * path
    return in_truth(paths, aligned)


def _along_walk(
    rooms: Rooms, row: int, walk: Floats, start: Floats, task: Task, effort: float
) -> Floats:
    """Plan the antennas' paths (T, K·N) along one episode's `walk` (T, M, 2).

    Paths may cross, since sorting them afterwards keeps the speed limit.
    """
    scenario = rooms.scenario
    reach = task.reach
    staying = np.tile(start, (len(walk), 1))
    if not reach:
        return placement.project(scenario, staying)
    in_truth = functools.partial(_in_truth, rooms, row, walk, task.allocation)
    middle = search.place(mobility.standing_still(scenario), walk[len(walk) // 2], task.allocation)
    limits = reach * np.arange(1, len(walk) + 1)[:, None]
    coarse = [(reach / 3.0001, min(3 * len(walk), 300))] * 3
    firsts = staying, start + np.clip(middle - start, -limits, limits)
    rough = _best(_replanned(in_truth, each, True, start, reach, coarse) for each in firsts)
    found = [in_truth(staying, False)]
    for attempt in range(math.ceil(2 * effort)):
        step = scenario.wavelength / (11 + 2 * attempt)
        fine = [(step, 400)] * 4 + [(step / 6, 12)] * 2
        found.append(_replanned(in_truth, rough, False, start, reach, fine))
    return _best(found)


def _best(found: Iterable[ChannelEvaluator]) -> Floats:
    """Return the paths with the highest total, in order along their guides."""
    best = max(found, key=lambda each: each.merits.sum())
    return placement.project(best.scenario, best.points)


def place(
    scenario: Scenario, devices: Floats, allocation: str = "optimal", *, effort: float = 1.0
) -> Any:
    """Plan for a layout where nothing is hidden: `search`, with more starts or more rounds."""
    effort = real_number("effort", effort, 0.01, 50)
    scenario = without_chance(scenario)  # it is told the truth, and so needs no margin
    return search.at_length(scenario, devices, allocation, effort)


def _along_walks(rooms: Rooms, task: Task, effort: float) -> np.ndarray:
    """Walking devices are followed at the antennas' speed."""
    starts = task.reset(rooms.keys, {"devices": rooms.devices})[1]["positions"]
    steps = []
    for _ in range(task.horizon):
        steps.append(rooms.later)
        rooms.advance()
    walks = np.stack(steps, axis=1)
    each = enumerate(zip(walks, starts, strict=True))
    return np.array(
        [_along_walk(rooms, row, walk, start, task, effort) for row, (walk, start) in each]
    )


def _standing_still(plan: Callable[..., Any], rooms: Rooms, task: Task, effort: float) -> Placement:
    """Plan each room by itself. Where links are hidden, `plan` does that with the true ones."""
    scenario, allocation = rooms.scenario, task.allocation
    found = [
        plan(rooms, row, allocation, effort)
        if factors.are_random(scenario)
        else place(scenario, devices, allocation, effort=effort)
        for row, devices in enumerate(rooms.devices)
    ]
    return Placement.stacked([Placement.of(scenario, each) for each in found])[:, None]


def _hidden_slots(rooms: Rooms, row: int, allocation: str, effort: float) -> np.ndarray:
    scenario = rooms.scenario
    own = Rooms(scenario, rooms.keys[row, None], rooms.devices[row, None])
    each = slots.alone(scenario, own.terms(slots.positions(scenario, 1)))[0]
    return for_slots.among(scenario, own.devices[0], each, allocation, search.LONG * effort)


# For each kind of episode that it serves: from (rooms, task, effort) to the placements that count.
_STILL: dict[str, Any] = {
    "one-step": functools.partial(_standing_still, _with_hidden_factors),
    "slots": functools.partial(_standing_still, _hidden_slots),
}
_PLANS: dict[str, Any] = _STILL | {"tracking": _along_walks, "traffic": mpc.with_foresight}
_REFUSALS = {"traffic": mpc.foresight_refusal}


def refusal_of_problem(scenario: Scenario) -> str:
    if scenario.kind.name in _STILL and not factors.are_random(scenario):
        return ""
    return f"plans objective={scenario.objective!r} only for still devices and known links"


def refusal(scenario: Scenario) -> str:
    """Why `best-known` does not serve the scenario, or "" if it does."""
    name = scenario.kind.name
    if name not in _PLANS:
        return f"knows no best for {name}"
    return _REFUSALS[name](scenario) if name in _REFUSALS else ""


def informed(rooms: Rooms, task: Task, *, effort: float = 1.0) -> Placement:
    """The placements (B, T, ·) that count, chosen with the truth about `rooms`."""
    plan = _PLANS[rooms.scenario.kind.name]
    return Placement.of(rooms.scenario, plan(rooms, task, real_number("effort", effort, 0.01, 50)))
