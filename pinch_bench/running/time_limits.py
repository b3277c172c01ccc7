"""Policies that take too long: naming them, and giving up on them."""

import contextlib
import contextvars
import ctypes
import logging
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
NOTICE_SECONDS = 15.0


class _Abandoned(BaseException):
    """Not an Exception, so that a policy's own `except Exception` lets it pass."""


def _torch_modes() -> list[Callable[[], Any]]:
    """Return makers of contexts that give another thread this one's `no_grad` and `autocast`."""
    if (torch := sys.modules.get("torch")) is None:
        return []
    modes = [
        partial(torch.inference_mode, torch.is_inference_mode_enabled()),
        partial(torch.set_grad_enabled, torch.is_grad_enabled()),
    ]
    for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
        modes.append(partial(torch.autocast, device, torch.get_autocast_dtype(device)))
    return [*modes]


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """`work()`, or a TimeoutError. A thread serves on every system and inside Dask's workers."""
    future: Future[Result] = Future()
    context = contextvars.copy_context()  # NumPy's `errstate` is in it
    modes = _torch_modes()

    def run() -> None:
        try:
            with contextlib.ExitStack() as stack:
                for mode in modes:
                    stack.enter_context(mode())
                future.set_result(context.run(work))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        thread.join(seconds)
    finally:
        if is_late := not future.done():
            # It stops at its next line of Python; until then it is left behind.
            stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
            stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Abandoned))
    if is_late:
        thread.join(0.05)
        raise TimeoutError(f"no answer within the time limit of {seconds:g} s")
    return future.result()


class Watch:
    """The jobs that are out, oldest first, with the name of each that runs a user's policy."""

    def __init__(self) -> None:
        self._out: dict[Hashable, tuple[str | None, float]] = {}
        self._named: set[str] = set()
        self.workers = 1

    def began(self, job: Hashable, name: str | None) -> None:
        self._out[job] = name, time.monotonic()

    def ended(self, job: Hashable) -> None:
        del self._out[job]
        if waiting := list(self._out)[self.workers - 1 : self.workers]:  # it starts only now
            self._out[waiting[0]] = self._out[waiting[0]][0], time.monotonic()

    def running(self, longer_than: float = 0.0) -> list[str]:
        oldest = list(self._out.values())[: self.workers]
        now = time.monotonic()
        return sorted({name for name, since in oldest if name and now - since >= longer_than})

    @contextlib.contextmanager
    def naming_the_slow(self) -> Iterator[None]:
        over = threading.Event()

        def look() -> None:
            while not over.wait(NOTICE_SECONDS / 10):
                for name in set(self.running(NOTICE_SECONDS)) - self._named:
                    self._named.add(name)
                    logging.getLogger("pinch_bench").warning(
                        "policy %r has been on one chunk of episodes for %g s; if it hangs, "
                        "--time-limit SECONDS (time_limit=) counts a slow episode as a failure",
                        name,
                        NOTICE_SECONDS,
                    )

        threading.Thread(target=look, daemon=True).start()
        try:
            yield
        finally:
            over.set()
