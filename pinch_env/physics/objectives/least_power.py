"""The least total transmit power at which every device gets `target_rate`, in dBm."""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.allocation import totals
from pinch_env.kernels.channel import gains_of
from pinch_env.physics.access.scheme import Pieces, PowerControl
from pinch_env.physics.objectives.objective import Objective, Quantity, Scored
from pinch_env.physics.objectives.rates import MIN
from pinch_env.scenario import Scenario

MOST_DBM = 60.0
_MOST_MW = 10 ** (MOST_DBM / 10)


def powers_mw(scenario: Scenario) -> Floats:
    """Return each device's `tx_power_dbm` in mW, shape (M,)."""
    return 10 ** (np.broadcast_to(scenario.tx_power_dbm, scenario.n_devices) / 10)


def at_one_milliwatt(scenario: Scenario, channel: np.ndarray) -> np.ndarray:
    """Scale a channel H (B, K, M), or gains (B, M), to a transmit power of 1 mW."""
    return channel * (powers_mw(scenario) ** (-1 if channel.ndim == 2 else -0.5))


def power_control(scenario: Scenario) -> PowerControl:
    """Return what the scheme knows of powers. A scenario without it refuses these objectives."""
    assert scenario.scheme.power is not None
    return scenario.scheme.power


def mean_gain(scenario: Scenario, gains: Floats) -> Pieces:
    """The mean gain at 1 mW that the scheme's `PowerControl.floor` is for, and its slopes."""
    own = at_one_milliwatt(scenario, gains)
    count = scenario.n_devices
    if power_control(scenario).mean == "geometric":
        mean = np.exp(np.log(own).mean(axis=-1, keepdims=True))
        return mean, (mean / (count * gains))[:, None]
    mean = 1 / (1 / own).mean(axis=-1, keepdims=True)
    return mean, (mean / own * mean / (count * gains))[:, None]


class OfPowers(Objective):
    """An objective of the least powers that give all devices one rate."""

    info_keys = ("value", "powers_mw")

    def refuses(self, scenario: Scenario, feeds: int) -> str:
        power = scenario.scheme.power
        pair = f"objective={scenario.objective!r} with access={scenario.access!r}"
        if power is None or scenario.objective in power.leaves_out:
            return f"{pair} is not modelled"
        return f"{pair} takes one feed, got {feeds}" if power.one_feed and feeds > 1 else ""

    def _scored(self, shares: Floats, common: Floats, powers: Floats, value: Floats) -> Scored:
        rates = np.repeat(common[:, None], powers.shape[1], axis=1)
        more = {"value": value, "powers_mw": powers}
        return Scored(shares, rates, *totals(rates), np.array(self.quantity.signed(value)), more)

    def tie_break(
        self, scenario: Scenario, channel: np.ndarray, rates: Floats, allocation: str
    ) -> Floats:
        """Rank infeasible channels by their min rate at full power."""
        channel = gains_of(channel) if scenario.scheme.takes_gains else channel
        rates = MIN.rates(scenario, channel, allocation)[1]
        least = rates.min(axis=-1)
        merit = np.where(least > 0, least, MIN.tie_break(scenario, channel, rates, allocation))
        return (self.worst_score or 0) - 1 / (2 + merit)

    def has_bound(self, scenario: Scenario) -> bool:
        return True


class _LeastPower(OfPowers):
    worst_score = -MOST_DBM

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.label, self.unit, True, "Means are of dBm, and not of milliwatts.")

    def scored(self, scenario: Scenario, channel: np.ndarray, allocation: str) -> Scored:
        """Where the target takes over 60 dBm, the devices share that power and get no rate."""
        target = np.full(len(channel), scenario.target_rate)
        shares, powers = power_control(scenario).least(
            at_one_milliwatt(scenario, channel), target, allocation, _MOST_MW
        )
        total = totals(powers)[1]
        if (missed := ~(total <= _MOST_MW)).any():
            total[missed] = _MOST_MW
            powers[missed] = _MOST_MW / powers.shape[1]
            target[missed] = 0
        return self._scored(shares, target, powers, 10 * np.log10(total))

    def capped(self, scenario: Scenario, min_rates: Floats) -> np.ndarray:
        return min_rates < scenario.target_rate * (1 - 1e-9)

    def caveat(self, scenario: Scenario, min_rates: Floats) -> str:
        count = int(self.capped(scenario, min_rates).sum())
        episodes = "1 episode" if count == 1 else f"{count} episodes"
        when = f"at some steps of {episodes}" if scenario.scored_steps > 1 else f"in {episodes}"
        text = (
            f"The target is out of reach within {MOST_DBM:g} dBm {when}, counted as {MOST_DBM:g}."
        )
        return text if count else ""

    def ceiling(self, scenario: Scenario, gains: Floats) -> Pieces:
        """Return a tangent of 1 / P in 1/mW, which has degree 1, so is concave if P is convex."""
        power = power_control(scenario)
        target = np.full(len(gains), scenario.target_rate)
        if not power.is_convex:
            floor = power.floor(target[:1], scenario.n_devices)
            return tuple(each / floor for each in mean_gain(scenario, gains))  # type: ignore[return-value]
        powers = power.least(at_one_milliwatt(scenario, gains), target, "optimal", np.inf)[1]
        powers = np.minimum(powers, 1e290)
        total = powers.sum(axis=-1, keepdims=True)
        return 1 / total, (powers / total / total / gains)[:, None]

    def score_at_most(self, scenario: Scenario, ceiling: float) -> float:
        return max(10 * np.log10(max(ceiling, 1e-300)), -MOST_DBM)


def needs_the_channel(rates: Floats) -> Floats:
    """Stand in for `Objective.value` where the rates alone do not give the value."""
    raise ValueError("this objective follows from the channel, and not from the rates")


LEAST_POWER = _LeastPower(needs_the_channel, "Least power", "dBm", lower_is_better=True)
