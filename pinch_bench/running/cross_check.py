"""Holding a run to the plainest path: this process, and one episode at a time.

Workers, batches and a new environment for each chunk are only for speed. Where a user's code makes
them change a score, its episodes are played the plain way instead.
"""

import copy
import dataclasses
from enum import Enum

import numpy as np

from pinch_bench.policies.contender import Contender
from pinch_bench.policies.trained import Trained
from pinch_bench.running import jobs
from pinch_bench.running.jobs import Arrays, Job
from pinch_env.faults import raise_if_fault

PLAIN_NOTE = "played one at a time in this process, since workers or batches gave other scores"
_EPISODES = 3
_SECONDS = 10.0
_IN_BATCHES = 1e-3  # a network's last bits depend on its batch, and fringes magnify them


class Verdict(Enum):
    AGREES = "agrees"
    DIFFERS = "differs"
    RANDOM = "is not repeatable"


def is_needed(job: Job, on_workers: bool) -> bool:
    """Whether a job has a user's code that workers or batches might affect."""
    contender = job.contender
    if contender is not None and isinstance(contender.policy, Trained):
        return True
    has_users_code = any(scenario.users_tables for scenario, _ in job.cells)
    return on_workers and (has_users_code or not (contender is None or contender.is_ours))


def plain_copy(contender: Contender | None) -> Contender | None:
    """The contender as it is now, to be played the plain way without changing the original."""
    if contender is None or contender.is_ours:
        return contender
    try:
        policy = copy.deepcopy(contender.policy)
    except Exception as error:  # whatever a user's object raises
        raise_if_fault(error)
        policy = contender.policy
    is_trained = isinstance(policy, Trained)
    return dataclasses.replace(contender, policy=policy.one_at_a_time() if is_trained else policy)  # type: ignore[attr-defined]


def _scores(arrays: Arrays) -> np.ndarray:
    """Return the scores (cells, episodes), with NaN where a time limit was missed by chance."""
    is_late = np.char.startswith(arrays.get("error", np.array("")), "TimeoutError")
    return np.where(is_late, np.nan, arrays["score"])


def _same(one: np.ndarray, other: np.ndarray, tolerance: float) -> bool:
    return bool((np.isclose(one, other, tolerance, 0) | np.isnan(one + other)).all())


def verdict(job: Job, found: Arrays, untouched: Contender | None) -> Verdict:
    """Replay a few episodes the plain way, and compare their scores with those `found`.

    `untouched` is the job's contender from before the run. The episodes go backwards, which also
    shows whatever is remembered from one to the next.
    """
    seconds = float(np.mean(found.get("seconds", 0))) * job.cells[0][0].scored_steps
    count = int(np.clip(_SECONDS / max(seconds, 1e-9), 1, min(_EPISODES, len(job.episodes))))
    rows = np.linspace(len(job.episodes) - 1, 0, count).astype(int).tolist()

    def plainly() -> np.ndarray:
        plain = dataclasses.replace(job, contender=plain_copy(untouched))
        each = (dataclasses.replace(plain, episodes=job.episodes.part(i, i + 1)) for i in rows)
        return np.hstack([_scores(jobs.run(one)) for one in each])

    is_trained = untouched is not None and isinstance(untouched.policy, Trained)
    is_network = untouched is not None and untouched.agent is not None
    is_network |= is_trained and untouched.policy.takes_batches  # type: ignore[union-attr]
    if _same(first := plainly(), _scores(found)[:, rows], _IN_BATCHES if is_network else 1e-9):
        return Verdict.AGREES
    return Verdict.DIFFERS if _same(first, plainly(), 1e-9) else Verdict.RANDOM


def noted(arrays: Arrays) -> Arrays:
    """Add the note that results came the plain way, for the table and for a run that resumes."""
    if "note" not in arrays:
        return arrays
    notes = ["; ".join(filter(None, (PLAIN_NOTE, each))) for each in arrays["note"].tolist()]
    return arrays | {"note": np.array(notes)}


def was_plain(arrays: Arrays) -> bool:
    return "note" in arrays and str(arrays["note"][0]).startswith(PLAIN_NOTE)
