"""`pso`: particle swarm optimisation over the positions and a problem's variables.

Each particle is drawn toward its own best point and the best of its neighbours on a ring, and its
inertia falls from round to round. Beams are searched as `search` does it, so that they follow the
antennas. The best particle's variables are solved now and then, and at the end.
"""

import functools
import math

import numpy as np

from baselines.planners import search
from baselines.planners.search import for_problem
from baselines.problems import local
from baselines.problems.hardware import hardware_of
from baselines.problems.space import SearchSpace
from baselines.problems.survey import Survey
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario

_MOST_NUMBERS = 10**7  # in the whole swarm


def _with_leaders_variables(
    space: SearchSpace, best: Floats, barrier: float
) -> tuple[Floats, Floats]:
    """Solve the variables of the best point, give them to all that gain, and add the merits."""
    merits = space.merits(best, barrier)
    leader = local.with_best_options(space, best[merits.argmax(), None], barrier)
    solved = local.gradient_ascent(
        space, leader, space.main(leader), 30, barrier, barrier / 100
    ).points
    trials = np.where(space.is_setting, best, solved)
    found = space.merits(trials, barrier)
    return np.where((found > merits)[:, None], trials, best), np.maximum(found, merits)


def _best_of_swarm(
    survey: Survey,
    *,
    rings: np.ndarray,
    inertias: Floats,
    pull: float,
    longest: float,
    rng: np.random.RandomState,
) -> Floats:
    """Return the best point seen by a swarm, in which each particle has a row of `rings`."""
    space = survey.space
    is_setting = space.is_setting
    particles, rounds = len(rings), len(inertias)
    guesses = survey.guesses[:16]
    settings = for_problem.scattered(space, particles, rng)
    points = np.hstack([settings, guesses[np.arange(particles) % len(guesses)]])
    longest_of_each = np.where(is_setting, longest, 0.1 * space.main(points))
    high = np.where(is_setting, 1, np.inf)
    low = -high
    picks = space.n_options > 0  # these are rounded to an option
    low[picks], high[picks] = -0.49, space.n_options[picks] - 0.51
    longest_of_each[picks] = space.n_options[picks] / 2
    velocities = longest_of_each * rng.uniform(-1, 1, points.shape) / 4
    best = points.copy()
    for turn, weight in enumerate(inertias):
        if turn % math.ceil(rounds / 4) == 0:  # on a constraint's edge hardly any move is feasible
            barrier = local.scale_at(space, best, survey.spread) * 0.3 ** (1 + 8 * turn // rounds)
            best, merits = _with_leaders_variables(space, best, barrier)
            points[:, space.is_continuous] = best[:, space.is_continuous]
        leaders = best[rings[np.arange(particles), merits[rings].argmax(axis=1)]]
        own, shared = pull * rng.random((2, *points.shape))
        velocities = weight * velocities + own * (best - points) + shared * (leaders - points)
        velocities = velocities.clip(-longest_of_each, longest_of_each)
        points = (points + velocities).clip(low, high)
        found = space.merits(points, barrier)
        gains = found > merits
        best[gains], merits[gains] = points[gains], found[gains]
    return best[merits.argmax()]


def place(
    scenario: Scenario,
    devices: Floats,
    allocation: str = "optimal",
    *,
    particles: int = 100,
    rounds: int = 200,
    inertia: float = 0.9,
    pull: float = 0.75,
    speed: float = 0.1,
    neighbours: int = 10,
    seed: int = 0,
) -> Placement:
    """Return the best placement that the swarm has seen after so many `rounds`.

    The inertia falls from `inertia` to 0.4. `pull` weighs both attractions, `speed` is the longest
    move as a share of the guide, and a particle sees so many `neighbours` to each side.
    """
    rounds = whole_number("rounds", rounds, 1, 10**6)
    inertias = np.linspace(real_number("inertia", inertia, 0, 2), 0.4, rounds)
    pull = real_number("pull", pull, 0, 10)
    rng = np.random.RandomState(whole_number("seed", seed, 0, 2**32 - 1))
    hardware = hardware_of(search.with_grown_boxes(scenario))
    survey = for_problem.surveyed(SearchSpace(hardware, devices, allocation))
    most = max(_MOST_NUMBERS // len(survey.space.is_setting), 100)
    particles = whole_number("particles", particles, 2, most)
    reach = min(whole_number("neighbours", neighbours, 1, 10**6), particles // 2, 500)
    rings = (np.arange(particles)[:, None] + np.arange(-reach, reach + 1)) % particles
    # A slot's number has to cross 0, however short the moves along a guide are.
    longest = 2 * real_number("speed", speed, 1e-9, 1) if hardware.radian else 1.0
    fly = functools.partial(
        _best_of_swarm, rings=rings, inertias=inertias, pull=pull, longest=longest, rng=rng
    )
    return for_problem.polish_on_samples(survey, fly(survey), fly, may_move=False)
