"""What a search can set beside a problem's variables: antennas that slide, or slots that switch.

A setting is a row of numbers in [−1, 1], as in an action of one step. Any numbers stand for a real
placement. A fixed array, with or without phase shifters, is in `planners.fixed_arrays`.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.episodes import encoding
from pinch_env.physics import geometry, links, placement, slots
from pinch_env.physics.placement import Placement
from pinch_env.physics.state import State, state_of
from pinch_env.physics.variables import Variables
from pinch_env.scenario import Scenario
from pinch_env.search.coordinate_ascent import Move

_AT_A_TIME = 2**12  # places


class Hardware(Protocol):
    scenario: Scenario
    """The scenario as a problem sees it."""
    size: int
    """The numbers in a setting."""
    radian: float
    """The change of one number that turns a phase by about a radian. It is 0 for switches."""

    def placement(self, settings: Floats, sets: Variables, numbers: Floats | None) -> Placement:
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
        return self.scenario.antennas.encoded(self.scenario, positions)

    def placed(self, settings: Floats) -> Floats:
        return encoding.decode_positions(self.scenario, np.ascontiguousarray(settings))

    def placement(self, settings: Floats, sets: Variables, numbers: Floats | None) -> Placement:
        return Placement(self.placed(settings), sets=sets, numbers=numbers)

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        positions = self.placed(settings)
        terms = links.terms(self.scenario, devices, positions, keys)
        return state_of(self.scenario, devices, positions, terms, {})

    def scattered(
        self, devices: Floats, count: int, rng: np.random.RandomState, samples: int = 1
    ) -> Floats:
        """Return settings (count, samples, K·N) that scatter around each of `count` rough plans.

        A plan puts all antennas near one device, or each near a device of its own, or anywhere.
        """
        scenario = self.scenario
        owners = rng.randint(len(devices), size=(count, self.size))
        together = np.arange(0, min(count, 2 * len(devices)), 2)
        owners[together] = together[:, None] // 2
        guides = np.arange(self.size) // scenario.n_antennas
        plans = geometry.abreast(scenario, devices)[guides, owners]
        plans[3::4] = placement.spread(scenario, rng.random(plans[3::4].shape))
        spreads = scenario.clearance * 10 ** rng.uniform(-2, 0, (count, samples, 1))
        x = plans[:, None] + spreads * rng.standard_normal((count, samples, self.size))
        return self.settings_of(x)

    def everywhere(self, point: Floats, antenna: int, places: int) -> Iterator[Move]:
        """Yield the moves of one antenna to so many even places on its guide."""
        for part in np.array_split(np.linspace(-1, 1, places), -(-places // _AT_A_TIME)):
            yield Move.of(antenna, part[None])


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

    def placement(self, settings: Floats, sets: Variables, numbers: Floats | None) -> Placement:
        return Placement(self.placed(settings), sets=sets, numbers=numbers)

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        scenario = self.scenario
        active = self.placed(settings)
        terms = links.terms(scenario, devices, scenario.antennas.places(scenario, active), keys)
        return state_of(scenario, devices, active, terms, {})

    def scattered(self, devices: Floats, count: int, rng: np.random.RandomState) -> Floats:
        """Return random settings (count, 1, K·S), each with another share of the slots on."""
        return (rng.random((count, self.size)) - rng.random((count, 1)))[:, None]

    def everywhere(self, point: Floats, antenna: int, places: int) -> Iterator[Move]:
        """Yield the move that takes one antenna from its slot, if it has one, to each or none."""
        guide, rank = divmod(antenna, self.scenario.n_antennas)
        own = np.arange(self.size).reshape(self.scenario.n_waveguides, -1)[guide]
        on = own[point[own] > 0]
        if rank <= len(on):
            trials = np.tile(point, (len(own) + 1, 1))
            trials[:, on[rank : rank + 1]] = -0.5
            trials[np.arange(len(own)), own] = 0.5
            yield Move.anywhere(trials)


def hardware_of(scenario: Scenario) -> Sliding | Switched:
    """Return the scenario's own pinching antennas."""
    return Sliding(scenario) if scenario.antennas.slide else Switched(scenario)
