"""The one table of baselines. A new solver is a file and a line here."""

import dataclasses
from collections.abc import Callable
from typing import Any

from baselines.controls import above_trim, constant_weights, feature_sum, feedback, gradient, greedy
from baselines.controls.explorer import Explorer
from baselines.controls.mapper import Mapper
from baselines.controls.particle_filter import Filter
from baselines.controls.probe import Probe
from baselines.paper import per_device, sca
from baselines.planners import (
    best_known,
    element_wise,
    exact,
    fixed_arrays,
    heuristics,
    particle_swarm,
    robust,
    search,
)
from baselines.planners.search import for_problem_slots
from baselines.solver import (
    Solver,
    link_phases,
    max_min_on_one_guide,
    papers_system,
    power_sensing,
    sliding,
    still_fading,
    still_shadows,
)
from baselines.traffic import mpc, rules
from pinch_env.checks import Floats
from pinch_env.episodes.channel_actions import channel_encoding
from pinch_env.scenario import Scenario
from pinch_env.scenario.conditions import HIDDEN_LINKS, INTERFERENCE, SLIDING, is_set

_SCA = Solver(
    sca.place, max_devices=32, max_antennas=32, ignores_power=True, needs=(papers_system,)
)
_JOINT: dict[str, Any] = {"serves_problems": True, "chooses_variables": True}


def _array(elements: Callable[..., Floats]) -> Solver:
    return Solver(
        fixed_arrays.placing(elements),
        elements=elements,
        not_a_placement="it is a fixed array with a receiver for each antenna, not antennas "
        "on the waveguide",
        serves_problems=True,
    )


SOLVERS: dict[str, Solver] = {
    "sca": _SCA,
    "sca-equal": dataclasses.replace(_SCA, allocation="equal"),
    "conventional": _array(fixed_arrays.conventional),
    "centred": _array(fixed_arrays.centred),
    "above": Solver(heuristics.above, serves_problems=True),
    "uniform": Solver(heuristics.uniform, serves_problems=True),
    "random": Solver(heuristics.random, serves_problems=True),
    "search": Solver(search.place, max_devices=256, max_antennas=64, **_JOINT),
    "per-slot": Solver(
        per_device.place,
        max_devices=256,
        max_antennas=64,
        ignores_power=True,
        gains=per_device.gains,
        not_a_placement="it moves the antennas for each device, and an action is one placement",
        needs=(per_device.refusal,),
    ),
    "robust": Solver(
        robust.place,
        max_devices=32,
        max_antennas=32,
        needs=(robust.refusal,),
        options_act_with={"samples": HIDDEN_LINKS},
        **_JOINT,
    ),
    "above-trim": Solver(above_trim.above_trimmed, needs=(sliding,), serves_problems=True),
    "gradient": Solver(move=gradient.move, needs=(max_min_on_one_guide, link_phases)),
    "feedback": Solver(
        move=feedback.move,
        needs=(sliding, link_phases),
        serves_problems=True,
        options_act_with={
            **dict.fromkeys(("dark", "leash", "hop"), is_set("blockage_per_m2")),
            "softness": INTERFERENCE,
        },
    ),
    "probe": Solver(follow=Probe, needs=(power_sensing,)),
    "filter": Solver(
        follow=Filter,
        max_devices=64,
        max_antennas=64,
        needs=(power_sensing,),
        options_act_with=dict.fromkeys(("samples", "particles", "blur"), HIDDEN_LINKS),
    ),
    "greedy": Solver(
        follow=greedy.follow,
        with_variables=for_problem_slots.greedy,
        made_for="slots",
        serves_problems=True,
    ),
    "exact": Solver(exact.place, needs=(exact.refusal,), made_for="slots", serves_problems=True),
    "mapper": Solver(
        follow=Mapper, max_devices=64, max_antennas=64, needs=(sliding, link_phases, still_shadows)
    ),
    "feature-sum": Solver(move=feature_sum.move, needs=(sliding,), serves_problems=True),
    "above-feature-sum": Solver(feature_sum.from_above, needs=(sliding,), serves_problems=True),
    "best-known": Solver(
        best_known.place,
        max_devices=32,
        max_antennas=32,
        needs=(best_known.refusal,),
        informed=best_known.informed,
        **_JOINT,
    ),
    "explorer": Solver(
        follow=Explorer, max_devices=64, max_antennas=64, needs=(sliding, link_phases, still_fading)
    ),
    "still": Solver(follow=rules.still, made_for="traffic"),
    "static": Solver(rules.static, max_devices=256, max_antennas=64, made_for="traffic"),
    "maxweight": Solver(follow=rules.maxweight, made_for="traffic"),
    "anticipate": Solver(follow=rules.anticipate, made_for="traffic"),
    "mpc": Solver(follow=mpc.Mpc, max_devices=256, max_antennas=64, made_for="traffic"),
    "array": _array(fixed_arrays.array),
    "element-wise": Solver(
        element_wise.place,
        max_devices=256,
        max_antennas=64,
        options_act_with={"points": SLIDING, "softness": INTERFERENCE},
        **_JOINT,
    ),
    "pso": Solver(
        particle_swarm.place,
        max_devices=256,
        max_antennas=64,
        options_act_with={"speed": SLIDING},
        **_JOINT,
    ),
    "constant-weights": Solver(
        constant_weights.place,
        tuned=constant_weights.tuned,
        needs=(channel_encoding.refusal,),
        **_JOINT,
    ),
}
"""Each baseline by the name that `solve`, `make_policy` and `--policy` take.

Example:
    >>> import baselines
    >>> "search" in baselines.SOLVERS
    True
"""


def serves(name: str, scenario: Scenario) -> bool:
    """Whether the baseline of this name can run in the scenario."""
    try:
        SOLVERS[name].check(name, scenario)
    except ValueError:
        return False
    return True
