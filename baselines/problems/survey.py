"""Getting to know a problem on a few settings: how its variables follow, and good guesses."""

import itertools
from typing import NamedTuple

import numpy as np

from baselines.problems import conventions
from baselines.problems.conventions import Convention
from baselines.problems.local import (
    best_in_each,
    best_of,
    gradient_ascent,
    is_in_db,
    scale_at,
    with_best_neighbours,
    with_best_options,
)
from baselines.problems.space import SearchSpace, are_feasible
from pinch_env.checks import Floats
from pinch_env.physics.state import with_variables
from pinch_env.physics.variables import Power
from pinch_env.scenario import Scenario

_GUESSES = 48
_AT_A_TIME = 256  # points in one ascent
_NEARBY = 16  # settings
_CLEARLY = 0.25  # of the spread


class Survey(NamedTuple):
    """What a few settings have shown about a problem."""

    space: SearchSpace
    """With the convention that suits it."""
    guesses: Floats
    """The variables' coordinates, with those that do best on most of the settings first."""
    spread: float
    """How much feasible scores differ."""


def every_pair(settings: Floats, coordinates: Floats) -> Floats:
    """Return the points that join each of the `settings` with each of the `coordinates`."""
    return np.hstack(
        [settings.repeat(len(coordinates), axis=0), np.tile(coordinates, (len(settings), 1))]
    )


class _Trial(NamedTuple):
    """One convention's guesses (G, n), and their merits (S, G) on the settings."""

    space: SearchSpace
    guesses: Floats
    merits: Floats

    @property
    def convention(self) -> Convention:
        assert self.space.convention
        return self.space.convention


def _tried(space: SearchSpace, settings: Floats, count: int) -> _Trial:
    state = space.states(settings)
    rng = np.random.RandomState(0)  # a stream that NumPy has frozen
    guesses = np.empty((count if space.parts else 1, 0))
    for name, (each, _) in space.parts.items():
        own = each.guesses(state, count, rng)
        first = each.values(state, np.tile(own[0], (len(settings), 1)))
        state = with_variables(state, {**state.variables, name: first})
        guesses = np.hstack([guesses, own])
    merits = space.merits(every_pair(settings, guesses)).reshape(len(settings), -1)
    return _Trial(space, guesses, merits)


def _mean_ranks(merits: Floats, pooled: Floats) -> Floats:
    """Return each column's mean rank among the `pooled` merits, which are sorted in each row."""
    return np.mean([np.searchsorted(*each) for each in zip(pooled, merits, strict=True)], axis=0)


def _sloped(space: SearchSpace, points: Floats) -> np.ndarray:
    """Tell which margins change at all when the continuous numbers of some points do."""
    steps = np.random.RandomState(0).standard_normal(points.shape) * (space.n_options == 0)
    steps *= 1e-5 * np.where(space.is_setting, space.hardware.radian, 1)
    before, after = np.split(space.raw_verdict(np.vstack([points, points + steps]))[1], 2)
    return (before != after).any(axis=0)


def _best_when_solved(trials: list[_Trial], settings: Floats, spread: float) -> tuple[int, Floats]:
    """Solve each trial's variables at one setting, and return the one that does best elsewhere.

    A rough guess does not show whether the powers should keep an SNR that is just enough. Also
    return that trial's solved coordinates.
    """
    row = np.max([each.merits.max(axis=1) for each in trials], axis=0).argmax()
    hardware = trials[0].space.hardware
    steps = np.random.RandomState(0).standard_normal((_NEARBY, hardware.size))
    elsewhere = np.vstack([settings, settings[row] + (hardware.radian or 0.3) * steps])
    solved, merits = [], []
    for _, group in itertools.groupby(trials, key=lambda each: id(each.convention.following)):
        own = list(group)  # these differ only in what their guesses keep, and so ascend together
        space = own[0].space
        guesses = np.array([each.guesses[each.merits[row].argmax()] for each in own])
        points = with_best_options(space, every_pair(settings[row, None], guesses))
        scale = scale_at(space, points, spread)
        points = gradient_ascent(space, points, space.main(points), 12, scale / 30, 0).points
        solved += list(points[:, hardware.size :])
        found = space.merits(every_pair(elsewhere, points[:, hardware.size :]))
        merits.append(found.reshape(len(elsewhere), -1))
    every = np.hstack(merits)
    best = int(_mean_ranks(every, np.sort(every)).argmax())
    return best, solved[best]


def _is_clearly_better(one: _Trial, others: list[_Trial], settings: Floats, spread: float) -> bool:
    """Whether a trial guesses better than the others nearly everywhere, and once solved by much."""
    own, theirs = one.merits.max(axis=1), np.hstack([each.merits for each in others]).max(axis=1)
    if not np.mean(own > theirs) > 0.8:
        return False
    row = own.argmax()

    def solved(trial: _Trial) -> float:
        best = trial.guesses[np.argsort(-trial.merits[row], kind="stable")[:3]]
        point = best_of(trial.space, every_pair(settings[row, None], best), spread)
        return float(trial.space.merits(point[None])[0])

    merit = solved(one)
    rivals = (solved(each) + _CLEARLY * spread for each in others)
    return bool(are_feasible(np.array(merit))) and all(merit > each for each in rivals)


def survey_of(space: SearchSpace, settings: Floats, count: int = _GUESSES) -> Survey:
    """Try `count` guesses at the variables on a few `settings`, in each convention.

    The right convention is the one in which the same guess does well on most of the settings.
    A space that has one already keeps it.
    """
    scenario = space.scenario
    every = (
        [space.convention]
        if space.convention
        else conventions.conventions(scenario, space.variables.sets)
    )
    trials = [_tried(space.but(convention=each), settings, count) for each in every]
    pooled = np.sort(np.hstack([each.merits for each in trials]))
    trials.sort(key=lambda each: -_mean_ranks(each.merits, pooled).max())
    best = trials[0]
    spread = _spread(scenario, best.merits[are_feasible(best.merits)])
    as_declared = [each for each in trials if not each.convention.is_conjugated]
    if best.convention.is_conjugated and not _is_clearly_better(
        best, as_declared, settings, spread
    ):
        best = as_declared[0]
    sloped: np.ndarray | slice = slice(None)
    if scenario.goal.has_constraints:
        sloped = _sloped(best.space, every_pair(settings, best.guesses[:8]))

    def kind(trial: _Trial) -> list[int]:
        return [id(each.rule) for each in trial.convention.following.values() if each.is_complex]

    rivals = [each._replace(space=each.space.but(sloped=sloped)) for each in trials]
    rivals = [each for each in rivals if kind(each) == kind(best)]
    has_power = any(
        isinstance(s, Power) for each in rivals for s in each.convention.following.values()
    )
    solved = best.guesses[:0]
    if len(rivals) > 1 and len(settings) > 1 and (has_power or scenario.goal.has_constraints):
        rivals.sort(key=lambda each: every.index(each.convention))
        index, solved = _best_when_solved(rivals, settings, spread)
        best = rivals[index]
    order = np.argsort(-_mean_ranks(best.merits, pooled), kind="stable")
    return Survey(best.space.but(sloped=sloped), np.vstack([solved, best.guesses[order]]), spread)


def _spread(scenario: Scenario, scores: Floats) -> float:
    """Return how far the best of some scores lies above a good one, or a stand-in for that."""
    if is_in_db(scenario):
        return 3.0
    scores = np.unique(scores)  # a floor that many share would hide the rest
    if not len(scores):
        return 1.0
    return float(max(scores[-1] - scores[(len(scores) - 1) * 2 // 3], abs(scores[-1]) / 10)) or 1.0


def with_best_guesses(survey: Survey, settings: Floats) -> tuple[Floats, Floats]:
    """Return each setting with the best of a few guesses at the variables, and its merit."""
    pairs = every_pair(settings, survey.guesses[:8])
    return best_in_each(survey.space, pairs.reshape(len(settings), -1, pairs.shape[1]), 0)


def best_variables(space: SearchSpace, setting: Floats) -> tuple[Survey, Floats]:
    """Return a point with the best main variables found for one setting, with its survey."""
    survey = survey_of(space, setting[None], 3 * _GUESSES)
    space, guesses, spread = survey
    guesses = guesses[np.sort(np.unique(guesses, axis=0, return_index=True)[1])]
    count = 8 if space.has_neighbours else 3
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
