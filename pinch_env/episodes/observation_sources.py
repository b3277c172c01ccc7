"""Finding the task that made an observation.

An observation shows neither its room nor its wrappers. So environments leave a weak reference
here, by which a policy's `predict` can warn when it is given an observation from another room.
"""

import weakref

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.episodes.tasks import Task

_latest: list[weakref.ref[Task]] = []
estimating: "weakref.WeakSet[Task]" = weakref.WeakSet()  # each `LinkEstimates`' view of its task


def remember(task: Task) -> None:
    """Note that this task's environment is the one that was reset last."""
    if not (_latest and _latest[0]() is task):
        _latest[:] = [weakref.ref(task)]


def task() -> Task | None:
    """Return the task of the environment that was reset last, if it still exists."""
    return _latest[0]() if _latest else None


def _shows(task: Task, observation: np.ndarray) -> bool:
    """Whether `observation` equals the last one that the task made."""
    seen = task.observed
    return seen is not None and np.array_equal(seen.ravel(), observation.ravel())


def other_source(own: Task, observation: ArrayLike) -> Task | None:
    """Return the task that was reset last, if it made `observation` in another room than `own`."""
    last = task()
    if last is None or last is own or last.observed is None or last.scenario == own.scenario:
        return None
    array = np.asarray(observation)
    if np.may_share_memory(array, last.observed):
        return last
    return last if _shows(last, array) and not _shows(own, array) else None


def estimated_by(observation: ArrayLike) -> Task | None:
    """The task behind the `LinkEstimates` that has just made `observation`, or a row of it."""
    rows = np.atleast_2d(observation)
    for each in estimating:
        made = each.observed
        if made is not None and made.shape[1:] == rows.shape[1:] and (rows == made[0]).all(1).any():
            return each
    return None
