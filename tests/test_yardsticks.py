"""`mapper`, `feature-sum` and `best-known`: what they may know, and what they earn."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES
from numpy.testing import assert_allclose

from baselines import make_policy, solve
from baselines.api import Baseline
from baselines.planners.best_known import _best_path
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys, project
from pinch_env.episodes.rooms import Rooms
from pinch_env.presets import make_scenario


def test_mapping_the_shadows_beats_hopping_out_of_them():
    results = compare(["pretrained-blocked"], preset="blocked", episodes=100, seed=1, jobs=1)
    assert results["mapper"].is_control
    for rival in ("feedback", "pretrained-blocked"):
        assert results.ratio("mapper", rival)[1][0] > 1.02


@pytest.mark.parametrize(
    "fields", [{}, {"n_waveguides": 2, "access": "mmse"}, {"position_error_m": 0.02}]
)
def test_mapper_needs_only_observations_episode_after_episode(fields):
    room = make_scenario(preset="blocked", **fields)
    env, scores = gym.make(CONTROL, scenario=room), []
    policy = make_policy("mapper", env)
    for key in episode_keys(0, 3):
        obs = env.reset(options={"keys": key})[0]
        for _ in range(16):
            obs, *_, info = env.step(policy.predict(obs)[0])
        scores.append(info["score"])
    assert compare(["mapper"], room, episodes=3, jobs=1)["mapper"].mean == pytest.approx(
        np.mean(scores)
    )
    with pytest.raises(ValueError, match="mapper maps the shadows"):
        solve("mapper", Scenario(), DEVICES)


@pytest.mark.parametrize("preset", ["paper", "uncertain", "delayed"])
def test_the_fringe_networks_features_do_its_work(preset):
    results = compare(["generalist"], preset=preset, episodes=4, seed=1, jobs=1)
    assert results["feature-sum"].is_control
    assert results.ratio("feature-sum", "generalist")[0] > 0.995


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
