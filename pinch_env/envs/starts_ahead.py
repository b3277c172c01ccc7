"""Starting a single environment's one-step episodes many at a time.

A call into a task costs far more than one more episode in its batch. No one-step episode depends
on the one before it, so the coming ones are started together and handed out in turn.
"""

import copy
from typing import Any

import numpy as np

from pinch_env.draws import KeySource
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Info, Task

_MOST_NUMBERS = 2**14  # of devices and antennas in a batch, so that large rooms hold few


class StartsAhead:
    """The rooms, first observations and info of the episodes that a `KeySource` will give next."""

    def __init__(self) -> None:
        self._by_key: dict[int, tuple[Rooms, Singles, Info]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return StartsAhead, ()  # a copy of an environment may get another room

    def reset(self, task: Any, source: KeySource) -> tuple[Singles, Info]:
        """Reset `task` to the next episode, and return that one's observation and info."""
        keys = source.next()
        key = keys.item()
        if key not in self._by_key:
            count = _MOST_NUMBERS // (task.scenario.n_devices + task.scenario.n_positions)
            self._start(task, np.concatenate([keys, *source.upcoming[:count]]))
        rooms, observations, info = self._by_key.pop(key)
        task.enter(rooms, None)
        task.encoded = rooms, observations
        task.observed = observations
        return observations[0].copy(), info

    def _start(self, task: Task, keys: np.ndarray) -> None:
        batch = copy.copy(task)
        observations, info = batch.reset(keys)
        task.scorer = batch.scorer  # in one step it has no state
        columns = [values.tolist() if values.ndim == 1 else values for values in info.values()]
        infos = [dict(zip(info, row, strict=False)) for row in zip(*columns, strict=True)]
        episodes = zip(batch.rooms.one_by_one(), observations[:, None], infos, strict=True)
        self._by_key = dict(zip(keys.tolist(), episodes, strict=True))
