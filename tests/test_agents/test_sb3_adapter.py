"""`VecEnvAdapter` against Stable-Baselines3's own loop."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import agents
from pinch_env import episode_keys

SLOTS = "PinchingUplinkSlots-v0"


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_the_adapter_matches_sb3s_own_loop(env_id):
    ours = VecMonitor(agents.make_vec_env(env_id, 3))
    theirs = VecMonitor(DummyVecEnv([lambda: gym.make(env_id)] * 3))
    ours, theirs = VecNormalize(ours), VecNormalize(theirs)
    for env in (ours, theirs):
        env.seed(5)
    assert_allclose(ours.reset(), theirs.reset(), atol=1e-4)
    for actions in np.random.default_rng(0).uniform(-1, 1, (18, 3, 3)).astype(np.float32):
        (*got, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        for a, b in zip(got, expected, strict=True):
            assert_allclose(a, b, atol=1e-4)
        if got[2][1]:
            for key in ("terminal_observation", "TimeLimit.truncated", "min_rate"):
                assert_allclose(infos[1][key], their_infos[1][key], atol=1e-4)
            assert infos[1]["episode"]["r"] == pytest.approx(their_infos[1]["episode"]["r"])


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_the_adapters_options_infos_and_attributes_are_those_of_sb3s_loop(env_id):
    both = agents.make_vec_env(env_id, 3), DummyVecEnv([lambda: gym.make(env_id)] * 3)
    last = {"keys": episode_keys(0, 1)} | ({"positions": [3, 1, 2]} if env_id == CONTROL else {})

    def same(ours, theirs):
        for one, other in zip(ours, theirs, strict=True):
            assert one.keys() == other.keys()
            for key in one:
                assert_allclose(one[key], other[key], atol=1e-6)

    for env in both:
        env.seed(5)
        env.set_options([{}, {"devices": DEVICES}, last])
        env.set_attr("mine", 7, indices=[1])
    assert_allclose(*(env.reset() for env in both), atol=1e-6)
    for _ in range(17):
        same(*(env.reset_infos for env in both))
        same(*(env.step(np.full((3, 3), 0.1))[3] for env in both))
    assert [env.get_attr("mine", 1) for env in both] == [[7], [7]]
    for name in ("task", "preset", "horizon"):
        with pytest.raises(ValueError, match="would change nothing"):
            both[0].set_attr(name, 4)


def test_the_adapter_refuses_next_step_resets():
    with pytest.raises(ValueError, match="same-step"):
        agents.VecEnvAdapter(gym.make_vec(ONE_STEP, 2))


def test_the_sb3_adapter_is_a_dummy_vec_env_for_slots():
    fields = {"n_slots": 3, "n_antennas": 2, "horizon": 4}
    ours, theirs = (
        agents.make_vec_env(SLOTS, 4, **fields),
        DummyVecEnv([lambda: gym.make(SLOTS, **fields)] * 4),
    )
    for env in (ours, theirs):
        env.seed(3)
        env.reset()
    for actions in np.random.default_rng(0).integers(4, size=(20, 4)):
        (*a, infos), (*b, others) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal([a, infos, ours.reset_infos], [b, others, theirs.reset_infos])
        assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
