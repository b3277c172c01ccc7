"""The probability that a device's rate is below a threshold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pinch_bench.running.stored_episodes import StoredEpisodes
from pinch_bench.statistics import seeds
from pinch_bench.statistics.intervals import Interval, share_interval
from pinch_bench.statistics.ranking import Ranking
from pinch_env.checks import real_number
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import OBJECTIVES

_NO_RATES = "objective={!r} does not ask for the devices' rates, so there is no outage"


@dataclass(frozen=True)
class Outage:
    """The outage of one policy in one scenario. A failed episode is an outage of every device."""

    rate: float
    point: int
    policy: str
    probability: float
    """The probability that a device's rate at a scored step is below `rate`."""
    interval: Interval
    of_any_device: float
    """The probability that at least one device's rate is below `rate`."""
    of_any_device_interval: Interval


def checked_rates(
    rates: float | Iterable[float] | None, scenarios: Sequence[Scenario]
) -> list[float]:
    if rates is None:
        return []
    listed = list(rates) if isinstance(rates, Iterable) else [rates]
    for kind in {each.kind for each in scenarios}:
        if listed and not kind.scores_placements:
            raise ValueError(
                f"under {kind.name} a rate depends on what went before, so there is no outage"
            )
    for each in scenarios if listed else ():
        if each.objective in OBJECTIVES and not each.goal.has_rates(each):
            raise ValueError(_NO_RATES.format(each.objective))
    return list(dict.fromkeys(real_number("outage", rate, 1e-9, 1e4) for rate in listed))


def _of_row(
    stored: StoredEpisodes, point: int, members: list[str], rate: float
) -> tuple[np.ndarray, ...]:
    """Return each episode's share of events in outage, and its number of events.

    Both have shape (2, seeds, episodes): first for one device, and then for any device.
    """
    by_seed = []
    for member in members:
        parts = []
        for rates in stored.rates(point, member):
            if np.isnan(rates).all():
                raise ValueError(
                    _NO_RATES.format(stored.settings["scenarios"][str(point)]["objective"])
                )
            below = rates < rate * (1 - 1e-12)
            exists = np.isfinite(rates)
            hits = below.sum(axis=(1, 2)), below.any(axis=2).sum(axis=1)
            events = exists.sum(axis=(1, 2)), exists.any(axis=2).sum(axis=1)
            parts.append([np.divide(hits, events), events])
        by_seed.append(np.concatenate(parts, axis=-1))
    return tuple(np.stack(by_seed, axis=2))


def _interval(shares: np.ndarray, events: np.ndarray) -> Interval:
    """Return a probability's interval, from shares of events of shape (seeds, episodes)."""
    ends = share_interval(shares.mean(axis=0), float(events.mean()))
    low, high = seeds.widened(ends, float(shares.mean()), seeds.half_width(shares), 0.0) or ends
    return low, min(high, 1.0)


def measured(
    stored: StoredEpisodes, rankings: Sequence[Ranking], rates: list[float]
) -> list[Outage]:
    """Return the outage of every row of every ranking, at each of the `rates`."""
    found = []
    for rate in rates:
        for point, ranking in enumerate(rankings):
            for row in ranking.rows:
                shares, events = _of_row(stored, point, row.members, rate)
                one, some = map(_interval, shares, events)
                means = shares.mean(axis=1).mean(axis=1).tolist()
                found.append(
                    Outage(
                        rate,
                        point,
                        row.policy,
                        probability=means[0],
                        interval=one,
                        of_any_device=means[1],
                        of_any_device_interval=some,
                    )
                )
    return found
