"""Turning a plain function into a kernel, which Numba compiles on first use and caches on disk.

Compiling takes seconds, and a small call takes milliseconds even as Python. So on a fresh install
the kernels of the paper's problem run as Python at first, until that has taken `PLAIN_SECONDS`.
They give the same bits either way. Only Numba's public interface is used.
"""

import functools
import hashlib
import logging
import pickle
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pinch_env.faults import raise_if_fault

Function = TypeVar("Function", bound=Callable[..., Any])
PLAIN_SECONDS = 3.0
_lock = threading.RLock()


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


@functools.cache
def _say_once(text: str) -> None:
    logging.getLogger("pinch_env").warning(text)


def _announce_compiling() -> None:
    """Say so when Numba first compiles a kernel. A Numba without its event API stays silent."""
    try:
        from numba.core import event

        class Announcer(event.Listener):
            def on_start(self, found: Any) -> None:
                function = getattr(found.data.get("dispatcher"), "py_func", None)
                if hasattr(function, "is_pinch_kernel"):
                    _say_once(
                        "pinch-env is compiling its kernels, which takes 10 to 30 s; later runs "
                        "use a cache."
                    )

            def on_end(self, found: Any) -> None:
                pass

        event.register("numba:compile", Announcer())
    except (ImportError, AttributeError, TypeError, ValueError):
        pass


_announce_compiling()


def _cache_files(dispatcher: Any) -> list[Path]:
    folder = dispatcher.stats.cache_path
    return [] if folder is None else [*Path(folder).glob(f"*.{dispatcher.py_func.__qualname__}-*")]


def _outlive_a_full_disk(dispatcher: Any) -> None:
    """Make a dispatcher go on when its cache cannot be written, or was once written in part.

    Numba keeps new code in memory before it writes the cache, so a second try finds it there.
    """
    compile_and_save = dispatcher.compile

    def compile_(signature: Any) -> Any:
        try:
            try:
                return compile_and_save(signature)
            except (EOFError, pickle.UnpicklingError):
                for path in _cache_files(dispatcher):
                    path.unlink(missing_ok=True)
                return compile_and_save(signature)
        except OSError as error:
            _say_once(
                f"pinch-env cannot write its cache of compiled kernels ({error.strerror}), so the "
                "next run will compile them again."
            )
            return compile_and_save(signature)

    dispatcher.compile = compile_


class Kernel:
    """One function in its two forms, `compiled` and `plain`. `run` is what a call goes to."""

    plain_seconds = 0.0
    """What all kernels together have spent as Python."""

    def __init__(
        self, function: Any, options: dict[str, Any], seconds: Callable[..., float] | None
    ) -> None:
        self._function = function
        self._options = options
        self._seconds = seconds
        self.run: Callable[..., Any] = self._choose

    def _calling(self, form: str) -> Any:
        """A copy of the function, in which each kernel that it calls has this form."""
        function = self._function
        names = dict(function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(kernel := getattr(names.get(name), "kernel", None), Kernel):
                names[name] = getattr(kernel, form)
        return FunctionType(function.__code__, names, function.__name__, function.__defaults__)

    @functools.cached_property
    def plain(self) -> Any:
        """The function as Python, calling other kernels as Python too."""
        return self._calling("plain")

    @functools.cached_property
    def compiled(self) -> Any:
        """Numba's dispatcher, with a disk cache wherever one can be written."""
        function = self._calling("compiled")
        # Numba notices a change to a function's own file but not to its callees' files. The cache
        # is filed under the qualified name, so a digest there retires machine code gone stale.
        function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
        function.is_pinch_kernel = True
        # No fastmath, not even fused multiply-adds: fresh and cached code would fuse differently,
        # and a search turns a last-bit difference into another fringe.
        options = {**self._options, "error_model": "numpy"}
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the install nor the home folder is writable
            return numba.njit(**options)(function)
        _outlive_a_full_disk(dispatcher)
        return dispatcher

    @functools.cached_property
    def _is_cached(self) -> bool:
        return bool(_cache_files(self.compiled))

    def run_plainly(self, *arguments: Any) -> Any:
        """Call the `plain` form. Like compiled code, it wraps integers and divides by zero
        silently.
        """
        with np.errstate(all="ignore"):
            return self.plain(*arguments)

    def _choose(self, *arguments: Any) -> Any:
        """Run as Python while that is quicker than compiling, and compiled from then on."""
        if numba.config.DISABLE_JIT:
            return self.run_plainly(*arguments)
        with _lock:
            dispatcher = self.compiled
            is_cached = self._is_cached
        left = PLAIN_SECONDS - Kernel.plain_seconds
        if self._seconds and not is_cached and self._seconds(*arguments) < left:
            arrays = [(each, each.copy()) for each in arguments if isinstance(each, np.ndarray)]
            began = time.perf_counter()
            try:
                return self.run_plainly(*arguments)
            except (ArithmeticError, ValueError):  # `math` raises where compiled code goes on
                for array, before in arrays:
                    if array.flags.writeable:
                        array[...] = before
            finally:
                Kernel.plain_seconds += time.perf_counter() - began
        self.run = dispatcher
        return dispatcher(*arguments)


def compile_from_now_on() -> None:
    """No kernel runs as Python after this. Whatever measures time calls it before rehearsing."""
    Kernel.plain_seconds = PLAIN_SECONDS


def _as_kernel(function: Function, seconds: Any = None, **options: Any) -> Function:
    kernel = Kernel(function, options, seconds)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return kernel.run(*arguments)
        except SystemError as error:  # which is what Numba makes of a Ctrl-C
            raise_if_fault(error)
            raise

    call.kernel = kernel  # type: ignore[attr-defined]
    return cast(Function, call)


def jit(function: Function) -> Function:
    """Compile the function on first use. It then takes its arguments by position only."""
    return _as_kernel(function)


def inlined(function: Function) -> Function:
    """As `jit`, for a small function that must vanish into its caller's inner loop."""
    return _as_kernel(function, inline="always")


def jit_unless_quick(seconds: Callable[..., float]) -> Callable[[Function], Function]:
    """As `jit`, but small calls run as Python until the function has been compiled once.

    `seconds` takes the function's arguments, and estimates how long the call takes as Python.
    The function must give the same bits in both forms, so it may not use `**` on floats or mix
    float32 with Python's floats. A test checks every such kernel.
    """
    return functools.partial(_as_kernel, seconds=seconds)
