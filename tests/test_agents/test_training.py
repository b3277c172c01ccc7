"""Training runs learn, and record themselves."""

import csv
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL
from numpy.testing import assert_allclose
from stable_baselines3 import PPO, SAC, TD3
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents import Settings
from agents.networks.actors import weights_of
from agents.training import loop
from pinch_bench import compare
from pinch_env import Scenario

TINY = {"steps": 512, "validation_episodes": 4}


def test_batched_bootstrapping_gives_sb3s_rewards():
    rewards = []
    for callback in (None, loop.EachStep(lambda steps: None)):
        model = PPO(
            agents.GraphPolicy, agents.make_vec_env(CONTROL, 4), n_steps=32, seed=0, n_epochs=1
        )
        rewards.append(model.learn(1, callback).rollout_buffer.rewards)
    assert_allclose(*rewards, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "env", "steps"),
    [
        ("ppo", "one-step", 20_000),
        ("sac", "one-step", 10_000),
        ("td3", "one-step", 16_000),
        ("ppo", "control", 40_000),
    ],
)
def test_each_algorithm_learns_and_the_saved_agent_is_the_sb3_model(algo, env, steps, tmp_path):
    scenario = Scenario(1, 1) if env == "one-step" else Scenario(2, 2)
    settings = Settings(
        scenario, algo, env, "mlp" if env == "one-step" else "", steps=steps, validation_episodes=48
    )
    agent = agents.train(settings, tmp_path)
    first, *_, last = agent.history
    assert first["ratio_to_bound"] < 0.92 < 0.95 < last["ratio_to_bound"] <= 1
    model = {"ppo": PPO, "sac": SAC, "td3": TD3}[algo].load(tmp_path / "model.zip")
    final = agents.Agent(agent.settings, weights_of(agent.settings, model.policy))
    obs = gym.make_vec(settings.env, 20, scenario=scenario).reset(seed=0)[0]
    assert_allclose(final.predict(obs)[0], model.predict(obs, deterministic=True)[0], atol=1e-5)
    best = loop.Validator(agent.settings)(agents.load(tmp_path))["min_rate"]
    assert best == max(row["min_rate"] for row in agent.history)


@pytest.mark.slow
def test_imitation_gives_a_head_start(tmp_path):
    settings = Settings(Scenario(1, 1), imitate="search", imitation_episodes=100, **TINY)
    assert agents.train(settings, tmp_path).history[0]["ratio_to_bound"] > 0.99


def test_the_run_folder_records_the_run(pinch, tmp_path):
    line = "train --steps 512 --validation-episodes 4 --n-devices 2 --phase-trim --out run"
    assert pinch(line, "--set", "gamma=0.5").code == 0
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert record["format_version"] == 6
    assert record["settings"]["scenario"]["n_devices"] == 2
    assert record["settings"]["hyperparameters"]["gamma"] == 0.5
    assert record["versions"]["torch"].startswith(torch.__version__[:4])
    rows = list(csv.DictReader((tmp_path / "run/progress.csv").read_text().splitlines()))
    events = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload()
    for key in ("ratio_to_sca", "ratio_to_bound"):
        logged = [event.value for event in events.Scalars(f"validation/{key}")]
        assert_allclose(logged, [float(row[key]) for row in rows], rtol=1e-6)
    before = (tmp_path / "run/agent.npz").read_bytes()
    for bad, message in [
        (line, "run is not empty: add --resume"),
        (f"{line} --resume --seed 1", "seed was 0 and is now 1"),
        ("train --resume --out nowhere", "no run to resume"),
        ("train --algo dqn --out other", "'dqn'; choose from ppo, sac, td3"),
        ("train --set speed=2 --out other", "unknown hyperparameter 'speed'"),
        ("train --set vf_coef=high --out other", "vf_coef must be a number"),
        ("train --imitate conventional --out other", "cannot be a policy"),
        ("compare --policy run", "trained for n_devices=2, n_antennas=3"),
    ]:
        ran = pinch(bad)
        assert (ran.code, message in ran.err) == (2, True), ran.err
    assert (tmp_path / "run/agent.npz").read_bytes() == before
    assert not (tmp_path / "other").exists()
    printed = pinch("compare --policy run --n-devices 2 --episodes 3 --jobs 1").out
    assert "is the baseline above-trim" in printed
    assert pinch("train --resume --steps 1024 --out run").code == 0
    assert agents.load(tmp_path / "run").history[-1]["steps"] == 1024


def test_the_path_loss_bonus_pays_for_coming_closer_whatever_the_phase():
    settings = loop.resolved(Settings(Scenario(1, 1, device_speed_mps=1), steps=100))
    env = loop.training_env(settings)
    env.set_options({"devices": [[20, 0]], "positions": [10]})
    env.reset()
    _, rewards, _, infos = env.step(np.float32([[1], [-1]]))
    snr = settings.scenario.gain_scale[0]
    rates = np.log2(1 + snr / (np.array([9.94, 10.06, 10]) ** 2 + 9))
    assert_allclose([info["min_rate"] for info in infos], rates[:2])
    assert_allclose(rewards, rates[:2] + 60 * (rates[:2] - rates[2]), rtol=1e-6)


@pytest.mark.slow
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
