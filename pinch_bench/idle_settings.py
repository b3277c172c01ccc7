"""Finding the settings of a comparison that change nothing, so that its report can name them."""

import itertools
from collections.abc import Sequence
from typing import Any

from baselines.api import Baseline
from baselines.solvers import Array
from pinch_bench.running.experiment import Experiment
from pinch_bench.statistics.ranking import Ranking
from pinch_env.scenario import conditions


def known_beforehand(experiment: Experiment) -> dict[str, str]:
    """A message for each scenario field and baseline's option that acts at no point of the grid."""
    scenarios = list(dict.fromkeys(map(experiment.sized, experiment.scenarios)))
    policies = [each.policy for each in experiment.contenders]
    met = [c for policy in policies for c in policy.task_for(scenarios[0]).kind.conditions_met]
    if any(isinstance(each, Baseline) and isinstance(each.solver, Array) for each in policies):
        met.append(conditions.COMMON_HEIGHT)
    found = conditions.idle_fields(experiment.scenarios, met)
    for policy, scenario in itertools.product(
        policies, scenarios if conditions.IN_TIME in met else ()
    ):
        if policy.is_placement:
            found = policy.task_for(scenario).speed_limit | found
    if experiment.episodes.layouts is not None and any(each.layout for each in scenarios):
        found["layout"] = "layout changes nothing here: the devices come from the given layouts."
    for contender in experiment.contenders:
        if contender.is_control or not isinstance(contender.policy, Baseline):
            continue
        idle = contender.policy.idle_options(scenarios[0])
        for scenario in scenarios[1:]:
            if idle:
                there = contender.policy.idle_options(scenario)
                idle = {name: text for name, text in idle.items() if name in there}
        found |= {f"{contender.name}: {name}": f"{contender.name}: {idle[name]}" for name in idle}
    return found


def flat_axes(points: Sequence[dict[str, Any]], rankings: Sequence[Ranking]) -> dict[str, str]:
    """A message for each varied field along which no policy's mean changed at all."""
    found = {}
    for name in points[0]:
        untied = [other for other in points[0] if any(p[other] != p[name] for p in points)]
        curves: dict[str, list[dict[str, float]]] = {}
        for point, ranking in zip(points, rankings, strict=True):
            rest = repr([point[other] for other in untied])
            curves.setdefault(rest, []).append({row.policy: row.mean for row in ranking.rows})
        if all(len(means) > 1 and all(m == means[0] for m in means) for means in curves.values()):
            found[name] = f"Varying {name} changed no policy's value here."
    return found
