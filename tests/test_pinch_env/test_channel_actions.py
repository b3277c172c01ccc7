"""`ChannelActions`, and what else a learner of a problem is given."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP, layouts
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from baselines import Regret
from perf.casebook import posed, priority
from pinch_env import (
    PRESETS,
    ChannelActions,
    LinkEstimates,
    Problem,
    Scenario,
    differentiable,
    evaluate,
    register_objective,
)
from pinch_env.kernels import fringes
from pinch_env.physics import channel

STATIC = [
    name
    for name, preset in PRESETS.items()
    if preset.scenario.antennas.slide and not preset.scenario.runs_in_time
]


def one_step(scenario):
    return ONE_STEP if scenario.scheme.link == "up" else "PinchingDownlink-v0"


def gains_of(scenario, devices, positions):
    return channel.gains(scenario, devices, positions)


def plain(scenario, **arguments):
    return gym.make(one_step(scenario), scenario=scenario, **arguments)


@pytest.mark.parametrize("name", ["paper", "isac", "sum_rate", "wireless_powered"])
def test_it_passes_the_checkers(name, registered):
    scenario = PRESETS[name].scenario if name in PRESETS else posed(name)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(ChannelActions(plain(scenario)), skip_render_check=True)
    check_for_sb3(ChannelActions(plain(scenario)))


@pytest.mark.parametrize("name", STATIC)
def test_single_and_vector_agree_on_every_static_preset(name):
    scenario = PRESETS[name].scenario
    vector = ChannelActions(gym.make_vec(one_step(scenario), 2, scenario=scenario))
    single = ChannelActions(plain(scenario))
    vector.action_space.seed(0)
    actions = vector.action_space.sample()
    vector.reset(seed=4)
    rewards = vector.step(actions)[1]
    for index in range(2):
        single.reset(seed=4 + index)
        assert single.step(actions[index])[1] == pytest.approx(rewards[index], rel=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(1, 3), st.integers(1, 2))
def test_no_single_antenna_has_a_better_candidate(seed, nodes, guides):
    rng = np.random.default_rng(seed)
    shape = 1, nodes, 2 * guides, 5
    table = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    weights = rng.uniform(-1, 1, (1, nodes + 1))
    picks = np.full((1, 2 * guides), -1)
    fringes.choose(table, np.zeros((1, 2 * guides, 5)), weights, picks, guides, 0.0, 50, np.ones(1))

    def merit(picks):
        h = table[0][:, np.arange(2 * guides), picks].reshape(nodes, guides, 2).sum(2)
        apart = np.linalg.slogdet(np.eye(nodes) + h @ h.conj().T)[1]
        return weights[0, :-1] @ np.log1p((abs(h) ** 2).sum(1)) + weights[0, -1] * apart

    for antenna, other in itertools.product(range(2 * guides), range(5)):
        changed = np.where(np.arange(2 * guides) == antenna, other, picks[0])
        assert merit(changed) <= merit(picks[0]) + 1e-5


def test_weights_serve_and_null():
    scenario = Scenario(2, 4)
    env = ChannelActions(plain(scenario))
    devices = np.array([[12.0, 2], [20, -3]])
    env.reset(options={"devices": devices})
    positions = env.step([0, 0, 0, 0, 1, 0, 0])[4]["positions"]
    coherent = scenario.gain_scale[0] * (4 / np.hypot(2, scenario.height)) ** 2
    gains = gains_of(scenario, devices, positions)
    assert gains[0] == pytest.approx(coherent, rel=0.01)
    env.reset(options={"devices": devices})
    positions = env.step([0, 0, 0, 0, 1, -0.5, 0])[4]["positions"]
    nulled = gains_of(scenario, devices, positions)
    assert nulled[0] > 0.8 * coherent
    assert nulled[1] < 1e-4 * nulled[0]


def test_it_never_calls_the_objective_nor_sees_the_truth(registered):
    calls = []
    register_objective("spy", Problem(lambda s: calls.append(1) or abs(s.channel).sum((1, 2))))
    hidden = ChannelActions(plain(Scenario(objective="spy", position_error_m=0.5)))
    observation, info = hidden.reset(seed=1)
    calls.clear()
    action = np.full(hidden.action_space.shape, 0.2)
    found = hidden.action(action)
    assert not calls
    seen = (observation.reshape(-1, 2).astype(float) + np.array([1, 0])) / 2
    exact = ChannelActions(plain(Scenario()))
    seen *= exact.unwrapped.scenario.length, exact.unwrapped.scenario.width
    assert abs(seen - info["devices"]).max() > 0.05
    exact.reset(options={"devices": seen})
    assert exact.action(action) == pytest.approx(found, abs=1e-6)


def test_neutral_beams_are_regularised_zero_forcing(registered):
    env = ChannelActions(plain(posed("sum_rate", tx_power_dbm=30)))
    env.reset(seed=2)
    action = np.zeros(env.action_space.shape)
    action[8:13] = 0.5
    info = env.step(action)[4]
    room = Scenario(4, 2, n_waveguides=4, access="zf", objective="sum", tx_power_dbm=30)
    assert info["value"] == pytest.approx(
        evaluate(room, info["devices"], info["positions"]).value, rel=1e-3
    )


def test_a_tilt_gives_time_in_proportion_to_a_power_of_the_gains(registered):
    env = ChannelActions(plain(posed("wireless_powered")))
    env.reset(seed=2)
    info = env.step([0, 0, 0, 0.5, 0.5, 0.5, 0, 0, 0, -0.5, -0.5, -0.5, 2 / 3])[4]
    room = Scenario(3, 3, carrier_hz=915e6)
    squares = gains_of(room, info["devices"], info["positions"]) ** 2
    assert info["variable_turns"] == pytest.approx(squares / squares.sum(), abs=1e-4)


def test_regret_goes_inside():
    env = ChannelActions(Regret(gym.make(ONE_STEP), "above", reward=True))
    env.reset(seed=0)
    _, reward, *_, info = env.step([0, 0, 0, 0.5, 0.5, 0.5, 0])
    assert reward == pytest.approx(info["score"] - info["expert_reward"]) and reward > 0
    with pytest.raises(ValueError, match="put Regret inside"):
        Regret(ChannelActions(gym.make(ONE_STEP)), "above")


def test_observed_settings_follow_the_observation(registered):
    shown = {"tx_power_dbm": (0, 40), "parameters.floor": (0, 1)}
    env = ChannelActions(plain(priority()), observe=shown)
    assert env.reset(seed=0)[0][4:].tolist() == [-0.5, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ChannelActions(gym.make(CONTROL)), "one-step"),
        (lambda: ChannelActions(gym.make("CartPole-v1")), "single or a native"),
        (lambda: ChannelActions(ChannelActions(gym.make(ONE_STEP))), "inside"),
        (lambda: ChannelActions(gym.make(ONE_STEP), wavelengths=0), "wavelengths"),
        (lambda: ChannelActions(gym.make(ONE_STEP, n_devices=65)), "at most 64"),
        (lambda: ChannelActions(gym.make(ONE_STEP), observe={"nope": (0, 1)}), "nope"),
    ],
)
def test_what_it_cannot_wrap_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("action", [[0] * 3, [np.nan] * 7])
def test_a_bad_action_is_named(action):
    env = ChannelActions(gym.make(ONE_STEP))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)


def test_an_infeasible_episode_has_its_margin_and_raw_value(registered):
    env = plain(priority())
    first = env.reset(seed=0)[1]
    _, reward, *_, info = env.step([0, 1, -0.99])
    gains = gains_of(Scenario(2, 1), info["devices"], info["positions"])
    rates = info["variable_shares"] * np.log2(1 + gains / info["variable_shares"])
    assert (reward, info["raw_value"]) == (0, pytest.approx(rates[0]))
    assert info["margin_floor"] == pytest.approx(rates[1] - 1)
    assert first.keys() == info.keys()


def test_a_lagrangian_has_a_gradient_where_the_score_has_none():
    isac = PRESETS["isac"].scenario
    devices = layouts(isac, 32)
    places = np.random.default_rng(0).uniform(0, isac.length, (32, 4))
    positions = torch.tensor(places, requires_grad=True)
    _, margins = differentiable.value_and_margins(isac, torch.tensor(devices), positions)
    is_met = (margins["illumination"] >= 0).numpy()
    assert (is_met == evaluate(isac, devices, places).feasible).all() and not is_met.all()
    margins["illumination"].sum().backward()
    assert positions.grad.abs().sum(1).min() > 0


def test_observed_variables_make_control_markov(registered):
    last = []
    for shares in ([1, -0.5], [-0.5, 1]):
        env = gym.make(CONTROL, scenario=priority(), observe_variables=True)
        env.reset(seed=0)
        observation = env.step([0, *shares])[0]
        assert observation in env.observation_space and observation[-2:].tolist() == shares
        last.append(observation[:-2])
    assert (last[0] == last[1]).all()
    late = dataclasses.replace(priority(), sensing="power")
    env = LinkEstimates(gym.make(CONTROL, scenario=late, observe_variables=True))
    env.reset(seed=0)
    assert env.step([0, 1, -0.5])[0][-2:].tolist() == [1, -0.5]
