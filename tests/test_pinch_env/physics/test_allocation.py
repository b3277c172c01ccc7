"""The paper's max-min shares."""

import math

import cvxpy as cp
import mpmath
import numpy as np
import pytest
from helpers import WORKED
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from pinch_env import optimal_shares, share_for_rate
from pinch_env.kernels.allocation import max_min, max_min_slopes
from pinch_env.physics import allocation

wide_gains = st.lists(st.floats(-12, 12), min_size=1, max_size=8).map(lambda e: 10 ** np.array(e))


@pytest.mark.parametrize("seed", range(5))
def test_allocation_agrees_with_cvxpy(seed):
    gains = 10 ** np.random.default_rng(seed).uniform(-0.5, 3, seed + 2)
    q, rate = cp.Variable(len(gains)), cp.Variable()
    constraints = [cp.sum(q) <= 1, -cp.rel_entr(q, q + gains) / math.log(2) >= rate]
    cp.Problem(cp.Maximize(rate), constraints).solve(solver="CLARABEL")
    assert_allclose(optimal_shares(gains), q.value, atol=1e-4)
    assert max_min(gains[None])[2][0] == pytest.approx(rate.value, rel=1e-6)


@given(wide_gains)
def test_allocation_is_optimal_over_24_decades(gains):
    # Shares that sum to one and give equal rates are the optimum: rates rise with shares.
    (shares,), _, (rate,) = max_min(gains[None])
    assert shares.min() > 0
    assert shares.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(allocation.rates(gains, shares), rate, rtol=1e-9)


@pytest.mark.parametrize(
    "gains", [[1e-12, 1e-12 * (1 + 1e-12)], [1e-12, 1e12], [1e-6, 1.000001e-6], [0.049, 0.051]]
)
def test_shares_are_right_where_rates_hardly_depend_on_them(gains):
    with mpmath.workdps(80):
        weak, strong = map(mpmath.mpf, gains)
        low, high = mpmath.mpf(0), mpmath.mpf(1)
        for _ in range(200):
            q = (low + high) / 2
            ahead = q * mpmath.log1p(strong / q) > (1 - q) * mpmath.log1p(weak / (1 - q))
            low, high = (low, q) if ahead else (q, high)
    assert optimal_shares(gains)[1] == pytest.approx(float(low), rel=1e-8, abs=0)


def test_a_silent_device_has_rate_zero_and_the_rest_share():
    shares, rates, min_rate = max_min(np.array([[0, 5.0, 5.0], [0, 0, 0]]))
    assert_allclose(shares, [[0, 0.5, 0.5], [1 / 3] * 3])
    assert_allclose(rates, [[0, math.log2(11) / 2, math.log2(11) / 2], [0, 0, 0]])
    assert min_rate.tolist() == [0, 0]


def test_lambert_closed_form_gives_the_worked_example():
    gains, shares, best, _ = WORKED["paper"]
    root = brentq(lambda rate: share_for_rate(gains, rate).sum() - 1, 0.1, 5, xtol=1e-13)
    assert root == pytest.approx(best, abs=1e-8)
    assert_allclose(share_for_rate(gains, root), shares, atol=1e-8)
    assert share_for_rate([0, 1], 2).tolist() == [math.inf, math.inf]
    assert share_for_rate([0, 1], 0).tolist() == [0, 0]


@given(st.floats(-6, 12), st.floats(-4, 0))
def test_closed_form_inverts_the_rate_up_to_the_branch_point(gain_exponent, share_exponent):
    gain, share = np.array(10**gain_exponent), np.array(10**share_exponent)
    assert share_for_rate(gain, allocation.rates(gain, share)) == pytest.approx(share, rel=1e-8)


@given(wide_gains, st.integers(0, 99))
def test_the_tangent_plane_caps_the_max_min_rate(gains, seed):
    others = gains * np.random.default_rng(seed).lognormal(0, [[1e-3], [0.1], [2]], (3, len(gains)))
    plane = max_min(gains[None])[2] + (others - gains) @ max_min_slopes(gains[None])[0]
    assert (max_min(others)[2] <= plane * (1 + 1e-9)).all()
