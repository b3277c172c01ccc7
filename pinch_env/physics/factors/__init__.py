"""Factors on a link's term: one file each, and the one table of them."""

import dataclasses
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.physics.factors.blockage import BLOCKAGE
from pinch_env.scenario import Scenario
from pinch_env.tables import FACTORS

FACTORS.update({each.field: each for each in (BLOCKAGE,)})


def product(
    scenario: Scenario, devices: Floats, positions: Floats, keys: Keys | None
) -> np.ndarray | None:
    """Of the factors (B, M, K·N), or None for none. Without `keys`, of those that are known."""
    found = None
    for each in scenario.factors:
        if keys is not None or each.is_known:
            own = each.of(scenario, devices, positions, keys)
            found = own if found is None else found * own
    return found


def are_known(scenario: Scenario) -> bool:
    """Whether a planner has any factor to take into account."""
    return any(each.is_known for each in scenario.factors)


def are_random(scenario: Scenario) -> bool:
    return any(each.is_random(scenario) for each in scenario.factors)


def switched_off(factors: Any) -> dict[str, Any]:
    """The fields and values that take these factors out of a scenario."""
    defaults = {each.name: each.default for each in dataclasses.fields(Scenario)}
    return {each.field: defaults[each.field] for each in factors}
