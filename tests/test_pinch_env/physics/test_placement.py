"""Feasible placements, trimming, and scoring one."""

import math

import cvxpy as cp
import numpy as np
import pytest
from conftest import DEVICES, layouts
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pinch_env import (
    Scenario,
    evaluate,
    evaluate_slots,
    project,
)
from pinch_env.search import trimming

SIXTEEN = Scenario(n_slots=16, n_antennas=16)


@pytest.mark.parametrize("seed", range(6))
def test_projection_agrees_with_cvxpy(seed):
    scenario = Scenario(n_antennas=seed + 2, length=10, min_spacing=1.5)
    wanted = np.random.default_rng(seed).uniform(-3, 13, scenario.n_antennas)
    x = cp.Variable(scenario.n_antennas)
    constraints = [x >= 0, x <= 10, cp.diff(x) >= 1.5]
    cp.Problem(cp.Minimize(cp.sum_squares(x - np.sort(wanted))), constraints).solve("CLARABEL")
    assert_allclose(project(scenario, wanted), x.value, atol=1e-5)


@given(st.lists(st.floats(-50, 80), min_size=1, max_size=7), st.sampled_from([None, 0, 2, 5]))
def test_projection_is_feasible_and_idempotent(wanted, spacing):
    scenario = Scenario(n_antennas=len(wanted), min_spacing=spacing)
    x = project(scenario, wanted)
    assert evaluate(scenario, DEVICES, x).min_rate >= 0
    assert_allclose(project(scenario, x), x, atol=1e-12)


def test_evaluate_broadcasts_and_takes_large_sizes():
    scenario = Scenario(256, 64)
    devices, x = layouts(scenario, 6).reshape(2, 3, 256, 2), np.linspace(0, 30, 64)
    batch = evaluate(scenario, devices, x)
    assert batch.rates.shape == (2, 3, 256)
    assert batch.min_rate[1, 2] == evaluate(scenario, devices[1, 2], x).min_rate > 0


@pytest.mark.parametrize(
    ("devices", "positions", "message"),
    [
        (DEVICES, [5, 5.001, 26], r"5 and 5\.001 m are closer than the minimum spacing"),
        (DEVICES, [5, 15, 31], r"31 m is off the waveguide.*\[0, 30\]"),
        (DEVICES, [5, 15], r"shape \(3,\).*got shape \(2,\)"),
        (DEVICES, [5, math.nan, 7], "finite, got nan"),
        ([[4, 1], [5, 6], [7, 0]], [1, 2, 3], r"device 1 at \(5, 6\) is outside.*\[-5, 5\]"),
        ([[4, 1], [5], [7, 0]], [1, 2, 3], "rectangular"),
        (DEVICES[:2], [1, 2, 3], "n_devices=3"),
    ],
)
def test_evaluate_never_repairs(devices, positions, message):
    with pytest.raises(ValueError, match=message):
        evaluate(Scenario(), devices, positions)


def test_trimming_one_antenna_is_brute_force():
    scenario = Scenario(3, 2, waveguide_loss_db_per_m=0.1)
    for devices in layouts(scenario, 10):
        trimmed = trimming.trim(scenario, devices[None], np.array([[8.0, 21]]), 2)[0]
        tries = np.column_stack(
            [8 + np.arange(-64, 65) * scenario.wavelength / 32, np.full(129, 21)]
        )
        assert trimmed[0] == pytest.approx(
            tries[evaluate(scenario, devices, tries).min_rate.argmax(), 0]
        )


def test_trimming_an_antenna_among_guides_is_brute_force():
    room = Scenario(3, 1, n_waveguides=2, access="mmse", objective="sum")
    tries = np.column_stack([8 + np.arange(-64, 65) * room.wavelength / 32, np.full(129, 21)])
    for devices in layouts(room, 5):
        best = tries[evaluate(room, devices, tries).score.argmax(), 0]
        assert trimming.trim(room, devices[None], np.array([[8.0, 21]]), 2)[0, 0] == pytest.approx(
            best
        )


def test_the_worked_example_and_the_same_antennas_sliding():
    on = np.isin(range(16), [2, 7, 8, 14])
    outcome = evaluate_slots(SIXTEEN, DEVICES, on)
    assert outcome.score == pytest.approx(2.7486551, abs=1e-7)
    assert_allclose(
        outcome.rates, evaluate(Scenario(3, 4), DEVICES, outcome.positions[outcome.active]).rates
    )
    own = Scenario(n_antennas=4, slot_offsets_m=outcome.positions[on][::-1])
    assert evaluate_slots(own, DEVICES, [1, 1, 1, 1]).score == pytest.approx(outcome.score)
    assert evaluate_slots(SIXTEEN, DEVICES, 0 * on).score == 0
    with pytest.raises(ValueError, match="4 slots of one guide are on, but n_antennas=3"):
        evaluate_slots(Scenario(n_slots=16), DEVICES, on)
