"""The native vector environments against Gymnasium's loop."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ENV_IDS, ONE_STEP, TRACKING
from gymnasium.wrappers import vector as wrappers
from helpers import EFFECTS
from numpy.testing import assert_allclose, assert_array_equal

from pinch_env import LinkEstimates, PhaseTrim


def short(env_id):
    return {} if env_id == ONE_STEP else {"horizon": 3}


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode)[:2])
@pytest.mark.parametrize("effects", [{}, EFFECTS])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_native_vector_env_matches_gymnasiums_loop(env_id, effects, mode):
    settings = {"n_devices": 2, **short(env_id), **effects}
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **settings)
    looped = gym.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **settings)
    assert native.metadata["autoreset_mode"] is mode

    def same(ours, theirs):
        assert ours.keys() == theirs.keys()
        for key, value in ours.items():
            if isinstance(value, dict):
                same(value, theirs[key])
            else:
                assert_allclose(value, np.stack(theirs[key]), atol=1e-6)

    assert_array_equal(native.reset(seed=11)[0], looped.reset(seed=11)[0])
    for _ in range(9):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), looped.step(actions)
        same(dict(enumerate(ours)), dict(enumerate(theirs)))
        same(our_info, their_info)


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_vector_wrappers_work(mode):
    env = wrappers.RecordEpisodeStatistics(gym.make_vec(ONE_STEP, 4, autoreset_mode=mode))
    if mode == "next-step":  # Gymnasium's observation wrappers accept no other
        env = wrappers.NormalizeObservation(env)
    env = wrappers.DictInfoToList(wrappers.ClipAction(wrappers.NormalizeReward(env)))
    env.reset(seed=0)
    infos = env.step(np.zeros((4, 3), np.float32))[4]
    for info in infos:
        assert info["episode"]["r"] == info.get("final_info", info)["min_rate"] > 0


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize(
    ("env_id", "settings", "wrap"),
    [
        (ONE_STEP, {"position_error_m": 0.02}, PhaseTrim),
        (CONTROL, {"preset": "blocked", "horizon": 3, "start": "random"}, None),
        (CONTROL, {"preset": "power", "horizon": 3}, LinkEstimates),
        (TRACKING, {"preset": "delayed", "horizon": 4}, LinkEstimates),
        ("PinchingUplinkSlots-v0", {"n_slots": 3, "position_error_m": 0.02, "horizon": 4}, None),
    ],
)
def test_some_episodes_may_be_reset_as_in_gymnasiums_loop(env_id, settings, wrap, mode):
    native = (wrap or (lambda env: env))(gym.make_vec(env_id, 4, autoreset_mode=mode, **settings))
    looped = gym.make_vec(
        env_id, 4, "sync", {"autoreset_mode": mode}, [wrap] if wrap else [], **settings
    )

    def same(ours, theirs):
        for one, other in zip(ours[:-1], theirs[:-1], strict=True):
            assert_allclose(one, other, atol=1e-5)
        for name in theirs[-1].keys() - {"final_obs", "final_info"}:
            assert_allclose(ours[-1][name], theirs[-1][name], atol=1e-5, err_msg=name)

    rng = np.random.default_rng(0)
    native.action_space.seed(0)
    same(native.reset(seed=3), looped.reset(seed=3))
    for step in range(14):
        actions = native.action_space.sample()
        same(result := native.step(actions), looped.step(actions))
        rows = rng.random(4) < 0.25
        rows |= (result[2] | result[3]) & (mode is gym.vector.AutoresetMode.DISABLED)
        if rows.any():
            more = {"devices": DEVICES} if step % 3 == 0 else {}
            seed = step if step % 4 == 1 else None
            same(
                *(
                    e.reset(seed=seed, options={"reset_mask": rows, **more})
                    for e in (native, looped)
                )
            )


def test_without_autoreset_an_ended_episode_must_be_reset():
    env = gym.make_vec(ONE_STEP, 2, autoreset_mode="disabled")
    with pytest.raises(gym.error.ResetNeeded, match="first reset"):
        env.reset(options={"reset_mask": np.array([True, False])})
    env.reset()
    env.step(np.zeros((2, 3)))
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded, match="1 episode"):
        env.step(np.zeros((2, 3)))
    with pytest.raises(ValueError, match="reset_mask must be 2 truth values"):
        env.reset(options={"reset_mask": [0, 1]})
