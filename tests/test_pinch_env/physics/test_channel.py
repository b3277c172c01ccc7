"""The channel against worked examples, closed forms and its plain formula."""

import math

import numpy as np
import pytest
from conftest import DEVICES, layouts
from helpers import WORKED, systems
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, trapezoid

import baselines
from pinch_env import (
    Scenario,
    evaluate,
)
from pinch_env.kernels import channel as kernel
from pinch_env.kernels.allocation import max_min
from pinch_env.kernels.elementary import logarithm, phasor
from pinch_env.physics import channel, geometry, links, placement
from pinch_env.physics.outcome import scored


@pytest.mark.parametrize("convention", WORKED)
def test_worked_example(convention):
    gains, shares, best, equal = WORKED[convention]
    scenario, x = Scenario(phase_convention=convention), np.array([5.0, 15, 26])
    outcome = evaluate(scenario, DEVICES, x)
    assert_allclose(channel.gains(scenario, np.array(DEVICES), x), gains, rtol=1e-8)
    assert_allclose(outcome.shares, shares, atol=1e-8)
    assert_allclose(outcome.rates, best, atol=1e-8)
    assert evaluate(scenario, DEVICES, x, "equal").min_rate == pytest.approx(equal, abs=1e-8)


def test_worked_example_of_the_conventional_array():
    gains = channel.conventional_gains(Scenario(), np.array(DEVICES))
    outcome = baselines.solve("conventional", Scenario(), DEVICES)
    assert_allclose(gains, [839.0145134, 84.38509717, 28.7329405], rtol=1e-8)
    assert_allclose(outcome.shares, [0.2248214021, 0.33402964, 0.4411489579], atol=1e-8)
    assert outcome.min_rate == pytest.approx(2.667750362, abs=1e-8)


def test_one_antenna_above_one_device_has_the_closed_form_mean():
    scenario, y = Scenario(1, 1), np.linspace(-5, 5, 4001)
    rates = evaluate(scenario, np.stack([np.full_like(y, 9), y], -1)[:, None], [9]).min_rate
    snr = (299_792_458 / 28e9 / (4 * math.pi)) ** 2 * 1e10

    def integral(a):  # of ln(y² + a²) from 0 to 5, less a constant
        return 5 * math.log(25 + a * a) + 2 * a * math.atan(5 / a)

    expected = (integral(math.sqrt(9 + snr)) - integral(3)) / 5 / math.log(2)
    assert trapezoid(rates, y) / 10 == pytest.approx(expected, rel=1e-7)


@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.sampled_from(["paper", "physical"]),
    st.sampled_from([0, 0.3]),
    st.integers(0, 999),
)
def test_kernels_agree_with_the_plain_formula(n_devices, n_antennas, convention, loss, seed):
    rng = np.random.default_rng(seed)
    scenario = Scenario(
        n_devices,
        n_antennas,
        phase_convention=convention,
        waveguide_loss_db_per_m=loss,
        tx_power_dbm=rng.uniform(0, 20, n_devices),
    )
    devices, x = layouts(scenario, 600, seed), rng.uniform(0, 30, (600, n_antennas))
    seen = geometry.of(scenario, devices)
    gains = kernel.gains(scenario.link, scenario.gain_scale, *seen, x)
    assert_allclose(gains, channel.gains(scenario, devices, x), rtol=1e-8, atol=1e-7)
    terms = kernel.terms(scenario.link, *seen, x)
    assert_allclose(terms, channel.terms(scenario, devices, x), rtol=1e-10)


def test_the_conventions_mirror_each_other():
    mirrored = np.array(DEVICES) * [-1, 1] + [30, 0]
    other = evaluate(Scenario(phase_convention="physical"), mirrored, [25, 15, 4])
    assert other.min_rate == pytest.approx(WORKED["paper"][2], abs=1e-8)


def test_each_device_has_its_own_power():
    devices, x = np.array(DEVICES), np.array([5.0, 15, 26])
    gains = channel.gains(Scenario(tx_power_dbm=[10, 20, 0]), devices, x)
    assert_allclose(gains, np.array(WORKED["paper"][0]) * [1, 10, 0.1], rtol=1e-8)


def test_the_polynomials_and_the_lanes_keep_their_digits():
    for x in 10.0 ** np.linspace(-300, 300, 601) * 1.37:
        assert logarithm(x) == pytest.approx(np.log(x), rel=1e-14)
    for turns in np.linspace(-3, 3, 601):
        assert abs(complex(*phasor(turns)) - np.exp(2j * np.pi * turns)) < 2e-13
    gains = 10 ** np.random.default_rng(0).uniform(-3, 6, (1000, 3))
    shares, rates, _ = max_min(gains)
    assert_allclose(shares * np.log1p(gains / shares) / np.log(2), rates, rtol=1e-9)
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-12)
    assert (rates == np.vstack([max_min(row[None])[1] for row in gains])).all()


@pytest.mark.parametrize(
    ("width", "mean"), [(10, 8.843194464), (20, 7.843815081), (40, 6.447497212)]
)
def test_the_closed_form_of_ding_schober_and_poor(width, mean):
    room = Scenario(1, 1, width=width, access="tdma")
    total = quad(lambda y: evaluate(room, [[9, y]], [9]).score, -width / 2, width / 2)[0]
    assert total / width == pytest.approx(mean, abs=1e-8)


@settings(max_examples=25)
@given(systems(), st.integers(0, 999))
def test_the_kernels_are_the_plain_channel(room, seed):
    devices = layouts(room, 5, seed)
    x = placement.spread(room, np.random.default_rng(seed).random((5, room.n_positions)))
    plain = channel.terms(room, devices, x)
    assert_allclose(links.terms(room, devices, x), plain, atol=1e-10)
    assert_allclose(
        evaluate(room, devices, x).score,
        scored(room, channel.matrix(room, plain)).score,
        1e-7,
        1e-9,
    )
