"""The two ways to set antennas: they slide along their guides, or fixed slots are switched on.

A placement's `positions` are K·N numbers in metres, or K·S truth values. Code that serves
both asks `scenario.antennas`, which is one of the two entries here. B is the batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.physics import links, placement, slots
from pinch_env.physics.geometry import Geometry
from pinch_env.scenario import Scenario


@dataclass(frozen=True)
class Antennas:
    """What a placement is, and the few functions that depend on it."""

    name: str
    """What a placement is called in `info`, in the options of `reset` and in an `Outcome`."""
    slide: bool
    """Whether a placement is a row of positions."""
    checked: Callable[[Scenario, Any], np.ndarray]
    """Returns a user's placement as an array, or raises a ValueError if it is infeasible."""
    above: Callable[[Scenario, Floats], np.ndarray]
    """The placements (B, ...) nearest to devices (B, M, 2)."""
    uniform: Callable[[Scenario, Floats], np.ndarray]
    """Evenly spread placements (B, ...), one for each layout (B, M, 2)."""
    spread: Callable[[Scenario, Floats], np.ndarray]
    """A feasible placement made from one number in [0, 1] for each antenna or slot."""
    places: Callable[[Scenario, np.ndarray], Floats]
    """The x of every antenna or slot of placements (B, ...), whether it is on or not."""
    channel: Callable[[Scenario, Floats, np.ndarray, Keys | None, Geometry | None], np.ndarray]
    """The true channel of placements (B, ...), for devices (B, M, 2) in the episodes `keys`,
    whose geometry may be at hand."""


def _checked_positions(scenario: Scenario, positions: Any) -> Floats:
    return placement.ordered(scenario, placement.checked_positions(scenario, positions))


def _places_of_sliding_antennas(scenario: Scenario, positions: Floats) -> Floats:
    return positions


def _places_of_slots(scenario: Scenario, active: np.ndarray) -> Floats:
    return slots.positions(scenario, len(active))


def _channel_of_slots(
    scenario: Scenario,
    devices: Floats,
    active: np.ndarray,
    keys: Keys | None,
    at_hand: Geometry | None,
) -> np.ndarray:
    terms = links.terms(scenario, devices, slots.positions(scenario, len(active)), keys, at_hand)
    return slots.matrix(scenario, terms, active)


SLIDING = Antennas(
    name="positions",
    slide=True,
    checked=_checked_positions,
    above=placement.above,
    uniform=placement.uniform,
    spread=placement.spread,
    places=_places_of_sliding_antennas,
    channel=links.of_positions,
)
SLOTS = Antennas(
    name="active",
    slide=False,
    checked=slots.checked_active,
    above=slots.above,
    uniform=slots.uniform,
    spread=slots.spread,
    places=_places_of_slots,
    channel=_channel_of_slots,
)
