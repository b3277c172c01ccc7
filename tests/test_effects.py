import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ENV_IDS, ONE_STEP, TRACKING
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import baselines
from pinch_env import PhaseTrim, Scenario, draws, episode_keys, evaluate
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel

COUNT = 20_000


def rooms_of(scenario, devices=DEVICES, count=COUNT):
    return Rooms(scenario, episode_keys(0, count), np.tile(np.array(devices, float), (count, 1, 1)))


def everywhere(positions, count=COUNT):
    return np.tile(np.array(positions, float), (count, 1))


def test_loss_costs_its_decibels():
    lossy, plain = (
        evaluate(Scenario(1, 1, waveguide_loss_db_per_m=loss), [[20, 1]], [25]).min_rate
        for loss in (0.08, 0)
    )
    assert 10 * np.log10((2**plain - 1) / (2**lossy - 1)) == pytest.approx(2.0)


def test_position_error_is_gaussian_and_lasts():
    rooms = rooms_of(Scenario(position_error_m=0.02))
    errors = (rooms.seen - rooms.devices).reshape(COUNT, 6)
    assert stats.kstest(errors.ravel() / 0.02, "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(errors.T) - np.eye(6)).max() < 0.03
    rooms.advance()
    assert_array_equal((rooms.seen - rooms.devices).reshape(COUNT, 6), errors)


def test_the_policy_sees_the_error_and_the_reward_does_not():
    env = gym.make(ONE_STEP, position_error_m=0.5)
    obs, info = env.reset(seed=0, options={"devices": DEVICES})
    assert 0.05 < np.abs((obs[::2] + 1) * 15 - info["devices"][:, 0]).max() < 2
    assert env.step(np.array([5, 15, 26]) / 15 - 1)[1] == pytest.approx(2.938025121)


def test_nothing_observed_depends_on_the_truth_but_through_pilots():
    # With pilots drowned in noise, two truths behind one estimate must look the same.
    seen = []
    for shift in (0, 0.3):
        env = gym.make(CONTROL, position_error_m=0.02, noise_dbm=100).unwrapped
        env.reset(seed=0, options={"devices": DEVICES})
        env.task.rooms.devices += shift
        seen.append(env.step([0.1, 0.1, 0.1])[0])
    assert_allclose(*seen, atol=1e-5)
    trimmed = []
    for shift in (0, 0.3):
        env = PhaseTrim(gym.make(ONE_STEP, position_error_m=0.02))
        env.reset(seed=0, options={"devices": DEVICES})
        env.unwrapped.task.rooms.devices += shift
        trimmed.append(env.step([-0.5, 0, 0.5])[4]["positions"])
    assert_array_equal(*trimmed)


def test_pilot_noise_has_the_receivers_power_and_is_fresh_each_step():
    rooms, x = rooms_of(Scenario(position_error_m=0.02, pilot_symbols=4)), everywhere([5, 15, 26])
    noise = rooms.feedback(x) - rooms.terms(x)
    eta = (Scenario().wavelength / (4 * np.pi)) ** 2
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1e-10 / (4 * eta), rel=0.01)
    rooms.advance()
    later = rooms.feedback(x) - rooms.terms(x)
    assert abs(np.mean(noise * later.conj())) < 0.01 * np.mean(np.abs(noise) ** 2)


def test_links_are_clear_with_their_probability():
    scenario, x = Scenario(blockage_per_m2=0.01), np.array([5.0, 15, 26])
    clear = rooms_of(scenario).clear(everywhere(x))
    chance = np.exp(-0.01 * channel.distances(scenario, np.array(DEVICES), x) ** 2)
    assert_allclose(clear.mean(axis=0), chance, atol=0.012)
    assert abs(np.corrcoef(clear[:, 0, 0], clear[:, 1, 0])[0, 1]) < 0.03  # two devices
    assert abs(np.corrcoef(clear[:, 1, 0], clear[:, 1, 1])[0, 1]) < 0.03  # two far antennas


def test_the_feedback_control_leaves_a_shadow():
    env = gym.make_vec(CONTROL, 2000, n_devices=1, n_antennas=1, blockage_per_m2=0.01)
    policy = baselines.make_policy("feedback", env)
    obs, info = env.reset(seed=0, options={"devices": [[15, 4]]})
    assert np.mean(info["min_rate"] == 0) == pytest.approx(1 - np.exp(-0.01 * 25), abs=0.03)
    for _ in range(16):
        obs, *_, info = env.step(policy.predict(obs)[0])
    assert np.mean(info["min_rate"] == 0) < 0.02


def test_neighbours_share_their_fate_and_jiggling_redraws_nothing():
    rooms, x = rooms_of(Scenario(blockage_per_m2=0.01)), everywhere([9.99, 10.02, 26])
    clear = rooms.clear(x)
    assert (clear[..., 0] == clear[..., 1]).mean() > 0.98
    rooms.clear(x + 3)
    rooms.advance()
    assert_array_equal(rooms.clear(x), clear)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_fully_blocked_devices_earn_zero(env_id):
    env = gym.make(env_id, blockage_per_m2=100)
    env.reset(seed=0)
    obs, reward, _, _, info = env.step(env.action_space.sample())
    assert env.observation_space.contains(obs)
    assert (reward, info["rates"].tolist(), info["shares"].sum()) == (0, [0, 0, 0], 1)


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


def test_draws_do_not_depend_on_the_actions_or_on_other_effects():
    walks = []
    for action, effects in ((0.3, {}), (-0.7, {"position_error_m": 0.1, "blockage_per_m2": 0.01})):
        env = gym.make(TRACKING, device_speed_mps=20, **effects)
        env.reset(seed=4)
        walks.append([env.step(np.float32([action] * 3))[4]["devices"] for _ in range(40)])
    assert_array_equal(*walks)


def test_the_generator_is_splitmix64():
    # The first outputs of the reference generator from state 0.
    expected = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert draws.kernel.family(np.uint64(0), 0, 3).tolist() == expected


def test_splits_of_one_seed_share_no_episode():
    keys = np.concatenate([episode_keys(0, 1000, split=split) for split in draws.Split])
    assert len(set(keys.tolist())) == len(keys)
    assert_array_equal(episode_keys(0, 1000)[600:], episode_keys(0, 1000, 600))
