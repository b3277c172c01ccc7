"""Bursty queues: the sources, the service and the delay."""

import collections
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import ONE_STEP
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from pinch_env import PRESETS, GroupBaseline, Scenario, episode_keys
from pinch_env.episodes.effects import traffic
from pinch_env.episodes.encoding import traffic_encoding
from pinch_env.kernels.queues import serve
from pinch_env.physics import channel, queues

TRAFFIC, ROOM = "PinchingUplinkTraffic-v0", PRESETS["traffic"].scenario
OTHERS = [
    {},
    {"n_waveguides": 1, "n_antennas": 3, "waveguide_loss_db_per_m": 0.1, "coupling": 0.4},
    {"n_waveguides": 2, "n_antennas": 2, "arrangement": "segments", "rician_factor_db": 3},
    {"n_devices": 2, "blockage_per_m2": 0.01, "position_error_m": 0.1, "duty_cycle": 0.5},
]


def episode(env, seed, action_seed=0):
    env.action_space.seed(action_seed)
    infos, rewards, ends = [env.reset(seed=seed)[1]], [], ()
    while not any(ends):
        _, reward, *ends, info = env.step(env.action_space.sample())
        infos.append(info)
        rewards.append(reward)
    assert ends == [False, True]
    return {name: np.array([each[name] for each in infos]) for name in infos[0]}, np.array(rewards)


@pytest.mark.parametrize("env_id", [TRAFFIC, "PinchingDownlinkTraffic-v0"])
def test_both_checkers_pass_and_the_queues_are_drawn(env_id):
    env = gym.make(env_id, render_mode="rgb_array", traffic_load=8, duty_cycle=0.6)
    check_env(env.unwrapped, skip_render_check=True)
    check_for_sb3(env)
    env.reset(seed=1)
    before = env.render()
    for _ in range(30):
        info = env.step(np.zeros(3))[4]
    assert info["backlogs"].max() > 0.5
    assert (env.render() != before).any(axis=-1).sum() > 500


def test_the_start_the_moves_and_the_observation():
    env = gym.make(TRAFFIC)
    assert env.reset(seed=0)[1]["positions"].tolist() == [5, 15, 25]
    for _ in range(20):
        obs, *_, info = env.step([0.5, -3, -0.25])
    assert_allclose(info["positions"], [8, 9, 23.5])
    seen = traffic_encoding.decode(ROOM, obs[None])
    for name, values in seen._asdict().items():
        assert_allclose(values[0], info[name], atol=1e-5)


def test_the_sources_have_their_duty_cycle_and_burst_length_from_the_start():
    on = traffic.timeline(ROOM, episode_keys(0, 4000), 60)
    assert_allclose(on.mean(axis=(0, 2)), 0.2, atol=0.008)
    assert (on[:, :-1] & ~on[:, 1:]).sum() / on[:, :-1].sum() == pytest.approx(0.2 / 5, rel=0.02)
    assert abs(np.corrcoef(on[:, -1, 0], on[:, -1, 1])[0, 1]) < 0.05


def test_the_arrivals_do_not_depend_on_the_actions():
    one, other = (episode(gym.make(TRAFFIC), 3, seed)[0] for seed in (0, 1))
    assert_array_equal(one["sending"], other["sending"])
    assert not np.allclose(one["backlogs"], other["backlogs"])


@settings(max_examples=16)
@given(st.sampled_from(OTHERS), st.integers(0, 99))
def test_data_is_conserved_and_the_delay_is_that_of_each_arrival(fields, seed):
    env = gym.make(TRAFFIC, tracking_steps=60, **fields)
    room, (infos, rewards) = env.unwrapped.scenario, episode(env, seed)
    size = 0.2 * 1.8 / (room.n_devices * room.duty_cycle)
    arrived, sent = size * infos["sending"][:-1], 0.2 * infos["rates"][1:]
    assert_allclose((arrived - sent).cumsum(axis=0), infos["backlogs"][1:], atol=1e-9)
    assert infos["backlogs"].min() >= 0
    assert infos["shares"].sum(axis=1).max() <= 1 + 1e-12
    waited = 0.0  # bit·s/Hz, first in and first out
    for own, capacities in zip(arrived.T, sent.T, strict=True):
        line = collections.deque()
        for step, (new, capacity) in enumerate(zip(own, capacities, strict=True)):
            line.append([step, new])
            while line and capacity > 1e-12:
                part = min(line[0][1], capacity)
                waited += part * 0.2 * (step - line[0][0])
                capacity, line[0][1] = capacity - part, line[0][1] - part
                if line[0][1] <= 1e-12:
                    line.popleft()
        waited += sum(left * 0.2 * (60 - step) for step, left in line)
    assert -rewards.mean() == pytest.approx(waited / (1.8 * 60 * 0.2), abs=1e-8)


def test_devices_send_at_their_true_rates_with_the_phases():
    env = gym.make(TRAFFIC, n_antennas=2, waveguide_loss_db_per_m=0.1)
    infos = episode(env, 0)[0]
    rates = np.log2(1 + channel.gains(env.unwrapped.scenario, infos["devices"], infos["positions"]))
    assert_allclose(infos["rates"], infos["shares"] * rates, rtol=1e-8)
    assert infos["rates"].any()


@given(st.integers(0, 999), st.integers(1, 5))
def test_no_order_of_service_leaves_less_than_the_fastest_first(seed, count):
    rng = np.random.default_rng(seed)
    backlogs, rates = (
        rng.exponential(0.2, (1, count)) * (rng.random(count) < 0.8),
        rng.uniform(0.1, 4, (1, count)),
    )

    def left_after(order):
        seconds, left = 0.2, backlogs.sum()
        for m in order:
            spent = min(seconds, backlogs[0, m] / rates[0, m])
            seconds, left = seconds - spent, left - spent * rates[0, m]
        return left

    left = serve(backlogs, rates, 0.2)[0]
    assert left.sum() == pytest.approx(
        min(map(left_after, itertools.permutations(range(count)))), abs=1e-12
    )
    assert_allclose(backlogs - queues.served(backlogs, rates, 0.2), left, atol=1e-12)
    assert_allclose(
        backlogs - queues.served(torch.tensor(backlogs), torch.tensor(rates), 0.2).numpy(),
        left,
        atol=1e-12,
    )


def test_a_vector_environment_plays_the_single_ones_episodes_and_restarts_some():
    envs, env = (
        gym.make_vec(TRAFFIC, 3, autoreset_mode="disabled", traffic_load=8),
        gym.make(TRAFFIC, traffic_load=8),
    )
    envs.reset(seed=5)
    for _ in range(7):
        envs.step(np.ones((3, 3)))
    envs.reset(seed=[None, 9, None], options={"reset_mask": np.array([False, True, False])})
    env.reset(seed=9)
    for _ in range(40):
        one, many = env.step(np.ones(3)), envs.step(np.ones((3, 3)))
        assert_array_equal(one[0], many[0][1])
        assert one[1] == many[1][1]
    assert one[1] < 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        *(
            ({"access": name, "n_devices": 3}, f"not modelled with access='{name}'")
            for name in ("noma", "mmse", "zf")
        ),
        ({"n_slots": 8}, "not modelled with n_slots=8"),
        ({"device_speed_mps": 1}, "not modelled with device_speed_mps=1"),
        ({"objective": "sum"}, "not modelled with objective='sum'"),
        ({"burst_seconds": 0.1}, "longer than a mean burst or pause, which lasts 0.1 s"),
        ({"duty_cycle": 0.99}, "longer than a mean burst or pause, which lasts 0.0505"),
        ({"allocation": "equal"}, "has no allocation='equal'"),
        ({"scenario": Scenario()}, "set traffic_load"),
    ],
)
def test_what_the_model_leaves_out_is_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        gym.make(TRAFFIC, **fields)


def test_other_environments_point_to_this_one():
    with pytest.raises(ValueError, match=f"for traffic_load, use {TRAFFIC}"):
        gym.make(ONE_STEP, preset="traffic")


@pytest.mark.parametrize("mode", ["same-step", "next-step"])
def test_a_group_meets_the_same_bursts_and_earns_its_lead_over_the_groups_mean(mode):
    envs = GroupBaseline(gym.make_vec(TRAFFIC, 6, autoreset_mode=mode, tracking_steps=20), 3)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    layouts = set()
    for _ in range(50):
        _, rewards, _, _, info = envs.step(envs.action_space.sample())
        for name in ("devices", "sending"):
            assert_array_equal(info[name], info[name][[0, 0, 0, 3, 3, 3]])
        layouts |= set(info["devices"][:, 0, 0])
        scores = info.get("final_info", info)["score"].reshape(2, 3)
        assert_allclose(rewards, (scores - scores.mean(axis=1, keepdims=True)).ravel())
    assert len(layouts) == 6
    with pytest.raises(ValueError, match="multiple of the group's size"):
        GroupBaseline(gym.make_vec(TRAFFIC, 6), 4)
