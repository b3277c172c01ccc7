"""What a baseline leaves open: a problem's variables, and a hybrid array's phase shifts."""

import itertools

import numpy as np

from baselines.planners.fixed_arrays import FixedArray
from baselines.problems import local, polishing
from baselines.problems.hardware import Sliding, Switched
from baselines.problems.space import SearchSpace
from baselines.problems.survey import Survey, best_variables, survey_of, with_best_guesses
from pinch_env.checks import Floats
from pinch_env.physics.placement import Placement

ONLY_POSITIONS = "It chooses only positions, and gets the best variables found for them."
_STARTS = 96
_FINALISTS = 6
_SAMPLES_FOR_A_RULE = 16


def _steered(array: FixedArray, devices: Floats) -> Floats:
    """Return settings that point each chain at one device, or at a random mix of the devices."""
    rng = np.random.RandomState(0)  # a stream that NumPy has frozen
    count = len(devices)
    links = array.links(devices[None], None)[0].reshape(count, array.chains, -1)
    chains = np.arange(array.chains)
    aims = [np.full_like(chains, m) for m in range(count)]
    aims += [rng.permutation(count)[chains % count] for _ in range(_STARTS // 3)]
    mixes = rng.standard_normal((_STARTS, count, array.chains, 2)) @ [1, 1j]
    mixes /= np.abs(links).mean(axis=2) + 1e-100
    sums = itertools.chain(
        (links[aim, chains] for aim in aims), np.einsum("smr,mre->sre", mixes, links)
    )
    return np.unique([-np.angle(each).ravel() / np.pi for each in sums], axis=0)


def _with_phase_shifts(space: SearchSpace, array: FixedArray) -> tuple[Survey, Floats]:
    """Ascend from steered settings, over the phase shifts and the variables together."""
    settings = _steered(array, space.devices)
    survey = survey_of(space, settings[:: -(-len(settings) // 5)])
    space, _, spread = survey
    points, merits = with_best_guesses(survey, settings)
    points = points[np.argsort(-merits, kind="stable")[: 4 * _FINALISTS]]
    points = local.with_best_options(space, points)
    free = space.main(points) | space.is_setting
    points, merits, _ = local.gradient_ascent(space, points, free, 10, spread / 10, spread / 1000)
    points = points[np.argsort(-merits, kind="stable")[:_FINALISTS]]
    points, merits, _ = local.to_convergence(space, points, free, spread)
    point = local.best_of(space, points[merits.argmax(), None], spread)
    return survey._replace(space=polishing.on_samples(space)), point


def complete(space: SearchSpace, placed: Floats) -> Placement:
    """Return positions, or an array's x, with the best that can be found for the rest."""
    hardware = space.hardware
    has_shifters = isinstance(hardware, FixedArray) and hardware.size > 0
    if space.variables.measured and not has_shifters:  # one channel does not show the best rule
        space = polishing.on_samples(space, _SAMPLES_FOR_A_RULE)
    if isinstance(hardware, FixedArray) and has_shifters:
        survey, point = _with_phase_shifts(space, hardware)
    else:
        setting = (
            hardware.settings_of(placed)
            if isinstance(hardware, Sliding | Switched)
            else np.empty(0)
        )
        survey, point = best_variables(space, setting)
        survey = survey._replace(space=survey.space.but(samples=None))
    space, point, notes = polishing.polish(survey, point, may_move=has_shifters)
    found = space.placement(point, notes)
    found.positions = placed  # as they were given, with no detour through a setting
    return found
