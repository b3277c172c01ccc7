"""Each pinch radiates the share δ² of the power that reaches it, where the paper splits it equally.

    factor = sqrt(N δ² (1 − δ²)^i),   i the number of radiating antennas nearer to the feed

The proportional-power model of Wang, Ouyang, Mu, Liu and Ding, arXiv:2502.05917.
"""

from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.physics.geometry import by_guide
from pinch_env.scenario import Scenario


def _amplitudes(scenario: Scenario, count: Any, before: np.ndarray) -> Floats:
    """The factors of antennas with `before` radiating ones ahead of them, of `count` in all."""
    share: Any = scenario.coupling
    return np.sqrt(count * share) * (np.sqrt(1 - share) ** np.arange(before.shape[-1]))[before]


def by_rank(scenario: Scenario) -> Floats:
    """The factors (N,) of a guide's antennas, from the feed on."""
    return _amplitudes(scenario, scenario.n_antennas, np.arange(scenario.n_antennas))


def of_antennas(scenario: Scenario, devices: Floats, positions: Floats, keys: Keys) -> Floats:
    """Return each antenna's factor, shape (B, 1, K·N). Slots get ones here, and see `of_slots`."""
    if scenario.n_slots:
        return np.ones((len(positions), 1, positions.shape[1]))
    x = by_guide(scenario, positions)
    ranks = x.argsort(axis=-1, kind="stable").argsort(axis=-1)
    return by_rank(scenario)[ranks].reshape(len(x), 1, -1)


def of_slots(scenario: Scenario, on: np.ndarray) -> Floats:
    """Return the factors of one guide's slots (..., S). One that is off takes no power."""
    order = scenario.slot_positions[: scenario.n_slots].argsort()
    before = (on[..., order].cumsum(axis=-1) - on[..., order])[..., order.argsort()]
    return on * _amplitudes(scenario, on.sum(axis=-1, keepdims=True), before)


def _first(scenario: Scenario) -> float:
    """The largest factor, that of the antenna nearest the feed. Slots are observed without it."""
    return 1.0 if scenario.n_slots else float(by_rank(scenario)[0])


COUPLING = LinkFactor(
    ("coupling",),
    of_antennas,
    is_known=True,
    is_random=lambda scenario: False,
    on_arrays=lambda scenario: False,
    strongest=_first,
    is_stepwise=True,
    of_slots=of_slots,
)
