"""`search` for a problem. It knows the problem only by its verdicts on real placements.

Many starts race. Each antenna in turn tries places near and far, which picks the fringes, and an
evolution strategy then moves positions and variables together. The worse starts drop out after each
round. Until a start is feasible, its merit is how little it violates the constraints.
"""

import functools
import math

import numpy as np

from baselines.planners import polish
from pinch_env.checks import Floats
from pinch_env.physics import placement, slots
from pinch_env.physics.outcome import with_middle_codes
from pinch_env.physics.state_scan import Judge, StateScan, judge_of, merit
from pinch_env.scenario import Scenario

# Starts that go on, candidates for each antenna, and generations of the evolution strategy.
_ROUNDS = ((24, 48, 0), (16, 96, 6), (8, 192, 10), (4, 384, 24))
_SAMPLES = 32  # behind each start
_USUAL_WORK = 4 * 4 * 3  # antennas² × devices, beyond which the effort is thinned
_RETRIES = (2, 4)  # times the effort, while nothing is feasible


def _starts(
    scenario: Scenario, devices: Floats, judge: Judge, count: int, rng: np.random.RandomState
) -> Floats:
    """Return `count` placements, each the best of some samples around one rough plan.

    A plan puts all antennas near one device, or each near a device of its own, or anywhere.
    """
    size = scenario.n_positions
    owners = rng.randint(len(devices), size=(count, size))
    together = np.arange(0, min(count, 2 * len(devices)), 2)
    owners[together] = together[:, None] // 2
    plans = devices[owners, 0]
    plans[3::4] = placement.spread(scenario, rng.random(plans[3::4].shape))
    spreads = scenario.height * 10 ** rng.uniform(-2, 0, (count, _SAMPLES, 1))
    x = plans[:, None] + spreads * rng.standard_normal((count, _SAMPLES, size))
    rows = with_middle_codes(scenario, placement.project(scenario, x.reshape(-1, size)))
    rows[1::2, size:] = rng.uniform(-1, 1, rows[1::2, size:].shape)
    merits = merit(scenario, judge(np.tile(devices, (len(rows), 1, 1)), rows))
    return rows[np.arange(count) * _SAMPLES + merits.reshape(count, -1).argmax(axis=1)]


def _sweep(state: StateScan, count: int, rng: np.random.RandomState) -> None:
    """Move each antenna to the best of `count` places, from a wavelength to a guide away."""
    scenario = state.scenario
    wavelength = scenario.wavelength
    fine = np.linspace(-1, 1, 10) * wavelength / 10
    for n in range(scenario.n_positions):
        shape = len(state.positions), count
        reach = np.exp(rng.uniform(math.log(wavelength), math.log(scenario.guide_length), shape))
        for offsets in (reach * rng.uniform(-1, 1, shape), fine):
            state.move(range(n, n + 1), (state.positions[:, n, None] + offsets)[..., None])


def _raced(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, given: Floats, seed: int
) -> tuple[Floats, float]:
    """Race new starts and the `given` ones, and return the winner with its merit."""
    rng = np.random.RandomState(seed)  # a stream that NumPy has frozen
    judge = judge_of(scenario, allocation, functools.partial(scenario.goal.judged, scenario))
    is_position = np.arange(scenario.n_actions) < scenario.n_positions

    def polished(rows: Floats, metres: float, codes: float, rounds: int) -> tuple[Floats, Floats]:
        layouts = np.tile(devices, (len(rows), 1, 1))
        steps = np.where(is_position, metres, codes)
        return polish.polished(scenario, judge, layouts, rows, steps, rounds)

    rows = _starts(scenario, devices, judge, math.ceil(_ROUNDS[0][0] * effort), rng)
    rows = np.vstack([rows, given])
    merits = None
    for kept, candidates, generations in _ROUNDS:
        if merits is not None:
            rows = rows[np.argsort(-merits, kind="stable")[: math.ceil(kept * effort)]]
        if not is_position.all():
            rows = polished(rows, 0, 0.2, 10)[0]
        state = StateScan(scenario, np.tile(devices, (len(rows), 1, 1)), rows, allocation)
        _sweep(state, candidates, rng)
        rows = state.placements
        merits = state.value
        if generations:
            rows, merits = polished(rows, scenario.wavelength / 16, 0.05, generations)
    assert merits is not None
    rows = np.vstack([rows[np.argsort(-merits, kind="stable")[:2]], given])
    rows, merits = polished(rows, scenario.wavelength / 32, 0.02, 8 + 4 * scenario.n_actions)
    return rows[merits.argmax()], float(merits.max())


def place(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, known: list[Floats]
) -> Floats:
    """Return positions and then the variables' codes, for one layout (M, 2).

    `known` has positions that are good for something else, which join the starts.
    """
    effort *= min(1, _USUAL_WORK / (scenario.n_positions**2 * scenario.n_devices)) ** 0.25
    judge = judge_of(scenario, allocation, functools.partial(scenario.goal.judged, scenario))
    given = np.array(known)
    if (sets := scenario.goal.variables_in(scenario)).size:
        layouts = np.tile(devices, (len(given), 1, 1))
        given = polish.with_best_variables(scenario, sets, judge, layouts, given)
    best = _raced(scenario, devices, allocation, effort, given, 0)[0]
    for seed, factor in enumerate(_RETRIES, 1):
        if judge(devices[None], best[None]).cost[0]:
            best = _raced(scenario, devices, allocation, factor * effort, best[None], seed)[0]
    return best


def switch(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, known: list[slots.Bools]
) -> slots.Bools:
    """Return the best slots found, by flips and swaps from the `known` choices and random ones."""
    rng = np.random.RandomState(0)
    judge = judge_of(scenario, allocation, functools.partial(scenario.goal.judged, scenario))
    size = scenario.n_positions

    def merits_of(choices: slots.Bools) -> Floats:
        return merit(scenario, judge(np.tile(devices, (len(choices), 1, 1)), choices))

    unit = rng.random((math.ceil(16 * effort), size))
    thinned = slots.spread(scenario, unit) & (rng.random(unit.shape) < rng.random((len(unit), 1)))
    choices = np.vstack([known, thinned])
    merits = merits_of(choices)
    for index in range(len(choices)):
        while True:
            on = choices[index]
            leaving = rng.permutation(np.flatnonzero(on))[:4]
            flipped = on ^ np.eye(size, dtype=bool)
            trials = np.vstack([flipped, *(flipped ^ (np.arange(size) == s) for s in leaving)])
            counts = trials.reshape(len(trials), scenario.n_waveguides, -1).sum(axis=-1)
            trials = trials[(counts <= scenario.n_antennas).all(axis=1)]
            found = merits_of(trials)
            if found.max() <= merits[index] + 1e-9 * abs(merits[index]):
                break
            choices[index] = trials[found.argmax()]
            merits[index] = found.max()
    return choices[merits.argmax()]
