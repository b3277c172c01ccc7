"""Loading agents, and what the shipped ones earn."""

import json

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, TRACKING, layouts

import agents
import baselines
from agents.shipped import SHIPPED
from baselines import solve, upper_bound
from pinch_bench import compare
from pinch_env import Scenario
from pinch_env.physics import channel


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


def test_loading_names_what_is_wrong(tmp_path):
    with pytest.raises(ValueError, match="no agent at"):
        agents.load(tmp_path)
    (tmp_path / "agent.npz").write_bytes(SHIPPED["pretrained"].read_bytes()[:999])
    with pytest.raises(ValueError, match="damaged"):
        agents.load(tmp_path)
    np.savez(tmp_path / "agent.npz", record=json.dumps({"format_version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        agents.load(tmp_path)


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


@pytest.mark.slow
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
