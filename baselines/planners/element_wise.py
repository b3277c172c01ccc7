"""`element-wise`, the field's usual optimiser.

Each antenna in turn takes the best of many places along its guide, until a round gains nothing. A
problem's variables are chosen in between, and its beams follow each candidate. Discrete ones get a
run from each of a few first choices. With slots, each antenna in turn takes the best slot of its
guide, or none.
"""

from collections.abc import Iterator

import numpy as np

from baselines.planners import search
from baselines.planners.search import for_problem
from baselines.problems import local
from baselines.problems.hardware import Sliding, hardware_of
from baselines.problems.space import SearchSpace
from baselines.problems.survey import Survey, every_pair
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.physics import placement
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent
from pinch_env.search.merits import score_merit, ties_stall

_POINTS = 10_000
_MOST_ROUNDS = 50
_FIRST_CHOICES = 4
_POINTS_ON_SAMPLES = 2000  # each of which is scored in every sample
_NO_GAIN = 1e-4  # of the score, in a round


def _for_objective(
    scenario: Scenario,
    devices: Floats,
    allocation: str,
    start: Floats,
    points: int,
    softness: float,
) -> tuple[Floats, float]:
    """Return the positions at which the rounds end, and their merit."""
    hardware = Sliding(scenario)

    def moves(x: Floats) -> Iterator[Move]:
        for antenna in range(scenario.n_positions):
            first, last = scenario.guide_lines.span(antenna // scenario.n_antennas)
            for move in hardware.everywhere(x[0], antenna, points):
                yield move._replace(values=first + (move.values + 1) * ((last - first) / 2))

    x = start[None]
    for each in (softness, 0) if ties_stall(scenario, allocation) else (0,):
        evaluator = ChannelEvaluator(scenario, devices, x, score_merit(scenario, allocation, each))
        x = coordinate_ascent(evaluator, moves, _MOST_ROUNDS, _NO_GAIN)
    return placement.ordered(scenario, x[0]), evaluator.merits[0]


def _round(
    survey: Survey, point: Floats, points: int, share: float, is_first: bool
) -> tuple[Floats, float]:
    """Choose the variables, and then move each antenna. `share` is that of the barrier.

    The first round keeps the discrete variables, so that the antennas can move for them.
    """
    space, _, spread = survey
    scenario = space.scenario
    scale = local.scale_at(space, point[None], spread)
    barrier = share * scale
    chosen = local.with_best_neighbours(
        space, point[None], barrier, space.is_continuous if is_first else None
    )
    solved = local.gradient_ascent(space, chosen, space.main(chosen), 30, barrier, scale / 1000)

    def moves(rows: Floats) -> Iterator[Move]:
        for antenna in range(scenario.n_waveguides * scenario.n_antennas):
            yield from hardware_of(scenario).everywhere(rows[0], antenna, points)

    evaluator = space.evaluator(solved.points, barrier)
    return coordinate_ascent(evaluator, moves)[0], evaluator.merits[0]


def _first_points(survey: Survey, setting: Floats) -> Floats:
    """Return a setting with the best guess at the variables, or with a few that choose apart."""
    space, guesses, _ = survey
    trials = every_pair(setting[None], guesses)
    trials = trials[np.argsort(-space.merits(trials), kind="stable")]
    if not space.n_options.any():
        return trials[:1]
    return trials[local.first_of_each_choice(space, trials)[:_FIRST_CHOICES]]


def _in_space(survey: Survey, point: Floats, points: int) -> tuple[Floats, float]:
    """Return the point at which the rounds end, and its merit.

    On a constraint's edge hardly any move is feasible, so the first rounds keep off the edges.
    """
    space = survey.space
    is_first = True
    for share in (0.1, 1e-4) if space.scenario.goal.has_constraints else (0,):
        before = -np.inf
        for _ in range(_MOST_ROUNDS):
            point, merit = _round(survey, point, points, share, is_first)
            is_first = False
            if merit <= before + _NO_GAIN * abs(merit):
                break
            before = merit
    return point, space.merits(point[None])[0]


def _firsts(scenario: Scenario, devices: Floats, starts: int) -> np.ndarray:
    """Return `starts` placements, of which the first is `above`."""
    shape = whole_number("starts", starts, 1, 10**4), scenario.n_positions
    firsts = scenario.antennas.spread(scenario, np.random.RandomState(0).random(shape))
    firsts[0] = scenario.antennas.above(scenario, devices[None])[0]
    return firsts


def place(
    scenario: Scenario,
    devices: Floats,
    allocation: str = "optimal",
    *,
    points: int = _POINTS,
    starts: int = 1,
    softness: float = 0.15,
) -> Floats:
    """Return the best positions from `starts` runs, under an objective of the channel alone.

    `points` are the places on a guide. Under interference or with equal shares, a hard minimum
    stalls where two devices tie. At first, the rates that lie up to `softness` bit/s/Hz above the
    least therefore count too.
    """
    options = whole_number("points", points, 2, 10**7), real_number("softness", softness, 0, 100)
    room = search.with_grown_boxes(scenario)
    firsts = _firsts(scenario, devices, starts)
    runs = (_for_objective(room, devices, allocation, x, *options) for x in firsts)
    return max(runs, key=lambda run: run[1])[0]


def in_general(
    scenario: Scenario,
    devices: Floats,
    allocation: str = "optimal",
    *,
    points: int = _POINTS,
    starts: int = 1,
    softness: float = 0.0,
) -> Placement:
    """`place`, for slots and for problems too. It has no use for `softness`."""
    points = whole_number("points", points, 2, 10**7)
    hardware = hardware_of(search.with_grown_boxes(scenario))
    survey = for_problem.surveyed(SearchSpace(hardware, devices, allocation))
    settings = hardware.settings_of(_firsts(scenario, devices, starts))
    firsts = np.vstack([_first_points(survey, setting) for setting in settings])
    point = max((_in_space(survey, each, points) for each in firsts), key=lambda run: run[1])[0]

    def again(on_samples: Survey) -> Floats:
        return _in_space(on_samples, point, min(points, _POINTS_ON_SAMPLES))[0]

    return for_problem.polish_on_samples(survey, point, again, may_move=False)
