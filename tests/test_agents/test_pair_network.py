"""The network over pairs, which is the default for a problem in time."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import compared, own_loop
from stable_baselines3 import DQN, PPO

import agents
from agents.sb3.hyperparameters import build_model, resolved
from agents.training.loop import training_env
from perf.casebook import posed
from pinch_bench import Trained, compare
from pinch_env import PRESETS, ChannelActions, DiscreteActions

DYNAMIC = "PinchingUplinkDynamic-v0"
ROOM = dataclasses.replace(PRESETS["battery"].scenario, tracking_steps=5)
BRIEF = {"steps": 80, "validation_episodes": 2}


def test_it_treats_devices_alike_and_plays_any_number():
    env = gym.make(DYNAMIC, preset="battery", n_devices=7, n_antennas=3)
    agent, parts = agents.load("pretrained-battery", env), env.unwrapped.observation_parts
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        observation = env.step(env.action_space.sample())[0]
    order, other = np.random.default_rng(0).permutation(7), observation.copy()
    for name in ("devices", "battery", "data"):
        other[parts[name]] = observation[parts[name]].reshape(7, -1)[order].ravel()
    action, shuffled = agent.predict(observation)[0], agent.predict(other)[0]
    sender = env.unwrapped.action_parts["sender"]
    action[sender] = action[sender][order]
    assert shuffled == pytest.approx(action, abs=2e-3)
    with pytest.raises(ValueError, match="variables and memory differ"):
        agents.load("pretrained-battery", gym.make(DYNAMIC, preset="age"))
    with pytest.raises(ValueError, match="has variables"):
        agents.load("generalist", env)


def test_a_choice_is_sampled_as_a_category_with_the_chances_that_it_reports():
    settings = resolved(agents.Settings(ROOM, **BRIEF))
    env = training_env(settings)
    policy = build_model(settings, env).policy
    torch.nn.init.normal_(policy.network.answers.weight, std=0.3)
    observations = torch.tensor(env.reset()[:1]).repeat(8000, 1)
    with torch.no_grad():
        actions, _, likelihoods = policy(observations)
        assert torch.allclose(
            policy.evaluate_actions(observations, actions)[1], likelihoods, atol=1e-3
        )
        chances = policy.get_distribution(observations[:1])._log_chances()[0].exp().flatten()
    picks = actions[:, policy.view.actions.action_parts["sender"]]
    assert ((picks == 1).sum(1) == 1).all()
    assert (picks == 1).float().mean(0).numpy() == pytest.approx(chances.numpy(), abs=0.02)


def test_a_run_loads_in_plain_sb3_and_is_ranked_beside_index(tmp_path):
    settings = agents.Settings(ROOM, hyperparameters={"cloning_updates": 5}, **BRIEF)
    assert settings.network == "pairs"
    agents.train(settings, tmp_path)
    env = gym.make(DYNAMIC, scenario=ROOM)
    model = PPO.load(tmp_path / "model.zip", env)
    expected = own_loop(env, lambda obs, info: model.predict(obs, deterministic=True)[0])
    results = compared(tmp_path / "model.zip", ROOM)
    assert results["mine"].mean == pytest.approx(expected, rel=1e-2)  # SB3 computes in float32
    assert results["index"].is_control
    assert "copy of index" in str(compared(tmp_path, ROOM))
    wrapped = ChannelActions(env)
    agent = agents.load(tmp_path, wrapped)
    expected = own_loop(wrapped, lambda obs, info: agent.predict(obs)[0])
    assert compared(tmp_path, ROOM)["mine"].mean == pytest.approx(expected, rel=1e-9)


def test_only_a_budget_goes_undiscounted(registered):
    rooms = posed("energy_budget"), posed("walking"), ROOM, PRESETS["age"].scenario
    found = [resolved(agents.Settings(room)).hyperparameters["gamma"] for room in rooms]
    assert found == [1, 0.95, 0.95, 0.95]


@pytest.mark.slow
def test_it_trains_on_varied_sizes_and_in_one_step(registered, tmp_path):
    few = {"cloning_updates": 5}
    varied = agents.Settings(ROOM, vary={"n_devices": [2, 5]}, hyperparameters=few, **BRIEF)
    assert compared(agents.train(varied, tmp_path / "varied"), ROOM).failures == 0
    room = posed("uplink_noma")
    agent = agents.train(agents.Settings(room, network="pairs", **BRIEF), tmp_path / "static")
    larger = dataclasses.replace(room, n_devices=room.n_devices + 1)
    assert compared(agent, larger)["constant-weights"].is_control
    assert compared(tmp_path / "static/model.zip", room).failures == 0


@pytest.mark.slow
def test_other_models_are_ranked_with_their_own_numbers(tmp_path):
    def discrete(scenario):
        return DiscreteActions(gym.make(DYNAMIC, scenario=scenario))

    dqn = DQN("MlpPolicy", discrete(ROOM), buffer_size=10, seed=0)
    plain = PPO("MlpPolicy", gym.make(DYNAMIC, scenario=ROOM), seed=0)
    plain.policy.action_net.weight.data *= 100
    plain.save(tmp_path / "plain.zip")

    def above(scenario):
        return gym.make(DYNAMIC, scenario=scenario, start="above")

    policies = {"dqn": dqn, "zip": tmp_path / "plain.zip", "above": Trained(plain, above)}
    results = compare(policies, ROOM, episodes=4, jobs=1, out=tmp_path / "out")
    envs = discrete(ROOM), gym.make(DYNAMIC, scenario=ROOM), above(ROOM)
    for name, model, env in zip(policies, (dqn, plain, plain), envs, strict=True):
        expected = own_loop(env, lambda obs, info, m=model: m.predict(obs, deterministic=True)[0])
        assert results[name].mean == pytest.approx(expected, rel=1e-5)
    assert results["index (start=above)"].is_control
    assert "One episode" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["age", "battery"])
def test_a_shipped_agent_is_ahead_of_myopic_and_near_index(preset):
    results = compare(
        ["index", "myopic", f"pretrained-{preset}"], preset=preset, episodes=25, jobs=1
    )
    sign = results.rankings[0].quantity.signed
    agent = results[f"pretrained-{preset}"].mean
    assert sign(agent / results["myopic"].mean - 1) > 0.05
    assert sign(agent / results["index"].mean - 1) > -0.03
