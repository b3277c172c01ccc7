"""What an objective says. B is the batch and M the number of devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pinch_env.checks import Floats, finite_array
from pinch_env.kernels.allocation import totals
from pinch_env.physics.access.scheme import Pieces
from pinch_env.scenario import Scenario
from pinch_env.tables import ACCESS

RATE_UNIT = "bit/s/Hz"


class Scored(NamedTuple):
    """For a batch: (B, M) twice, then (B,). The names are those of an environment's `info`."""

    shares: Floats
    rates: Floats
    min_rate: Floats
    sum_rate: Floats
    score: Floats

    def info(self) -> dict[str, Any]:
        return self._asdict()


@dataclass(frozen=True)
class Quantity:
    """How an objective's values are shown and compared. Stored results keep it."""

    label: str
    unit: str = ""
    lower_is_better: bool = False

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def text(self, value: float, style: str = ".3f") -> str:
        return f"{value:{style}} {self.unit}".rstrip()

    def signed(self, numbers: Any) -> Any:
        """Values from scores, or scores from values. A higher score is always better."""
        return 0.0 - numbers if self.lower_is_better else numbers


@dataclass(frozen=True)
class Objective:
    """What a placement is judged by."""

    value: Callable[[Floats], Floats]
    """The devices' rates (B, M), in bit/s/Hz, to values (B,)."""
    label: str = "Value"
    unit: str = ""
    lower_is_better: bool = False
    allocation: str = "min"
    """Whether time, band or power is shared for the best "min" rate, or the best "sum"."""

    ties_stall = False
    """The value follows one device alone, so a search does better on a softened minimum."""

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.label, self.unit, self.lower_is_better)

    def rates(
        self, scenario: Scenario, channel: np.ndarray, allocation: str
    ) -> tuple[Floats, Floats]:
        """The shares and rates under the scenario's access."""
        shares, rates = scenario.scheme.share(channel, self.allocation, allocation)
        if scenario.access not in ACCESS.built_in:
            rates = finite_array(f"the rates of access={scenario.access!r}", rates)
            shape = len(channel), channel.shape[-1]
            if rates.shape != shape or np.shape(shares) != shape:
                raise ValueError(
                    f"access={scenario.access!r} must give shares and rates of shape {shape}"
                )
        return shares, rates

    def scored(self, scenario: Scenario, channel: np.ndarray, allocation: str) -> Scored:
        """From H (B, K, M), or from the gains (B, M) for a scheme that takes those."""
        shares, rates = self.rates(scenario, channel, allocation)
        return Scored(shares, rates, *totals(rates), self.quantity.signed(self.value(rates)))

    def has_bound(self, scenario: Scenario) -> bool:
        return False

    def ceiling(self, scenario: Scenario, gains: Floats) -> Pieces:
        """As `Access.ceiling`, for an objective that `has_bound`."""
        raise NotImplementedError
