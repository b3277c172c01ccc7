"""`least-power` and `efficiency`, against the worked examples, cvxpy and brute force."""

import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from conftest import DEVICES, layouts
from helpers import PLACEMENTS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

from pinch_env import Scenario, evaluate, project
from pinch_env.physics import channel
from pinch_env.physics.access import ACCESS
from pinch_env.physics.outcome import scored

WORKED = {
    "oma": [(6.238126, 68.6527), (-0.824401, 88.6403), (1.736160, 81.2390)],
    "tdma": [(6.238126, 65.8140), (-0.824401, 87.2845), (1.736160, 79.4284)],
    "noma": [(5.338391, 70.1578), None, None],
    "zf": [None, (-6.547090, 193.4290), (-5.228711, 181.5869)],
    "mmse": [None, (-7.110899, None), (-5.522719, None)],
}


@pytest.mark.parametrize(
    ("access", "system"), [(a, i) for a, row in WORKED.items() for i in range(3) if row[i]]
)
def test_the_worked_examples(access, system):
    (fields, positions), (power, efficiency) = PLACEMENTS[system], WORKED[access][system]
    found = evaluate(Scenario(access=access, objective="least-power", **fields), DEVICES, positions)
    assert found.value == pytest.approx(power, abs=1e-6)
    assert found.score == -found.value
    assert 10 * np.log10(found.powers_mw.sum()) == pytest.approx(found.value)
    assert found.rates.tolist() == [2, 2, 2]
    if efficiency:
        room = Scenario(access=access, objective="efficiency", **fields)
        found = evaluate(room, DEVICES, positions)
        assert found.value == found.score == pytest.approx(efficiency, abs=1e-4)
        assert found.value == pytest.approx(found.sum_rate / (found.powers_mw.sum() / 1e3 + 0.1))


def random_channel(seed, feeds, count, spread_db=10):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(feeds, count)) + 1j * rng.normal(size=(feeds, count))
    return matrix * 10 ** (rng.uniform(0, spread_db, count) / 20)


def least(access, matrix, rate, **fields):
    feeds, count = matrix.shape
    room = Scenario(
        count,
        1,
        n_waveguides=feeds,
        access=access,
        objective="least-power",
        tx_power_dbm=0,
        target_rate=rate,
        **fields,
    )
    found = scored(room, matrix[None])
    return found.shares[0], found.more["powers_mw"][0], found.more["value"][0]


@pytest.mark.parametrize("seed", range(3))
def test_oma_and_noma_against_cvxpy(seed):
    matrix, rate = random_channel(seed, 1, 4), 0.8
    gains, nats = np.abs(matrix[0]) ** 2, rate * np.log(2)
    powers, shares = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
    reached = -cp.rel_entr(shares, shares + cp.multiply(gains, powers)) >= nats
    total = cp.Problem(cp.Minimize(cp.sum(powers)), [reached, cp.sum(shares) == 1]).solve(
        "CLARABEL"
    )
    assert least("oma", matrix, rate)[1].sum() == pytest.approx(total, rel=1e-5)
    groups = [list(g) for n in range(1, 5) for g in itertools.combinations(range(4), n)]
    region = [gains[g] @ powers[g] >= 2 ** (rate * len(g)) - 1 for g in groups]
    total = cp.Problem(cp.Minimize(cp.sum(powers)), region).solve("CLARABEL")
    assert least("noma", matrix, rate)[1].sum() == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize(
    ("feeds", "count", "rate"), [(4, 4, 4), (3, 2, 1), (2, 3, 1.4), (1, 3, 0.5)]
)
def test_mmse_takes_the_power_of_optimal_downlink_beamforming(feeds, count, rate):
    matrix, beams = random_channel(count, feeds, count), cp.Variable((feeds, count), complex=True)
    cones = []
    for m in range(count):
        heard = matrix[:, m].conj() @ beams
        margin = np.sqrt(1 + 1 / (2**rate - 1)) * cp.real(heard[m])
        cones += [cp.norm(cp.hstack([heard, 1])) <= margin]
    total = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), cones).solve("CLARABEL") ** 2
    assert least("mmse", matrix, rate)[1].sum() == pytest.approx(total, rel=1e-5)


@given(st.integers(0, 999), st.integers(1, 8), st.floats(-3, 1), st.sampled_from([0, 30, 90]))
def test_oma_has_the_shares_of_the_closed_form(seed, count, exponent, spread_db):
    matrix, rate = 1e12 * random_channel(seed, 1, count, spread_db), 10**exponent
    gains = np.abs(matrix[0]) ** 2

    def shares(level):
        return rate * np.log(2) / (1 + lambertw((np.exp(level) * gains - 1) / np.e).real)

    level = brentq(lambda x: shares(x).sum() - 1, -np.log(gains.min()) - 20, 100, xtol=1e-13)
    found, powers, _ = least("oma", matrix, rate)
    assert_allclose(found, shares(level), rtol=1e-6)
    assert_allclose(found * np.log2(1 + powers * gains / found), rate, rtol=1e-9)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 5), st.floats(0.05, 7), st.booleans())
def test_mmse_is_the_fixed_point_or_has_none_below_60_dbm(seed, feeds, count, rate, is_crowded):
    matrix, snr = random_channel(seed, feeds, count, 30) / 10, 2**rate - 1
    if is_crowded:
        matrix[:, -1] = matrix[:, 0] + 1e-3 * matrix[:, -1]

    def needed(powers):
        cover = np.eye(feeds) + (matrix * powers) @ matrix.conj().T
        others = (cover - p * np.outer(h, h.conj()) for p, h in zip(powers, matrix.T, strict=True))
        pairs = zip(matrix.T, others, strict=True)
        return np.array([snr / (h.conj() @ np.linalg.solve(rest, h)).real for h, rest in pairs])

    _, powers, value = least("mmse", matrix, rate)
    if value < 60:
        assert_allclose(needed(powers), powers, rtol=1e-6)
    else:  # balanced at 60 dBm, every device falls short
        for _ in range(200):
            powers = np.sqrt(powers * needed(powers))
            powers *= 1e6 / powers.sum()
        assert (needed(powers) > powers).all()


@given(
    st.sampled_from(["oma", "tdma", "noma", "zf"]),
    st.integers(0, 999),
    st.sampled_from([-40, -10, 10, 40]),
    st.sampled_from([-30, 0, 20, 50]),
    st.sampled_from(["optimal", "equal"]),
)
def test_efficiency_is_the_best_on_a_fine_grid_of_rates(access, seed, dbm, circuit, allocation):
    feeds = 1 if access == "noma" else 3
    is_up = ACCESS[access].link == "up"
    allowed = [dbm, dbm + 3, dbm - 2] if is_up else dbm
    room = Scenario(
        3,
        1,
        n_waveguides=feeds,
        access=access,
        objective="efficiency",
        tx_power_dbm=allowed,
        circuit_power_dbm=circuit,
    )
    devices = layouts(room, 1, seed)[0]
    positions = project(room, devices[:feeds, 0])
    found = evaluate(room, devices, positions, allocation)
    unit = dataclasses.replace(room, tx_power_dbm=0)
    own = channel.matrix(unit, channel.terms(unit, devices, positions))
    own = (np.abs(own) ** 2).sum(axis=0) if room.scheme.takes_gains else own
    rates = np.geomspace(1e-9, 30, 8000)
    powers = room.scheme.power.least(np.repeat(own[None], 8000, 0), rates, allocation, np.inf)[1]

    def load(each):
        return (
            (each / 10 ** (np.array(allowed) / 10)).max(-1)
            if is_up
            else each.sum(-1) / 10 ** (dbm / 10)
        )

    best = (3e3 * rates / (powers.sum(-1) + 10 ** (circuit / 10)))[load(powers) <= 1].max()
    assert best * (1 - 1e-8) <= found.value <= best * 1.004
    assert load(found.powers_mw) <= 1 + 1e-8


def test_least_power_ignores_the_transmit_power():
    values = [
        evaluate(Scenario(objective="least-power", tx_power_dbm=power), DEVICES, [5, 15, 26]).value
        for power in (10, -40, [0, 20, 7])
    ]
    assert_allclose(values, values[0], rtol=1e-12)


@pytest.mark.parametrize("fields", [{"access": "mmse"}, {"target_rate": 20}, {"noise_dbm": 0}])
def test_a_target_out_of_reach_has_the_value_60(fields):
    found = evaluate(Scenario(objective="least-power", **fields), DEVICES, [5, 15, 26])
    assert (found.value, found.score, found.min_rate) == (60, -60, 0)
    assert found.powers_mw.sum() == pytest.approx(1e6)


@pytest.mark.parametrize("access", list(WORKED))
def test_a_silent_device_gives_the_worst_value(access):
    feeds = 1 if access == "noma" else 3
    matrix = random_channel(0, feeds, 3) * [1, 0, 1]
    assert least(access, matrix, 0.1)[2] == 60
    if access != "mmse":
        room = Scenario(n_waveguides=feeds, access=access, objective="efficiency")
        found = scored(room, matrix[None])
        assert found.score == 0
        assert not found.more["powers_mw"].any()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"objective": "least-power", "access": "noma", "n_waveguides": 2},
            "'noma' takes one feed",
        ),
        ({"objective": "efficiency", "access": "noma", "n_waveguides": 2}, "'noma' takes one feed"),
        ({"objective": "efficiency", "access": "mmse"}, "'efficiency' with access='mmse' is not"),
        ({"target_rate": 0}, "target_rate must be a positive number"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**fields)
