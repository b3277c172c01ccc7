"""A user's own solver."""

from collections.abc import Callable, Mapping
from typing import Any

from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.outcome import Outcome
from pinch_env.physics.placement import Placement, ordered
from pinch_env.physics.variables import Variables
from pinch_env.policy import Notes, Policy
from pinch_env.scenario import Scenario


def _with_variables(scenario: Scenario, sets: Variables, answer: Any) -> Placement:
    """Return a solver's positions with its variables. The antennas keep their order."""
    if isinstance(answer, Outcome):
        answer = getattr(answer, scenario.antennas.name), answer.variables
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if not (is_pair and isinstance(answer[1], Mapping)):
        raise ValueError(
            f"the solver must return ({scenario.antennas.name}, variables), with a value for "
            f"{', '.join(map(repr, sets.sets))}; got {answer!r:.80}"
        )
    positions = scenario.antennas.as_given(scenario, answer[0])
    values = sets.checked(answer[1])
    if positions.ndim != 1 or any(sets.batch_shapes(values).values()):
        raise ValueError("the solver must return one placement, with no batch dimension")
    if scenario.runs_in_time and (positions != ordered(scenario, positions)).any():
        raise ValueError("antennas that move are numbered from the feed; return them in that order")
    numbers = sets.encoded({name: values[name][None] for name in values}, 1)
    return Placement(positions, sets=sets, numbers=numbers[0])


class Function(Policy):
    """`solver(scenario, devices)` returns positions, the slots that are on, or an `Outcome`.

    For a problem with variables it returns an `Outcome`, or the pair of positions and a mapping of
    the variables. Nothing is rounded.
    """

    def __init__(self, solver: Callable[[Scenario, Floats], Any]) -> None:
        self.solver = solver

    def _place(self, scenario: Scenario, devices: Floats) -> Placement:
        answer = self.solver(scenario, devices.copy())
        if answer is None:
            raise ValueError("the solver returned None, not positions")
        antennas = scenario.antennas
        if (sets := scenario.goal.variables_in(scenario)).size:
            return _with_variables(scenario, sets, answer)
        positions = antennas.checked(scenario, getattr(answer, antennas.name, answer))
        if positions.ndim != 1:
            raise ValueError(f"the solver must return one placement, got shape {positions.shape}")
        return Placement(positions)

    def place(self, scenario: Scenario, layouts: Floats, notes: Notes = None) -> Placement:
        return Placement.stacked([self._place(scenario, devices) for devices in layouts])

    def place_as_acted(self, scenario: Scenario, seen: Floats, notes: Notes = None) -> Placement:
        return self.place(scenario, seen)

    def play_rooms(self, rooms: Rooms, notes: Notes = None) -> Placement:
        if rooms.scenario.runs_in_time:
            return super().play_rooms(rooms, notes)
        return self.place(rooms.scenario, rooms.seen)[:, None]
