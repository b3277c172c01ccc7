"""The true optimum: by direction for one device, and otherwise by trying every choice.

A problem's variables are searched for each choice of slots, so only the slots are then exact.
"""

import functools
import math

import numpy as np

from baselines.planners.search import for_problem_slots
from baselines.problems.hardware import Switched
from baselines.problems.survey import best_among
from pinch_env.checks import Floats, read_only
from pinch_env.physics import slots
from pinch_env.physics.access import BUILT_IN
from pinch_env.physics.channel import Complexes
from pinch_env.physics.objectives import OBJECTIVES
from pinch_env.physics.outcome import scored
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario

MAX_CHOICES = 2**21
MAX_CHOICES_WITH_VARIABLES = 2**13
MAX_DEVICES = 64
_DIRECTIONS = 64
_FINEST = 1e-7  # radians: what is left unproved is half its square


def _is_one_device(scenario: Scenario) -> bool:
    """Whether the score only grows with each |h_k|, so that each guide can be solved alone."""
    is_ours = scenario.access in BUILT_IN and scenario.objective in OBJECTIVES.built_in
    return scenario.n_devices == 1 and is_ours and slots.split_equally(scenario)


def refusal(scenario: Scenario) -> str:
    """Say why there are too many choices to try, or return "" if there are not."""
    count = scenario.n_slots or 0
    most = scenario.n_antennas
    choices = (
        sum(math.comb(count, n) for n in range(min(most, count, 22) + 1)) ** scenario.n_waveguides
    )
    if scenario.has_variables and choices > MAX_CHOICES_WITH_VARIABLES:
        return (
            f"solves the variables for at most {MAX_CHOICES_WITH_VARIABLES:,} choices of slots, "
            f"got n_slots={count}, n_antennas={most}, n_waveguides={scenario.n_waveguides}"
        )
    if _is_one_device(scenario) or (choices <= MAX_CHOICES and scenario.n_devices <= MAX_DEVICES):
        return ""
    return (
        f"tries every choice of slots, for at most {MAX_DEVICES} devices and {MAX_CHOICES:,} "
        "choices (21 slots in all, or fewer on at once), unless there is one device and no "
        f"coupling; got n_slots={count}, n_antennas={most}, n_waveguides={scenario.n_waveguides}, "
        f"n_devices={scenario.n_devices}"
    )


def strongest(links: Complexes, most: int, finest: float = _FINEST) -> tuple[np.ndarray, float]:
    """The slots, at most `most`, with the largest |Σ links| / √n; and a ceiling on that.

    The best n are those with the largest projections on the direction of their own sum. A
    direction within δ of that one sees at least cos δ of it, so arcs that cannot hold a better
    choice are dropped, and the rest are halved until δ is `finest`.
    """
    roots = np.sqrt(np.arange(1, min(most, len(links)) + 1))
    half = math.pi / _DIRECTIONS
    angles = np.arange(_DIRECTIONS) * 2 * half
    best = np.arange(0)
    value = 0.0
    while True:
        along = (np.exp(-1j * angles)[:, None] * links).real
        seen = -np.sort(-along, axis=1)[:, : len(roots)].cumsum(axis=1) / roots
        angle, count = np.unravel_index(seen.argmax(), seen.shape)
        chosen = np.argsort(-along[angle], kind="stable")[: count + 1]
        if (size := abs(links[chosen].sum()) / roots[count]) > value:
            best = chosen
            value = size
        ceilings = seen.max(axis=1) / math.cos(half)
        angles = angles[ceilings > value]
        if half <= finest or not len(angles):
            return best, max(value, ceilings.max())
        half /= 2
        angles = np.concatenate([angles - half, angles + half])


@functools.lru_cache(maxsize=1)
def _subsets(count: int, most: int) -> np.ndarray:
    """Every choice of at most `most` of `count` slots, one a column, padded with `count`."""
    levels = [np.zeros((0, 1), np.int16)]
    for _ in range(most):
        last = levels[-1][-1] if len(levels) > 1 else np.array([-1])
        later = count - 1 - last.astype(int)
        parents = np.repeat(np.arange(len(last)), later)
        added = np.arange(len(parents)) - np.repeat(later.cumsum() - count, later)
        levels.append(np.vstack([levels[-1][:, parents], added.astype(np.int16)]))
    padded = [np.pad(x, ((0, most - len(x)), (0, 0)), constant_values=count) for x in levels]
    return read_only(np.hstack(padded))


def _enumerated(scenario: Scenario, each: Complexes, allocation: str) -> list[np.ndarray]:
    """Try every choice, and return each guide's best slots. `each` (K, S, M) has their links."""
    guides, count, n_devices = each.shape
    subsets = _subsets(count, min(scenario.n_antennas, count))
    padded = np.pad(each, ((0, 0), (0, 1), (0, 0)))
    shape = (subsets.shape[1],) * guides
    best = 0
    value = -np.inf
    step = max(1, 2**15 // (guides * n_devices))
    for first in range(0, math.prod(shape), step):
        picks = np.unravel_index(np.arange(first, min(first + step, math.prod(shape))), shape)
        matrix = np.empty((len(picks[0]), guides, n_devices), complex)
        for k in range(guides):
            own = subsets[:, picks[k]]
            if not slots.split_equally(scenario):
                on = np.zeros((own.shape[1], count + 1), bool)
                on[np.arange(len(on)), own] = True
                matrix[:, k] = slots.rows_of(scenario, each[k], on[:, :-1])
                continue
            own = own[(own < count).any(axis=1) | (np.arange(len(own)) == 0)]
            total = functools.reduce(np.add, (padded[k].take(row, axis=0) for row in own))
            matrix[:, k] = slots.normalised(total, (own < count).sum(axis=0))
        scores = scored(scenario, matrix, allocation).score
        if scores.max() > value:
            best = first + int(scores.argmax())
            value = scores.max()
    return [own[own < count] for own in subsets.T[list(np.unravel_index(best, shape))]]


def for_problem(scenario: Scenario, devices: Floats, allocation: str = "optimal") -> Placement:
    """Return the best slots for a problem, each choice with the best variables found for it."""
    survey = for_problem_slots.surveyed(scenario, devices, allocation)
    count = scenario.n_slots or 0
    subsets = _subsets(count, min(scenario.n_antennas, count))
    shape = (subsets.shape[1],) * scenario.n_waveguides
    step = MAX_CHOICES_WITH_VARIABLES
    points = []
    for first in range(0, math.prod(shape), step):
        picks = np.unravel_index(np.arange(first, min(first + step, math.prod(shape))), shape)
        on = np.hstack([(subsets[:, own, None] == np.arange(count)).any(axis=0) for own in picks])
        points.append(best_among(survey, Switched(scenario).settings_of(on)))
    best = points[survey.space.merits(np.array(points)).argmax()]
    return for_problem_slots.polish(survey, best)


def place(scenario: Scenario, devices: Floats, allocation: str = "optimal") -> slots.Bools:
    """Return which slots (K·S,) are on at the optimum, for an objective of the channel alone."""
    each = slots.alone(scenario, slots.terms(scenario, devices[None]))[0]
    if _is_one_device(scenario):
        chosen = [strongest(links[:, 0], scenario.n_antennas)[0] for links in each]
    else:
        chosen = _enumerated(scenario, each, allocation)
    return np.concatenate([np.isin(np.arange(each.shape[1]), own) for own in chosen])
