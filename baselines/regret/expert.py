"""The expert of a `Regret`: who it is, and its plays of the episodes that are under way."""

import contextlib
import copy
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.api import Baseline, baseline_in
from baselines.compat.policy_loader import any_policy
from baselines.regret.experts_play import ExpertsPlay, can_act
from baselines.table import SOLVERS
from pinch_env.checks import Floats
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.tasks import Task
from pinch_env.policy import Policy


def _policy_of(expert: Any, task: Task, options: dict[str, Any]) -> Policy:
    """Return the policy that a user means, to act by a task's rules."""
    if isinstance(expert, str) and expert in SOLVERS:
        return baseline_in(expert, task, options, stacklevel=4)
    policy = expert if isinstance(expert, Policy) else any_policy(expert, task)
    if isinstance(expert, str) and isinstance(policy, Baseline):
        if policy.rules != Baseline(policy.name).rules:
            raise ValueError(f"{expert!r}: the environment sets the allocation, horizon and start")
        return baseline_in(policy.name, task, policy.options | options, stacklevel=4)
    if options:
        raise ValueError(f"{', '.join(options)} is for a baseline's name, got {expert!r:.80}")
    policy.check_fits(task.scenario)
    return copy.copy(policy)


class Expert:
    """The expert's play of whichever episodes the `count` rows of a task hold."""

    def __init__(
        self, expert: Any, task: Task, count: int, advises: bool, options: dict[str, Any]
    ) -> None:
        self.policy = _policy_of(expert, task, options)
        self.name = expert if isinstance(expert, str) else type(expert).__name__
        self.seconds = 0.0
        """All the time that it has taken, which a comparison does not charge to the agent."""
        self.misleads = False
        """Give wrong rewards and actions, so that a comparison can see whether they are used."""
        self._task = task
        self._count = count
        self._advises = advises
        self._plays: list[ExpertsPlay] = []
        self._actions: np.ndarray | None = None

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began

    def begin(self, rows: np.ndarray) -> None:
        """Follow the new episodes in `rows`, which are truth values, in place of the old ones."""
        for play in self._plays:
            play.is_running &= ~rows[play.rows]
        self._plays = [play for play in self._plays if play.is_running.any()]
        task = self._task
        with self._timed():
            self.policy.check_fits(task.scenario)  # a curriculum may have changed it
            self._plays.append(ExpertsPlay(self.policy, task, np.flatnonzero(rows), self._advises))
            if not (self._advises and can_act(self.policy, task)):
                self._actions = None
            elif self._actions is None:
                space: Any = task.action_space()
                self._actions = np.zeros((self._count, *space.shape), space.dtype)
            self._advise(self._plays[-1], task.observed)  # type: ignore[arg-type]

    def _advise(self, play: ExpertsPlay, observations: Singles) -> None:
        if self._actions is not None:
            self._actions[play.rows[play.is_running]] = play.advice(observations)[play.is_running]

    def step(self, observations: Singles, terminated: np.ndarray) -> Floats:
        """Take the expert's next step, and return its rewards. The agent now sees `observations`.

        Where the agent has stopped, the expert's later rewards are added.
        """
        found = np.zeros(self._count)
        with self._timed():
            for play in self._plays:
                rewards = play.step()
                if (stopped := terminated[play.rows] & play.is_running).any():
                    rewards = rewards + stopped * play.still_to_earn()
                found[play.rows[play.is_running]] = rewards[play.is_running]
                self._advise(play, observations)
        return -1 - found if self.misleads else found

    def actions(self) -> np.ndarray | None:
        """Return what it would do on the agent's last observations, or None if it is not to say."""
        if self._actions is None or not self.misleads:
            return self._actions
        if self._task.is_discrete:
            return (self._actions == 0).astype(self._actions.dtype)
        return self._actions - np.copysign(0.7, self._actions)
