"""What the benchmarks share."""

import operator
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pinch_env import Scenario, draws
from pinch_env.checks import Floats
from pinch_env.kernels.compiling import compile_from_now_on

_TESTS = {"≥": operator.ge, "≤": operator.le, ">": operator.gt}


class Finding(NamedTuple):
    what: str
    value: float
    relation: str
    """One of "≥", "≤" and ">". The targets of noisy figures are wide, to catch only slowdowns."""
    target: float
    detail: str = ""

    @property
    def met(self) -> bool:
        return bool(_TESTS[self.relation](self.value, self.target))


def side_by_side(*work: Callable[[], Any], calls: int = 1, rounds: int = 9) -> list[float]:
    """Median seconds a call. The rounds interleave, so a busy spell hits every side alike."""
    seconds: list[list[float]] = [[] for _ in work]
    compile_from_now_on()
    for each in work:
        each()  # compile
    for _ in range(rounds):
        for each, taken in zip(work, seconds, strict=True):
            began = time.perf_counter()
            for _ in range(calls):
                each()
            taken.append((time.perf_counter() - began) / calls)
    return [statistics.median(taken) for taken in seconds]


def unseen_layouts(scenario: Scenario, count: int) -> Floats:
    """The first layouts of the `paper` preset's test seed."""
    return draws.layouts(scenario, draws.episode_keys(1001, count))
