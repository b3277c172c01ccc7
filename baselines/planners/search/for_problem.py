"""`search` for a problem. It knows the problem only by its verdicts on real placements.

The starts are placements that are good for the built-in objectives, those of `ChannelActions` under
many weights, and random ones. From each, a coordinate ascent over places near and far picks the
fringes, and a gradient ascent then moves positions and variables together. Beams follow the
antennas throughout, and a last polish moves their values themselves. The worse starts drop out
after each round. Until a start is feasible, its merit is how little it violates the constraints.
They then get a barrier, and at the end SciPy's SLSQP.

A discrete variable takes its best value whenever the antennas have moved: among all, if it has at
most 256, and otherwise by changing one entry or exchanging two. Another choice often pays only once
the antennas have moved for it. So the winner's other choices start anew, and each is held until its
antennas have had their turn. So are the choices that would score more but break a constraint.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from baselines.planners.search import reception_starts
from baselines.problems import local, polishing
from baselines.problems.hardware import Sliding, hardware_of
from baselines.problems.space import SearchSpace, are_feasible
from baselines.problems.survey import Survey, survey_of
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import has_imperfect_csi
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent

# Starts that go on, candidates for each antenna, rounds of the ascent, and the barrier's share.
_ROUNDS = (
    (24, 0, 4, 0.3),
    (24, 48, 6, 0.3),
    (16, 96, 6, 0.1),
    (12, 192, 8, 0.03),
    (8, 256, 10, 0.03),
    *[(4, 384, 16, 0.03)] * 4,
)
_ALWAYS = 6  # of these rounds, or one fewer without variables. Later ones follow one that gained.
_EXCHANGE_ROUNDS, _EXCHANGES = (3, 4), 6
_SAMPLES = 32  # behind each start
_USUAL_WORK = 4 * 4 * 3  # antennas² × devices, beyond which the effort is scaled down
_OTHER_CHOICES = 24  # in one run
_UNREACHED = 8  # choices that start anew, in one run
_HELD_ROUNDS = 3
_CHOICE_RUNS = 4
_RISKY = 0.03  # the share of infeasible samples
_RETRIES = (2, 4)  # times the effort, while nothing is feasible or earns anything
_SILENT = 1e-9  # of the spread


def scattered(space: SearchSpace, count: int, rng: np.random.RandomState) -> Floats:
    """Return `count` settings of the scenario's antennas: `above`, and then rough ones."""
    scenario = space.scenario
    hardware = hardware_of(scenario)
    above = hardware.settings_of(scenario.antennas.above(scenario, space.devices[None]))
    return np.vstack([above, hardware.scattered(space.devices, count, rng)[:-1, 0]])


def surveyed(space: SearchSpace) -> Survey:
    """Get to know a problem on a few placements of the scenario's antennas."""
    return survey_of(space, scattered(space, 6, np.random.RandomState(0)))


def _starts(survey: Survey, given: Floats, count: int, rng: np.random.RandomState) -> Floats:
    """Return points for the `given` settings and for `count` new ones, with guessed variables."""
    space, guesses, _ = survey
    rough = Sliding(space.scenario).scattered(space.devices, count, rng, _SAMPLES)
    settings = np.concatenate([given[:, None].repeat(_SAMPLES, axis=1), rough])
    picks = np.tile(np.arange(_SAMPLES) % len(guesses), (len(settings), 1))
    picks[len(given) :] //= 4
    picks[len(given) :, ::2] = 0
    return local.best_in_each(space, np.concatenate([settings, guesses[picks]], axis=2), 0)[0]


def _swept(
    space: SearchSpace, points: Floats, count: int, barrier: float, rng: np.random.RandomState
) -> Floats:
    """Move each antenna to the best of `count` places, from a wavelength to a guide away."""
    scenario = space.scenario

    def moves(points: Floats) -> Iterator[Move]:
        shape = len(points), count
        for n, length in enumerate(scenario.guide_lines.lengths.repeat(scenario.n_antennas)):
            wavelength = 2 * scenario.wavelength / length
            far = np.exp(rng.uniform(math.log(wavelength), math.log(2), shape))
            far *= rng.uniform(-1, 1, shape)
            far = np.where(np.abs(points[:, n, None] + far) > 1, -far, far)
            for offsets in (far[:, 1:], np.linspace(-1, 1, 9) * wavelength / 10):
                yield Move.of(n, (points[:, n, None] + offsets).clip(-1, 1))

    return _tidied(space, coordinate_ascent(space.evaluator(points, barrier), moves))


def _tidied(space: SearchSpace, points: Floats) -> Floats:
    """Return the same points with their antennas where they really are: sorted and apart."""
    hardware = Sliding(space.scenario)
    settings = hardware.settings_of(hardware.placed(points[:, : hardware.size]))
    return np.hstack([settings, points[:, hardware.size :]])


def _exchanged(scenario: Scenario, point: Floats) -> Floats:
    """Return copies of a point in each of which two guides have exchanged their antennas' places.

    Under a constraint, one guide often cannot leave its node until another takes that over.
    """
    pairs = sorted(itertools.combinations(range(scenario.n_waveguides), 2), key=np.ptp)
    pairs = pairs[:_EXCHANGES] if scenario.goal.has_constraints else []
    found = np.tile(point, (len(pairs), 1))
    own = np.arange(scenario.n_positions).reshape(scenario.n_waveguides, -1)
    for row, (one, other) in zip(found, pairs, strict=True):
        row[own[[one, other]]] = point[own[[other, one]]]
    return found


def multi_start(survey: Survey, given: Floats, effort: float, seed: int = 0) -> Floats:
    """Run from the `given` settings (G, K·N) and from new starts, and return the best point."""
    rng = np.random.RandomState(seed)  # a stream that NumPy has frozen
    space, _, spread = survey
    starts = _starts(survey, given, math.ceil(_ROUNDS[0][0] * effort), rng)
    point = _successive_halving(survey, starts, effort, rng)
    for choices in (_other_choices, _unreached_choices) if space.n_options.any() else ():
        for _ in range(_CHOICE_RUNS):
            if not len(others := choices(survey, point)):
                break
            starts = _starts_for(space, others, math.ceil(_OTHER_CHOICES * effort), rng)
            other = _successive_halving(survey, starts, effort, rng, _HELD_ROUNDS)
            before, after = space.merits(np.array([point, other]))
            point = other if after > before else point
            if not after > before + local.scale_at(space, point[None], spread) / 100:
                break
    return point


def _other_choices(survey: Survey, point: Floats) -> Floats:
    """Return the points that differ from one in its discrete variables."""
    space = survey.space
    return np.unique(local.with_neighbours(space, point[None], space.n_options > 0)[0], axis=0)


def _unreached_choices(survey: Survey, point: Floats) -> Floats:
    """Return the other choices that would score more, such as with one more device admitted.

    They break a constraint until the rest has been moved for them, so among feasible starts they
    would be the first to drop out.
    """
    space = survey.space
    others = _other_choices(survey, point)
    scores = space.raw_verdict(np.vstack([point, others]))[0]
    least = scores[0] + local.scale_at(space, point[None], survey.spread) / 100
    others = others[(scores[1:] > least) & ~are_feasible(space.merits(others))]
    if not len(others):
        return others
    if (free := local.at_most(space.main(others))).any():
        others = local.evolution_strategy(space, others, free, 0.4, 12)[0]
    return others[np.argsort(-space.merits(others), kind="stable")[:_UNREACHED]]


def _starts_for(
    space: SearchSpace, others: Floats, count: int, rng: np.random.RandomState
) -> Floats:
    """Return starts for `count` of some choices, at their own setting and at new ones."""
    size = space.hardware.size
    kept = others[np.argsort(-space.merits(others), kind="stable")[:count]]
    others = others.repeat(-(-2 * count // len(others)), axis=0)  # few choices get several starts
    trials = others[:, None].repeat(_SAMPLES, axis=1)
    rough = Sliding(space.scenario).scattered(space.devices, len(others), rng, _SAMPLES)
    trials[..., :size] = rng.permutation(rough)
    anew, merits = local.best_in_each(space, trials, 0)
    return np.vstack([kept, anew[np.argsort(-merits, kind="stable")[: 2 * count]]])


def _ahead(space: SearchSpace, points: Floats, merits: Floats, count: int) -> Floats:
    """Return the best `count` points, and with discrete variables the best of as many choices."""
    points = points[np.argsort(-merits, kind="stable")]
    if not space.n_options.any():
        return points[:count]
    firsts = local.first_of_each_choice(space, points)[:count]
    return points[np.union1d(firsts, np.arange(min(count, len(points))))]


def _successive_halving(
    survey: Survey,
    points: Floats,
    effort: float,
    rng: np.random.RandomState,
    held_rounds: int = 0,
) -> Floats:
    """Return the best of these starts. Each keeps its choices for the first `held_rounds`."""
    space, _, spread = survey
    best = -np.inf
    merits = np.zeros(len(points))
    for turn, (kept, candidates, rounds, share) in enumerate(_ROUNDS):
        if turn > 1:
            points = _ahead(space, points, merits, math.ceil(kept * effort))
        if turn in _EXCHANGE_ROUNDS:
            points = np.vstack([points, _exchanged(space.scenario, points[0])])
        scale = local.scale_at(space, points, spread)
        barrier = share * scale
        among = space.is_continuous if turn < held_rounds else None
        points = local.with_best_neighbours(space, points, barrier, among)
        free = space.main(points)
        if candidates:
            points = _swept(space, points, candidates, barrier, rng)
            free |= space.is_setting
        points, merits, _ = local.gradient_ascent(
            space, points, free, rounds, barrier, scale / 1000
        )
        if turn + 1 >= _ALWAYS - (not space.parts) and merits.max() < best + scale / 100:
            break
        best = merits.max()
    points = points[np.argsort(-merits, kind="stable")[:2]]
    points, merits, _ = local.to_convergence(space, points, free, spread)
    return _tidied(space, points)[merits.argmax()]


def scaled_effort(scenario: Scenario, effort: float) -> float:
    """Return the effort for a scenario, which is less where every verdict takes long."""
    return effort * min(1, _USUAL_WORK / (scenario.n_positions**2 * scenario.n_devices)) ** 0.25


Known = Callable[[str | None], list[Floats]]
"""Gives positions that are good for something else, which join the starts. It is told what the
problem's beams keep, if they carry several streams."""


def _best_as_seen(
    scenario: Scenario, devices: Floats, allocation: str, effort: float, known: Known
) -> tuple[Survey, Floats]:
    """Return the best point found for the layout (M, 2) as it is seen, with its survey."""
    effort = scaled_effort(scenario, effort)
    hardware = Sliding(scenario)
    survey = surveyed(SearchSpace(hardware, devices, allocation))
    space = survey.space
    keeps = None
    if space.convention and any(each.streams > 1 for each, _ in space.parts.values()):
        keeps = space.convention.keeps
        effort *= 0.35  # verdicts take longer, and a known start is nearly the best
    given = hardware.settings_of(np.array(known(keeps)))
    given = np.vstack([given, reception_starts.settings(survey, effort)])
    # Without variables, the given starts are seldom beaten.
    point = multi_start(survey, given, effort if space.parts else 0.7 * effort)
    for seed, factor in enumerate(_RETRIES, 1):
        merits = space.merits(point[None])
        if not are_feasible(merits)[0]:
            point = multi_start(survey, point[None, : hardware.size], factor * effort, seed)
        elif space.parts and abs(merits[0]) < _SILENT * survey.spread:
            # A barrier can drive every start to send nothing, from where no slope leads back.
            other = multi_start(survey, point[None, : hardware.size], factor * effort, seed)
            point = other if space.merits(other[None])[0] > merits[0] else point
    return survey, point


def polish_on_samples(
    survey: Survey,
    nominal: Floats,
    again: Callable[[Survey], Floats],
    *,
    may_move: bool,
    samples: int | None = None,
) -> Placement:
    """Polish the `nominal` point of any optimiser, so that all of them get the same samples.

    Under imperfect CSI, the fringes that are best as seen may leave no margin at all. The
    optimiser then runs `again` on a few samples of the truth, and fresh ones choose between the
    two. With a number of `samples`, it always does. `may_move` lets the antennas be polished where
    nothing is hidden too.
    """
    seen = survey.space
    may_move = may_move or (has_imperfect_csi(seen.scenario) and seen.hardware.radian > 0)
    if samples:
        survey = survey._replace(space=polishing.on_samples(seen, samples // 4))
    found = [polishing.polish(survey, nominal, may_move)]
    space, point, notes = found[0]
    if space.samples is not None and (samples or space.risk(point) > _RISKY):
        samples = samples or 4 * polishing.SAMPLES
        point = again(survey._replace(space=polishing.on_samples(seen, max(samples // 16, 8))))
        found.append(polishing.polish(survey, point, may_move))
        fresh = [
            polishing.on_samples(own, samples, samples).merits(p[None])[0] for own, p, _ in found
        ]
        space, point, notes = found[np.argmax(fresh)]
    return space.placement(point, notes)


def place(
    scenario: Scenario,
    devices: Floats,
    allocation: str,
    effort: float,
    known: Known,
    samples: int | None = None,
) -> Placement:
    """Return the best placement found for one layout (M, 2). `robust` gives the `samples`."""
    survey, nominal = _best_as_seen(scenario, devices, allocation, effort, known)

    def again(few: Survey) -> Floats:
        return multi_start(
            few, nominal[None, : scenario.n_positions], scaled_effort(scenario, 0.3 * effort)
        )

    return polish_on_samples(survey, nominal, again, samples=samples, may_move=True)
