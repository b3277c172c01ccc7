"""What a search raises: the score, made so that a search does not stall on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.channel import Complexes
from pinch_env.physics.outcome import scored
from pinch_env.scenario import Scenario

Merit = Callable[[Complexes], Floats]  # H (B, K, M) to (B,)
ENTRIES = 2**16  # of H at a time, which suits the cache
INFEASIBLE = -1e105
"""A merit below this is a violation, and none above it is. No problem's `worst` is so low."""


@dataclass(frozen=True)
class SlowMerit:
    """A merit that takes long, with a `quick` one that ranks channels nearly as it does."""

    exact: Merit
    quick: Merit

    def __call__(self, matrix: Complexes) -> Floats:
        return self.exact(matrix)


def ties_stall(scenario: Scenario, allocation: str) -> bool:
    """Whether the score follows one device alone, so that no single move helps where two tie.

    Optimal shares of the time or the band make every device's gain count.
    """
    return scenario.goal.ties_stall and (allocation == "equal" or not scenario.scheme.takes_gains)


def score_merit(scenario: Scenario, allocation: str = "optimal", softness: float = 0.0) -> Merit:
    """Return the function of H (B, K, M) that a search raises.

    That is the score. Channels that all have the worst score are told apart by the objective's
    `tie_break`. With `softness`, rates that lie up to so many bit/s/Hz above the least count too,
    so that a search does not stall where two devices tie.
    """

    def merit(matrix: Complexes) -> Floats:
        found = scored(scenario, matrix, allocation)
        value = found.score
        if softness and ties_stall(scenario, allocation):
            # Equal shares divide each rate, and so each gap between two, by the devices.
            parts = scenario.n_devices if scenario.scheme.takes_gains else 1
            width = softness / parts * np.minimum(value / 4 + 1e-300, 1)
            ties = np.exp(np.maximum((value - found.rates.T) / width, -50)).mean(axis=0)
            value = value - width * np.log(ties)
        worst = scenario.goal.worst_score
        if worst is None or (found.score > worst).all():
            return value
        rows = found.score <= worst
        value = value.copy()
        value[rows] = scenario.goal.tie_break(scenario, matrix[rows], found.rates[rows], allocation)
        return value

    if scenario.scheme.quick_sum and (scenario.objective, allocation) == ("sum", "optimal"):
        return SlowMerit(merit, scenario.scheme.quick_sum)
    return merit


def with_rows(matrix: Complexes, guide: int, rows: Complexes, merit: Merit) -> Floats:
    """The merit (B, C) of H (B, K, M) with a guide's row replaced by each of `rows` (B, C, M)."""
    batch, count, _ = rows.shape
    most = max(1, ENTRIES // matrix[0].size)
    out = np.empty((batch, count))
    step = max(1, most // count)
    for b in range(0, batch, step):
        for c in range(0, count, most):
            part = rows[b : b + step, c : c + most]
            if matrix.shape[1] == 1:
                trial = np.ascontiguousarray(part)
            else:
                trial = np.repeat(matrix[b : b + step, None], part.shape[1], axis=1)
                trial[:, :, guide] = part
            out[b : b + step, c : c + most] = merit(trial.reshape(-1, *matrix.shape[1:])).reshape(
                part.shape[:2]
            )
    return out


def merit_of(scores: Floats, margins: Floats) -> Floats:
    """What a search raises: the score (B,) if all margins (B, C) are met, else less violation."""
    cost = np.einsum("bc->b", np.maximum(-margins, 0))
    return np.where(cost > 0, -1e150 * np.clip(cost, 1e-40, 1e150), scores)
