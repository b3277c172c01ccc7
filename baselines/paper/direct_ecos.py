"""Solving one cvxpy problem again and again with ECOS, without cvxpy's overhead on each call.

The problem's one parameter must enter each entry of ECOS's data alone, as ± one of its values.
Two probes of `get_problem_data` then show where each value goes. That is trusted only once it has
given cvxpy's own solution to the bit, and until then cvxpy answers.
"""

import contextlib
import ctypes
import functools
import signal
from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.checks import Floats

Solution = tuple[str, list[Floats]]  # cvxpy's word for the status, and the variables
INTERRUPTED = "interrupted"
_STATUSES = {0: "optimal", 1: "infeasible", 2: "unbounded", 10: "optimal_inaccurate"}
_STATUSES |= {11: "infeasible_inaccurate", 12: "unbounded_inaccurate", -4: INTERRUPTED}
_ATTEMPTS = 8  # a solution with two equal entries does not show which is which


@functools.cache
def _ctrl_c_flag() -> Callable[[], int]:
    """`check_ctrlc` of ECOS's C interface, where the build exports it."""
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import _ecos

        return ctypes.CDLL(_ecos.__file__).check_ctrlc
    return lambda: 0


def passing_on_ctrl_c(solve: Callable[[], Solution]) -> Solution:
    """Raise a Ctrl-C that ECOS took for itself while it ran. Its status does not always say so."""
    solution = solve()
    if solution[0] == INTERRUPTED or _ctrl_c_flag()():
        signal.raise_signal(signal.SIGINT)
        return solve()  # the program ignores the signal
    return solution


class DirectEcos:
    def __init__(self, problem: Any, parameter: Any, plain: Callable[[Floats], Solution]) -> None:
        """`plain` solves the problem through cvxpy, for values of the parameter."""
        self._problem = problem
        self._parameter = parameter
        self._plain = plain
        self._attempts = _ATTEMPTS
        self.places: list[np.ndarray] | None = None
        """Where each variable lies in ECOS's solution, once that is known."""

    def _probe(self) -> None:
        parameter = self._parameter
        probes = []
        numbers = np.arange(1.0, parameter.size + 1).reshape(parameter.shape)
        for factor in (1, 2):
            parameter.value = factor * numbers
            data = self._problem.get_problem_data("ECOS", enforce_dpp=True)[0]
            self._matrix = data["G"].tocsc().sorted_indices()
            probes.append(np.concatenate([self._matrix.data, data["h"]]))
        cones = data["dims"]
        self._cost = data["c"]
        self._cones = {"l": cones.nonneg, "q": cones.soc, "e": cones.exp}
        change = np.rint(probes[1] - probes[0])
        self._constants = probes[0] - change
        self._signs = np.sign(change)
        self._sources = np.maximum(np.abs(change).astype(int) - 1, 0)

    def _run(self, values: Floats) -> Solution:
        import ecos
        from scipy.sparse import csc_matrix

        entries = self._constants + self._signs * values.ravel()[self._sources]
        pattern = self._matrix
        matrix = csc_matrix(
            (entries[: pattern.nnz], pattern.indices, pattern.indptr), pattern.shape
        )
        found = ecos.solve(self._cost, matrix, entries[pattern.nnz :], self._cones, verbose=False)
        return _STATUSES.get(found["info"]["exitFlag"], "error"), [found["x"]]

    def _find_places(self, values: Floats, variables: list[Floats]) -> None:
        self._attempts -= 1
        with contextlib.suppress(Exception):  # a cvxpy whose data has another form
            self._probe()
            (whole,) = passing_on_ctrl_c(lambda: self._run(values))[1]
            matches = [each[..., None] == whole for each in variables]
            if all((each.sum(axis=-1) == 1).all() for each in matches):
                self.places = [each.argmax(axis=-1) for each in matches]

    def solve(self, values: Floats) -> Solution:
        if self.places is not None:
            status, (whole,) = passing_on_ctrl_c(lambda: self._run(values))
            return status, [whole[places] for places in self.places]
        status, variables = self._plain(values)
        if status == "optimal" and self._attempts:
            self._find_places(values, variables)
        return status, variables
