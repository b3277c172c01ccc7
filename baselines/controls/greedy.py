"""Switch the slot that gains the most, until none gains: no learning."""

import functools

import numpy as np

from pinch_env.episodes import encoding
from pinch_env.episodes.encoding import slot_encoding
from pinch_env.episodes.tasks import Task
from pinch_env.physics.geometry import by_guide
from pinch_env.policy import Actor
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import OBJECTIVES

_NOTHING = 1e-7  # in a built-in objective's unit; for a user's, of the largest change


def _act(scenario: Scenario, observations: encoding.Singles) -> np.ndarray:
    seen = slot_encoding.parts(scenario, observations)
    largest = np.abs(seen.change).max(axis=1)
    nothing = _NOTHING * (1 if scenario.objective in OBJECTIVES.built_in else largest)
    best = np.where(
        seen.change.max(axis=1) > nothing, seen.change.argmax(axis=1), scenario.n_positions
    )
    # Zero forcing earns nothing until enough guides are lit, so light another.
    is_dark = np.repeat(
        ~by_guide(scenario, seen.active).any(axis=-1), scenario.n_slots or 0, axis=1
    )
    strength = (seen.pairs**2).sum(axis=(1, 3)) * is_dark
    is_stuck = (largest <= nothing) & strength.any(axis=1)
    return np.where(is_stuck, strength.argmax(axis=1), best)


def follow(task: Task) -> Actor:
    return functools.partial(_act, task.scenario)
