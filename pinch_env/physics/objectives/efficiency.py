"""Energy efficiency in bit/J/Hz: the most of M R / (P(R) + P_c) over a rate R common to all.

P(R) is the least total power for that rate. It is convex, so the ratio has one peak, where
R P′(R) = P(R) + P_c. R stops short of the peak where the powers would pass `tx_power_dbm`.
"""

from collections.abc import Callable

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.allocation import max_min
from pinch_env.physics.access.scheme import Pieces
from pinch_env.physics.objectives.least_power import (
    OfPowers,
    at_one_milliwatt,
    mean_gain,
    needs_the_channel,
    power_control,
    powers_mw,
)
from pinch_env.physics.objectives.objective import Scored
from pinch_env.physics.objectives.rates import MIN
from pinch_env.scenario import Scenario

_STEP = 1e-5  # relative, for P′. The value is flat at its peak, so its error is this squared.
_LOWEST = 1e-7  # of the highest rate, where the search for the peak begins


def _best_rates(
    scenario: Scenario,
    needs: Callable[[Floats, np.ndarray], tuple[Floats, Floats]],
    highest: Floats,
) -> Floats:
    """Find the common rate R (B,) with the best efficiency, up to `highest`.

    `needs(rates, rows)` returns the total power that those rates take in those rows of the batch,
    and the share of the allowed power that this is.
    """
    from scipy.optimize.elementwise import find_root  # a slow import

    circuit = 10 ** (scenario.circuit_power_dbm / 10)

    def excess(shares: Floats, rows: np.ndarray) -> Floats:
        """Above 0 where R, as a share of the highest, is beyond the peak or the allowed power."""
        rates = (shares * highest[rows]).ravel()
        rows = rows.ravel()
        total, load = needs(np.append(rates, rates * (1 + _STEP)), np.append(rows, rows))
        total, later = np.split(total, 2)
        worth = np.maximum((later - total) / _STEP - total, 0) / circuit
        most = np.nan_to_num(np.maximum(worth, load[: len(rates)]), nan=1e300, posinf=1e300)
        return np.log((1 + 1e3 * np.minimum(most, 1e200)) / (1 + 1e3)).reshape(shares.shape)

    (rows,) = np.nonzero(highest > 1e-200)
    rates = np.zeros(len(highest))
    with np.errstate(over="ignore", invalid="ignore"):
        limits = {"xrtol": 1e-10, "fatol": 1e-9}
        found = find_root(excess, (_LOWEST, 1 + 1e-6), args=(rows,), tolerances=limits)
    rates[rows] = highest[rows] * np.where(found.success, found.x, _LOWEST)
    return rates


def _highest_rates(scenario: Scenario, channel: np.ndarray) -> Floats:
    """Return rates (B,) that are too high to be passed within the allowed power."""
    if scenario.scheme.link == "up" or not scenario.scheme.takes_gains:
        return MIN.rates(scenario, channel, "optimal")[1].min(axis=-1)
    return max_min(channel)[2]  # taking turns, the limit is on the mean power, and not on a turn's


def _value(scenario: Scenario, rates: Floats, total_mw: Floats) -> Floats:
    """The efficiency in bit/J/Hz, when each device gets its row's rate from this total power."""
    return 1e3 * scenario.n_devices * rates / (total_mw + 10 ** (scenario.circuit_power_dbm / 10))


class _Efficiency(OfPowers):
    worst_score = 0.0

    def scored(self, scenario: Scenario, channel: np.ndarray, allocation: str) -> Scored:
        own = at_one_milliwatt(scenario, channel)
        allowed = powers_mw(scenario)
        least = power_control(scenario).least

        def needs(rates: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
            powers = least(own[rows], rates, allocation, np.inf)[1]
            total = np.einsum("bm->b", powers)
            is_up = scenario.scheme.link == "up"
            return total, (powers / allowed).max(axis=-1) if is_up else total / allowed[0]

        rates = _best_rates(scenario, needs, _highest_rates(scenario, channel))
        shares, powers = least(own, np.where(rates > 0, rates, 1), allocation, np.inf)
        powers[rates == 0] = 0
        return self._scored(shares, rates, powers, _value(scenario, rates, powers.sum(axis=-1)))

    def ceiling(self, scenario: Scenario, gains: Floats) -> Pieces:
        return mean_gain(scenario, gains)

    def score_at_most(self, scenario: Scenario, ceiling: float) -> float:
        """Bound the efficiency by the scheme's floor for P(R), limiting only the total power."""
        allowed = powers_mw(scenario)
        most = allowed.sum() if scenario.scheme.link == "up" else allowed[0]

        def needs(rates: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
            total = power_control(scenario).floor(rates, scenario.n_devices) / ceiling
            return total, total / most

        rates = _best_rates(scenario, needs, np.log1p([most * ceiling]) / np.log(2))
        return float(_value(scenario, rates, needs(rates, rates)[0])[0] * (1 + 1e-8))


EFFICIENCY = _Efficiency(needs_the_channel, "Energy efficiency", "bit/J/Hz")
