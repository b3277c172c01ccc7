"""What a link factor says. B is the batch, M the number of devices, and K·N of antennas."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


@dataclass(frozen=True)
class LinkFactor:
    """A departure from the line of sight, which multiplies each link's term."""

    fields: tuple[str, ...]
    """Its fields of a scenario. It is on when the first differs from its default."""
    of: Callable[[Scenario, Floats, Floats, Any], np.ndarray]
    """(scenario, devices (B, M, 2), positions (B, K·N), the episodes' keys) to (B, M, K·N), or to
    (B, 1, K·N) where all devices have the same. The keys are None only if it `is_known`."""
    is_known: bool = False
    """A planner may know it, as it is for `keys=None`. Otherwise only feedback shows it."""
    is_random: Callable[[Scenario], bool] = lambda scenario: True
    """Whether the factor depends on the keys, so that the links have to be measured."""
    keeps_bound: bool = False
    """Whether the factor never makes a link stronger, so that the coherent bound holds."""
    on_arrays: Callable[[Scenario], bool | None] = lambda scenario: True
    """Whether it also acts on a fixed array, which has no waveguide. None if nobody has said."""
    is_drawn_along_a_line: bool = False
    """Neighbours on a guide have like draws. A fixed array then counts as one guide, and else as
    a guide for each element."""
    strongest: Callable[[Scenario], float] = lambda scenario: 1.0
    """The size that it hardly ever exceeds. Observations leave that much room for a link."""
    is_local: bool = False
    """An antenna's factor depends on its own place alone, and not on the other antennas."""
    is_stepwise: bool = False
    """Whether it stays the same between jumps as an antenna slides, and so has no gradient."""
    of_slots: Callable[[Scenario, np.ndarray], Floats] | None = None
    """For a factor that depends on which slots are on: (scenario, on (..., S)) to (..., S)."""
    is_by_index: Callable[[Scenario], bool] = lambda scenario: False
    """Whether two devices at one place may get different known factors."""

    @property
    def field(self) -> str:
        return self.fields[0]
