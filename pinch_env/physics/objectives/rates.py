"""The least of the devices' rates, which is the paper's objective, and their sum."""

from functools import partial

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.allocation import max_min_with_totals, totals
from pinch_env.physics.access.scheme import Pieces
from pinch_env.physics.objectives.objective import RATE_UNIT, Objective, Scored
from pinch_env.scenario import Scenario


class _OfTheAccess(Objective):
    """The min or the sum rate. Access schemes share for these, and bring their ceilings."""

    worst_score = 0.0
    info_keys = ()  # the value is the score

    @property
    def ties_stall(self) -> bool:  # type: ignore[override]
        return self.allocation == "min"

    def scored(self, scenario: Scenario, channel: np.ndarray, allocation: str) -> Scored:
        if scenario.access == "oma" and self.allocation == "min" and allocation == "optimal":
            shares, rates, least, total = max_min_with_totals(channel)  # the paper's case
        else:
            shares, rates = self.rates(scenario, channel, allocation)
            least, total = totals(rates)
        return Scored(
            shares, rates, least, total, (least if self.allocation == "min" else total).copy()
        )

    def has_bound(self, scenario: Scenario) -> bool:
        return scenario.scheme.ceiling is not None

    def ceiling(self, scenario: Scenario, gains: Floats) -> Pieces:
        assert scenario.scheme.ceiling is not None  # `has_bound`
        return scenario.scheme.ceiling(gains, self.allocation, scenario.n_waveguides)


MIN = _OfTheAccess(partial(np.minimum.reduce, axis=-1), "Min rate", RATE_UNIT)
SUM = _OfTheAccess(partial(np.sum, axis=-1), "Sum rate", RATE_UNIT, allocation="sum")
