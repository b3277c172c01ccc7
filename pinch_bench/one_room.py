"""One policy's answer for one room."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from baselines import bounds
from baselines.api import Baseline
from baselines.planners import fixed_arrays
from pinch_bench import snr_map
from pinch_bench.layouts import Layout, fit_to
from pinch_bench.policies.files import passing_imports
from pinch_bench.policies.names import resolve
from pinch_env.episodes.effects import mobility
from pinch_env.episodes.rooms import without_chance
from pinch_env.faults import raise_if_fault
from pinch_env.physics.outcome import Outcome
from pinch_env.physics.placement import Placement
from pinch_env.physics.variables import NO_VARIABLES
from pinch_env.scenario import Scenario, changed_fields, conditions

_LOOSE = 0.005


class Answer(NamedTuple):
    outcome: Outcome
    bound: float | None
    room: Scenario
    """The one in which to show the antennas."""
    snr: snr_map.SnrMap | None


@passing_imports()
def answer(policy: Any, base: Scenario, layout: Layout, with_map: bool = False) -> Answer:
    """Return a policy's placement for one room, taking its devices as true and in plain sight."""
    if not base.kind.scores_placements:
        raise ValueError(
            f"{base.kind.name} has episodes, and no single placement; use `pinch compare --layouts`"
        )
    fit_to(base, [layout])
    scenario = mobility.standing_still(layout.scenario(base))
    (contender,) = resolve([policy])
    contender.check(scenario)
    try:
        outcome = contender.policy.solve(scenario, layout.devices)
    except (Exception, SystemExit) as error:  # whatever a user's policy raises
        raise_if_fault(error)
        raise ValueError(
            f"policy {contender.name!r} failed: {type(error).__name__}: {error}"
        ) from None
    ceiling, gap = (
        bounds.upper_bound(scenario, layout.devices, with_gap=True)
        if bounds.takes(scenario)
        else (None, 0)
    )
    notes = (*contender.policy.remarks(scenario), *outcome.notes)
    array = contender.policy.array(scenario) if isinstance(contender.policy, Baseline) else None
    met = [conditions.COMMON_HEIGHT] if array else []
    notes += tuple(conditions.idle_fields([layout.scenario(base)], met).values())
    if isinstance(contender.policy, Baseline):
        notes += tuple(contender.policy.idle_options(scenario).values())
    if left_out := changed_fields(base, without_chance(base)):
        notes += (
            f"the score leaves out {', '.join(left_out)}, which only episodes have; "
            "use `pinch compare --layouts`",
        )
    if _LOOSE < gap < math.inf:
        notes += (f"the bound is proved only to within {100 * gap:.2g} % of the coherent optimum",)
    if (
        contender.policy.is_placement
        and ceiling is not None
        and outcome.score > ceiling + 1e-6 * abs(ceiling)
    ):
        notes += ("the score is ABOVE THE BOUND, so the access scheme's ceiling does not hold",)
    if caveat := scenario.goal.caveat(scenario, np.array([outcome.min_rate])):
        notes += (caveat,)
    if scenario.goal.has_constraints and not outcome.feasible:
        notes += ("the placement is INFEASIBLE, so it has the problem's worst value",)
    room = scenario
    placement = Placement(outcome.positions if outcome.active is None else outcome.active)
    if array:
        room = fixed_arrays.for_drawing(scenario, array.elements)
        if array.size:
            settings = next(iter(outcome.variables.values()))[None] / np.pi
            placement = array.placement(settings, NO_VARIABLES, None)[0]
    if scenario.layout is not None:
        notes += ("layout changes nothing here: the devices come from the file.",)
    snr = (
        snr_map.of_placement(contender.policy, scenario, layout.devices, placement)
        if with_map
        else None
    )
    return Answer(dataclasses.replace(outcome, notes=notes), ceiling, room, snr)
