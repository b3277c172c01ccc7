"""Judging a placement on samples of what a planner cannot see."""

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.scenario import Scenario

_NEIGHBOUR = 3


def sampled_rooms(scenario: Scenario, seen: Floats, count: int, first: int = 0) -> Rooms:
    """Return rooms that the true one might be, given the devices as `seen` (M, 2).

    None of them is the episode's own. Under a flat prior the truth is as far from the estimate as
    the estimate from the truth.
    """
    keys = draws.episode_keys(0, first + count, first, draws.Split.SAMPLING)
    return Rooms(scenario, keys, Rooms(scenario, keys, np.tile(seen, (count, 1, 1))).seen)


def expected(scores: Floats, margins: Floats, worst: float | None) -> tuple[Floats, Floats]:
    """Return the mean score (B,) over samples (B, S), and the margins (B, C) of the safest sample.

    A plain mean would be best with the worst sample exactly on a constraint's edge, where the next
    one may well be beyond it. So a sample counts in full only once it clears the edge by as much as
    it lies from a near neighbour among the samples.
    """
    if not margins.shape[2]:
        return scores.mean(axis=1), margins[:, 0]
    assert worst is not None
    order = margins.argsort(axis=1)
    ranked = np.take_along_axis(margins, order, axis=1)
    count = ranked.shape[1]
    gaps = ranked[:, np.minimum(np.arange(count) + _NEIGHBOUR, count - 1)] - ranked
    weights = np.empty_like(margins)
    ramps = np.where(gaps > 0, ranked.clip(0, gaps) / np.where(gaps > 0, gaps, 1), ranked >= 0)
    np.put_along_axis(weights, order, ramps, axis=1)
    safest = np.minimum(margins, 0).sum(axis=2).argmax(axis=1)
    means = worst + (weights.min(axis=2) * (scores - worst)).mean(axis=1)
    return means, margins[np.arange(len(margins)), safest]
