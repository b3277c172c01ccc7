"""Other RL libraries on our environments. `make test-clients` runs these."""

import gymnasium as gym
import minari
import numpy as np
import pytest
import sb3_contrib
import torch
from conftest import CONTROL, ENV_IDS, ONE_STEP
from sb3_contrib.common.wrappers import ActionMasker
from skrl.envs.wrappers.torch import wrap_env
from torchrl.envs import GymEnv
from torchrl.envs.utils import check_env_specs

import agents
from pinch_bench import compare
from pinch_env import PhaseTrim, Scenario, episode_keys


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_torchrl(env_id):
    env = GymEnv(env_id)
    check_env_specs(env)
    assert env.rollout(100)["next", "done"][-1]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_skrl(env_id):
    for env in (gym.make_vec(env_id, 4), gym.make(env_id), gym.make(env_id).unwrapped):
        wrapped = wrap_env(env, verbose=False)
        wrapped.reset()
        rewards = wrapped.step(torch.zeros(wrapped.num_envs, 3))[1]
        assert rewards.shape == (getattr(env, "num_envs", 1), 1)


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_minari_records_infos_and_recovers_the_environment(env_id, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = Scenario(height=4, tx_power_dbm=[0, 5, 10])
    env = gym.make(env_id, scenario=scenario)
    env = minari.DataCollector(PhaseTrim(env) if env_id == ONE_STEP else env, record_infos=True)
    for seed in range(2):
        env.reset(seed=seed)
        while not any(env.step(env.action_space.sample())[2:4]):
            pass
    env.create_dataset("mine/random-v0")
    dataset = minari.load_dataset("mine/random-v0")
    recovered, episode = dataset.recover_environment(), dataset[1]
    assert recovered.unwrapped.scenario == scenario
    recovered.reset(seed=1)
    assert recovered.step(episode.actions[0])[4]["min_rate"] == episode.infos["min_rate"][1]


@pytest.mark.parametrize(
    ("name", "policy", "small"),
    [
        ("RecurrentPPO", "MlpLstmPolicy", {"n_steps": 32, "batch_size": 32}),
        ("TRPO", "MlpPolicy", {"n_steps": 32, "batch_size": 32}),
        ("TQC", "MlpPolicy", {"buffer_size": 32}),
        ("CrossQ", "MlpPolicy", {"buffer_size": 32}),
        ("ARS", "LinearPolicy", {"n_delta": 2, "zero_policy": False}),
    ],
)
def test_sb3_contribs_models_and_zips(name, policy, small, tmp_path):
    env = gym.make(CONTROL)
    model = getattr(sb3_contrib, name)(policy, env, seed=0, **small).learn(32)
    model.save(tmp_path / "model")
    rates = []
    for key in episode_keys(0, 4):
        obs, state = env.reset(options={"keys": key})[0], None
        for step in range(16):
            action, state = model.predict(obs, state, np.array([step == 0]), deterministic=True)
            obs, *_, info = env.step(action)
        rates.append(info["min_rate"])
    results = compare({"model": model, "zip": tmp_path / "model.zip"}, episodes=4, jobs=2)
    assert [results[each].mean for each in ("model", "zip")] == pytest.approx([np.mean(rates)] * 2)


@pytest.mark.parametrize("native", [False, True])
def test_maskable_ppo_trains_on_slots_and_is_scored_with_its_masks(native):
    env_id, room = "PinchingUplinkSlots-v0", Scenario(n_slots=8, n_antennas=2)
    env = (
        agents.make_vec_env(env_id, 4, scenario=room) if native else gym.make(env_id, scenario=room)
    )
    model = sb3_contrib.MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(256)
    env, scores = gym.make(env_id, scenario=room), []
    for key in episode_keys(0, 6):
        obs, ended = env.reset(options={"keys": key})[0], False
        while not ended:
            masks = env.unwrapped.action_masks()
            obs, _, *ends, info = env.step(
                model.predict(obs, action_masks=masks, deterministic=True)[0]
            )
            ended = any(ends)
        scores.append(info["score"])
    assert compare({"mine": model}, room, episodes=6, jobs=1)["mine"].mean == pytest.approx(
        np.mean(scores)
    )


def test_an_action_maskers_masks_count():
    def never_off(env):
        on = env.unwrapped.task.positions[0]
        return np.append(~on, on.sum() > 2)

    room = Scenario(n_slots=8, n_antennas=8)
    env = ActionMasker(gym.make("PinchingUplinkSlots-v0", scenario=room), never_off)
    model = sb3_contrib.MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(128)
    results, scores = compare({"mine": model}, room, episodes=30, jobs=2), []
    for key in episode_keys(0, 30):
        obs, ends = env.reset(options={"keys": key})[0], ()
        while not any(ends):
            action = model.predict(obs, action_masks=env.action_masks(), deterministic=True)[0]
            obs, _, *ends, info = env.step(action)
        scores.append(info["score"])
    assert (results["mine"].mean, results["mine"].messages) == (pytest.approx(np.mean(scores)), {})
