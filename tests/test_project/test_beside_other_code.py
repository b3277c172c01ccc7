"""Other libraries' conventions hold, and users' own packages are left alone."""

import json

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP, python
from helpers import SLOTS

from agents import VecEnvAdapter
from pinch_env import episode_keys


def test_a_users_own_packages_may_have_our_names(tmp_path):
    for package, module in (("agents", "policy"), ("baselines", "search")):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
        (tmp_path / package / f"{module}.py").write_text("WHOSE = 'mine'\n")
    code = """
import importlib.util, pinch_env, pinch_env.channel, agents.policy, baselines.search
print(agents.policy.WHOSE, baselines.search.WHOSE, importlib.util.find_spec("agents.zips"))
"""
    assert python(code, cwd=tmp_path).split() == ["mine", "mine", "None"]


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL, SLOTS])
def test_the_adapter_passes_on_what_vector_wrappers_add(env_id):
    native = gym.make_vec(env_id, 3, autoreset_mode="same-step")
    env = VecEnvAdapter(gym.wrappers.vector.RecordEpisodeStatistics(native))
    env.reset()
    earned, is_first = np.zeros(3), np.ones(3, bool)
    for step in range(16):
        actions = (
            [64 if step == row else row for row in range(3)] if env_id == SLOTS else np.ones((3, 3))
        )
        _, rewards, dones, infos = env.step(np.array(actions))
        earned += rewards
        assert ["episode" in each for each in infos] == dones.tolist()
        for row in np.flatnonzero(dones & is_first):
            assert infos[row]["episode"]["r"] == pytest.approx(earned[row], abs=1e-5)
            assert infos[row]["episode"]["l"] == step + 1
        is_first &= ~dones
    assert not is_first.any()


def test_final_observations_serve_code_for_arrays_and_for_gymnasiums_objects():
    ours = gym.make_vec(SLOTS, 3, autoreset_mode="same-step")
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    theirs = gym.make_vec(SLOTS, 3, "sync", vector_kwargs=same_step)
    finals = []
    for env in (ours, theirs):
        env.reset(seed=0)
        info = env.step(np.array([1, 64, 2]))[4]
        final, ended = info["final_obs"], info["_final_obs"]
        assert [each is None for each in final] == [final[row] is None for row in range(3)]
        assert [each is None for each in final] == [True, False, True]
        finals.append(np.stack(final[ended]))
    np.testing.assert_array_equal(*finals)
    ours.reset(seed=0)
    dense = ours.step(np.array([1, 64, 2]))[4]["final_obs"]
    np.testing.assert_array_equal(dense.sum(axis=0), finals[0][0])
    assert not np.asarray(dense)[0].any()


def test_keys_may_come_back_from_json():
    keys = episode_keys(0, 6)
    stored = json.loads(json.dumps(keys.tolist()))
    assert min(stored) < 2**63 < max(stored)
    many, single = gym.make_vec(ONE_STEP, 6), gym.make(ONE_STEP)
    expected = many.reset(options={"keys": keys})[0]
    np.testing.assert_array_equal(many.reset(options={"keys": stored})[0], expected)
    np.testing.assert_array_equal([single.reset(options={"keys": k})[0] for k in stored], expected)
    for bad in (float(stored[0]), -1, 0, 2**64, True, "7"):
        with pytest.raises(ValueError, match="keys must be"):
            single.reset(options={"keys": bad})
