"""A `Policy`'s methods of 0.4.0, which gave and took a placement as rows of numbers."""

from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Task
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario


def _place_by_plan(self: Any, scenario: Scenario, layouts: Floats, notes: Any = None) -> Placement:
    return Placement.of(scenario, np.asarray(self.plan(scenario, layouts, notes)))


class PlacementsAsRows:
    """Four methods of a policy under their old names. A subclass's own `plan` becomes `place`."""

    def __init_subclass__(cls: Any) -> None:
        if "plan" in vars(cls) and "place" not in vars(cls) and cls.place is not _place_by_plan:
            cls._inherited_place, cls.place = cls.place, _place_by_plan

    def plan(self: Any, scenario: Scenario, layouts: Floats, notes: Any = None) -> np.ndarray:
        """Return `place` as rows of positions and then any variables' numbers, or of slots.

        Args:
            scenario: The room, the radio and the objective.
            layouts: The devices in metres, shape (B, M, 2).
            notes: A list for each episode, to which anything unusual is appended.
        """
        is_own = type(self).place is _place_by_plan  # which would call a subclass's `plan` again
        return (self._inherited_place if is_own else self.place)(scenario, layouts, notes).rows()

    def answer(self: Any, scenario: Scenario, seen: Floats, notes: Any = None) -> np.ndarray:
        """Return `place_as_acted` as such rows.

        Args:
            scenario: The room, the radio and the objective.
            seen: The devices as the policy sees them, in metres, shape (B, M, 2).
            notes: A list for each episode, to which anything unusual is appended.
        """
        return self.place_as_acted(scenario, seen, notes).rows()

    def play(
        self: Any, task: Task, keys: Keys, devices: Floats | None, notes: Any = None
    ) -> np.ndarray:
        """Return `play_task` as such rows.

        Args:
            task: The task to play the episodes in.
            keys: Their keys, shape (B,).
            devices: Their layouts in metres (B, M, 2), or None for those that the keys draw.
            notes: A list for each episode, to which anything unusual is appended.
        """
        return self.play_task(task, keys, devices, notes).rows()

    def decide(self: Any, rooms: Rooms, notes: Any = None) -> np.ndarray:
        """Return `play_rooms` as such rows.

        Args:
            rooms: Rooms in which no time has passed yet.
            notes: A list for each episode, to which anything unusual is appended.
        """
        return self.play_rooms(rooms, notes).rows()
