"""The access schemes against explicit receivers and cvxpy."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from conftest import DEVICES
from helpers import SCHEMES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pinch_bench
from baselines import solve, upper_bound
from pinch_env import (
    PRESETS,
    Access,
    Scenario,
    evaluate,
    register_access,
)
from pinch_env.physics.outcome import scored

MULTI = PRESETS["multi"].scenario


SEGMENTS = {
    "n_waveguides": 3,
    "n_antennas": 1,
    "arrangement": "segments",
    "waveguide_loss_db_per_m": 0.08,
}


ROOMS = [
    ({}, [5, 15, 26]),
    ({"n_waveguides": 3, "n_antennas": 2}, [15, 16, 4, 5, 26, 27]),
    (SEGMENTS, [5, 15, 26]),
    ({}, None),
]


WORKED = {  # min and sum in each of the rooms; the last is the centred array
    "oma": [
        (2.9380251, 8.8859071),
        (3.7255053, 11.4057168),
        (3.4381827, 10.4487904),
        (3.1792574, 10.5375012),
    ],
    "noma": [
        (2.9619690, 8.8859071),
        (8.6430368, 28.0138483),
        (8.0606240, 25.5534836),
        (5.6239592, 21.1893107),
    ],
    "mmse": [
        (0.3630009, 1.7822141),
        (7.7718935, 27.0241350),
        (7.8981541, 24.8439329),
        (3.7295142, 17.7108660),
    ],
    "tdma": [
        (2.4125047, 7.2584956),
        (3.1989094, 9.6553563),
        (2.9114402, 8.7685699),
        (2.6568928, 8.1977241),
    ],
    "zf": [None, (7.0923977, 22.2856442), (6.6581863, 20.1141906), None],
    "sdma": [(0.5800803,), (7.0971629,), (6.6616629,), (3.0596069,)],  # test_sdma.py has the sums
}


def some_channel(seed, feeds=4, devices=3):
    rng = np.random.default_rng(seed)
    return (
        rng.normal(size=(feeds, devices)) + 1j * rng.normal(size=(feeds, devices))
    ) * rng.uniform(0.1, 6, devices)


def result(access, objective, matrix):
    room = Scenario(matrix.shape[1], n_waveguides=len(matrix), access=access, objective=objective)
    return scored(room, matrix[None])


def _broken(matrix, objective, allocation):
    return np.ones((len(matrix), 3)), np.full((len(matrix), 3), np.nan)


@pytest.mark.parametrize("access", SCHEMES)
def test_the_worked_examples(access):
    for (fields, positions), expected in zip(ROOMS, WORKED[access], strict=True):
        for objective, value in zip(("min", "sum"), expected or (), strict=False):
            room = Scenario(access=access, objective=objective, **fields)
            outcome = (
                evaluate(room, DEVICES, positions) if positions else solve("centred", room, DEVICES)
            )
            assert (
                outcome.score
                == getattr(outcome, f"{objective}_rate")
                == pytest.approx(value, abs=1e-7)
            )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("objective", ["min", "sum"])
@pytest.mark.parametrize(
    ("access", "feeds"), [("oma", 4), ("noma", 1), ("noma", 2), ("tdma", 4), ("zf", 4)]
)
def test_each_inner_optimum_is_cvxpys(access, feeds, objective, seed):
    h = some_channel(seed, feeds)
    gains, q = (np.abs(h) ** 2).sum(axis=0), cp.Variable(3, nonneg=True)
    rules = [cp.sum(q) == 1]
    if access == "noma":  # q is the rates, within the capacity region
        groups = [list(each) for n in (1, 2, 3) for each in itertools.combinations(range(3), n)]
        rules = [
            cp.sum(q[g]) <= np.linalg.slogdet(np.eye(len(g)) + h[:, g].conj().T @ h[:, g])[1]
            for g in groups
        ]
        rates = q
    elif access == "zf":
        rates = cp.log(1 + q / np.linalg.norm(np.linalg.pinv(h), axis=1) ** 2)
    elif access == "tdma":
        rates, rules = (
            cp.multiply(q, np.log1p(gains)),
            rules if objective == "min" else [q == 1 / 3],
        )
    else:
        rates = -cp.rel_entr(q, q + gains)
    best = cp.Problem(cp.Maximize((cp.min if objective == "min" else cp.sum)(rates)), rules).solve(
        "CLARABEL"
    )
    assert result(access, objective, h).score[0] == pytest.approx(best / np.log(2), rel=1e-6)


@given(st.integers(0, 999), st.integers(1, 5))
def test_mmse_and_cancellation_are_what_explicit_filters_receive(seed, feeds):
    h = some_channel(seed, feeds)

    def received(m, others):
        noise = np.eye(feeds) + h[:, others] @ h[:, others].conj().T
        w = np.linalg.solve(noise, h[:, m])
        return np.log2(1 + abs(w.conj() @ h[:, m]) ** 2 / (w.conj() @ noise @ w).real)

    gains = (np.abs(h) ** 2).sum(axis=0)
    assert_allclose(
        result("mmse", "min", h).rates[0], [received(m, np.arange(3) != m) for m in range(3)], 1e-9
    )
    assert_allclose(
        result("noma", "sum", h).rates[0], [received(m, gains < gains[m]) for m in range(3)], 1e-9
    )


@given(st.integers(0, 999), st.sampled_from(["min", "sum"]))
def test_zero_forcing_is_what_an_explicit_precoder_delivers(seed, objective):
    h = some_channel(seed)
    found, beams = result("zf", objective, h), np.linalg.pinv(h.T)
    heard = np.abs(h.T @ (beams / np.linalg.norm(beams, axis=0))) ** 2 * found.shares[0]
    assert found.shares.sum() == pytest.approx(1)
    assert_allclose(
        found.rates[0],
        np.log2(1 + heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal())),
        atol=1e-9,
    )


@pytest.mark.parametrize("objective", ["min", "sum"])
@pytest.mark.parametrize("access", SCHEMES)
def test_a_singular_channel_gives_finite_rates(access, objective):
    h = some_channel(0)
    for matrix in (h[:, [0, 0, 1]], h * [1, 0, 1], 0 * h):
        found = result(access, objective, matrix.copy())
        ceiling = np.log2(1 + (np.abs(matrix) ** 2).sum(axis=0))
        assert np.isfinite(found.shares).all()
        assert ((found.rates >= 0) & (found.rates <= ceiling + 1e-9)).all()


def test_a_users_scheme_is_checked_and_has_no_bound_without_a_ceiling():
    register_access("broken", Access(_broken, refuses=lambda *_: ""))
    with pytest.raises(ValueError, match="access='broken' returned nan"):
        evaluate(Scenario(access="broken"), DEVICES, [5, 15, 26])
    with pytest.raises(ValueError, match="no ceiling"):
        upper_bound(Scenario(access="broken"), DEVICES)
    with pytest.raises(ValueError, match="built-in"):
        register_access("oma", Access(_broken))
    assert pickle.loads(pickle.dumps(MULTI)) == MULTI
    with pytest.raises(ValueError, match="access='broken' returned nan"):
        pinch_bench.compare(["above"], Scenario(access="broken"), episodes=2, jobs=1)
    register_access("unbounded", Access(Scenario(access="noma").scheme.share))
    results = pinch_bench.compare(["above"], Scenario(access="unbounded"), episodes=2, jobs=1)
    assert (results.failures, results.rankings[0].upper_bound) == (0, None)
