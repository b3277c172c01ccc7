"""The built-in link factors beyond blockage."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, layouts
from helpers import PLACEMENTS, every_choice, everywhere, rooms_of
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import j0

from pinch_env import Scenario, draws, episode_keys, evaluate, evaluate_slots
from pinch_env.episodes import encoding
from pinch_env.episodes.encoding import slot_encoding
from pinch_env.physics import channel, factors


@pytest.mark.parametrize(("system", "rate"), [(0, 2.8921766), (1, 3.5960142), (2, 3.1035678)])
def test_the_worked_examples_of_coupling(system, rate):
    fields, positions = PLACEMENTS[system]
    room = Scenario(coupling=0.5, **fields)
    assert evaluate(room, DEVICES, positions).min_rate == pytest.approx(rate, abs=1e-7)
    backwards = channel.by_guide(room, np.array(positions))[:, ::-1].ravel()
    assert evaluate(room, DEVICES, backwards).min_rate == pytest.approx(rate, abs=1e-7)


def test_under_coupling_the_slots_that_are_on_are_antennas_at_their_places():
    offsets = [20, 3, 11, 27, 15]
    room = Scenario(3, 5, slot_offsets_m=offsets, coupling=0.3)
    choices = every_choice(room)[1:]
    expected = [
        evaluate(Scenario(3, int(on.sum()), coupling=0.3), DEVICES, np.compress(on, offsets)).score
        for on in choices
    ]
    assert_allclose(evaluate_slots(room, DEVICES, choices).score, expected, rtol=1e-9)


def test_under_coupling_a_slots_observed_change_is_its_reward():
    env = gym.make("PinchingUplinkSlots-v0", n_slots=6, n_antennas=4, n_waveguides=2, coupling=0.4)
    obs, _ = env.reset(seed=0)
    for action in (4, 1, 9, 2, 1, 7, 4):
        change = slot_encoding.parts(env.unwrapped.scenario, obs[None]).change[0, action]
        obs, reward, *_ = env.step(action)
        assert change == pytest.approx(reward / (1 + abs(reward)), abs=1e-6)


def scattered(room, positions, count=20_000):
    """w, from the true links."""
    rooms, placed = rooms_of(room, count=count), everywhere(positions, count)
    kappa = 10 ** (room.rician_factor_db / 10)
    factor = rooms.terms(placed) / channel.terms(room, rooms.devices, placed)
    turns = channel.distances(room, rooms.devices, placed) / room.wavelength
    return (factor * np.sqrt(kappa + 1) - np.sqrt(kappa)) * np.exp(2j * np.pi * turns), factor


def test_the_fading_is_its_formula():
    room = Scenario(3, 2, n_waveguides=2, rician_factor_db=3)
    positions, k = np.array([4, 9.5, 15, 27]), 2 * np.pi / room.wavelength
    unit = draws.uniform(episode_keys(0, 5), draws.Stream.FADING, (3, 2, 3, 32))
    theta, heading, phi = np.moveaxis(2 * np.pi * np.repeat(unit, 2, axis=2), 3, 0)
    x, y = np.array(DEVICES).T[:, :, None, None]
    along = positions[:, None] * np.cos(theta) + x * np.cos(heading) + y * np.sin(heading)
    expected = np.exp(1j * (k * along + phi)).sum(axis=-1) / np.sqrt(32)
    assert_allclose(scattered(room, positions, 5)[0], expected, atol=1e-9)


@pytest.mark.parametrize("decibels", [-20, 3, 12])
def test_the_fading_at_one_place_is_rician_with_unit_power(decibels):
    w, factor = scattered(Scenario(rician_factor_db=decibels), [5, 15, 26])
    kappa = 10 ** (decibels / 10)
    assert abs(factor.mean() - np.sqrt(kappa / (kappa + 1))) < 0.01
    assert np.mean(np.abs(factor) ** 2) == pytest.approx(1, abs=0.01)
    assert np.mean(np.abs(w) ** 4) == pytest.approx(2 - 1 / 32, abs=0.04)
    rice = stats.rice(np.sqrt(2 * kappa), scale=np.sqrt(0.5 / (kappa + 1)))
    assert stats.kstest(np.abs(factor[:, 0, 0]), rice.cdf).statistic < 0.015


def test_the_fading_has_the_correlation_j0_along_a_guide_and_none_elsewhere():
    room = Scenario(3, 6, n_waveguides=2, min_spacing=0, rician_factor_db=0)
    gaps = np.array([0, 0.1, 0.25, 0.383, 0.61, 2.1])
    w = scattered(room, np.tile(10 + gaps * room.wavelength, 2))[0]
    along = (w[..., :6] * w[..., :1].conj()).mean(axis=(0, 1))
    assert_allclose(along, j0(2 * np.pi * gaps), atol=0.015)
    assert abs((w[:, 0, 0] * w[:, 1, 0].conj()).mean()) < 0.02
    assert abs((w[:, 0, 0] * w[:, 0, 6].conj()).mean()) < 0.02


def test_an_antenna_that_comes_back_finds_the_same_fading_and_a_planner_sees_none():
    env = gym.make(CONTROL, preset="fading")
    first = env.reset(seed=0)[1]
    away, back = (env.step(np.full(3, move, np.float32))[4] for move in (0.3, -0.3))
    assert back["score"] == pytest.approx(first["score"], rel=1e-7)
    assert abs(away["score"] - first["score"]) > 0.01
    planned = [
        evaluate(room, DEVICES, [5, 15, 26]).score for room in (env.unwrapped.scenario, Scenario())
    ]
    assert planned[0] == planned[1]


def test_factors_multiply_and_leave_each_others_draws_alone():
    each = {"coupling": 0.3, "rician_factor_db": 3, "blockage_per_m2": 0.005}
    place = layouts(Scenario(), 50), everywhere([5, 15, 26], 50), episode_keys(0, 50)
    alone = [factors.product(Scenario(**{name: value}), *place) for name, value in each.items()]
    assert_allclose(factors.product(Scenario(**each), *place), alone[0] * alone[1] * alone[2])


@pytest.mark.parametrize("fields", [{"rician_factor_db": -10}, {"coupling": 0.9, "n_antennas": 8}])
def test_an_observation_has_room_for_links_that_a_factor_strengthens(fields):
    room = dataclasses.replace(Scenario(width=0.1, pilot_symbols=10**9), **fields)
    envs = gym.make_vec(CONTROL, 300, scenario=room)
    obs, info = envs.reset(seed=0)
    assert envs.observation_space.contains(obs)
    true = np.abs(envs.unwrapped.task.rooms.terms(info["positions"]))
    shown = np.abs(encoding.decode_feedback(room, obs.astype(float))[2])
    assert (true * room.height).max() > 2
    assert np.isclose(shown, true, atol=1e-4).mean() > 0.999
