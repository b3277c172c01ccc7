"""The fringe and switch networks, and the agents that ship with them."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP, layouts
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO

import agents
from agents import FringePolicy, Settings
from baselines import solve, upper_bound
from baselines.controls.move_features import AntennaMoves
from pinch_bench import compare
from pinch_env import PRESETS, Scenario
from pinch_env.physics import channel


def test_an_antennas_view_is_the_plain_geometry():
    room = Scenario(3, 2, n_waveguides=2, access="mmse", waveguide_loss_db_per_m=0.2)
    obs = gym.make_vec(ONE_STEP, 1, scenario=room).reset(seed=0)[0]
    antennas = AntennaMoves.of(room, obs, np.array([-30.3, -0.2, 0, 0.2, 30.3]))
    changes, (devices, start, _) = antennas.features(2).changes[0], antennas.known
    terms = channel.terms(room, devices, start + antennas.offsets[:, None] * np.eye(4)[2])
    own, other, rest = terms[..., 2], terms[..., 3], np.abs(terms[..., :2].sum(axis=-1)) ** 2
    aligned = rest + (np.abs(own) + np.abs(other)) ** 2
    loss = 2 * np.abs(own * other) * (np.cos(np.angle(own / other)) - 1) / aligned[2]
    h = channel.matrix(room, terms)
    h /= np.linalg.norm(h, axis=1, keepdims=True)
    overlap = (np.abs(h.conj().swapaxes(1, 2) @ h) ** 2).sum(axis=2) - 1
    for index, plain in ((0, loss), (1, aligned / aligned[2]), (4, overlap)):
        assert_allclose(changes[:, index].T, plain - plain[2], atol=1e-5)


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


def test_a_run_over_mixed_scenarios_meets_them_all_and_resumes_to_the_same_weights(
    tmp_path, monkeypatch
):
    met, real = set(), AntennaMoves.features
    monkeypatch.setattr(
        AntennaMoves,
        "features",
        lambda antennas, n: met.add(antennas.scenario) or real(antennas, n),
    )
    vary = {"n_devices": range(1, 3), "access": ["oma", "tdma"]}
    settings = Settings(
        Scenario(2, 2),
        vary=vary,
        steps=512,
        validation_episodes=1,
        hyperparameters={"n_steps": 4, "n_envs": 4},
    )
    whole = agents.train(settings, tmp_path / "whole")
    assert met == set(settings.scenarios) and len(met) == 4

    def stop(done, validation):
        if done > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train(settings, tmp_path / "cut", report=stop)
    agents.train(whole.settings, tmp_path / "cut", resume=True)
    ends = (
        PPO.load(tmp_path / name / "model.zip").policy.parameters_to_vector()
        for name in ("whole", "cut")
    )
    assert_array_equal(*ends)


def test_distilling_gives_a_head_start(tmp_path):
    settings = Settings(
        env="control",
        network="fringe",
        imitate="feedback",
        imitation_episodes=320,
        steps=32,
        validation_episodes=16,
    )
    assert agents.train(settings, tmp_path).history[0]["ratio_to_bound"] > 0.96


@pytest.mark.parametrize(
    ("flags", "room"),
    [
        ("--env slots --n-slots 6", "--n-slots 6"),
        ("--env slots --horizon 3", "--preset slots"),
        (
            "--network mlp --n-slots 6 --access tdma --imitate greedy --imitation-episodes 8",
            "--n-slots 6 --access tdma",
        ),
        ("--env control --preset power --horizon 3", "--preset power"),
    ],
)
def test_a_run_and_its_zip_are_scored_alike(flags, room, pinch):
    assert (
        ran := pinch(f"train {flags} --steps 32 --validation-episodes 2 --out run")
    ).code == 0, ran.err
    agent, model = agents.load("run"), PPO.load("run/model.zip")
    final = agents.Agent(agent.settings, agents.actors.weights_of(agent.settings, model.policy))
    results = compare(
        {"run": final, "zip": "run/model.zip"}, agent.settings.scenario, episodes=3, jobs=1
    )
    assert results.failures == 0
    assert results["zip"].mean == pytest.approx(results["run"].mean, abs=0.02)
    assert pinch(f"compare --policy run {room} --episodes 2 --jobs 1").code == 0


@pytest.mark.parametrize(("sizes", "share"), [((2, 2), 0.995), ((4, 4), 0.985), ((3, 6), 0.985)])
def test_the_generalist_nears_the_bound_in_either_convention(sizes, share):
    for room in (
        Scenario(*sizes),
        Scenario(*sizes, height=4.5, phase_convention="physical"),
    ):
        rooms = layouts(room, 16)
        assert (
            agents.load("generalist").solve(room, rooms).score.mean()
            > share * upper_bound(room, rooms).mean()
        )
    assert solve("above", room, rooms).score.mean() < 0.95 * upper_bound(room, rooms).mean()


@pytest.mark.parametrize(
    ("preset", "control"),
    [
        ("multi", "feedback"),
        ("downlink", "feedback"),
        ("slots", "greedy"),
        ("power", "probe"),
        ("delayed", "feedback"),
    ],
)
def test_each_open_preset_has_an_agent_near_its_control(preset, control):
    results = compare([f"pretrained-{preset}"], preset=preset, episodes=3, seed=1, jobs=1)
    assert results.ratio(f"pretrained-{preset}", control)[0] > 0.97
