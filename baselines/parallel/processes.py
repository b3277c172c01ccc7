"""Local worker processes that end with their parent."""

import contextlib
import multiprocessing
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import loky

from pinch_env.checks import whole_number

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def process_count(asked: int | None) -> int:
    return int(loky.cpu_count()) if asked is None else whole_number("jobs", asked, 1, 1024)


def _die_with_the_parent(pipe: Any) -> None:
    """In a worker: exit once the parent has gone, which closes the other end of `pipe`.

    A fork of the parent may hold that end open, so where a parent's id changes, that counts too.
    """
    parent = os.getppid()

    def look() -> None:
        with contextlib.suppress(OSError):  # how Windows reports the closing
            while os.getppid() == parent and not pipe.poll(0.2):
                pass
        os._exit(1)

    threading.Thread(target=look, daemon=True).start()


@contextlib.contextmanager
def local_pool(processes: int) -> Iterator[Any]:
    """Yield a pool of processes for one piece of work. A pool that was kept would keep old code."""
    threads = str(max(1, loky.cpu_count() // processes))
    workers_end, our_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        processes,
        initializer=_die_with_the_parent,
        initargs=(workers_end,),
        env={name: os.environ.get(name, threads) for name in _THREAD_LIMITS},
    )
    try:
        with warnings.catch_warnings():
            # loky takes a worker's loading of torch for a leak and replaces it. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield pool
    finally:
        pool.shutdown(kill_workers=True)
        workers_end.close()
        our_end.close()
