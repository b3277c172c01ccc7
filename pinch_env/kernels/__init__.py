"""Compiled loops. They check nothing; tests hold each to the plain formula.

Only Numba's public interface is used. With NUMBA_DISABLE_JIT=1 they run as Python, slowly.
"""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Link = tuple[float, float, float, float]  # 1/λ, ∓n_e, d², α


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


@functools.cache
def _announce() -> None:
    logging.getLogger("pinch_env").warning(
        "pinch-env is compiling its kernels, which takes some seconds; later runs use a cache."
    )


def _announce_compiling() -> None:
    """Through Numba's event API. Without it, the first call is merely silent."""
    try:
        from numba.core import event

        class Announcer(event.Listener):
            def on_start(self, found: Any) -> None:
                function = getattr(found.data.get("dispatcher"), "py_func", None)
                if hasattr(function, "is_pinch_kernel"):
                    _announce()

            def on_end(self, found: Any) -> None:
                pass

        event.register("numba:compile", Announcer())
    except (ImportError, AttributeError, TypeError, ValueError):
        pass


_announce_compiling()


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    if numba.config.DISABLE_JIT:  # compiled code wraps integers and divides by zero in silence
        return np.errstate(all="ignore")(function)
    # Numba notices a change to a function's own file but not to its callees' files. The cache
    # is filed under the qualified name, so a digest there retires machine code gone stale.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
    function.is_pinch_kernel = True  # type: ignore[attr-defined]
    # No fastmath, not even fused multiply-adds: fresh and cached code would fuse differently,
    # and a search turns a last-bit difference into another fringe.
    options["error_model"] = "numpy"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """As `jit`, for a small function that must vanish into its caller's inner loop."""
    return jit(function, inline="always")
