"""The controls of the traffic task, and its bound."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from conftest import layouts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from baselines import make_policy, solve
from baselines.api import Baseline
from baselines.bounds import episode_bounds
from baselines.kernels import traffic as kernel
from baselines.traffic import model
from pinch_env import PRESETS, Scenario, episode_keys
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel

ROOM = PRESETS["traffic"].scenario
CONTROLS = ["still", "static", "maxweight", "anticipate", "mpc"]
QUICK = {"mpc": {"futures": 2, "iterations": 2}, "best-known": {"effort": 0.3}}


def delays(name, room, count, seed=0, **options):
    keys = episode_keys(seed, count)
    placements = Baseline(name, QUICK.get(name, {}) | options).decide(Rooms(room, keys))
    return -score(Rooms(room, keys), placements)


def test_the_modelled_rates_and_their_slopes():
    room = Scenario(4, 2, n_waveguides=2, waveguide_loss_db_per_m=0.2, arrangement="segments")
    devices, x = layouts(room, 1), np.array([[3.0, 9, 17, 28]])

    def plain(positions):
        return np.log2(1 + channel.combine(room, channel.amplitudes(room, devices, positions)))

    rates, slopes = model.rates_and_slopes(room, devices, x)
    assert_allclose(rates, plain(x))
    assert_allclose(
        slopes[0].T, (plain(x + 1e-6 * np.eye(4)) - plain(x - 1e-6 * np.eye(4))) / 2e-6, atol=1e-7
    )


@given(st.integers(0, 999))
def test_mpcs_gradient_is_that_of_its_cost(seed):
    rng = np.random.default_rng(seed)
    rates, direction = rng.uniform(0.5, 3, (12, 4)), rng.normal(size=(12, 4))
    room = rng.random(4), 0.3 * (rng.random((12, 4)) < 0.3), rng.random(12), 0.2
    pulls = np.zeros((12, 4))
    kernel.backlog_and_pulls(rates, *room, pulls)
    up, down = (
        kernel.backlog_and_pulls(rates + h * direction, *room, 0 * pulls) for h in (1e-8, -1e-8)
    )
    assert (down - up) / 2e-8 == pytest.approx((pulls * direction).sum(), abs=1e-5)


def test_the_controls_come_in_their_order_and_near_the_prototypes_ratios():
    mean = {name: delays(name, ROOM, 150).mean() for name in CONTROLS[:-1]}
    assert mean["still"] > mean["static"] > mean["anticipate"] < mean["maxweight"] < mean["still"]
    assert mean["anticipate"] / mean["still"] == pytest.approx(0.71 / 1.35, abs=0.06)
    given = {
        "lookahead": 2,
        "floor": 0.2,
        "exponent": 1,
        "softness": 0,
        "fairness": 0,
    }
    assert mean["anticipate"] <= delays("anticipate", ROOM, 150, **given).mean()
    few = {name: delays(name, ROOM, 20).mean() for name in ("maxweight", "mpc", "best-known")}
    assert few["maxweight"] > few["mpc"] > few["best-known"]


def test_static_is_the_placement_with_the_least_time_to_serve_everyone():
    room = dataclasses.replace(ROOM, n_waveguides=2)
    devices, grid = layouts(room, 1)[0], np.linspace(0, 30, 121)

    def cost(positions):
        return (1 / np.log2(1 + channel.gains(room, devices, positions))).sum(axis=-1)

    found = solve("static", room, devices, power=1, starts=8).positions
    assert cost(found) <= cost(np.stack(np.meshgrid(grid, grid), axis=-1)).min() * (1 + 1e-4)


@settings(max_examples=10)
@given(st.integers(1, 3), st.integers(1, 2), st.sampled_from([0, 0.2]), st.integers(0, 99))
def test_no_policy_beats_the_bound(guides, antennas, loss, seed):
    sizes = {"n_waveguides": guides, "n_antennas": antennas, "n_devices": 3, "tracking_steps": 25}
    room = dataclasses.replace(ROOM, **sizes, waveguide_loss_db_per_m=loss, antenna_speed_mps=20)
    bounds = -episode_bounds(Rooms(room, episode_keys(seed, 3)), 25)
    for name in (*CONTROLS, *["best-known"] * (antennas == 1)):
        assert (delays(name, room, 3, seed) >= bounds).all()


def test_with_several_antennas_a_guide_the_controls_align_the_phases():
    room = dataclasses.replace(ROOM, n_waveguides=1, n_antennas=3, coupling=0.4, tracking_steps=60)
    assert delays("anticipate", room, 20).mean() < 0.55 * delays("still", room, 20).mean()


@pytest.mark.parametrize("name", [*CONTROLS, "search"])
def test_a_control_earns_in_the_environment_what_a_comparison_gives(name):
    env = gym.make("PinchingUplinkTraffic-v0", tracking_steps=30)
    policy, found = make_policy(name, env, **QUICK.get(name, {})), []
    for key in episode_keys(0, 2):
        obs, total = env.reset(options={"keys": key})[0], 0
        for _ in range(30):
            obs, reward, *_ = env.step(policy.predict(obs)[0])
            total -= reward / 30
        found.append(total)
    assert_allclose(found, delays(name, env.unwrapped.scenario, 2))


def test_solvers_refuse_the_other_task():
    devices = layouts(ROOM, 1)[0]
    for name, room, message in [
        ("feedback", ROOM, "which traffic does not give"),
        ("mpc", Scenario(8), "is for traffic"),
        ("anticipate", ROOM, "has no single placement"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(name, room, devices)
