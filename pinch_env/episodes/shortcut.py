"""One room of the paper's problem without the batch machinery, whose overhead is most of its time.

It runs the same kernels as `PlacementTask`, and leaves the task as that would.
"""

from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys, Stream
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.episodes.tasks import Info, Task
from pinch_env.kernels import one_room


class Shortcut:
    def __init__(self, task: Task) -> None:
        self._task, scenario = task, task.scenario
        self._room = Stream.LAYOUT, scenario.length, scenario.width
        self._radio = scenario.link, scenario.gain_scale, scenario.spacing, scenario.length
        self._m, self._n = scenario.n_devices, scenario.n_antennas
        self._first: Any = None, None  # the rooms of its last reset, and their observation

    @staticmethod
    def serves(task: Task) -> bool:
        is_plain = task.scenario.is_papers_system and without_chance(task.scenario) is task.scenario
        return is_plain and task.terminates and task.allocation == "optimal"

    def _info(self, numbers: Floats, least: float, total: float) -> Info:
        m, n = self._m, self._n
        return {
            "devices": self._task.rooms.devices[0].copy(),
            "positions": numbers[:n],
            "shares": numbers[n : n + m],
            "rates": numbers[n + m :],
            "min_rate": least,
            "sum_rate": total,
            "score": least,
        }

    def reset(self, keys: Keys) -> tuple[Singles, Info]:
        task, m = self._task, self._m
        devices, task.observed = np.empty((1, m, 2)), np.empty((1, 2 * m), np.float32)
        one_room.start(keys, *self._room, devices, task.observed)
        task.steps = 0
        task.rooms, task.positions, task.steps_left = Rooms(task.scenario, keys, devices), None, 1
        self._first = task.rooms, task.observed.copy()
        return task.observed[0], self._info(np.zeros(self._n + 2 * m), 0.0, 0.0)

    def step(self, actions: Floats) -> tuple[Any, ...] | None:
        """None leaves the step to the task: it began this episode, or has an error to raise."""
        task, (rooms, observed) = self._task, self._first
        if task.rooms is not rooms or task.recording is not None:
            return None
        numbers = np.empty(self._n + 2 * self._m)
        least, total = one_room.step(*self._radio, rooms.devices, actions, numbers)
        if least < 0:
            return None
        task.positions, task.steps_left = numbers[None, : self._n].copy(), 0
        task.scored_devices, task.observed = rooms.devices, observed.copy()
        return task.observed[0], least, True, False, self._info(numbers, least, total)
