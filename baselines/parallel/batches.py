"""Working through many layouts in parts, on more processes once that is seen to pay."""

import collections
import logging
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.faults import raise_if_fault

Progress = Callable[[int, int], None]  # layouts done, layouts in all
_PART_SECONDS = 0.25
_WORTH_A_POOL_SECONDS = 5.0
_QUIET_SECONDS = 10.0
_LARGEST_PART = 2048


def _logger(name: str) -> Progress:
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS and done < total:
            logging.getLogger("pinch_env").warning("%s: %d of %d layouts", name, done, total)
            last = time.monotonic()

    return report


def _on_processes(
    name: str,
    work: Callable[[Floats], Any],
    parts: list[Floats],
    known: tuple[Floats, Any],
    jobs: int | None,
) -> Iterator[Any]:
    """Yield `work` of each part, in order, from a pool of processes.

    `known` is a layout with its answer from this process. If a worker answers it differently, as a
    user's code may, all the work is done here instead.
    """
    from baselines.parallel.packing import call_packed, packed  # slow to import
    from baselines.parallel.processes import local_pool, process_count

    processes = process_count(jobs)
    running = collections.deque[Any]()
    with local_pool(processes) as pool:
        try:
            payload = packed(work)
            answers = pool.submit(call_packed, payload, known[0]).result(), known[1]
            agrees = np.array_equal(*(getattr(each, "score", each) for each in answers))
        except Exception as error:  # whatever a user's scheme raises on the way, or there
            raise_if_fault(error)
            agrees = False
        if agrees:
            waiting = collections.deque(parts)
            while waiting or running:
                while waiting and len(running) < 3 * processes:
                    running.append(pool.submit(call_packed, payload, waiting.popleft()))
                yield running.popleft().result()
            return
    warnings.warn(f"{name} comes out differently on a worker, so it runs here alone", stacklevel=2)
    yield from map(work, parts)


def run(
    name: str,
    work: Callable[[Floats], Any],
    layouts: Floats,
    jobs: int | None,
    progress: Progress | None,
) -> list[Any]:
    """Return `work` of successive parts of `layouts`. The parts' sizes must not matter to it."""
    jobs = None if jobs is None else whole_number("jobs", jobs, 1, 1024)
    if not len(layouts):
        raise ValueError(f"{name} needs at least one layout, got none")
    report = progress or _logger(name)
    parts = []
    done = 0
    size = 1
    total = len(layouts)
    may_spread = jobs != 1 and multiprocessing.parent_process() is None
    while done < total:
        began = time.perf_counter()
        parts.append(work(layouts[done : done + size]))
        each = (time.perf_counter() - began) / size
        done = min(done + size, total)
        size = max(1, min(int(_PART_SECONDS / max(each, 1e-9)), 8 * size, _LARGEST_PART))
        report(done, total)
        # The first part also loads code, and a small one shows mostly overhead.
        is_typical = len(parts) > 3 or (len(parts) > 1 and each > 0.01)
        if may_spread and is_typical and each * (total - done) > _WORTH_A_POOL_SECONDS:
            break
    if done < total:
        rest = [layouts[first : first + size] for first in range(done, total, size)]
        for part in _on_processes(name, work, rest, (layouts[:1], parts[0]), jobs):
            parts.append(part)
            done = min(done + size, total)
            report(done, total)
    return parts
