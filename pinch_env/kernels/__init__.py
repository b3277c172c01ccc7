"""Compiled loops. They check nothing; tests hold each to the plain formula.

A kernel is a plain function under one of the decorators here, which `compiling` explains.
With NUMBA_DISABLE_JIT=1 all of them run as Python, slowly.
"""

from typing import NamedTuple

from pinch_env.kernels.compiling import inlined, jit, jit_unless_quick

__all__ = ["Constants", "Link", "inlined", "jit", "jit_unless_quick"]


class Link(NamedTuple):
    """The constants that all links of a scenario share."""

    turns_a_metre: float
    """1/λ."""
    guide_slope: float
    """∓n_e, the path in free space that a metre of waveguide adds to a phase."""
    clearance_squared: float
    """The least r² that a link can have, which is d² in the paper's room."""
    guide_decay: float
    """α, in nepers a metre."""


Constants = tuple[float, ...]
"""A `Link` as the plain tuple `link[:]`, for kernels that are called often. Numba takes a
microsecond to recognise a named tuple, which is a twentieth of an environment's step."""
