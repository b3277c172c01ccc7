"""Telling an interrupt, or a fault of the machine or the model, from a policy's own failure.

A policy's own exception is a failed episode. Ctrl-C, a full disk, a lack of memory or a NaN from
the user's objective says nothing about the policy. It must stop the run, whichever exception it
has turned into on its way up.
"""

import contextlib
import errno
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

_OF_THE_MACHINE = {
    errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.ESTALE, errno.ENOMEM,
    errno.EMFILE, errno.ENFILE,
}  # fmt: skip
_TORCH_OUT_OF_MEMORY = ("can't allocate memory", "out of memory")  # it raises a RuntimeError
_interrupted = threading.Event()


class ModelError(ValueError):
    """A mistake in an objective, a problem, a channel, a scheme or a layout that a user wrote."""


def _with_causes(error: BaseException) -> Iterator[BaseException]:
    """The error, and every one that led to it or is grouped in it."""
    waiting = [error]
    seen = set()
    while waiting:
        each = waiting.pop()
        if id(each) not in seen:
            seen.add(id(each))
            yield each
            waiting += filter(None, (each.__cause__, each.__context__))
            if isinstance(each, BaseExceptionGroup):
                waiting += each.exceptions


def raise_if_interrupted() -> None:
    """Within `keeping_interrupts`, raise a Ctrl-C again that some code has swallowed."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def raise_if_fault(error: BaseException) -> None:
    """Raise the interrupt, or the machine's or the model's fault, behind a caught error if any."""
    raise_if_interrupted()
    for each in _with_causes(error):
        if isinstance(each, KeyboardInterrupt | MemoryError | BrokenExecutor | ModelError):
            raise each from None
        if isinstance(each, OSError) and each.errno in _OF_THE_MACHINE:
            raise each from None
        if isinstance(each, RuntimeError) and any(
            text in str(each) for text in _TORCH_OUT_OF_MEMORY
        ):
            raise MemoryError(str(each)) from None


@contextlib.contextmanager
def keeping_interrupts() -> Iterator[None]:
    """A Ctrl-C within the block leaves it as a KeyboardInterrupt.

    Compiled code turns one into a SystemError, and a user's code may swallow one, so the signal
    itself is noted. A program's own handler of the signal is left in place.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return

    def note(number: int, frame: Any) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
        raise_if_interrupted()
    except Exception:
        raise_if_interrupted()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted.clear()
