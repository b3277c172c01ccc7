"""All that is random follows from a key."""

import gymnasium as gym
import numpy as np
from conftest import ONE_STEP, TRACKING
from numpy.testing import assert_allclose, assert_array_equal

from pinch_env import draws, episode_keys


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


def test_layouts_are_uniform_and_not_the_action_spaces_numbers():
    env = gym.make_vec(ONE_STEP, 4000)
    env.action_space.seed(0)
    obs, _ = env.reset(seed=0)
    assert_allclose(np.quantile(obs, [0.1, 0.5, 0.9], axis=0).T, [[-0.8, 0, 0.8]] * 6, atol=0.05)
    together = np.corrcoef(np.hstack([obs, env.action_space.sample(), env.reset()[0]]).T)
    assert np.abs(together - np.eye(15)).max() < 0.06
