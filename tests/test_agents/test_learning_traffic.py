"""Agents under traffic: training, the shipped one, and how they are reported."""

import csv
import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from stable_baselines3 import PPO

import agents
from agents.networks.queue import QueueNetwork
from agents.sb3 import hyperparameters
from pinch_bench import Trained, compare, load_results
from pinch_env import PRESETS, differentiable, episode_keys
from pinch_env.episodes.encoding import traffic_encoding

TRAFFIC, ROOM = "PinchingUplinkTraffic-v0", PRESETS["traffic"].scenario
SHORT = dataclasses.replace(ROOM, tracking_steps=40)


def random_network():
    torch.manual_seed(0)
    network = QueueNetwork(rounds=2)
    torch.nn.init.normal_(network.pull.weight)
    return network


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"n_antennas": 3, "n_waveguides": 2, "min_spacing": 3, "coupling": 0.4, "length": 14},
        {"blockage_per_m2": 0.02, "position_noise_m": 0.1, "obstacles": [(8, 12, -2, 1, 2, 9)]},
        {"arrangement": "segments", "access": "tdma", "waveguide_loss_db_per_m": 0.1},
    ],
)
def test_the_differentiable_queues_are_the_environments(fields):
    room = dataclasses.replace(SHORT, **fields)
    keys = episode_keys(0, 6)
    rng = np.random.default_rng(0)
    actions = rng.normal(rng.normal(size=(6, room.n_positions)), size=(40, 6, room.n_positions))
    env = gym.make_vec(room.kind.env_id(room.scheme.link), 6, scenario=room)
    shown = [env.reset(options={"keys": keys})[0]]
    steps = [env.step(each) for each in actions]
    seen = []

    def policy(observations):
        seen.append(observations)
        return torch.tensor(actions[len(seen) - 1])

    found = differentiable.delay(room, policy, keys)
    assert_allclose(found, -np.mean([step[1] for step in steps], axis=0), rtol=1e-9)
    assert_allclose(torch.stack(seen), shown + [step[0] for step in steps[:-1]], atol=1e-6)


@pytest.mark.parametrize("fields", [{}, {"n_antennas": 2, "min_spacing": 4.9, "carrier_hz": 1e8}])
def test_the_delay_passes_gradcheck(fields):
    room = dataclasses.replace(ROOM, n_devices=3, tracking_steps=6, traffic_load=9, **fields)
    torch.manual_seed(0)
    weights = torch.randn(12 + room.n_positions, room.n_positions).double().requires_grad_()

    def delay(weights):
        return differentiable.delay(room, lambda obs: (obs @ weights).tanh(), episode_keys(0, 3))

    assert torch.autograd.grad(delay(weights).sum(), weights)[0].abs().max() > 1e-4
    assert torch.autograd.gradcheck(delay, weights, fast_mode=True)


def test_the_delay_takes_a_float32_network_and_names_what_it_cannot_serve():
    network, keys = torch.nn.Linear(35, 3), episode_keys(0, 2)
    found = [differentiable.delay(SHORT, each, keys) for each in (network, lambda x: network(x))]
    assert torch.equal(*found)
    for room, policy, message in (
        (dataclasses.replace(SHORT, rician_factor_db=3), network, "rician_factor_db"),
        (PRESETS["paper"].scenario, network, "traffic_load"),
        (SHORT, lambda obs: obs, r"shape \(2, 3\)"),
        (SHORT, lambda obs: obs[:, :3] * np.nan, "not finite"),
    ):
        with pytest.raises(ValueError, match=message):
            differentiable.delay(room, policy, keys)


def test_a_traffic_agent_without_its_preset_is_told_the_flag(pinch):
    PPO("MlpPolicy", gym.make(TRAFFIC), device="cpu").save("mine.zip")
    for policy in ("pretrained-traffic", "mine.zip"):
        assert "--preset traffic" in pinch(f"compare --policy {policy}").err


@pytest.mark.parametrize(("chosen", "warns"), [({}, False), ({"batch_size": 1000}, True)])
def test_only_a_chosen_batch_size_gets_sb3s_advice(chosen, warns, recwarn):
    settings = hyperparameters.resolved(agents.Settings(scenario=ROOM, hyperparameters=chosen))
    hyperparameters.build_model(settings, agents.make_vec_env(TRAFFIC, 64))
    assert any("mini-batch" in str(each.message) for each in recwarn) == warns


def test_the_network_mirrors_its_actions_and_ignores_the_order_of_devices():
    network, envs = random_network(), gym.make_vec(TRAFFIC, 4)
    seen = traffic_encoding.decode(ROOM, envs.reset(seed=0)[0])._replace(backlogs=np.eye(4, 8))
    mirrored = traffic_encoding.Queues(
        seen.devices[:, ::-1] * [-1, 1] + [30, 0],
        30 - seen.positions,
        seen.backlogs[:, ::-1],
        seen.sending[:, ::-1],
    )
    with torch.no_grad():
        one, other = (
            network.of(ROOM, traffic_encoding.encode(ROOM, each)) for each in (seen, mirrored)
        )
    assert one.abs().max() > 0.1
    assert_allclose(one, -other, atol=1e-4)


@pytest.mark.slow
def test_plain_ppo_learns_behind_the_group_baseline_and_is_scored_as_its_own_loop():
    env = agents.make_vec_env(TRAFFIC, 32, group_size=4, scenario=SHORT)
    tuned = {"n_steps": 40, "batch_size": 320, "n_epochs": 2, "gamma": 0.95, "gae_lambda": 1}
    model = PPO(agents.QueuePolicy, env, 0.02, policy_kwargs={"scenario": SHORT}, seed=0, **tuned)
    model.learn(25_000)
    single, delays = gym.make(TRAFFIC, scenario=SHORT), []
    for key in episode_keys(0, 12):
        obs = single.reset(options={"keys": key})[0]
        for _ in range(40):
            obs, reward, *_ = single.step(model.predict(obs, deterministic=True)[0])
            delays.append(-reward)
    policies = {"still": "still", "copied": model, "given": Trained(model, single)}
    results = compare(policies, SHORT, episodes=12, jobs=1)
    assert results["given"].mean == pytest.approx(np.mean(delays))
    assert results["copied"].mean == pytest.approx(np.mean(delays), rel=1e-3)
    assert results["given"].ratio < 0.9
    assert results["anticipate"].is_control


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "--set backprop_updates=2", "--network mlp"])
def test_train_compare_and_dataset_report_the_delay(pinch, tmp_path, more):
    room = "--preset traffic --tracking-steps 10"
    ran = pinch(f"train {room} --steps 500 --validation-episodes 4 --out run {more}")
    assert (ran.code, " s, " in ran.out) == (0, True), ran.err
    if not more:
        line = (
            f"compare {room} --policy run --policy run/model.zip --episodes 4 --jobs 1 --out report"
        )
        assert all(text in pinch(line).out for text in ("Mean delay (s)", "Worst device (s)"))
        results = load_results("report")
        assert results["run"].worst_device > results["run"].mean > results.rankings[0].bound
        rows = [
            row
            for row in csv.DictReader((tmp_path / "report/results.csv").open())
            if row["policy"] == "run"
        ]
        assert np.mean([float(row["worst_device"]) for row in rows]) == pytest.approx(
            results["run"].worst_device
        )
        assert pinch(f"dataset {room} --policy run --episodes 2 --out sets").code == 0
        assert pinch(f"sweep {room} --vary traffic_load=1,2 --episodes 2 --jobs 1").code == 0
        assert "serves queues" in pinch("compare --policy run").err


def test_the_worst_devices_delay_and_a_failure():
    env = gym.make(TRAFFIC, scenario=SHORT)
    env.reset(options={"keys": episode_keys(0, 1)})
    backlogs = np.mean([env.step(np.zeros(3))[4]["backlogs"] for _ in range(40)], axis=0)
    results = compare(
        {"still": "still", "broken": lambda scenario, devices: None}, SHORT, episodes=1, jobs=1
    )
    assert results["still"].worst_device == pytest.approx(backlogs.max() / (1.8 / 8))
    assert results["broken"].mean == results["broken"].worst_device == pytest.approx(0.2 * 41 / 0.4)


def test_a_control_takes_options_in_a_comparison():
    results = compare(["maxweight", "maxweight:exponent=2"], SHORT, episodes=8, jobs=1)
    assert results["maxweight:exponent=2"].mean != results["maxweight"].mean
    with pytest.raises(ValueError, match="futures must be from 1"):
        compare(["mpc:futures=0"], SHORT, episodes=1, jobs=1)


@pytest.mark.slow
def test_the_shipped_agent_beats_the_tuned_rule():
    results = compare(["anticipate", "pretrained-traffic"], ROOM, episodes=300, seed=77, jobs=1)
    assert results["pretrained-traffic"].ratio_interval[1] < 1
