"""Compiled loops. They check nothing; tests hold each to the plain formula.

A kernel is a plain function under one of the decorators here, which `compiling` explains.
With NUMBA_DISABLE_JIT=1 all of them run as Python, slowly.
"""

from pinch_env.kernels.compiling import inlined, jit, jit_unless_quick

__all__ = ["Link", "inlined", "jit", "jit_unless_quick"]

Link = tuple[float, float, float, float]  # 1/λ, ∓n_e, d², α
