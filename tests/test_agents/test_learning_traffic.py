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
from agents.training import backpropagation
from pinch_bench import Trained, compare, load_results
from pinch_env import PRESETS, episode_keys
from pinch_env.episodes import rollout, traffic_encoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import TrafficTask

TRAFFIC, ROOM = "PinchingUplinkTraffic-v0", PRESETS["traffic"].scenario
SHORT = dataclasses.replace(ROOM, tracking_steps=40)


def random_network():
    torch.manual_seed(0)
    network = QueueNetwork(rounds=2)
    torch.nn.init.normal_(network.pull.weight)
    return network


def test_the_differentiable_queues_are_the_environments():
    network, keys = random_network(), episode_keys(0, 6)
    with torch.no_grad():
        path = rollout.play(TrafficTask(SHORT), lambda obs: network.act(SHORT, obs, 0), keys)
        found = backpropagation.delays(SHORT, network, keys, 40)
    assert np.ptp(path, axis=1).max() > 1
    assert_allclose(found, -rollout.score(Rooms(SHORT, keys), path), atol=1e-3)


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


def test_the_shipped_agent_beats_the_tuned_rule():
    results = compare(["anticipate", "pretrained-traffic"], ROOM, episodes=300, seed=77, jobs=1)
    assert results["pretrained-traffic"].ratio_interval[1] < 1
