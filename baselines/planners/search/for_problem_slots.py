"""`search` and `greedy` for a problem on slots, with or without variables.

`search` flips and swaps slots from several starts, while beams follow the channel and the other
variables ascend in between. The best flips and swaps of its winner then get their own variables.
"""

import math

import numpy as np

from baselines.planners.search import for_problem
from baselines.problems import local, polishing
from baselines.problems.hardware import Switched
from baselines.problems.space import SearchSpace, are_feasible
from baselines.problems.survey import Survey, best_among, every_pair, with_best_guesses
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import has_imperfect_csi
from pinch_env.physics import slots
from pinch_env.physics.geometry import by_guide
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.coordinate_ascent import UNTIL_REST, Move, coordinate_ascent

_BARRIERS = 0.1, 0.03, 0.01  # as shares of the scale, for each turn of the variables
_MOST_SOLVED = 96  # neighbours that get variables of their own
_LAST_STEPS = 8


def _changed(space: SearchSpace, point: Floats, rng: np.random.RandomState) -> Floats:
    """Return the point with each slot flipped, and with a few that are on moved to each other."""
    scenario = space.scenario
    hardware = Switched(scenario)
    size = hardware.size
    on = point[:size] > 0
    leaving = rng.permutation(np.flatnonzero(on))[:4]
    flipped = on ^ np.eye(size, dtype=bool)
    trials = np.vstack([flipped, *(flipped ^ (np.arange(size) == s) for s in leaving)])
    trials = trials[(by_guide(scenario, trials).sum(axis=-1) <= scenario.n_antennas).all(axis=1)]
    return every_pair(hardware.settings_of(trials), point[None, size:])


def _switched(
    space: SearchSpace, point: Floats, barrier: float, rng: np.random.RandomState
) -> Floats:
    """Make the best flip or swap until none gains."""
    evaluator = space.evaluator(point[None], barrier, least_gain=1e-9)
    return coordinate_ascent(
        evaluator, lambda points: [Move.anywhere(_changed(space, points[0], rng))], UNTIL_REST
    )[0]


def _best(survey: Survey, effort: float, known: Floats) -> Floats:
    """Return the best point found from the `known` settings and from random ones."""
    rng = np.random.RandomState(0)  # a stream that NumPy has frozen
    space, _, spread = survey
    scenario = space.scenario
    size = scenario.n_positions
    unit = rng.random((math.ceil(16 * effort), size))
    sparse = slots.spread(scenario, unit) & (rng.random(unit.shape) < rng.random((len(unit), 1)))
    settings = np.vstack([known, Switched(scenario).settings_of(sparse)])
    points = with_best_guesses(survey, settings)[0]
    if not space.parts:
        points = np.array([_switched(space, point, 0, rng) for point in points])
        return points[space.merits(points).argmax()]
    for share in _BARRIERS:
        scale = local.scale_at(space, points, spread)
        barrier = share * scale
        points = local.with_best_neighbours(space, points, barrier)
        points = local.gradient_ascent(
            space, points, space.main(points), 8, barrier, scale / 1000
        ).points
        points = np.array([_switched(space, point, barrier, rng) for point in points])

    def with_own_variables(points: Floats) -> list[Move]:
        trials = _changed(space, points[0], rng)
        trials = trials[np.argsort(-space.merits(trials), kind="stable")[:_MOST_SOLVED], :size]
        return [Move.anywhere(best_among(_from(survey, points[0]), trials)[None])]

    evaluator = space.evaluator(local.best_of(space, points, spread)[None], least_gain=1e-4)
    return coordinate_ascent(evaluator, with_own_variables, _LAST_STEPS)[0]


def _from(survey: Survey, point: Floats) -> Survey:
    """Return a survey whose first guess is a point's variables."""
    own = point[survey.space.hardware.size :]
    return survey._replace(guesses=np.vstack([own, survey.guesses]))


def surveyed(scenario: Scenario, devices: Floats, allocation: str) -> Survey:
    """Get to know a problem on the slots of one layout (M, 2)."""
    return for_problem.surveyed(SearchSpace(Switched(scenario), devices, allocation))


def polish(survey: Survey, point: Floats) -> Placement:
    """Polish a point's variables, and return its placement."""
    if not survey.space.parts:
        return survey.space.placement(point)
    space, point, notes = polishing.polish(survey, point, may_move=False)
    return space.placement(point, notes)


def place(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, known: list[slots.Bools]
) -> Placement:
    """Return the best slots and variables found. The `known` choices are among the starts."""
    survey = surveyed(scenario, devices, allocation)
    point = _best(survey, effort, Switched(scenario).settings_of(np.array(known)))
    if scenario.goal.has_constraints and has_imperfect_csi(scenario):  # a margin takes other slots
        sampled = _from(survey, point)._replace(space=polishing.on_samples(survey.space, 32))
        point = _best(sampled, effort / 16, point[None, : scenario.n_positions])
    return polish(survey, point)


def greedy(scenario: Scenario, devices: Floats, allocation: str = "optimal") -> Placement:
    """From no slot on, switch the one that gains the most with its own variables, until none does.

    While nothing is feasible or a guide is dark, it goes on even without a gain.
    """
    survey = surveyed(scenario, devices, allocation)
    space, _, spread = survey
    size = scenario.n_positions
    on = np.zeros(size, bool)
    best, merit, start = np.empty(0), -np.inf, survey
    for _ in range(2 * size):
        is_dark = (~by_guide(scenario, on).any(axis=-1)).repeat(size // scenario.n_waveguides)
        allowed = slots.may_switch(scenario, on) & ~(on & (is_dark.any() or on.sum() == 1))
        trials = (on ^ np.eye(size, dtype=bool))[allowed]
        if not len(trials):
            break
        point = best_among(start, Switched(scenario).settings_of(trials))
        found = space.merits(point[None])
        on, start = point[:size] > 0, _from(survey, point)
        if found[0] > merit + 1e-4 * local.scale_at(space, point[None], spread):
            best, merit = point, found[0]
        elif are_feasible(found)[0] and not is_dark.any():
            break
    return polish(survey, best)
