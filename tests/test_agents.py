import csv
import dataclasses
import json
import resource
import signal
import subprocess
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, DEVICES, ONE_STEP, PINCH, TRACKING, layouts
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import baselines
from agents import Settings
from agents.networks.actors import weights_of
from agents.shipped import SHIPPED
from agents.training import loop
from pinch_env import Scenario, episode_keys
from pinch_env.episodes.encoding import feedback_layout
from pinch_env.physics import channel

TINY = {"steps": 512, "validation_episodes": 4}


def final_parameters(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)["parameters"]["policy"]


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
    for name in ("scenario", "height", "horizon"):
        with pytest.raises(ValueError, match="would change nothing"):
            both[0].set_attr(name, 4)


def test_numpy_numbers_train_and_resume(tmp_path):
    values = {"learning_rate": np.float32(1e-3), "hidden": np.array([8])}
    settings = Settings(seed=np.int64(3), hyperparameters=values, **TINY)
    agents.train(settings, tmp_path)
    longer = dataclasses.replace(settings, steps=np.int64(1024))
    assert agents.train(longer, tmp_path, resume=True).history[-1]["steps"] == 1024


def test_a_full_disk_is_a_message_and_the_run_resumes(pinch):
    line = "train --network mlp --steps 512 --validation-episodes 4 --out run"
    done = subprocess.run(
        PINCH + line.split(),
        capture_output=True,
        text=True,
        # The first checkpoint fits, and those with the optimizer's state do not.
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)),
    )
    assert (done.returncode, "no room to write in run" in done.stderr) == (2, True), done.stderr
    assert "Traceback" not in done.stderr
    assert pinch(line, "--resume").code == 0


def test_the_adapter_refuses_next_step_resets():
    with pytest.raises(ValueError, match="same-step"):
        agents.VecEnvAdapter(gym.make_vec(ONE_STEP, 2))


def test_batched_bootstrapping_gives_sb3s_rewards():
    rewards = []
    for callback in (None, loop.EachStep(lambda steps: None)):
        model = PPO(
            agents.GraphPolicy, agents.make_vec_env(CONTROL, 4), n_steps=32, seed=0, n_epochs=1
        )
        rewards.append(model.learn(1, callback).rollout_buffer.rewards)
    assert_allclose(*rewards, atol=1e-6)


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


@pytest.mark.parametrize(
    ("scenario", "share"),
    [
        (Scenario(2, 2), 0.99),
        (Scenario(3, 3), 0.975),
        (Scenario(4, 4), 0.96),
        (Scenario(3, 3, phase_convention="physical"), 0.975),
        (Scenario(6, 6), 0.9),
        (Scenario(3, 6), 0.9),
    ],
)
def test_pretrained_nears_the_bound(scenario, share):
    rooms = layouts(scenario, 400)
    ceiling = np.mean([baselines.upper_bound(scenario, devices) for devices in rooms])
    assert agents.load("pretrained").solve(scenario, rooms).min_rate.mean() >= share * ceiling


@pytest.mark.parametrize("bound", [False, True])
@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_pretrained_earns_in_an_env_what_solve_reports(env_id, bound):
    env = gym.make(env_id)
    agent = agents.load("pretrained", env if bound else None)
    obs, _ = env.reset(options={"devices": DEVICES})
    for _ in range(env.unwrapped.task.horizon):
        obs, *_, info = env.step(agent.predict(obs)[0])
    assert info["min_rate"] == pytest.approx(agent.solve(Scenario(), DEVICES).min_rate, abs=1e-3)


def test_shipped_agents_are_small_plain_arrays():
    assert sum(path.stat().st_size for path in SHIPPED.values()) < 2e6
    for path in SHIPPED.values():
        assert path.stat().st_size < 1e6
        with np.load(path, allow_pickle=False) as stored:
            assert {stored[name].dtype.kind for name in stored.files} == {"f", "U"}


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


def test_imitation_gives_a_head_start(tmp_path):
    settings = Settings(Scenario(1, 1), imitate="search", imitation_episodes=100, **TINY)
    assert agents.train(settings, tmp_path).history[0]["ratio_to_bound"] > 0.99


def test_the_run_folder_records_the_run(pinch, tmp_path):
    line = "train --steps 512 --validation-episodes 4 --n-devices 2 --phase-trim --out run"
    assert pinch(line, "--set", "gamma=0.5").code == 0
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert record["format_version"] == 2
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
    assert "above-trim †" in pinch("compare --policy run --n-devices 2 --episodes 3 --jobs 1").out
    assert pinch("train --resume --steps 1024 --out run").code == 0
    assert agents.load(tmp_path / "run").history[-1]["steps"] == 1024


@pytest.mark.parametrize(
    ("algo", "env"), [("ppo", "control"), ("sac", "control"), ("td3", "one-step")]
)
def test_an_interrupted_run_ends_as_an_unbroken_one(algo, env, tmp_path):
    settings = Settings(Scenario(2, 2), algo, env, seed=3, **TINY)

    def interrupt(steps, validation):
        if steps > 400:
            raise KeyboardInterrupt

    agents.train(settings, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        agents.train(settings, tmp_path / "broken", report=interrupt)
    assert 0 < agents.load(tmp_path / "broken").history[-1]["steps"] < 512
    agents.train(settings, tmp_path / "broken", resume=True)
    agents.train(dataclasses.replace(settings, seed=4), tmp_path / "other")
    whole, broken, other = (final_parameters(tmp_path / n) for n in ("whole", "broken", "other"))
    for name in whole:
        assert_array_equal(whole[name], broken[name])
    assert any(not torch.equal(whole[name], other[name]) for name in whole)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_process_resumes(stop, pinch, tmp_path):
    line = "train --n-devices 1 --steps 30000 --validation-episodes 4 --out run"
    process = subprocess.Popen(
        PINCH + line.split(),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    curve = tmp_path / "run/progress.csv"
    while process.poll() is None and not (curve.exists() and curve.read_text().count("\n") > 2):
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert pinch("train --resume --out run").code == 0
    steps = [row["steps"] for row in agents.load("run").history]
    assert steps == sorted(set(steps))
    assert steps[-1] >= 30000


def test_loading_names_what_is_wrong(tmp_path):
    with pytest.raises(ValueError, match="no agent at"):
        agents.load(tmp_path)
    (tmp_path / "agent.npz").write_bytes(SHIPPED["pretrained"].read_bytes()[:999])
    with pytest.raises(ValueError, match="damaged"):
        agents.load(tmp_path)
    np.savez(tmp_path / "agent.npz", record=json.dumps({"format_version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        agents.load(tmp_path)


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


def test_the_mobile_agent_follows_the_devices():
    env = gym.make_vec(TRACKING, 40, horizon=400)
    agent, (obs, first) = agents.load("pretrained-mobile", env), env.reset(seed=0)
    for _ in range(400):
        obs, *_, last = env.step(agent.predict(obs)[0])
    followed, stayed = (
        channel.amplitudes(env.scenario, last["devices"], info["positions"]).mean()
        for info in (last, first)
    )
    assert followed > 1.2 * stayed
