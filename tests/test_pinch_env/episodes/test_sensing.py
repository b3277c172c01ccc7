"""Position error, pilots, and what an observation may show."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP
from helpers import COUNT, everywhere, rooms_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pinch_env import (
    PRESETS,
    PhaseTrim,
    Scenario,
    episode_keys,
)
from pinch_env.episodes import encoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel
from pinch_env.physics.outcome import scored

MULTI = PRESETS["multi"].scenario


def test_position_error_is_gaussian_and_lasts():
    rooms = rooms_of(Scenario(position_error_m=0.02))
    errors = (rooms.seen - rooms.devices).reshape(COUNT, 6)
    assert stats.kstest(errors.ravel() / 0.02, "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(errors.T) - np.eye(6)).max() < 0.03
    rooms.advance()
    assert_array_equal((rooms.seen - rooms.devices).reshape(COUNT, 6), errors)


def test_the_policy_sees_the_error_and_the_reward_does_not():
    env = gym.make(ONE_STEP, position_error_m=0.5)
    obs, info = env.reset(seed=0, options={"devices": DEVICES})
    assert 0.05 < np.abs((obs[::2] + 1) * 15 - info["devices"][:, 0]).max() < 2
    assert env.step(np.array([5, 15, 26]) / 15 - 1)[1] == pytest.approx(2.938025121)


def test_nothing_observed_depends_on_the_truth_but_through_pilots():
    # With pilots drowned in noise, two truths behind one estimate must look the same.
    seen = []
    for shift in (0, 0.3):
        env = gym.make(CONTROL, position_error_m=0.02, noise_dbm=100).unwrapped
        env.reset(seed=0, options={"devices": DEVICES})
        env.task.rooms.devices += shift
        seen.append(env.step([0.1, 0.1, 0.1])[0])
    assert_allclose(*seen, atol=1e-5)
    trimmed = []
    for shift in (0, 0.3):
        env = PhaseTrim(gym.make(ONE_STEP, position_error_m=0.02))
        env.reset(seed=0, options={"devices": DEVICES})
        env.unwrapped.task.rooms.devices += shift
        trimmed.append(env.step([-0.5, 0, 0.5])[4]["positions"])
    assert_array_equal(*trimmed)


def test_pilot_noise_has_the_receivers_power_and_is_fresh_each_step():
    rooms, x = rooms_of(Scenario(position_error_m=0.02, pilot_symbols=4)), everywhere([5, 15, 26])
    noise = rooms.feedback(x) - rooms.terms(x)
    eta = (Scenario().wavelength / (4 * np.pi)) ** 2
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1e-10 / (4 * eta), rel=0.01)
    rooms.advance()
    later = rooms.feedback(x) - rooms.terms(x)
    assert abs(np.mean(noise * later.conj())) < 0.01 * np.mean(np.abs(noise) ** 2)


def test_with_power_sensing_nothing_observed_comes_from_a_true_phase(monkeypatch):
    def observed():
        fields = {"n_waveguides": 2, "access": "mmse", "pilot_symbols": 10**9}
        return gym.make_vec(CONTROL, 8, preset="power", **fields).reset(seed=0)

    obs, real = observed()[0], Rooms.terms

    def scrambled(rooms, *arguments):
        """Other phases throughout: mirrored within each guide, and turned for each device."""
        turns = np.random.default_rng(0).random((8, 3, 2)).repeat(3, axis=2)
        return real(rooms, *arguments).conj() * np.exp(2j * np.pi * turns)

    monkeypatch.setattr(Rooms, "terms", scrambled)
    assert obs.shape == (8, 6 + 6 + 6 + 1)
    assert_allclose(observed()[0], obs, atol=1e-4)


def test_the_measured_power_has_the_receivers_noise():
    room = Scenario(sensing="power", pilot_symbols=4, tx_power_dbm=-20)
    env = gym.make_vec(CONTROL, 20_000, scenario=room)
    obs, info = env.reset(seed=0, options={"devices": DEVICES})
    gains = Rooms(room, episode_keys(0, 1), info["devices"][:1]).gains(info["positions"][:1])[0]
    assert_allclose((10 ** (10 * obs[:, 9:12])).mean(axis=0), gains + 1 / 4, rtol=0.03)
    assert (env.step(np.zeros((20_000, 3)))[0][:, 9:12] != obs[:, 9:12]).mean() > 0.99


def test_the_observation_holds_all_that_interference_depends_on():
    obs, info = gym.make_vec("PinchingUplinkControl-v0", 20, scenario=MULTI, start="random").reset(
        seed=0
    )
    terms = encoding.decode_feedback(MULTI, obs.astype(float))[2]
    assert_allclose(scored(MULTI, channel.matrix(MULTI, terms)).rates, info["rates"], atol=1e-4)


def test_the_control_observation_is_as_documented():
    scenario, devices, x = Scenario(n_antennas=2), np.array(DEVICES), np.array([5.0, 20])
    obs, _ = gym.make(CONTROL, scenario=scenario).reset(
        options={"devices": devices, "positions": x}
    )
    terms = channel.terms(scenario, devices, x)
    total = terms.sum(axis=1, keepdims=True)
    against = [3 * terms * np.exp(-1j * np.angle(sums)) for sums in (total, total - terms)]
    cosines = (x - devices[:, :1]) / channel.distances(scenario, devices, x)
    pairs = np.stack([part for each in against for part in (each.real, each.imag)] + [cosines], -1)
    snr = np.log10(channel.gains(scenario, devices, x)) / 10
    assert_allclose(obs[6:], [*(x / 15 - 1), *snr, *pairs.ravel(), -1], atol=1e-6)
