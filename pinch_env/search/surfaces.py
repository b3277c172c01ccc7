"""Where a problem's surfaces are, so that the antennas can serve each as one more node."""

import dataclasses

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.physics import links
from pinch_env.physics.state import State, state_of
from pinch_env.physics.variables import Variables
from pinch_env.physics.variables.phases import Alignment
from pinch_env.scenario import Scenario


def state_as_seen(scenario: Scenario, devices: Floats, placed: np.ndarray) -> State:
    """Return the states of positions or slots (B, ...), with nothing random and no variables."""
    terms = links.terms(scenario, devices, scenario.antennas.places(scenario, placed))
    return state_of(scenario, devices, placed, terms, {})


def centres(scenario: Scenario, variables: Variables, devices: Floats) -> Floats:
    """Return a point (B, P, 3) for each `Phases` whose `paths` ask for links to other points.

    It is the mean of those points. Slots are too coarse to serve one.
    """
    found = [np.empty((len(devices), 0, 3))]
    rules = [each.rule for each in variables.sets.values() if isinstance(each.rule, Alignment)]
    if rules and scenario.antennas.slide:
        state = state_as_seen(scenario, devices, scenario.antennas.above(scenario, devices))
        state = variables.applied(state, variables.middle_numbers(len(devices)))
        for rule in rules:
            rule.paths(asked := dataclasses.replace(state))
            if (points := asked.most_points) is not None:
                centre = points.mean(axis=1, keepdims=True)
                found.append(np.pad(centre, ((0, 0), (0, 0), (0, 3 - centre.shape[2]))))
    return np.concatenate(found, axis=1)


def count(scenario: Scenario, variables: Variables) -> int:
    """Return how many `centres` each layout has."""
    sample = draws.layouts(scenario, draws.episode_keys(0, 1, split=draws.Split.SAMPLING))
    return centres(scenario, variables, sample).shape[1]
