"""From the steps of episodes to their rewards and values.

A task and `compare` use the same scorer, so a score that has a state is written once.
"""

import copy
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms, with_rows
from pinch_env.physics.outcome import scored

Info = dict[str, Any]


class Scorer:
    """Each step earns its placement's score. An episode's is the mean over the steps that count."""

    row_state: tuple[str, ...] = ()
    """The attributes that hold something for each episode."""

    def __init__(self, rooms: Rooms, allocation: str) -> None:
        self.scenario, self.allocation = rooms.scenario, allocation

    def start(self, channel: np.ndarray) -> Info:
        """What the first placement is worth. No time passes."""
        return scored(self.scenario, channel, self.allocation).info()

    def step(self, channel: np.ndarray) -> tuple[Floats, Info]:
        """The rewards and the info of one step with this channel."""
        info = scored(self.scenario, channel, self.allocation).info()
        return info["score"].copy(), info

    def replaced(self, rows: np.ndarray, new: "Scorer") -> "Scorer":
        """This scorer, with the `new` one's episodes in its `rows`."""
        merged = copy.copy(self)
        for name in self.row_state:
            setattr(merged, name, with_rows(getattr(self, name), rows, getattr(new, name)))
        return merged


class ChangeScorer(Scorer):
    """Each step earns the change in score, so that only the last placement counts."""

    row_state = ("_last",)

    def start(self, channel: np.ndarray) -> Info:
        info = super().start(channel)
        self._last = info["score"].copy()
        return info

    def step(self, channel: np.ndarray) -> tuple[Floats, Info]:
        score, info = super().step(channel)
        rewards, self._last = score - self._last, score
        return rewards, info
