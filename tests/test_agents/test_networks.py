"""The networks as policies."""

import gymnasium as gym
import pytest
import torch
from conftest import CONTROL, ONE_STEP
from numpy.testing import assert_allclose
from stable_baselines3 import PPO

import agents
from agents import FringePolicy, Settings
from pinch_bench import compare
from pinch_env import PRESETS, Scenario
from pinch_env.episodes.encoding import feedback_layout


def test_the_graph_network_is_equivariant():
    network = agents.load("pretrained")._actor._network
    obs = gym.make_vec(CONTROL, 6, n_devices=4, n_antennas=3).reset(seed=0)[0]
    layout, devices, antennas = feedback_layout(4, 3), [2, 0, 3, 1], [1, 2, 0]
    mixed = obs.copy()
    mixed[:, layout.devices] = obs[:, layout.devices].reshape(6, 4, 2)[:, devices].reshape(6, -1)
    mixed[:, layout.positions] = obs[:, layout.positions][:, antennas]
    mixed[:, layout.snr] = obs[:, layout.snr][:, devices]
    pairs = obs[:, layout.pairs].reshape(6, 4, 3, 5)
    mixed[:, layout.pairs] = pairs[:, devices][:, :, antennas].reshape(6, -1)
    with torch.no_grad():
        (scores, values), (mixed_scores, mixed_values) = (
            network(torch.tensor(o), 3) for o in (obs, mixed)
        )
    assert_allclose(mixed_scores, scores[:, antennas], atol=1e-3)
    assert_allclose(mixed_values, values, atol=1e-4)


@pytest.mark.slow
def test_plain_ppo_learns_phase_in_one_step_from_the_reward_alone():
    model = PPO(
        FringePolicy,
        agents.make_vec_env(ONE_STEP, 64),
        n_steps=8,
        batch_size=128,
        n_epochs=1,
        learning_rate=1e-2,
        seed=0,
    )
    before = compare({"mine": model}, episodes=40, jobs=1)
    assert before["mine"].mean == pytest.approx(before["above"].mean)
    after = compare({"mine": model.learn(10_000), "sca": "sca"}, episodes=40, jobs=1)
    assert after["mine"].ratio > 1.05
    assert after["above-trim"].is_control


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_sampled_actions_are_recognised_again(env_id):
    room = PRESETS["segments"].scenario
    env = agents.make_vec_env(env_id, 16, scenario=room)
    policy, obs = (
        PPO(FringePolicy, env, policy_kwargs={"scenario": room}).policy,
        torch.tensor(env.reset()),
    )
    with torch.no_grad():
        actions, _, chances = policy(obs)
        assert_allclose(policy.evaluate_actions(obs, actions)[1], chances, atol=1e-4)
    assert chances.std() > 0.1


def test_a_policy_that_was_not_told_its_room_warns_of_another():
    with pytest.warns(UserWarning, match="assumes the paper's room.*height"):
        PPO(FringePolicy, gym.make(ONE_STEP, height=4), n_steps=4, batch_size=4, n_epochs=1).learn(
            4
        )
    with pytest.raises(ValueError, match="give policy_kwargs"):
        PPO(FringePolicy, gym.make(CONTROL, preset="power"), policy_kwargs={"scenario": Scenario()})
    with pytest.warns(UserWarning, match="comes from a room with"):
        agents.load("generalist").predict((env := gym.make(CONTROL, height=5)).reset(seed=0)[0])
    env.close()


def test_the_default_network_suits_the_rest():
    cases = {
        "fringe": [
            {},
            {"scenario": PRESETS["multi"].scenario, "env": "control"},
            {"scenario": PRESETS["delayed"].scenario},
        ],
        "mlp": [
            {"algo": "sac"},
            {"trim_wavelengths": 4},
            {"imitate": "sca"},
            {"hyperparameters": {"hidden": [8]}},
        ],
        "graph": [{"env": "control"}],
        "switch": [{"scenario": PRESETS["slots"].scenario}],
    }
    for network, each in cases.items():
        assert {Settings(**fields).network for fields in each} == {network}
    with pytest.raises(ValueError, match="to vary the scenario"):
        Settings(network="mlp", vary={"height": [3, 4]})
