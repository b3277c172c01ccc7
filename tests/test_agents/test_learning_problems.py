"""Training behind `ChannelActions`, its control, and best of n."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
from conftest import CONTROL, ONE_STEP, layouts

import agents
import baselines
from agents.networks.actors import weights_of
from perf.casebook import posed, priority
from pinch_bench import compare, sweep
from pinch_env import PRESETS, ChannelActions, Scenario

SMALL = {"ppo": {"n_envs": 16, "batch_size": 64}, "sac": {}, "td3": {}}


def trained(folder, algo="ppo", **settings):
    settings = {"steps": 512, "validation_episodes": 8, "hyperparameters": SMALL[algo]} | settings
    return agents.train(agents.Settings(priority(), algo=algo, **settings), folder)


def earned(model, env, count=6):
    """The mean value of a released program's loop."""
    values = []
    for seed in range(count):
        observation, done = env.reset(seed=seed)[0], False
        while not done:
            observation, _, *ends, info = env.step(
                model.predict(observation, deterministic=True)[0]
            )
            done = any(ends)
        values.append(info["value"])
    return np.mean(values)


@pytest.mark.slow
@pytest.mark.parametrize("algo", SMALL)
def test_the_default_agent_and_its_zip_play_the_plain_environment(algo, registered, tmp_path):
    agent = trained(tmp_path, algo)
    assert agent.settings.network == "channel"
    env = gym.make(ONE_STEP, scenario=priority())
    value = earned(agent, env)
    assert value > 6
    wrapped = ChannelActions(env)
    assert earned(agents.load(tmp_path, wrapped), wrapped) == pytest.approx(value)
    model = getattr(stable_baselines3, algo.upper()).load(tmp_path / "model.zip", env)
    last = agents.Agent(agent.settings, weights_of(agent.settings, model.policy))
    assert earned(model, env) == pytest.approx(earned(last, env), rel=1e-4)
    policies = {"last": last, "zip": tmp_path / "model.zip", "model": model}
    results = compare(policies, priority(), episodes=4, jobs=1)
    assert results["zip"].mean == results["model"].mean == results["last"].mean
    assert results["constant-weights"].mean > 6


@pytest.mark.slow
def test_it_learns_to_be_feasible_over_a_varied_floor(registered, tmp_path):
    floors = {"parameters.floor": [0.5, 1, 2]}
    values = {"n_envs": 64, "n_steps": 6, "batch_size": 128}
    agent = trained(tmp_path, steps=30_000, vary=floors, hyperparameters=values)
    room = dataclasses.replace(priority(), parameters={"floor": 2})
    rooms = layouts(room, 50)
    of_the_middle = baselines.solve("constant-weights", priority(), rooms, jobs=1).variables
    assert of_the_middle["shares"][:, 1].mean() < 0.15  # too little for this floor
    assert agent.solve(room, rooms).feasible.mean() > 0.9
    results = sweep({"agent": agent}, {"parameters.floor": [1]}, priority(), episodes=2, jobs=1)
    assert "constant-weights" in str(results)


@pytest.mark.slow
def test_it_trains_against_an_expert(registered, tmp_path):
    assert "regret" in trained(tmp_path, steps=128, against="above").history[-1]


def test_a_users_model_behind_the_wrapper_gets_the_control_in_its_window():
    room = Scenario(2, 2)
    model = stable_baselines3.PPO("MlpPolicy", ChannelActions(gym.make(ONE_STEP, scenario=room), 8))
    results = compare({"mine": model}, room, episodes=8, jobs=1)
    control = results["constant-weights (wavelengths=8)"].mean
    assert control > 0.95 * results.rankings[0].bound > 0.95 * results["mine"].mean


@pytest.mark.slow
def test_best_of_n_is_never_worse_and_its_control_gets_as_many_tries(pinch):
    room = PRESETS["secrecy"].scenario
    rooms = layouts(room, 20)
    one, few, many = (
        agents.load("channel-secrecy", samples=n).solve(room, rooms).value for n in (1, 4, 16)
    )
    assert (many >= few - 1e-4).all() and (few >= one - 1e-4).all() and many.mean() > one.mean()
    line = "compare --preset secrecy --episodes 2 --jobs 1 --out a --policy"
    assert "constant-weights (samples=4)" in pinch(line, "channel-secrecy:samples=4").out
    for policy in ("channel-secrecy:samples=0", "generalist:samples=4"):
        ran = pinch(line, policy)
        assert ran.code == 2 and "samples" in ran.err


def test_an_agent_says_when_it_plays_at_a_power_that_it_cannot_see():
    agent, room = agents.load("channel-secrecy"), PRESETS["secrecy"].scenario
    assert not agent.remarks(room)
    (remark,) = agent.remarks(dataclasses.replace(room, tx_power_dbm=25))
    assert "tx_power_dbm=10" in remark


@pytest.mark.slow
@pytest.mark.parametrize("name", ["secrecy", "isac", "sum-rate"])
def test_the_shipped_agents_near_search(name, registered):
    room = PRESETS[name].scenario if name in PRESETS else posed("sum_rate")
    rooms = layouts(room, 6)
    search = baselines.solve("search", room, rooms, jobs=1).value.mean()
    assert agents.load(f"channel-{name}").solve(room, rooms).value.mean() > 0.94 * search


def test_control_trains_on_observed_variables_and_plays_without(registered, tmp_path):
    agent = trained(tmp_path, env="control", horizon=4)
    assert agent.settings.observe_variables
    arguments = {"scenario": priority(), "horizon": 4}
    env = gym.make(CONTROL, **arguments)
    value = earned(agent, env)
    assert earned(agent, gym.make(CONTROL, **arguments, observe_variables=True)) == value
    model = stable_baselines3.PPO.load(tmp_path / "model.zip", env)
    assert earned(model, env) == pytest.approx(value, rel=1e-3)
    seeing = stable_baselines3.PPO(
        "MlpPolicy", gym.make(CONTROL, **arguments, observe_variables=True)
    )
    results = compare({"agent": agent, "seeing": seeing}, priority(), episodes=1, jobs=1)
    assert "FAILED" not in str(results)
