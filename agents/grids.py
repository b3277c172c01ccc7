"""Scenarios whose fields vary, for sweeps and for training."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from pinch_env.presets import make_scenario
from pinch_env.scenario import Scenario, setting_of

MAX_POINTS = 10**4


def grid(
    base: Scenario, vary: Mapping[str, Iterable[Any]]
) -> tuple[list[dict[str, Any]], list[Scenario]]:
    """Every combination of the values. A key "a+b" gives both fields each value."""
    axes = {}
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise ValueError(f"the values of {key} must be a list, got {values!r}")
        axes[tuple(name.strip().replace("-", "_") for name in key.split("+"))] = listed = list(
            values
        )
        if not listed or len(set(map(repr, listed))) < len(listed):
            raise ValueError(f"{key} needs at least one value and none twice, got {listed!r:.120}")
    names = [name for axis in axes for name in axis]
    if len(set(names)) < len(names) or len(axes) < len(vary):
        raise ValueError(f"a field is varied twice in {', '.join(vary)}")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"the grid has {count} points; the limit is {MAX_POINTS}")
    scenarios = []
    for values in itertools.product(*axes.values()):
        changes = {name: value for axis, value in zip(axes, values, strict=True) for name in axis}
        try:
            scenarios.append(make_scenario(base, **changes))
        except ValueError as error:
            raise type(error)(f"at {changes} of the grid: {error}") from None
    return [{name: setting_of(each, name) for name in names} for each in scenarios], scenarios
