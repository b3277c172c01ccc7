"""The last stage of a search: making a point hold up as it is played, and saying its limits."""

import numpy as np

from baselines.problems import imperfect_csi
from baselines.problems.coordinates import Angles, Coordinates, RawBeams
from baselines.problems.local import (
    MOST_FREE,
    at_most,
    best_of,
    evolution_strategy,
    gradient_ascent,
    on_edges,
    scale_at,
    to_convergence,
    with_best_options,
    with_neighbours,
)
from baselines.problems.space import SearchSpace, are_feasible
from baselines.problems.survey import Survey, every_pair
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import has_imperfect_csi
from pinch_env.physics.variables import Beams, Interval, Phases

SAMPLES = 128  # under imperfect CSI
_FEW_RAW_NUMBERS = 16
_MOST_SNR = 1e7
_TRIAL_ROUNDS = 8


def _with_margin(
    space: SearchSpace, point: Floats, free: np.ndarray, spread: float
) -> tuple[SearchSpace, Floats]:
    """Maximise a mean over samples. It has a step for each, which slopes alone do not see."""
    points = with_best_options(space, point[None])
    if free.any():
        space = space.safe_at(points[0])
        points = evolution_strategy(space, points, free, 0.1, min(20 + 2 * free.sum(), 40))[0]
        points = gradient_ascent(space, points, free, 30, 0, spread / 3000).points
    return space, points[0]


def _restored(
    space: SearchSpace, point: Floats, free: np.ndarray, spread: float
) -> tuple[SearchSpace, Floats]:
    """Return the space with its safety against rounding, and a point nearby that keeps it."""
    safe = space.safe_at(point)
    for share in (1, 1 / 4, 1 / 16):
        trial = safe.but(safety=safe.safety * share)
        points = point[None]
        if free.any() and not are_feasible(trial.merits(points))[0]:
            points = on_edges(trial, point, free, 1e-4 * scale_at(space, points, spread))[0][None]
        for step in (0.003, 0.3):
            if free.any() and not are_feasible(trial.merits(points))[0]:
                points = evolution_strategy(trial, points, free, step, 25)[0]
        if are_feasible(trial.merits(points))[0]:
            return trial, points[0]
        if not are_feasible(space.merits(point[None]))[0]:  # safety is not what stands in the way
            break
    return space, point


def on_samples(space: SearchSpace, count: int = SAMPLES, first: int = 0) -> SearchSpace:
    """Return the space that judges on so many samples of the truth, if any of it is hidden."""
    if not has_imperfect_csi(space.scenario):
        return space
    return space.but(
        samples=imperfect_csi.sampled_rooms(space.scenario, space.devices, count, first)
    )


def _raw_numbers(space: SearchSpace) -> list[str]:
    """Name the set to declare for each variable of raw numbers, if those are many."""
    raw = {}
    for name, (each, _) in space.parts.items():
        of = space.variables.sets[name]
        is_angle = isinstance(of, Interval) and bool((of.high - of.low >= 2 * np.pi - 1e-2).all())
        if isinstance(each, Angles) or (is_angle and type(each) is Coordinates):
            raw[name] = "phases of a surface, declare Phases with paths="
        elif isinstance(each, RawBeams):
            raw[name] = (
                'beams, declare Beams(("guide", "device")) or give channel=; if they are phases '
                "of a surface, declare Phases with paths="
            )
        elif type(each) is Coordinates and not of.is_declared:
            raw[name] = 'transmit powers, declare Power("device")'
    count = sum(space.variables.sets[name].size for name in raw)
    return [
        f"the variable {name!r} was searched as raw numbers, among {count} such, so the result may "
        f"be well below the best. If these are {remedy}"
        for name, remedy in raw.items()
        if count > _FEW_RAW_NUMBERS
    ]


def _weak_points(space: SearchSpace, point: Floats) -> tuple[str, ...]:
    """Say what a search has assumed, and where it is known to end well below the optimum."""
    notes = [space.convention.note] if space.convention and space.convention.note else []
    notes += _raw_numbers(space)
    has_beams = any(isinstance(each, Beams) for each in space.variables.sets.values())
    if has_beams and (np.abs(space.states(point[None]).channel) ** 2).max() > _MOST_SNR:
        notes.append(
            "above an SNR of 70 dB, the float32 rounding of the layout fills the beams' nulls"
        )
    if (count := space.main(point[None]).sum()) > MOST_FREE:
        notes.append(f"only the first {MOST_FREE} of the variables' {count} numbers were polished")
    return tuple(notes)


def polish(
    survey: Survey, point: Floats, may_move: bool
) -> tuple[SearchSpace, Floats, tuple[str, ...]]:
    """Polish a point as it will be played. Return its space, the point, and notes for the user.

    With `may_move`, the setting gives way to a margin too. Under imperfect CSI, variables and
    margins are judged on samples of it. Otherwise the setting is rounded as an action rounds it,
    since a micrometre fills a beam's null, and the variables are solved once more for that.
    """
    space, _, spread = survey
    scenario = space.scenario
    is_setting = space.is_setting
    free = at_most(space.main(point[None]) | is_setting & may_move)
    notes = _weak_points(space, point)
    if space.samples is None and (space.parts or scenario.goal.has_constraints):
        space = on_samples(space)
    if space.samples is not None:
        return (*_with_margin(space, point, free, spread), notes)
    before = space.merits(point[None])[0]
    least = before - scale_at(space, point[None], spread) / 20
    if scenario.goal.has_constraints:
        space, point = _restored(space, point, free, spread)
    if not space.parts:
        return space, point, notes
    point = np.where(is_setting, point.astype(np.float32), point)
    free = at_most(space.main(point[None]))
    if not free.any():
        return space, point, notes
    point = _kept_or_better(space, point, free, spread)
    if are_feasible(np.array(before)) and space.merits(point[None])[0] < least:
        point = _solved_anew(survey._replace(space=space), point)
    for kind in (Phases, Beams):
        space, point = _in_plain_numbers(space, point, kind, spread)
    return space, point, notes


def _solved_anew(survey: Survey, point: Floats) -> Floats:
    """Solve the variables from other starts, where rounding left none nearby that hold up."""
    space, guesses, spread = survey
    anew = every_pair(point[None, : space.hardware.size], guesses[:8])
    other = best_of(space, np.vstack([with_neighbours(space, point[None])[0, :16], anew]), spread)
    return max(point, other, key=lambda each: space.merits(each[None])[0])


def _in_plain_numbers(
    space: SearchSpace, point: Floats, kind: type, spread: float
) -> tuple[SearchSpace, Floats]:
    """Polish one kind of set as values, since a problem may want one that its rule cannot give."""
    plain, start = space.with_plain(kind, point)
    free = plain.main(start[None])
    if plain.convention == space.convention or free.sum() > MOST_FREE:
        return space, point
    merit = space.merits(point[None])[0]
    tolerance = 1e-4 * scale_at(space, point[None], spread)
    if space.scenario.goal.has_constraints:
        start, found = on_edges(plain, start, free, tolerance)
    else:
        (start,), (found,), _ = gradient_ascent(
            plain, start[None], free, _TRIAL_ROUNDS, 0, tolerance
        )
    if not found > merit + tolerance:  # it seldom is, and a whole ascent takes long
        return space, point
    return plain, _kept_or_better(plain, start, free, spread)


def _kept_or_better(space: SearchSpace, point: Floats, free: np.ndarray, spread: float) -> Floats:
    """Return where an ascent converges, unless that is worse, as it may be under a barrier."""
    found = to_convergence(space, point[None], free, spread)
    return found.points[0] if found.merits[0] > space.merits(point[None])[0] else point
