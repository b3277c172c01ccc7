"""`best-known`: a long search that is told the truth, as a yardstick below the bound.

It knows where the devices really are, which links are blocked or faded, where the devices will
walk and when they will send. No policy knows that much, so it shows at most how much there is left
to gain.
"""

import copy
import math
from typing import Any

import numpy as np

from baselines import coherent
from baselines.planners import search
from baselines.planners.search import for_any_system, for_slots
from baselines.traffic import mpc
from pinch_env.checks import Floats, real_number
from pinch_env.episodes.effects import mobility
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.episodes.tasks import Task
from pinch_env.physics import channel, factors, geometry, placement, slots
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.scan import Merit, feasible, score_merit, with_antennas, with_rows

_EFFORT = 12  # of `search`
_MOST_CANDIDATES = 2**16  # on a guide


class _Placements:
    """B placements in their true rooms, which can rate the moves of one antenna.

    Antennas may pass each other here. With `aligned`, all phases count as aligned.
    """

    def __init__(self, rooms: Rooms, positions: Floats, merit: Merit, aligned: bool) -> None:
        self.rooms = rooms
        self.positions = positions.copy()
        self._aligned = aligned
        scenario = rooms.scenario
        self._merit = coherent.merit_of_sizes(scenario, merit) if aligned else merit

    def _terms(self, positions: Floats) -> channel.Complexes:
        terms = self.rooms.terms(positions)
        return np.abs(terms) + 0j if self._aligned else terms

    def values(self) -> Floats:
        return self._merit(channel.matrix(self.rooms.scenario, self._terms(self.positions)))

    def table(self, guide: int, places: Floats) -> channel.Complexes:
        """The terms (B, M, C) of an antenna at `places` (B, C)."""
        scenario = self.rooms.scenario
        terms = self._terms(np.tile(places, scenario.n_waveguides))
        return geometry.by_guide(scenario, terms)[:, :, guide]

    def _whole_merits(self, antennas: range, places: Floats) -> Floats:
        """Compute `merits` from whole placements, where a factor ties one antenna to the others."""
        rooms = self.rooms
        scenario = self.rooms.scenario

        def merit(terms: channel.Complexes, room: slice) -> Floats:
            return self._merit(channel.matrix(scenario, np.abs(terms) if self._aligned else terms))

        allowed = feasible(scenario, self.positions, antennas, places)
        places = np.where(allowed[..., None], places, self.positions[:, None, antennas])
        moved = rooms.later, self.positions, antennas, places
        return np.where(allowed, with_antennas(scenario, *moved, merit, rooms.keys), -np.inf)

    def merits(self, antenna: int, places: Floats, table: np.ndarray | None = None) -> Floats:
        """Rate one antenna at `places` (B, C). Off its guide or too near another, that is −∞."""
        if not all(each.is_local for each in self.rooms.scenario.factors):
            return self._whole_merits(range(antenna, antenna + 1), places[..., None])
        scenario = self.rooms.scenario
        terms = self._terms(self.positions)
        guide, own = divmod(antenna, scenario.n_antennas)
        terms[..., antenna] = 0
        matrix = channel.matrix(scenario, terms)
        table = self.table(guide, places) if table is None else table
        rows = matrix[:, guide, :, None] + np.sqrt(scenario.gain_scale)[:, None] * table
        first, last = scenario.guide_lines.span(guide)
        allowed = (places >= first) & (places <= last)
        others = np.delete(geometry.by_guide(scenario, self.positions)[:, guide], own, axis=1)
        if not self._aligned:
            for other in others.T:
                allowed &= np.abs(places - other[:, None]) >= scenario.spacing
        return np.where(
            allowed, with_rows(matrix, guide, rows.swapaxes(1, 2), self._merit), -np.inf
        )


def _still_rooms(rooms: Rooms, row: int, devices: Floats) -> Rooms:
    """One episode's room, with its devices standing at each of these layouts."""
    scenario = mobility.standing_still(rooms.scenario)
    return Rooms(scenario, np.repeat(rooms.keys[row], len(devices)), devices)


def _scan_whole_guides(state: _Placements, step: float, sweeps: int) -> None:
    """Move each antenna in turn to the best place on its whole guide. All rooms are one."""
    scenario = state.rooms.scenario
    count = len(state.positions)
    points = min(int(scenario.guide_length / step) + 2, _MOST_CANDIDATES)
    guides = scenario.guide_lines
    grids = guides.starts[:, None] + np.linspace(0, guides.lengths, points, axis=-1)
    one = copy.copy(state)
    one.rooms = _still_rooms(state.rooms, 0, state.rooms.devices[:1])
    is_local = all(each.is_local for each in scenario.factors)
    tables = [one.table(k, grid[None]) if is_local else None for k, grid in enumerate(grids)]
    for antenna in [*range(scenario.n_positions)] * sweeps:
        guide = antenna // scenario.n_antennas
        places = np.tile(grids[guide], (count, 1))
        merits = state.merits(antenna, places, tables[guide])
        gains = merits.max(axis=1) > state.values()
        state.positions[gains, antenna] = places[0, merits.argmax(axis=1)][gains]


def _with_hidden_factors(rooms: Rooms, row: int, allocation: str, effort: float) -> Floats:
    """Plan one episode with its true shadows or fades: for path loss, then on finer grids."""
    scenario = rooms.scenario
    devices = rooms.devices[row]
    merit = score_merit(scenario, allocation)
    starts = math.ceil(32 * effort)

    def state_of(positions: Floats, aligned: bool) -> _Placements:
        layouts = np.tile(devices, (len(positions), 1, 1))
        return _Placements(_still_rooms(rooms, row, layouts), positions, merit, aligned)

    rough = state_of(
        placement.spread(scenario, coherent.scatter(starts, scenario.n_positions)), True
    )
    _scan_whole_guides(rough, min(scenario.clearance / 16, scenario.shadow_width_m / 8), 3)
    best = rough.positions[np.argsort(-rough.values(), kind="stable")[: math.ceil(starts / 8)]]
    best = best + (coherent.scatter(*best.shape) - 0.5) * 8 * scenario.wavelength
    plain = search.place(scenario, devices, allocation)
    state = state_of(placement.project(scenario, np.vstack([plain, best])), False)
    _scan_whole_guides(state, scenario.wavelength / 10, 3)
    for antenna in [*range(scenario.n_positions)] * 3:
        places = state.positions[:, antenna, None] + np.arange(-12, 13) * scenario.wavelength / 128
        picks = state.merits(antenna, places).argmax(axis=1)
        state.positions[:, antenna] = places[np.arange(len(picks)), picks]
    return placement.project(scenario, state.positions[state.values().argmax()])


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


def _replan(state: _Placements, start: Floats, reach: float, step: float, points: int) -> None:
    """Each antenna in turn takes its best path within `points` steps of the one that it has."""
    for antenna, origin in enumerate(start):
        firsts = np.rint((state.positions[:, antenna] - origin) / step).astype(int) - points
        merits = state.merits(
            antenna, origin + step * (firsts[:, None] + np.arange(2 * points + 1))
        )
        path = _best_path(merits, firsts, int(reach / step))
        if path is not None:
            state.positions[:, antenna] = origin + step * path


def _along_walk(rooms: Rooms, start: Floats, task: Task, effort: float) -> Floats:
    """Plan the antennas' paths (T, K·N) along one walk, whose T steps are the `rooms`.

    Paths may cross, since sorting them afterwards keeps the speed limit.
    """
    scenario = rooms.scenario
    steps = len(rooms.keys)
    merit = score_merit(scenario, task.allocation)
    reach = task.reach
    if not reach:
        return placement.project(scenario, np.tile(start, (steps, 1)))
    goals = [
        start,
        search.place(scenario, rooms.devices[steps // 2], task.allocation),
    ]
    limits = reach * np.arange(1, steps + 1)[:, None]
    found = []
    for goal in goals:
        found.append(
            _Placements(rooms, start + np.clip(goal - start, -limits, limits), merit, True)
        )
        for _ in range(3):
            _replan(found[-1], start, reach, reach / 3.0001, min(3 * steps, 300))
    best = _Placements(rooms, np.tile(start, (steps, 1)), merit, False)
    for attempt in range(math.ceil(2 * effort)):
        rough = max(found, key=lambda each: each.values().sum()).positions
        state = _Placements(rooms, placement.project(scenario, rough), merit, False)
        step = scenario.wavelength / (11 + 2 * attempt)
        for _ in range(4):
            _replan(state, start, reach, step, 400)
        for _ in range(2):
            _replan(state, start, reach, step / 6, 12)
        best = max(best, state, key=lambda each: each.values().sum())
    return placement.project(scenario, best.positions)


def place(
    scenario: Scenario, devices: Floats, allocation: str = "optimal", *, effort: float = 1.0
) -> Any:
    """Plan for a layout where nothing is hidden: `search`, with more starts or more rounds."""
    effort = real_number("effort", effort, 0.01, 50)
    scenario = without_chance(scenario)  # it is told the truth, and so needs no margin
    is_compiled = scenario.fits_papers_kernels and allocation == "optimal"
    if is_compiled or scenario.goal.sees_state or not scenario.antennas.slide:
        return search.place(scenario, devices, allocation, effort=_EFFORT * effort)
    found = search.place(scenario, devices, allocation, effort=_EFFORT * effort / 2)
    return for_any_system.improved(scenario, devices, found, allocation, math.ceil(20 * effort))


def _along_walks(rooms: Rooms, task: Task, effort: float) -> np.ndarray:
    """Walking devices are followed at the antennas' speed."""
    starts = task.reset(rooms.keys, {"devices": rooms.devices})[1]["positions"]
    steps = []
    for _ in range(task.horizon):
        steps.append(rooms.later)
        rooms.advance()
    walks = np.stack(steps, axis=1)
    return np.array(
        [
            _along_walk(_still_rooms(rooms, row, walks[row]), start, task, effort)
            for row, start in enumerate(starts)
        ]
    )


# For each kind of episode that runs in time: the plan of a whole episode, and what it cannot serve.
_WITH_FORESIGHT: dict[str, Any] = {"tracking": _along_walks, "traffic": mpc.with_foresight}
_REFUSALS = {"traffic": mpc.foresight_refusal}


def refusal(scenario: Scenario) -> str:
    """Why `best-known` does not serve the scenario, or "" if it does."""
    name = scenario.kind.name
    if scenario.goal.sees_state and (scenario.runs_in_time or factors.are_random(scenario)):
        return f"plans objective={scenario.objective!r} only for still devices and known links"
    if scenario.runs_in_time and name not in _WITH_FORESIGHT:
        return f"knows no best for {name}"
    return _REFUSALS[name](scenario) if name in _REFUSALS else ""


def informed(rooms: Rooms, task: Task, *, effort: float = 1.0) -> Placement:
    """The placements (B, T, ·) that count, chosen with the truth about `rooms`."""
    scenario = rooms.scenario
    allocation = task.allocation
    rows = range(len(rooms.keys))
    effort = real_number("effort", effort, 0.01, 50)
    if scenario.runs_in_time:
        return Placement(_WITH_FORESIGHT[scenario.kind.name](rooms, task, effort))
    if not factors.are_random(scenario):
        found = [place(scenario, devices, allocation, effort=effort) for devices in rooms.devices]
    elif not scenario.antennas.slide:
        links = slots.alone(scenario, rooms.terms(slots.positions(scenario, len(rows))))
        found = [
            for_slots.among(scenario, devices, own, allocation, _EFFORT * effort)
            for devices, own in zip(rooms.devices, links, strict=True)
        ]
    else:
        found = [_with_hidden_factors(rooms, row, allocation, effort) for row in rows]
    return Placement.stacked([Placement.of(scenario, each) for each in found])[:, None]
