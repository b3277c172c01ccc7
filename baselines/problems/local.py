"""Local search in a `SearchSpace`: ascents of the continuous numbers, and steps of the others."""

import math

import numpy as np

from baselines.numerics import evolution, quasi_newton, sqp
from baselines.problems.space import SearchSpace, are_feasible
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario

MOST_NUMBERS = 4096
MOST_DISCRETE = 256  # entries
MOST_FREE = 256  # coordinates in one ascent, whose time grows with their square or faster
_POPULATION = 24
_SQP_ROUNDS = 30
_MOST_SLOPES = 2**13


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
    if is_in_db(space.scenario):
        return spread
    return float(np.clip(abs(space.merits(points).max()), 1e-9 * spread, spread))


def is_in_db(scenario: Scenario) -> bool:
    return "dB" in scenario.goal.unit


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


def at_most(free: np.ndarray) -> np.ndarray:
    """Hold those `free` numbers still that are beyond what an ascent can take."""
    return free & (free.cumsum() <= MOST_FREE)


def on_edges(
    space: SearchSpace, point: Floats, free: np.ndarray, tolerance: float
) -> tuple[Floats, float]:
    """Move the `free` numbers of a point by SLSQP. Return the best feasible one, and its score."""

    def judge(steps: Floats) -> tuple[Floats, Floats]:
        return space.raw_verdict(_moved(space, point[None], free, steps[None]))

    steps, score = sqp.maximise(judge, int(free.sum()), _SQP_ROUNDS, tolerance)
    return _moved(space, point[None], free, steps[None, None])[0], score


def to_convergence(
    space: SearchSpace, points: Floats, free: np.ndarray, spread: float, tolerance: float = 1e-4
) -> quasi_newton.Maxima:
    """Ascend until nothing more is gained. Constraints get ever lower barriers, and then SLSQP."""
    free = at_most(free)
    has_edges = space.scenario.goal.has_constraints and space.samples is None
    for share in (100 * tolerance, 3 * tolerance) if has_edges else (0,):
        rounds = min(20 + 8 * free.sum(), 300)
        scale = scale_at(space, points, spread)
        found = gradient_ascent(space, points, free, rounds, share * scale, tolerance * scale)
        points = found.points
    merits = space.merits(points)
    for row in np.argsort(-merits, kind="stable")[: 2 if has_edges and free.any() else 0]:
        point, score = on_edges(space, points[row], free, tolerance * scale)
        if score > merits[row]:
            points[row], merits[row] = point, score
    return found._replace(merits=merits)


def with_neighbours(space: SearchSpace, points: Floats, among: np.ndarray | None = None) -> Floats:
    """Return each point (S, 1 + C, n), and then those that differ in a way that no ascent tries.

    With `among`, they differ only in the variables whose numbers that marks.
    """
    seen = space.as_seen(points)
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


def first_of_each_choice(space: SearchSpace, points: Floats) -> np.ndarray:
    """Return, in order, the indices of the points whose discrete variables no earlier one has."""
    return np.sort(np.unique(points[:, space.n_options > 0], axis=0, return_index=True)[1])


def with_best_neighbours(
    space: SearchSpace, points: Floats, barrier: float, among: np.ndarray | None = None
) -> Floats:
    """Let each point take its best neighbour, such as a stream fewer, for as long as that gains."""
    steps = space.scenario.n_devices if space.has_neighbours else 0
    points = points.copy()
    live = np.arange(len(points))
    for _ in range(steps + 2 * np.count_nonzero(space.n_options)):
        found = best_in_each(space, with_neighbours(space, points[live], among), barrier)[0]
        has_moved = (found != points[live]).any(axis=1)
        points[live] = found
        if not has_moved.any():
            break
        live = live if space.has_neighbours else live[has_moved]  # streams are judged in the batch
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
