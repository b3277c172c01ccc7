"""The long search that is told the truth."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from baselines.api import Baseline
from baselines.planners.best_known import _best_path
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys, project
from pinch_env.episodes.rooms import Rooms
from pinch_env.presets import make_scenario


def test_the_best_path_is_that_of_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(20):
        merits, firsts = rng.random((4, 5)), rng.integers(-3, 0, 4)
        paths = firsts + np.array([*itertools.product(range(5), repeat=4)])
        paths = paths[(np.abs(np.diff(paths, prepend=0)) <= 1).all(axis=1)]
        best = paths[merits[range(4), paths - firsts].sum(axis=1).argmax()]
        assert _best_path(merits, firsts, 1).tolist() == best.tolist()


def test_best_known_keeps_the_speed_limit_and_the_spacing():
    room, keys = make_scenario(preset="delayed", tracking_steps=12), episode_keys(0, 3)
    paths = Baseline("best-known").decide(Rooms(room, keys))
    start = Baseline("above").plan(room, Rooms(room, keys).seen)[:, None]
    assert np.abs(np.diff(paths, axis=1, prepend=start)).max() <= 1.5 * 0.04 + 1e-9
    assert_allclose(project(room, paths), paths, atol=1e-12)


@pytest.mark.parametrize(
    ("room", "rival", "knows"),
    [
        (PRESETS["blocked"].scenario, "mapper", True),
        (PRESETS["uncertain"].scenario, "feedback", True),
        (make_scenario(preset="mobile", tracking_steps=10), "feedback", True),
        (Scenario(n_slots=12, blockage_per_m2=0.01), "greedy", True),
        (Scenario(2, 2, n_waveguides=2, access="mmse"), "search", False),
    ],
)
def test_best_known_lies_between_the_policies_and_the_bound(room, rival, knows):
    best = "best-known:effort=0.3"
    results = compare([best, rival], room, episodes=3, jobs=1)
    assert results[rival].mean <= results[best].mean <= results.rankings[0].upper_bound
    assert (results[best].knows_truth, "‡" in str(results)) == (knows, knows)
