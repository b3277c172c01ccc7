"""Starts for a problem's search from the rule behind `ChannelActions`, under many weights.

That rule scans hundreds of places for each antenna in the time that a problem takes to rate a few.
"""

import itertools

import numpy as np

from baselines.problems.hardware import Sliding
from baselines.problems.survey import Survey, with_best_guesses
from pinch_env.checks import Floats
from pinch_env.search import reception, surfaces

_AROUND = 12  # trials around the best weights, in each round
_ROUNDS = 2
_KEPT = 3
_USUAL_LINKS = 32  # devices × antennas, beyond which there are fewer trials


def _usual(survey: Survey, nodes: int) -> Floats:
    """Return rows of weights, v and ln α, with the likeliest first."""
    scenario = survey.space.scenario
    alike, _, *apart = reception.usual_weights(nodes)
    separations = (0.5, 0) if scenario.n_waveguides > 1 else (0,)
    rows = [[*alike, v, a] for a, v in itertools.product((0, 0.8, 1.8), separations)]
    return np.array(rows + [[*each, 0, 0] for each in apart])


def settings(survey: Survey, effort: float) -> Floats:
    """Return the few best settings that the rule gives, as the problem rates them."""
    space = survey.space
    scenario = space.scenario
    hardware = Sliding(scenario)
    share = min(effort * _USUAL_LINKS / (scenario.n_devices * scenario.n_positions), effort, 8)
    if share < 1 / 16:
        return np.empty((0, hardware.size))
    points = surfaces.points(scenario, space.variables, space.devices[None])
    carriers = scenario.goal.carriers_in(scenario)
    rng = np.random.RandomState(0)  # a stream that NumPy has frozen
    rows = _usual(survey, scenario.n_devices + points.shape[1])
    rows = rows[: max(2, round(len(rows) * share))]
    shifts = np.zeros((len(rows), hardware.size))
    tried = np.empty((0, rows.shape[1]))
    found, merits = np.empty((0, hardware.size)), np.empty(0)
    for _ in range(1 + _ROUNDS):
        aims = reception.Aims(
            rows[:, :-1],
            np.exp(rows[:, -1]),
            points.repeat(len(rows), axis=0),
            carriers if len(carriers) > 1 else (),
        )
        devices = np.tile(space.devices, (len(rows), 1, 1))
        placed = reception.placed(scenario, devices, shifts, aims, reception.DEFAULT_WAVELENGTHS)
        own = hardware.settings_of(placed)
        tried, found = np.vstack([tried, rows]), np.vstack([found, own])
        merits = np.append(merits, with_best_guesses(survey, own)[1])
        count = max(1, round(_AROUND * share))
        rows = tried[merits.argmax()] + 0.06 * rng.standard_normal((count, tried.shape[1]))
        shifts = 0.1 * scenario.clearance * rng.standard_normal((count, hardware.size))
    return found[np.argsort(-merits, kind="stable")[:_KEPT]]
