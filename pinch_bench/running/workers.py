"""Running jobs: here, on local processes, or on a Dask cluster. Results come in any order."""

import itertools
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent import futures
from typing import Any

import numpy as np

from baselines.parallel.packing import packed, unpacked
from pinch_bench.running import jobs
from pinch_bench.running.jobs import Arrays, Job
from pinch_bench.running.time_limits import Watch
from pinch_env.faults import raise_if_fault

Finished = tuple[int, int, Arrays]  # group, chunk, results
UNREADABLE = "unreadable"  # in the place of results: why a worker could not rebuild the job
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 60
_KEPT = "finished chunks are kept, and the same command resumes"


def _run_packed(place: tuple[int, int], payload: bytes) -> Finished:
    try:
        job = unpacked(payload)
    except Exception as error:  # whatever a user's object raises
        raise_if_fault(error)
        return *place, {UNREADABLE: np.array(f"{type(error).__name__}: {error}")}
    return *place, jobs.run(job)


def can_travel(what: str, value: Any, required: bool) -> bool:
    """Whether a policy, or a scenario with a user's entries, can be sent to another process."""
    try:
        packed(value)
    except Exception as error:  # whatever a user's object raises
        raise_if_fault(error)
        message = f"{what} cannot be sent to workers ({error})"
        if required:
            raise ValueError(message) from None
        warnings.warn(f"{message}; running in this process", stacklevel=2)
        return False
    return True


def run_here(todo: Iterator[Job]) -> Generator[Finished, None, None]:
    yield from ((job.group, job.chunk, jobs.run(job)) for job in todo)


def run_in_pool(todo: Iterator[Job], pool: Any, watch: Watch) -> Generator[Finished, None, None]:
    running: set[futures.Future[Finished]] = set()
    try:
        while True:
            for job in itertools.islice(todo, 2 * watch.workers - len(running)):
                running.add(pool.submit(_run_packed, (job.group, job.chunk), packed(job)))
            if not running:
                return
            done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            yield from (each.result() for each in done)
    except futures.BrokenExecutor:
        suspects = (
            f" while {' or '.join(map(repr, watch.running()))} ran" if watch.running() else ""
        )
        raise ValueError(f"a worker process died{suspects}; {_KEPT}") from None


def run_on_cluster(
    todo: Iterator[Job], address: str, watch: Watch
) -> Generator[Finished, None, None]:
    """The scheduler hands a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask: in the project\'s folder, run pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        running: set[distributed.Future] = set()
        staffed = time.monotonic()
        while True:
            try:
                threads = sum(client.nthreads().values())
                watch.workers = max(threads, 1)
                # A few jobs a thread keep the workers busy and this process's memory flat.
                for job in itertools.islice(todo, max(4 * threads + 1 - len(running), 0)):
                    running.add(
                        client.submit(_run_packed, (job.group, job.chunk), packed(job), pure=False)
                    )
                if not running:
                    return
                staffed = time.monotonic() if threads else staffed
                if time.monotonic() - staffed > _NO_WORKER_SECONDS:
                    raise ValueError(f"the scheduler at {address} has no workers; {_KEPT}")
                with client.as_current():
                    done, running = distributed.wait(running, 2, "FIRST_COMPLETED")
                results = client.gather(list(done))
            except TimeoutError:
                continue
            except ValueError:
                raise
            except Exception as error:  # a lost scheduler, or a job that kills every worker
                raise ValueError(f"the cluster failed ({error!r:.300}); {_KEPT}") from None
            yield from results
