"""What a search can set beside a problem's variables: antennas that slide, or slots that switch.

A setting is a row of numbers in [−1, 1], as in an action of one step. Any numbers stand for a real
placement. A fixed array, with or without phase shifters, is in `planners.fixed_arrays`.
"""

from typing import Protocol

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.episodes import encoding
from pinch_env.physics import links, slots
from pinch_env.physics.placement import Placement
from pinch_env.physics.state import State, state_of
from pinch_env.physics.variables import Variables
from pinch_env.scenario import Scenario


class Hardware(Protocol):
    scenario: Scenario
    """The scenario as a problem sees it."""
    size: int
    """The numbers in a setting."""
    radian: float
    """The change of one number that turns a phase by about a radian. It is 0 for switches."""

    def placement(self, settings: Floats, sets: Variables, codes: Floats | None) -> Placement:
        """Return the placements that `settings` (B, size) stand for, with these variables."""

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        """Return the states, without variables. With `keys`, the links have what is random."""


class Sliding:
    """Antennas on their guides. They are sorted, and pushed apart where they are too near."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.size = scenario.n_positions
        fringe = scenario.wavelength / (1 + scenario.refractive_index)
        self.radian = fringe / (np.pi * scenario.guide_length)

    def settings_of(self, positions: Floats) -> Floats:
        """Return the settings of positions (B, K·N) in metres."""
        return encoding.scaled_positions(self.scenario, positions)

    def placed(self, settings: Floats) -> Floats:
        return encoding.decode_positions(self.scenario, np.ascontiguousarray(settings))

    def placement(self, settings: Floats, sets: Variables, codes: Floats | None) -> Placement:
        return Placement(self.placed(settings), sets=sets, codes=codes)

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        positions = self.placed(settings)
        terms = links.terms(self.scenario, devices, positions, keys)
        return state_of(self.scenario, devices, positions, terms, {})


class Switched:
    """Fixed slots. One is on if its number is above 0, and among the N largest of its guide."""

    radian = 0.0

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.size = scenario.n_positions

    def settings_of(self, active: np.ndarray) -> Floats:
        """Return the settings of slots that are on or off (B, K·S)."""
        return np.where(active, 0.5, -0.5)

    def placed(self, settings: Floats) -> np.ndarray:
        return slots.largest(self.scenario, settings)

    def placement(self, settings: Floats, sets: Variables, codes: Floats | None) -> Placement:
        return Placement(self.placed(settings), sets=sets, codes=codes)

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        scenario = self.scenario
        active = self.placed(settings)
        terms = links.terms(scenario, devices, scenario.antennas.places(scenario, active), keys)
        return state_of(scenario, devices, active, terms, {})


def hardware_of(scenario: Scenario) -> Sliding | Switched:
    """Return the scenario's own pinching antennas."""
    return Sliding(scenario) if scenario.antennas.slide else Switched(scenario)
