"""The one type that every entry of `SOLVERS` had up to 0.5.0, and its helpers."""

from typing import Any

from baselines import solvers
from baselines.needs import at_most
from baselines.table import no_problem
from pinch_env.episodes.tasks import KINDS
from pinch_env.physics.placement import Placement as Placement
from pinch_env.scenario import MAX_ANTENNAS, MAX_DEVICES, MAX_GUIDES, Scenario

slots = KINDS["slots"].refusal


def check_size(name: str, scenario: Scenario, max_devices: int, max_antennas: int) -> None:
    if reason := at_most(max_devices, max_antennas)(scenario):
        raise ValueError(f"{name} {reason}")


def Solver(
    place: Any = None,
    move: Any = None,
    allocation: str = "optimal",
    max_devices: int = MAX_DEVICES,
    max_antennas: int = MAX_ANTENNAS * MAX_GUIDES,
    ignores_power: bool = False,
    gains: Any = None,
    not_a_placement: str = "",
    follow: Any = None,
    needs: tuple[Any, ...] = (),
    *,
    serves_problems: bool = False,
    **more: Any,
) -> solvers.Solver:
    """Return the entry of today's type that these fields describe."""
    needs = (*needs, *([] if serves_problems else [no_problem]), at_most(max_devices, max_antennas))
    more |= {"needs": needs, "allocation": allocation}
    if gains:
        return solvers.PerDevice(place, ignores_power=ignores_power, gains=gains, **more)
    if place:
        return solvers.Planner(place, ignores_power=ignores_power, **more)
    return solvers.Mover(move, **more) if move else solvers.Controller(follow, **more)
