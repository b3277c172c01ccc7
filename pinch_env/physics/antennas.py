"""The two ways to set antennas: they slide along their guides, or fixed slots are switched on.

A placement's `positions` are K·N numbers in metres, or K·S truth values. Code that serves both
calls `scenario.antennas`, which is `SLIDING` or `SLOTS`. B is the batch.
"""

from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array
from pinch_env.draws import Keys
from pinch_env.kernels.placement import decode
from pinch_env.physics import geometry, links, placement, slots
from pinch_env.physics.geometry import Geometry, by_guide
from pinch_env.scenario import Scenario

_LINKS = 2**18  # at a time, which keeps memory flat


class Antennas:
    """Antennas that slide. Each function says what it is for; `Slots` has the same ones."""

    name = "positions"
    """What a placement is called in `info`, in the options of `reset` and in an `Outcome`."""
    dtype: type = float
    slide = True
    refusal_to_slide = ""
    """Why something that slides antennas cannot serve them, if it cannot."""
    as_given = staticmethod(placement.checked_positions)
    """Returns a user's placement as an array, or raises a ValueError if it is infeasible."""
    above = staticmethod(placement.above)
    """The placements (B, ...) nearest to devices (B, M, 2)."""
    uniform = staticmethod(placement.uniform)
    """Evenly spread placements (B, ...), one for each layout (B, M, 2)."""
    spread = staticmethod(placement.spread)
    """A feasible placement made from one number in [0, 1] for each antenna or slot."""
    channel = staticmethod(links.of_positions)
    """The true channel of placements (B, ...), for devices (B, M, 2) in the episodes `keys`,
    whose geometry may be at hand."""

    def checked(self, scenario: Scenario, given: Any) -> np.ndarray:
        """Return a user's placement `as_given`, with each guide's antennas in order."""
        return placement.ordered(scenario, self.as_given(scenario, given))

    def gathered(self, scenario: Scenario, x: Floats) -> np.ndarray:
        """Return the placement that gathers each guide's antennas at its entry of `x` (K,)."""
        steps = np.arange(scenario.n_antennas) - (scenario.n_antennas - 1) / 2
        in_phase = x[:, None] + steps * placement.in_phase_spacing(scenario)
        return placement.project(scenario, in_phase.ravel())

    def places(self, scenario: Scenario, placed: np.ndarray) -> Floats:
        """Return the x of every antenna or slot of placements (B, ...), whether it is on or not."""
        return placed

    def radiating(self, scenario: Scenario, placed: np.ndarray, each_alone: Any) -> Any:
        """Return the links (B, P, ...) to their `places`, with each one's share of the power."""
        return each_alone

    def of_numbers(self, numbers: Floats) -> np.ndarray:
        """Return the placements that were stored as plain numbers."""
        return numbers.copy()

    def of_shown(self, positions: Floats) -> np.ndarray:
        """Return the placements that `slots.shown` made these positions of."""
        return positions

    def encoded(self, scenario: Scenario, placed: np.ndarray) -> Floats:
        """Return placements as the numbers of a one-step action: −1 at a feed, 1 at a far end."""
        fed = geometry.fed(scenario, placed)
        return (2 * fed / scenario.guide_lines.antenna_lengths - 1).clip(-1, 1)

    def decoded(self, scenario: Scenario, actions: Floats) -> np.ndarray:
        """Return the feasible placements (B, ...) that such numbers ask for."""
        lengths = scenario.guide_lines.lengths
        if scenario.n_waveguides == 1:
            positions, finite = decode(actions, scenario.spacing, lengths)
        else:
            each = by_guide(scenario, actions)
            along, finite = decode(each.reshape(-1, each.shape[-1]), scenario.spacing, lengths)
            positions = geometry.in_room(scenario, along.reshape(each.shape))
        if not finite:
            finite_array("action", actions.squeeze(0) if len(actions) == 1 else actions)
        return positions


class Slots(Antennas):
    """Fixed slots. In an action, one is on if its number is above 0 and among the N largest."""

    name = "active"
    dtype = bool
    slide = False
    refusal_to_slide = "slides antennas, and these are fixed slots"
    as_given: Any = staticmethod(slots.checked_active)
    checked: Any = as_given
    above: Any = staticmethod(slots.above)
    uniform: Any = staticmethod(slots.uniform)
    spread: Any = staticmethod(slots.spread)

    def channel(  # type: ignore[override]
        self,
        scenario: Scenario,
        devices: Floats,
        placed: np.ndarray,
        keys: Keys | None,
        at_hand: Geometry | None,
    ) -> np.ndarray:
        found = np.empty((len(placed), scenario.n_waveguides, scenario.n_devices), complex)
        step = max(1, _LINKS // (scenario.n_devices * scenario.n_positions))
        for part in (slice(first, first + step) for first in range(0, len(placed), step)):
            own = None if keys is None else keys[part]
            terms = links.terms(scenario, devices[part], self.places(scenario, placed[part]), own)
            found[part] = slots.matrix(scenario, terms, placed[part])
        return found

    def gathered(self, scenario: Scenario, x: Floats) -> np.ndarray:
        return slots.nearest(scenario, x[None])[0]

    def places(self, scenario: Scenario, placed: np.ndarray) -> Floats:
        return slots.positions(scenario, len(placed))

    def radiating(self, scenario: Scenario, placed: np.ndarray, each_alone: Any) -> Any:
        on = by_guide(scenario, placed)
        split = np.sqrt(scenario.n_antennas / np.maximum(on.sum(axis=-1, keepdims=True), 1))
        return each_alone * (slots.weights(scenario, on) * split).reshape(len(on), 1, -1)

    def of_numbers(self, numbers: Floats) -> np.ndarray:
        return numbers > 0

    def of_shown(self, positions: Floats) -> np.ndarray:
        return np.isfinite(positions)

    def encoded(self, scenario: Scenario, placed: np.ndarray) -> Floats:
        return np.where(placed, 1.0, -1.0)

    def decoded(self, scenario: Scenario, actions: Floats) -> np.ndarray:
        return slots.largest(scenario, np.clip(finite_array("action", actions), -1, 1))


SLIDING = Antennas()
SLOTS = Slots()
