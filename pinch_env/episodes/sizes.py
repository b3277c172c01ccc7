"""What the sizes of a policy's spaces tell of its environment. Every such guess is made here."""

from collections.abc import Iterable
from typing import Any

from gymnasium import spaces

from pinch_env.episodes.tasks import Task
from pinch_env.kernels.observation import PAIR_FEATURES
from pinch_env.scenario import MAX_ANTENNAS, Scenario


def devices_in_feedback(size: int, n_antennas: int) -> int:
    """Return the M at which one guide's link feedback has this size, or 0 if there is none."""
    n_devices, rest = divmod(size - 1 - n_antennas, 3 + PAIR_FEATURES * n_antennas)
    return 0 if rest else max(n_devices, 0)


def room_of_spaces(size: int, action_space: Any) -> Scenario:
    """The paper's room, at the sizes that come nearest to observations and actions like these."""
    if isinstance(action_space, spaces.Discrete):
        count = max(int(action_space.n) - 1, 1)
        n_devices = max((size - 2 * count) // (3 + 2 * count), 1)
        return Scenario(n_devices, min(count, MAX_ANTENNAS), n_slots=count)
    count = spaces.flatdim(action_space)
    return Scenario(devices_in_feedback(size, count) or max(size // 2, 1), count)


def task_of_size(size: int | None, tasks: Iterable[Task]) -> Task | None:
    """The first of `tasks` whose observations have this size."""
    return next((task for task in tasks if task.observation_size == size), None)
