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

_SPOTS = np.array([0.1, 0.33, 0.72, 0.87])  # uneven, so that no grating lobe passes for a beam


def state_as_seen(scenario: Scenario, devices: Floats, placed: np.ndarray) -> State:
    """Return the states of positions or slots (B, ...), with nothing random and no variables."""
    terms = links.terms(scenario, devices, scenario.antennas.places(scenario, placed))
    return state_of(scenario, devices, placed, terms, {})


def points(scenario: Scenario, variables: Variables, devices: Floats) -> Floats:
    """Return a few points (B, S, P, 3) for each `Phases` whose `paths` ask for links to points.

    Antennas that add up at one point of a surface need not at the others. Slots are too coarse to
    serve a surface.
    """
    found = [np.empty((len(devices), 0, len(_SPOTS), 3))]
    rules = [each.rule for each in variables.sets.values() if isinstance(each.rule, Alignment)]
    if rules and scenario.antennas.slide:
        state = state_as_seen(scenario, devices, scenario.antennas.above(scenario, devices))
        state = variables.applied(state, variables.middle_numbers(len(devices)))
        for rule in rules:
            rule.paths(asked := dataclasses.replace(state))
            if (every := asked.most_points) is not None:
                few = every[:, None, (_SPOTS * every.shape[1]).astype(int)]
                found.append(np.pad(few, [(0, 0)] * 3 + [(0, 3 - few.shape[3])]))
    return np.concatenate(found, axis=1)


def count(scenario: Scenario, variables: Variables) -> int:
    """Return how many surfaces have `points`."""
    sample = draws.layouts(scenario, draws.episode_keys(0, 1, split=draws.Split.SAMPLING))
    return points(scenario, variables, sample).shape[1]
