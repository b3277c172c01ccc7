"""An expert's own play of episodes that an agent is playing too. `Regret` steps it along."""

import copy
import pickle
from typing import Any

import numpy as np

from baselines.parallel import packing
from pinch_env.checks import Floats
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Task
from pinch_env.physics.placement import Placement
from pinch_env.policy import Notes, Policy


def can_act(expert: Policy, task: Task) -> bool:
    """Whether the expert has actions: it is no fixed array, and is not told the truth."""
    return expert.is_placement and not expert.knows_truth(task.scenario)


def _planning_once(expert: Policy) -> Policy:
    """Return a copy of the expert that repeats its last plan when it sees the same layouts."""
    last: list[Any] = [np.empty(0), None]

    def place(scenario: Any, layouts: Floats, notes: Notes = None) -> Placement:
        if not np.array_equal(layouts, last[0]):
            last[:] = layouts, expert.place(scenario, layouts, notes)
        return last[1]

    own = copy.copy(expert)
    vars(own)["place"] = place
    return own


class ExpertsPlay:
    """The expert in a copy of some episodes that have just begun, from the agent's start.

    The episodes are the `rows` of the agent's task. They began together and keep in step, so an
    expert with a memory meets them as it would alone.
    """

    def __init__(self, expert: Policy, task: Task, rows: np.ndarray, advises: bool) -> None:
        self.rows = rows
        self.is_running = np.ones(len(rows), bool)
        """Which of the rows the agent still plays."""
        self._task = own = copy.copy(task)
        rooms = Rooms(task.scenario, task.rooms.keys[rows], task.rooms.devices[rows])
        self._start = None if task.terminates else task.positions[rows]
        self._observations, info = own.begin(rooms, self._start)
        self._last_score: Floats | None = None
        self._score = info["score"]
        self._agents_observations = self._observations.copy()
        self._actions: Any = None  # for `_observations`, once they are known
        self._advisor = None
        self._expert = expert
        self._placements = None
        if can_act(expert, task):
            shared = _planning_once(expert)
            self._actor = shared.actor(own)
            self._advisor = shared.actor(own) if advises and not task.terminates else None
        else:
            self._placements = expert.play_rooms(Rooms(task.scenario, rooms.keys, rooms.devices))
            self._scorer = task.kind.scorer(rooms, task.allocation)

    def __getstate__(self) -> bytes:
        """An actor is often a closure, which `pickle` refuses and `deepcopy` would share."""
        return packing.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def _own_actions(self) -> np.ndarray:
        if self._actions is None:
            self._actions = self._actor(self._observations)
        return self._actions

    def advice(self, observations: Singles) -> np.ndarray:
        """Return the expert's actions for its rows of all the agent's `observations`."""
        if self._advisor is None:  # in one step, both see the same
            return self._own_actions()
        if self.is_running.all():
            self._agents_observations = observations[self.rows]
        else:
            running = self.rows[self.is_running]
            self._agents_observations[self.is_running] = observations[running]
        return self._advisor(self._agents_observations)

    def _replayed(self, placements: Placement) -> Floats:
        """Return the rewards of the next of `placements` (B, T, ...), of which the last stays."""
        task = self._task
        placed = placements[:, min(task.rooms.step, placements.steps - 1)]
        score = self._scorer.step(self._expert.channel(task.rooms, placed))[0]
        if not task.terminates:
            task.rooms.advance()
        rewards = score - self._score if task.pays_the_change else score
        self._score = score
        return rewards

    def step(self) -> Floats:
        """Let the expert take its next step, and return its rewards."""
        if self._placements is not None:
            return self._replayed(self._placements)
        task = self._task
        actions = task.shaped(self._own_actions(), (len(self.rows),))
        self._observations, rewards, info = task.step(actions)
        self._score = info["score"]
        if not task.terminates:
            self._actions = None
        return rewards

    def still_to_earn(self) -> Floats:
        """Return what the expert's later steps earn in all, for an agent that has stopped early."""
        has_more = self._task.pays_the_change and self._task.steps_left
        if self._placements is not None or not has_more:
            return np.zeros(len(self.rows))
        if self._last_score is None:
            task = copy.copy(self._task)
            rooms = Rooms(task.scenario, task.rooms.keys, task.rooms.devices)
            observations, info = task.begin(rooms, self._start)
            actor = self._expert.actor(task)
            while task.steps_left:
                observations, _, info = task.step(
                    task.shaped(actor(observations), (len(self.rows),))
                )
            self._last_score = info["score"]
        return self._last_score - self._score
