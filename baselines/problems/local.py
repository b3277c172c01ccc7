"""Local search in a `SearchSpace`: the variables' first guesses, their ascent, and the polish."""

import math
from typing import NamedTuple

import numpy as np

from baselines.numerics import evolution, quasi_newton
from baselines.problems import beams, imperfect_csi
from baselines.problems.coordinates import RawBeams
from baselines.problems.space import SearchSpace, are_feasible
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import has_imperfect_csi
from pinch_env.scenario import Scenario

MOST_NUMBERS = 4096
MOST_DISCRETE = 256  # entries
SAMPLES = 128  # under imperfect CSI
_MOST_FREE = 256  # coordinates in one ascent, whose time grows with their square or faster
_FEW_RAW_NUMBERS = 9
_MOST_SNR = 1e7
_GUESSES = 48
_POPULATION = 24
_MOST_SLOPES = 2**13
_AT_A_TIME = 256  # points in one ascent


class Survey(NamedTuple):
    """What a few settings have shown about a problem."""

    space: SearchSpace
    """With the convention for beams that suits it."""
    guesses: Floats
    """The variables' coordinates, with those that do best on most of the settings first."""
    spread: float
    """How much feasible scores differ."""


def refusal(scenario: Scenario) -> str:
    """Say why the scenario has too many variables to search, or return ""."""
    variables = scenario.goal.variables_in(scenario)
    if variables.size > MOST_NUMBERS:
        return f"searches at most {MOST_NUMBERS} numbers for the variables, got {variables.size}"
    entries = sum(math.prod(each.shape) for each in variables.sets.values() if each.n_options)
    if entries > MOST_DISCRETE:
        return f"searches at most {MOST_DISCRETE} entries of discrete variables, got {entries}"
    return ""


def scale_at(space: SearchSpace, points: Floats, spread: float) -> float:
    """Return the score of which barriers and tolerances are parts, near the best of `points`.

    That is the `spread`, unless the score itself has become smaller, as a power in watts does.
    """
    if _is_in_db(space.scenario):
        return spread
    return float(np.clip(abs(space.merits(points).max()), 1e-9 * spread, spread))


def every_pair(settings: Floats, coordinates: Floats) -> Floats:
    """Return the points that join each of the `settings` with each of the `coordinates`."""
    return np.hstack(
        [settings.repeat(len(coordinates), axis=0), np.tile(coordinates, (len(settings), 1))]
    )


def surveyed(space: SearchSpace, settings: Floats, count: int = _GUESSES) -> Survey:
    """Try `count` guesses at the variables on a few `settings`, in each convention for beams.

    The right convention is the one in which the same guess does well on most of the settings.
    """
    seen = space.states(settings)
    trials = []
    for convention in beams.conventions(space.scenario, list(space.variables.sets.values())):
        trial = space.but(convention=convention)
        rng = np.random.RandomState(0)  # a stream that NumPy has frozen
        parts = [each.guesses(seen, count, rng) for each, _ in trial.parts.values()]
        guesses = np.hstack(parts) if parts else np.empty((1, 0))
        merits = trial.merits(every_pair(settings, guesses)).reshape(len(settings), -1)
        trials.append((trial, guesses, merits))
    pooled = np.sort(np.hstack([merits for *_, merits in trials]))

    def mean_ranks(merits: Floats) -> Floats:
        return np.mean(
            [np.searchsorted(*each) for each in zip(pooled, merits, strict=True)], axis=0
        )

    space, guesses, merits = max(trials, key=lambda each: mean_ranks(each[2]).max())
    order = np.argsort(-mean_ranks(merits), kind="stable")
    return Survey(space, guesses[order], _spread(space.scenario, merits[are_feasible(merits)]))


def _is_in_db(scenario: Scenario) -> bool:
    return "dB" in scenario.goal.unit


def _spread(scenario: Scenario, scores: Floats) -> float:
    """Return how far the best of some scores lies above a good one, or a stand-in for that."""
    if _is_in_db(scenario):
        return 3.0
    scores = np.unique(scores)  # a floor that many share would hide the rest
    if not len(scores):
        return 1.0
    return float(max(scores[-1] - scores[(len(scores) - 1) * 2 // 3], abs(scores[-1]) / 10)) or 1.0


def _moved(space: SearchSpace, points: Floats, free: np.ndarray, steps: Floats) -> Floats:
    """Return `points` (S, n) moved by `steps` (S, C, free) in natural units, as rows (S·C, n)."""
    moved = points.repeat(steps.shape[1], axis=0)
    units = np.where(space.is_setting[free], space.hardware.radian, 1)
    moved[:, free] += steps.reshape(len(moved), -1) * units
    return moved


def evolution_strategy(
    space: SearchSpace,
    points: Floats,
    free: np.ndarray,
    step: float,
    rounds: int,
    barrier: float = 0,
) -> tuple[Floats, Floats]:
    """Move the `free` numbers of `points` by an evolution strategy. Also return the merits."""

    def rate(steps: Floats) -> Floats:
        return space.merits(_moved(space, points, free, steps), barrier).reshape(len(points), -1)

    origin = np.zeros((len(points), free.sum()))
    best, merits = evolution.maximise(rate, origin, np.full(free.sum(), step), rounds, _POPULATION)
    return _moved(space, points, free, best[:, None]), merits


def gradient_ascent(
    space: SearchSpace,
    points: Floats,
    free: np.ndarray,
    rounds: int,
    barrier: float,
    tolerance: float,
) -> quasi_newton.Maxima:
    """Move the `free` numbers of `points` uphill, by slopes wherever those exist.

    An evolution strategy takes the points that are infeasible, or where the merit is flat.
    """

    def rate(rows: np.ndarray, steps: Floats) -> Floats:
        merits = space.merits(_moved(space, points[rows], free, steps), barrier)
        return np.where(are_feasible(merits), merits, -np.inf).reshape(len(rows), -1)

    origin = np.zeros((len(points), free.sum()))
    longest = np.where(space.is_setting[free], 1e3, 2.0)  # a lone antenna has no fringes to keep to
    steps, merits, has_converged = quasi_newton.maximise(rate, origin, longest, rounds, tolerance)
    found = _moved(space, points, free, steps[:, None])
    if not free.any():
        merits = space.merits(points, barrier)
    elif (stuck := ~steps.any(axis=1)).any():
        generations = min(rounds, 20)
        found[stuck], merits[stuck] = evolution_strategy(
            space, points[stuck], free, 0.4, generations, barrier
        )
    return quasi_newton.Maxima(found, merits, has_converged)


def _at_most(free: np.ndarray) -> np.ndarray:
    """Hold those `free` numbers still that are beyond what an ascent can take."""
    return free & (free.cumsum() <= _MOST_FREE)


def _barriers(space: SearchSpace, *shares: float) -> tuple[float, ...]:
    """Return these shares of the spread for successive ascents, or one 0 if none is needed."""
    return shares if space.scenario.goal.has_constraints and space.samples is None else (0.0,)


def to_convergence(
    space: SearchSpace, points: Floats, free: np.ndarray, spread: float, tolerance: float = 1e-4
) -> quasi_newton.Maxima:
    """Ascend until nothing more is gained, under ever lower barriers."""
    free = _at_most(free)
    for share in _barriers(space, 100 * tolerance, 3 * tolerance):
        rounds = min(20 + 8 * free.sum(), 300)
        scale = scale_at(space, points, spread)
        found = gradient_ascent(space, points, free, rounds, share * scale, tolerance * scale)
        points = found.points
    return found._replace(merits=space.merits(points))


def with_neighbours(space: SearchSpace, points: Floats, among: np.ndarray | None = None) -> Floats:
    """Return each point (S, 1 + C, n), and then those that differ in a way that no ascent tries.

    With `among`, they differ only in the variables whose numbers that marks.
    """
    seen = space.states(points)
    found = [points[:, None]]
    for each, part in space.parts.values():
        if among is None or among[part].any():
            own = each.neighbours(seen, points[:, part])
            found.append(points[:, None].repeat(own.shape[1], axis=1))
            found[-1][..., part] = own
    return np.concatenate(found, axis=1)


def best_in_each(space: SearchSpace, points: Floats, barrier: float) -> tuple[Floats, Floats]:
    """Return the best of each row of `points` (S, C, n), and its merit."""
    merits = space.merits(points.reshape(-1, points.shape[2]), barrier).reshape(points.shape[:2])
    return points[np.arange(len(points)), merits.argmax(axis=1)], merits.max(axis=1)


def with_best_guesses(survey: Survey, settings: Floats) -> tuple[Floats, Floats]:
    """Return each setting with the best of a few guesses at the variables, and its merit."""
    pairs = every_pair(settings, survey.guesses[:8])
    return best_in_each(survey.space, pairs.reshape(len(settings), -1, pairs.shape[1]), 0)


def first_of_each_choice(space: SearchSpace, points: Floats) -> np.ndarray:
    """Return, in order, the indices of the points whose discrete variables no earlier one has."""
    return np.sort(np.unique(points[:, space.n_options > 0], axis=0, return_index=True)[1])


def with_best_neighbours(
    space: SearchSpace, points: Floats, barrier: float, among: np.ndarray | None = None
) -> Floats:
    """Let each point take its best neighbour, such as a stream fewer, for as long as that gains."""
    steps = space.scenario.n_devices if space.convention else 0
    points = points.copy()
    live = np.arange(len(points))
    for _ in range(steps + 2 * np.count_nonzero(space.n_options)):
        found = best_in_each(space, with_neighbours(space, points[live], among), barrier)[0]
        has_moved = (found != points[live]).any(axis=1)
        points[live] = found
        if not has_moved.any():
            break
        live = live if space.convention else live[has_moved]  # streams are judged in the batch
    return points


def with_best_options(space: SearchSpace, points: Floats, barrier: float = 0.0) -> Floats:
    """`with_best_neighbours`, in the discrete variables alone."""
    if not space.n_options.any():
        return points
    return with_best_neighbours(space, points, barrier, space.n_options > 0)


def _solved_neighbours(free: np.ndarray) -> int:
    """Return how many other choices get an ascent, whose time grows with the `free` numbers."""
    return max(8, _MOST_SLOPES // max(int(free.sum()), 1) ** 2)


def best_of(space: SearchSpace, points: Floats, spread: float) -> Floats:
    """Solve the variables of some `points`, try the neighbours of the best, and return that."""
    best, merit = points[0], -np.inf
    for _ in range(4 + min(int(np.count_nonzero(space.n_options)), 12)):
        free = space.main(points)
        scale = scale_at(space, points, spread)
        points, merits, _ = gradient_ascent(space, points, free, 6, scale / 30, scale / 1000)
        ahead = np.argsort(-merits, kind="stable")[:3]
        if merit > -np.inf and space.merits(points[ahead]).max() < merit - scale / 10:
            break
        points, merits, _ = to_convergence(space, points[ahead], free, spread, 3e-4)
        if not merits.max() > merit + scale / 1000:
            break
        best, merit = points[merits.argmax()], merits.max()
        points = with_neighbours(space, best[None])[0]
        if not len(points := points[(points != best).any(axis=1)]):
            break
        if space.n_options.any() and len(points) > (most := _solved_neighbours(free)):
            points = points[np.argsort(-space.merits(points), kind="stable")[:most]]
    return best


def best_variables(space: SearchSpace, setting: Floats) -> tuple[Survey, Floats]:
    """Return a point with the best main variables found for one setting, with its survey."""
    survey = surveyed(space, setting[None], 3 * _GUESSES)
    space, guesses, spread = survey
    guesses = guesses[np.sort(np.unique(guesses, axis=0, return_index=True)[1])]
    count = 8 if space.convention else 3
    points = every_pair(setting[None], guesses[: 16 if space.n_options.any() else count])
    return survey, best_of(space, with_best_options(space, points), spread)


def best_among(survey: Survey, settings: Floats) -> Floats:
    """Return the best point with one of these `settings`, by successive halving."""
    space, _, spread = survey
    points, merits = with_best_guesses(survey, settings)
    if not space.parts:
        return points[merits.argmax()]
    for rounds, share, kept in ((4, 0.1, 64), (8, 0.02, 12), (16, 0.005, 3)):
        scale = scale_at(space, points, spread)
        parts = []
        for part in np.array_split(points, -(-len(points) // _AT_A_TIME)):
            part = with_best_neighbours(space, part, share * scale)
            parts.append(
                gradient_ascent(space, part, space.main(part), rounds, share * scale, scale / 1000)
            )
        points = np.vstack([each.points for each in parts])
        points = points[np.argsort(-space.merits(points), kind="stable")[:kept]]
    return best_of(space, points, spread)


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


def _restored(space: SearchSpace, point: Floats, free: np.ndarray) -> tuple[SearchSpace, Floats]:
    """Return the space with its safety against rounding, and a point nearby that keeps it."""
    safe = space.safe_at(point)
    for share in (1, 1 / 4, 1 / 16):
        trial = safe.but(safety=safe.safety * share)
        points = point[None]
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


def _weak_points(space: SearchSpace, point: Floats, has_moved: bool) -> tuple[str, ...]:
    """Say where a search of this problem is known to end well below the optimum."""
    notes = []
    for name, (each, _) in space.parts.items():
        if isinstance(each, RawBeams) and each.size > (_FEW_RAW_NUMBERS if has_moved else 65):
            notes.append(
                f"the variable {name!r} was searched as raw numbers, since it does not act as "
                "beams over the guides or the antennas, so the result may be well below the best"
            )
    has_beams = any(each.is_complex for each in space.variables.sets.values())
    if has_beams and (np.abs(space.states(point[None]).channel) ** 2).max() > _MOST_SNR:
        notes.append(
            "above an SNR of 70 dB, the float32 rounding of the layout fills the beams' nulls"
        )
    if (count := space.main(point[None]).sum()) > _MOST_FREE:
        notes.append(f"only the first {_MOST_FREE} of the variables' {count} numbers were polished")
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
    free = _at_most(space.main(point[None]) | is_setting & may_move)
    notes = _weak_points(space, point, may_move)
    if space.samples is None and (space.parts or scenario.goal.has_constraints):
        space = on_samples(space)
    if space.samples is not None:
        return (*_with_margin(space, point, free, spread), notes)
    if scenario.goal.has_constraints:
        space, point = _restored(space, point, free)
    if not space.parts:
        return space, point, notes
    point = np.where(is_setting, point.astype(np.float32), point)
    free = _at_most(space.main(point[None]))
    if not free.any():
        return space, point, notes
    point = _kept_or_better(space, point, free, spread)
    if space.convention and space.is_continuous.sum() <= _MOST_FREE:
        point = _kept_or_better(space, point, space.is_continuous, spread)
    return space, point, notes


def _kept_or_better(space: SearchSpace, point: Floats, free: np.ndarray, spread: float) -> Floats:
    """Return where an ascent converges, unless that is worse, as it may be under a barrier."""
    found = to_convergence(space, point[None], free, spread)
    return found.points[0] if found.merits[0] > space.merits(point[None])[0] else point
