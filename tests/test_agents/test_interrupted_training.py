"""A run that is stopped goes on to the same weights."""

import dataclasses
import signal
import subprocess
import time

import numpy as np
import pytest
import torch
from conftest import PINCH, needs_posix
from numpy.testing import assert_array_equal
from stable_baselines3 import PPO

import agents
from agents import Settings
from baselines.controls.move_features import AntennaMoves
from pinch_env import Scenario

TINY = {"steps": 512, "validation_episodes": 4}


def final_parameters(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)["parameters"]["policy"]


@pytest.mark.slow
def test_numpy_numbers_train_and_resume(tmp_path):
    values = {"learning_rate": np.float32(1e-3), "hidden": np.array([8])}
    settings = Settings(seed=np.int64(3), hyperparameters=values, **TINY)
    agents.train(settings, tmp_path)
    longer = dataclasses.replace(settings, steps=np.int64(1024))
    assert agents.train(longer, tmp_path, resume=True).history[-1]["steps"] == 1024


@pytest.mark.slow
@needs_posix
def test_a_full_disk_is_a_message_and_the_run_resumes(pinch):
    import resource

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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
@needs_posix
def test_a_stopped_process_resumes(name, pinch, tmp_path):
    stop = signal.Signals[name]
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


@pytest.mark.slow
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
