"""Walking devices, speed limits and latency."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import TRACKING
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from baselines import solve
from pinch_env import Scenario, episode_keys, evaluate
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms


def test_devices_walk_at_their_speed_into_the_random_waypoint_distribution():
    scenario = Scenario(1, 1, width=1e-3, device_speed_mps=2, step_seconds=0.5)
    rooms = Rooms(scenario, episode_keys(0, 4000))
    for _ in range(150):
        before = rooms.devices
        rooms.advance()
    strides = np.linalg.norm(rooms.devices - before, axis=-1)
    assert strides.max() < 1 + 1e-9
    assert np.median(strides) == pytest.approx(1)
    # On a line, the stationary density of the model is 6 u (1 − u).
    assert stats.kstest(rooms.devices[:, 0, 0] / 30, "beta", (2, 2)).pvalue > 0.01


def test_tracking_antennas_keep_speed_and_order_and_earn_the_min_rate():
    env = gym.make_vec(TRACKING, 200, n_antennas=5, antenna_speed_mps=0.5)
    x = env.reset(seed=0, options={"positions": np.arange(5) * 0.01})[1]["positions"]
    for _ in range(20):
        _, rewards, _, _, info = env.step(env.action_space.sample())
        assert np.abs(info["positions"] - x).max() == pytest.approx(0.5 * 0.04)
        x = info["positions"]
        assert np.diff(x).min() >= env.scenario.spacing - 1e-12
        assert_allclose(rewards, evaluate(env.scenario, info["devices"], x).min_rate)


def test_latency_scores_later_in_the_same_walk():
    def walk(**fields):
        env = gym.make(TRACKING, **fields)
        env.reset(seed=0)
        return [env.step(np.zeros(3)) for _ in range(4)]

    now, late = walk(), walk(latency_s=0.04)
    for step in range(3):
        assert_array_equal(late[step][0], now[step][0])
        assert_allclose(late[step][-1]["devices"], now[step + 1][-1]["devices"])
        assert late[step][1] == pytest.approx(now[step + 1][1])


def test_search_loses_about_8_percent_by_5_ms():
    keys, room = episode_keys(3, 300), Scenario(device_speed_mps=1, latency_s=0.005)
    outcome = solve("search", room, Rooms(room, keys).devices)
    assert (
        0.89
        < score(Rooms(room, keys), outcome.positions[:, None]).mean() / outcome.score.mean()
        < 0.95
    )
