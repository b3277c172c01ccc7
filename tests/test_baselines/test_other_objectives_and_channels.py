"""The solvers and the bound under the objectives of power, and under link factors."""

import dataclasses

import numpy as np
import pytest
from conftest import DEVICES, layouts
from helpers import beam, every_choice
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from baselines import solve, upper_bound
from baselines.api import Baseline
from baselines.compat import arrays
from baselines.table import SOLVERS, serves
from pinch_env import (
    PRESETS,
    Objective,
    Scenario,
    episode_keys,
    evaluate,
    evaluate_slots,
    project,
    register_channel,
    register_objective,
)
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.outcome import scored

pytestmark = pytest.mark.usefixtures("registered")
PAIRS = [(a, o) for a in ("oma", "tdma", "noma", "zf") for o in ("least-power", "efficiency")]
PAIRS += [("mmse", "least-power")]


def played(name, room, count, **options):
    keys = episode_keys(3, count)
    policy = Baseline(name, options)
    placements = policy.decide(Rooms(room, keys), [[] for _ in keys])
    return score(Rooms(room, keys), placements, policy.rules.allocation, policy.channel)


@given(
    st.sampled_from(PAIRS), st.integers(0, 999), st.sampled_from([-20, 10, 30]), st.floats(0.1, 5)
)
def test_a_ceiling_and_its_tangents_lie_above_the_score_of_every_channel(pair, seed, dbm, rate):
    feeds, rng = 1 if pair[0] == "noma" else 3, np.random.default_rng(seed)
    power = dbm if pair[0] in ("tdma", "zf") else dbm + rng.uniform(-5, 5, 3)
    room = Scenario(
        3,
        1,
        n_waveguides=feeds,
        access=pair[0],
        objective=pair[1],
        target_rate=rate,
        tx_power_dbm=power,
    )
    matrix = rng.normal(size=(4, feeds, 3, 2)) @ [1, 1j] * 10 ** rng.uniform(0, 2, (4, 1, 3))
    gains = (np.abs(matrix) ** 2).sum(axis=1)
    values, slopes = room.goal.ceiling(room, gains)
    planes = values[0, 0] + (gains - gains[0]) @ slopes[0, 0]
    assert (planes >= values[:, 0] * (1 - 1e-9)).all()
    ceilings = [room.goal.score_at_most(room, each) for each in values[:, 0]]
    assert (scored(room, matrix).score <= np.array(ceilings) + 1e-7).all()


@pytest.mark.parametrize(("access", "objective"), PAIRS)
def test_search_comes_near_the_bound_and_never_passes_it(access, objective):
    guides = 2 if access in ("zf", "mmse") else 1
    room = Scenario(2, 2, n_waveguides=guides, access=access, objective=objective)
    devices = layouts(room, 2)
    found, bound = solve("search", room, devices).score, upper_bound(room, devices)
    assert (solve("above", room, devices).score < found).all()
    assert (found <= bound).all()
    assert (bound - found < (1.2 if objective == "least-power" else 0.15 * bound)).all()


def test_search_is_within_its_target_on_the_least_power_preset():
    room = PRESETS["least-power"].scenario
    assert 10 * np.log10(2**room.target_rate - 1) == pytest.approx(20)
    devices = layouts(room, 6)
    assert 0 < (upper_bound(room, devices) - solve("search", room, devices).score).mean() < 0.7


def test_search_leaves_the_plateau_at_60_dbm():
    room = Scenario(objective="least-power", target_rate=8.1)
    assert solve("above", room, DEVICES).value == 60
    assert solve("search", room, DEVICES).value < 60


@settings(max_examples=12)
@given(
    st.sampled_from(["min", "least-power", "efficiency", "spread"]),
    st.sampled_from([{}, {"coupling": 0.3}, {"channel": "beam"}]),
    st.integers(1, 2),
    st.integers(0, 99),
)
def test_on_slots_exact_is_the_best_of_all_choices(objective, fields, count, seed):
    register_channel("beam", beam)
    register_objective("spread", Objective(lambda r: abs(r.sum(-1) - 6), lower_is_better=True))
    room = Scenario(count, 3, n_slots=7, objective=objective, **fields)
    devices = layouts(room, 1, seed)[0]
    best = evaluate_slots(room, devices, every_choice(room)).score.max()
    assert solve("exact", room, devices).score == pytest.approx(best)
    assert solve("search", room, devices).score <= best + 1e-9
    if not fields and objective != "spread":
        assert best <= upper_bound(room, devices) == pytest.approx(best)


@pytest.mark.parametrize(
    "system", [{}, {"n_slots": 24, "n_antennas": 6}, {"n_waveguides": 2, "n_antennas": 2}]
)
@pytest.mark.parametrize("fields", [{"coupling": 0.8}, {"channel": "beam"}])
def test_search_never_loses_to_a_search_that_ignores_a_known_factor(system, fields):
    register_channel("beam", beam)
    plain, room = Scenario(**system), Scenario(**system, **fields)
    devices = layouts(room, 3)
    blind = solve("search", plain, devices, effort=0.3)
    ignoring = (
        evaluate_slots(room, devices, blind.active)
        if room.n_slots
        else evaluate(room, devices, blind.positions)
    )
    gains = solve("search", room, devices, effort=0.3).score - ignoring.score
    assert gains.min() > -1e-5
    assert gains.mean() > 0.003


def test_search_under_coupling_matches_brute_force_for_two_antennas():
    room = Scenario(2, 2, length=0.3, width=1, height=0.5, coupling=0.7)
    devices, grid = [[0.02, 0.3], [0.25, -0.1]], np.linspace(0, 0.3, 700)
    pairs = project(room, np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2))
    assert solve("search", room, devices).score >= evaluate(room, devices, pairs).score.max() - 1e-4


@pytest.mark.parametrize(
    "fields", [{"coupling": 0.5}, {"rician_factor_db": 3}, {"channel": "beam"}]
)
def test_sca_plans_as_the_paper_does_and_what_a_factor_invalidates_refuses(fields):
    register_channel("beam", beam)
    room, (name,) = Scenario(**fields), fields
    found = solve("sca", room, DEVICES)
    assert_array_equal(found.positions, solve("sca", Scenario(), DEVICES).positions)
    assert found.score == pytest.approx(evaluate(room, DEVICES, found.positions).score)
    with pytest.raises(ValueError, match=f"{name} can strengthen a link"):
        upper_bound(room, DEVICES)
    with pytest.raises(ValueError, match=f"robust models only .* got {name}"):
        solve("robust", room, DEVICES)


def test_the_fixed_arrays_fade_and_say_what_they_leave_out():
    keys, room = episode_keys(0, 4000), Scenario(rician_factor_db=0, coupling=0.5)
    elements = np.tile(arrays.centred(room, None), (len(keys), 1))
    faded, plain = (arrays.matrix(Rooms(each, keys), elements) for each in (room, Scenario()))
    assert_allclose(
        [(faded / plain).mean(), (abs(faded / plain) ** 2).mean()], [0.5**0.5, 1], atol=0.02
    )
    assert Baseline("centred").remarks(room) == [
        "It has no waveguide, so its links leave out coupling."
    ]


def test_exploring_pays_under_fading():
    room = PRESETS["fading"].scenario
    search, explorer = (played(name, room, 30).mean() for name in ("search", "explorer"))
    assert explorer > 1.06 * max(search, played("feedback", room, 30).mean())
    assert (played("best-known", room, 3) > played("explorer", room, 3)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"objective": "least-power", "coupling": 0.4, "rician_factor_db": 6},
        {"objective": "fair", "channel": "beam", "blockage_per_m2": 0.002},
        {
            "objective": "fair",
            "channel": "beam",
            "sensing": "power",
            "tracking_steps": 2,
            "device_speed_mps": 1,
        },
        {"objective": "efficiency", "rician_factor_db": 6, "coupling": 0.4, "n_slots": 6},
    ],
    ids=["sliding", "blocked", "walking", "slots"],
)
def test_every_solver_that_serves_a_model_plays_it(fields):
    register_channel("beam", beam)
    register_objective("fair", Objective(lambda rates: np.log(rates).sum(-1)))
    room = dataclasses.replace(Scenario(2, 2, length=4, width=2), **fields)
    options = {
        "search": {"effort": 0.1},
        "best-known": {"effort": 0.05},
        "filter": {"particles": 16},
    }
    found = {
        name: played(name, room, 1, **options.get(name, {}))[0]
        for name in SOLVERS
        if serves(name, room)
    }
    assert len(found) >= 8
    assert np.isfinite(list(found.values())).all()
    assert found["best-known"] >= found["above"]
