"""Waveguide loss and blockage."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import DEVICES, ENV_IDS
from helpers import everywhere, rooms_of
from numpy.testing import assert_allclose, assert_array_equal

from pinch_env import Scenario, evaluate
from pinch_env.physics import channel


def test_loss_costs_its_decibels():
    lossy, plain = (
        evaluate(Scenario(1, 1, waveguide_loss_db_per_m=loss), [[20, 1]], [25]).min_rate
        for loss in (0.08, 0)
    )
    assert 10 * np.log10((2**plain - 1) / (2**lossy - 1)) == pytest.approx(2.0)


def test_links_are_clear_with_their_probability():
    scenario, x = Scenario(blockage_per_m2=0.01), np.array([5.0, 15, 26])
    clear = rooms_of(scenario).clear(everywhere(x))
    chance = np.exp(-0.01 * channel.distances(scenario, np.array(DEVICES), x) ** 2)
    assert_allclose(clear.mean(axis=0), chance, atol=0.012)
    assert abs(np.corrcoef(clear[:, 0, 0], clear[:, 1, 0])[0, 1]) < 0.03  # two devices
    assert abs(np.corrcoef(clear[:, 1, 0], clear[:, 1, 1])[0, 1]) < 0.03  # two far antennas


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
