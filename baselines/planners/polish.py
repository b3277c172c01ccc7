"""Local search for a problem, over positions and variables together or over the variables alone.

A placement is a row of positions and then the variables' codes. A best one often lies on the edge
of a constraint, where an observation's or an action's rounding would push it over. So margins are
held a little above 0.
"""

import numpy as np

from baselines import coherent, evolution
from pinch_env.checks import Floats
from pinch_env.physics import placement
from pinch_env.physics.state_scan import Judge, merit
from pinch_env.physics.variables import Variables
from pinch_env.scenario import Scenario

MOST_CODES = 512
POPULATION = 24
_ROUNDING = 2.0**-24  # of a float32 in [−1, 1], twice over
_SAMPLES = 64


def refusal(scenario: Scenario) -> str:
    """Say why the scenario has too many variables to search, or return ""."""
    size = scenario.goal.variables_in(scenario).size
    text = f"searches at most {MOST_CODES} numbers for the variables, got {size}"
    return text if size > MOST_CODES else ""


def safety_margins(scenario: Scenario, judge: Judge, devices: Floats, rows: Floats) -> Floats:
    """Return twice the most (B, C) that rounding can take from each margin of these placements."""
    count, size = rows.shape
    if not scenario.goal.constraints:
        return np.zeros((count, 0))
    points = np.hstack([rows, devices.reshape(count, -1)])
    steps = np.full(points.shape[1], _ROUNDING * max(scenario.length, scenario.width) / 2)
    steps[scenario.n_positions : size] = _ROUNDING
    middles = np.zeros(points.shape[1])  # steps go inward, so that nothing leaves the room
    middles[: scenario.n_positions] = middles[size::2] = scenario.length / 2
    nudges = np.vstack([0 * steps, np.diag(steps)]) * np.where(points > middles, -1, 1)[:, None]
    nudged = (points[:, None] + nudges).reshape(-1, points.shape[1])
    layouts = np.ascontiguousarray(nudged[:, size:]).reshape(len(nudged), -1, 2)
    margins = judge(layouts, nudged[:, :size]).margins.reshape(count, len(steps) + 1, -1)
    return np.abs(margins[:, 1:] - margins[:, :1]).sum(axis=1)


def polished(
    scenario: Scenario, judge: Judge, devices: Floats, rows: Floats, steps: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Climb from placements (B, n) for their devices (B, M, 2). Return the best and their merits.

    `steps` (n,) are the first deviations. What has none stays as it is.
    """
    count = scenario.n_positions
    free = steps > 0
    safety = safety_margins(scenario, judge, devices, rows)

    def placements(points: Floats) -> Floats:
        whole = np.repeat(rows, points.shape[1], axis=0)
        whole[:, free] = points.reshape(len(whole), -1)
        whole[:, count:] = np.clip(whole[:, count:], -1, 1)
        if free[:count].any():
            whole[:, :count] = placement.pushed(
                scenario, placement.ordered(scenario, whole[:, :count])
            )
        return whole

    def rate(points: Floats) -> Floats:
        each = points.shape[1]
        verdict = judge(np.repeat(devices, each, axis=0), placements(points))
        verdict = verdict._replace(margins=verdict.margins - np.repeat(safety, each, axis=0))
        return merit(scenario, verdict).reshape(-1, each)

    best, merits = evolution.climbed(rate, rows[:, free], steps[free], rounds, POPULATION)
    return placements(best[:, None]), merits


def with_best_variables(
    scenario: Scenario, sets: Variables, judge: Judge, devices: Floats, positions: Floats
) -> Floats:
    """Append to positions (B, K·N) the codes of the best variables that a search finds for them."""
    count = len(positions)
    samples = np.vstack([sets.middle, 2 * coherent.scatter(_SAMPLES - 1, sets.size) - 1])
    rows = np.hstack([np.repeat(positions, _SAMPLES, axis=0), np.tile(samples, (count, 1))])
    merits = merit(scenario, judge(np.repeat(devices, _SAMPLES, axis=0), rows))
    rows = rows[np.arange(count) * _SAMPLES + merits.reshape(count, -1).argmax(axis=1)]
    is_code = np.arange(rows.shape[1]) >= positions.shape[1]
    for step in (0.4, 0.05):
        rows = polished(scenario, judge, devices, rows, step * is_code, 25 + 4 * sets.size)[0]
    return rows
