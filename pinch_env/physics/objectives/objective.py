"""What an objective says. B is the batch and M the number of devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.allocation import totals
from pinch_env.physics.access.scheme import Pieces
from pinch_env.physics.access.users import users_share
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
    more: Mapping[str, Floats] = MappingProxyType({})
    """The objective's own keys, such as `value` and `powers_mw`."""

    def info(self) -> dict[str, Any]:
        shares, rates, min_rate, sum_rate, score, more = self
        info = {
            "shares": shares,
            "rates": rates,
            "min_rate": min_rate,
            "sum_rate": sum_rate,
            "score": score,
        }
        if more:
            info.update(more)
        return info


@dataclass(frozen=True)
class Quantity:
    """How an objective's values are shown and compared. Stored results keep it."""

    label: str
    unit: str = ""
    lower_is_better: bool = False
    note: str = ""
    """What a reader of its means has to know."""

    def are_amounts(self, values: Any) -> bool:
        """Whether a ratio of such values means anything. If not, they compare by difference."""
        return "dB" not in self.unit and not np.any(np.less(values, 0))

    def share_of(self, bound: float, score: float) -> float | None:
        """How much of a bound on the score a value reaches, if the two are amounts."""
        above, below = (-bound, -score) if self.lower_is_better else (score, bound)
        return above / below if below > 0 and self.are_amounts(above) else None

    @property
    def difference_unit(self) -> str:
        return "dB" if self.unit in ("dBm", "dBW") else self.unit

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
    """How time, band or power is shared: for the best "min" rate, the best "sum", or "equal"."""
    ties_stall = False
    """The value follows one device alone, so a search does better on a softened minimum."""
    worst_score: ClassVar[float | None] = None
    """No placement scores lower, and a failed episode gets it. None where it is not known."""
    info_keys: ClassVar[tuple[str, ...]] = ("value",)
    """Those that it adds to `info`."""

    @property
    def shares_for(self) -> str:
        """What an access scheme is told to share for."""
        return "sum" if self.allocation == "sum" else "min"

    def refuses(self, scenario: Scenario, feeds: int) -> str:
        """Why it has no value under the scenario's access with so many feeds, if it has none."""
        return ""

    def score_of_silence(self, scenario: Scenario) -> float:
        """With every rate at 0."""
        return float(self.quantity.signed(self.value(np.zeros((1, scenario.n_devices)))[0]))

    def capped(self, scenario: Scenario, min_rates: Floats) -> np.ndarray:
        """Which of the episodes with these min rates were infeasible, and got a cap as value."""
        return np.zeros(len(min_rates), bool)

    def caveat(self, scenario: Scenario, min_rates: Floats) -> str:
        """What a report has to say of episodes with these min rates, if anything."""
        return ""

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.label, self.unit, self.lower_is_better)

    def rates(
        self, scenario: Scenario, channel: np.ndarray, allocation: str
    ) -> tuple[Floats, Floats]:
        """The shares and rates under the scenario's access."""
        allocation = "equal" if self.allocation == "equal" else allocation
        if scenario.access in ACCESS.built_in:
            return scenario.scheme.share(channel, self.shares_for, allocation)
        return users_share(scenario, channel, self.shares_for, allocation)

    def scored(self, scenario: Scenario, channel: np.ndarray, allocation: str) -> Scored:
        """From H (B, K, M), or from the gains (B, M) for a scheme that takes those."""
        shares, rates = self.rates(scenario, channel, allocation)
        value = self.value(rates)
        score = np.array(self.quantity.signed(value))
        return Scored(shares, rates, *totals(rates), score, {"value": value})

    def tie_break(
        self, scenario: Scenario, channel: np.ndarray, rates: Floats, allocation: str
    ) -> Floats:
        """Merits below the `worst_score` for channels that have it, so that a search finds its way.

        Silent devices are left out of a min rate, so that the others are still served.
        """
        heard = np.where(rates > 0, rates, np.inf).min(axis=-1)
        return -1 / (1 + np.where(heard < np.inf, heard, 0))

    def has_bound(self, scenario: Scenario) -> bool:
        return False

    def ceiling(self, scenario: Scenario, gains: Floats) -> Pieces:
        """As `Access.ceiling`, of a positive amount from which `score_at_most` follows."""
        raise NotImplementedError

    def score_at_most(self, scenario: Scenario, ceiling: float) -> float:
        """The score that no channel exceeds whose `ceiling` is at most this."""
        return ceiling
