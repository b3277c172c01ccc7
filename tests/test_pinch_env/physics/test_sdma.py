"""`sdma` against the downlink's own cone program, WMMSE and explicit beams."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from helpers import PLACEMENTS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from baselines import solve, upper_bound
from perf.references import rates_of, wmmse
from pinch_bench import compare
from pinch_env import PRESETS, Problem, Scenario, differentiable, evaluate, register_objective
from pinch_env.physics.access import sdma, zf

sizes = st.integers(0, 999), st.integers(1, 4), st.integers(1, 5), st.sampled_from([0.1, 3, 100])


def some_channel(seed, feeds, devices, size=3):
    rng = np.random.default_rng(seed)
    return size * (rng.normal(size=(1, feeds, devices, 2)) @ [1, 1j]) * rng.uniform(0.2, 1, devices)


def least_power_for(h, sinr):
    """The cone program of downlink beamforming under one SINR target."""
    beams = cp.Variable(h.shape, complex=True)
    heard = h.T @ beams
    rules = [
        (1 + 1 / sinr) ** 0.5 * cp.real(heard[m, m]) >= cp.norm(cp.hstack([heard[m], np.ones(1)]))
        for m in range(h.shape[1])
    ]
    return cp.Problem(cp.Minimize(cp.norm(beams, "fro")), rules).solve("CLARABEL") ** 2


def test_the_worked_examples():
    sums, powers = [7.6380, 22.2999, 20.1246, 13.7227], [60, -7.11090, -5.52272, 5.13129]
    for index, (fields, x) in enumerate([*PLACEMENTS, ({}, None)]):
        rooms = (Scenario(access="sdma", objective=o, **fields) for o in ("sum", "least-power"))
        total, least = (
            evaluate(room, DEVICES, x) if x else solve("centred", room, DEVICES) for room in rooms
        )
        assert total.value >= sums[index]
        assert least.value == pytest.approx(powers[index], abs=1e-5)


@pytest.mark.parametrize(("feeds", "devices"), [(4, 3), (3, 3), (2, 4)])
def test_the_min_rate_takes_all_the_power_in_the_cone_program(feeds, devices):
    h = some_channel(1, feeds, devices)
    rates = sdma.share(h, "min", "optimal")[1][0]
    assert_allclose(rates, rates[0], rtol=1e-9)
    assert least_power_for(h[0], 2 ** rates[0] - 1) == pytest.approx(1, rel=1e-5)


@given(*sizes, st.sampled_from(["min", "sum"]), st.sampled_from(["optimal", "equal"]))
def test_explicit_beams_deliver_the_rates_with_the_whole_power(
    seed, feeds, devices, size, objective, allocation
):
    h = some_channel(seed, feeds, devices, size)
    (q,), (rates,) = sdma.share(h, objective, allocation)
    served = h[0][:, q > 1e-12]
    beams = np.linalg.solve(np.eye(feeds) + h[0].conj() * q @ h[0].T, served.conj())
    heard = abs(served.T @ (beams / np.linalg.norm(beams, axis=0))) ** 2
    own = heard.diagonal()
    system = np.diag(own / np.expm1(rates[q > 1e-12] * np.log(2)) + own) - heard
    powers = np.linalg.solve(system, np.ones(len(own)))
    assert (powers > 0).all()
    assert powers.sum() == pytest.approx(1, rel=1e-4)


@given(*sizes)
def test_the_sum_rate_reaches_wmmse_and_zero_forcing(seed, feeds, devices, size):
    h = some_channel(seed, feeds, devices, size)
    found = sdma.share(h, "sum", "optimal")[1].sum()
    assert found > (1 - 1e-6) * rates_of(h, wmmse(h, 1, np.ones(devices), 100)).sum()
    if devices <= feeds:
        for scale in (1, 1e8):
            ours, theirs = (each.share(scale * h, "sum", "optimal")[1].sum() for each in (sdma, zf))
            assert ours > theirs * (1 - 1e-9)


@pytest.mark.parametrize("objective", ["min", "sum", "least-power"])
def test_search_lies_between_zero_forcing_and_the_bound(objective):
    room = Scenario(3, 2, n_waveguides=3, access="sdma", objective=objective, tx_power_dbm=-5)
    devices = layouts(room, 2)
    found = solve("search", room, devices).score
    assert (found > solve("search", dataclasses.replace(room, access="zf"), devices).score).all()
    assert (found < upper_bound(room, devices)).all()


def test_with_few_feeds_the_bound_knows_that_interference_stays():
    room = Scenario(3, 2, n_waveguides=2, access="sdma")
    assert 0.98 < solve("search", room, DEVICES).score / upper_bound(room, DEVICES) < 1


@pytest.mark.parametrize(("shares", "guides"), [("sum", 3), ("sum", 2), ("min", 2)])
def test_one_devices_rate_has_the_gradient_of_its_changing_power(shares, guides, registered):
    register_objective("first", Problem(lambda state: state.rates[:, 0], allocation=shares))
    room = Scenario(3, 1, n_waveguides=guides, access="sdma", objective="first", tx_power_dbm=-5)
    devices = torch.tensor(DEVICES, dtype=torch.float64)
    x = torch.tensor([5.0, 13, 24][:guides], dtype=torch.float64, requires_grad=True)
    differentiable.score(room, devices, x).backward()
    for n, step in enumerate(np.eye(guides) * 1e-5):
        high, low = (evaluate(room, DEVICES, x.detach().numpy() + s).value for s in (step, -step))
        assert x.grad[n].item() == pytest.approx((high - low) / 2e-5, rel=0.02, abs=0.02)
    assert x.grad.abs().max() > 0.02


def test_the_table_points_from_zero_forcing_on_a_compact_array_to_sdma():
    policies = {"compact": "centred", "spread": "array:spacing=3"}
    nulling, best = (compare(policies, preset=p, episodes=3, jobs=1) for p in ("downlink", "sdma"))
    assert 'access="sdma"' in " ".join(nulling["compact"].remarks)
    assert not nulling["spread"].remarks + best["compact"].remarks
    assert PRESETS["sdma"].scenario.access == "sdma"
