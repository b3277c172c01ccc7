"""A problem gets the same answer however it is posed, and under either allocation."""

import dataclasses
import itertools

import numpy as np
import pytest
from conftest import DEVICES, layouts
from helpers import SCHEMES

import pinch_env
from baselines import solve
from perf import casebook
from pinch_bench import compare
from pinch_env import Problem, Scenario, evaluate

pytestmark = pytest.mark.usefixtures("registered")
LOPSIDED = [[2, 0], [4, 1], [28, 4]]
POSED = {
    "min": Problem(lambda state: state.rates.min(1)),
    "sum": Problem(lambda state: state.rates.sum(1), allocation="sum"),
}


@pytest.mark.parametrize("name", ["search", "best-known", "robust", "element-wise", "pso"])
def test_optimisers_reach_a_grid_with_equal_shares(name):
    room = Scenario(n_antennas=1)
    best = evaluate(room, LOPSIDED, np.linspace(0, 30, 30001)[:, None], "equal").value.max()
    assert best == pytest.approx(2.294, abs=1e-3)
    assert solve(name, room, LOPSIDED, allocation="equal").value > 0.9999 * best


def test_robust_gains_from_knowing_that_shares_are_equal():
    room = Scenario(position_error_m=0.02)
    rooms = layouts(room, 12)
    unaware = evaluate(room, rooms, solve("robust", room, rooms).positions, "equal").value.mean()
    assert solve("robust", room, rooms, allocation="equal").value.mean() > 1.01 * unaware


def systems():
    sizes = [(1, 2, 2), (2, 2, 2), (4, 2, 2), (3, 1, 4)]
    for access, objective, allocation, (m, k, n) in itertools.product(
        SCHEMES, POSED, ["optimal", "equal"], sizes
    ):
        if access != "zf" or m <= k:
            is_quick = k == 1 and access in ("oma", "mmse")
            room = Scenario(m, n, n_waveguides=k, access=access, objective=objective)
            name = f"{access}-{objective}-{allocation}-M{m}-K{k}"
            yield pytest.param(
                room, allocation, id=name, marks=() if is_quick else pytest.mark.slow
            )


@pytest.mark.filterwarnings("ignore:allocation changes nothing")
@pytest.mark.parametrize(("room", "allocation"), list(systems()))
def test_the_built_in_and_the_posed_form_agree(room, allocation):
    pinch_env.register_objective("posed", POSED[room.objective])
    posed = dataclasses.replace(room, objective="posed")
    built_in, own = (
        solve("search", each, layouts(room, 3), allocation=allocation, jobs=1).value.mean()
        for each in (room, posed)
    )
    assert built_in == pytest.approx(own, rel=0.01)


def test_under_mmse_the_best_sum_rate_gives_up_on_devices():
    room = Scenario(3, 4, access="mmse", objective="sum")
    found = solve("search", room, DEVICES)
    # No placement beats the best device alone, with four antennas in phase right above it.
    alone = np.log2(1 + room.gain_scale[0] * 16 / (1 + 9))
    assert 0.97 * alone < found.value < alone
    assert np.sort(found.rates)[1] < 0.01


@pytest.mark.slow
def test_the_rivals_get_the_samples_that_search_gets():
    room = casebook.posed(
        "sum_rate", n_devices=2, n_waveguides=2, n_antennas=2, position_error_m=0.02
    )
    results = compare(["search", "element-wise", "pso"], room, episodes=60, jobs=1)
    assert min(results[name].ratio for name in ("element-wise", "pso")) > 0.94


def test_a_table_says_when_a_problem_ignores_an_arrays_feeds():
    def echo(state):
        return abs(state.channel[:, 0, 0] * state.channel[:, 1, 0]) ** 2

    def by_points(state):
        return abs(state.links_to([[9, 2]])[:, 0, 0])

    def strongest(state):
        return abs(state.channel[:, :, 0]).max(1)

    def remarks(value, array):
        pinch_env.register_objective("mine", Problem(value))
        room = Scenario(1, 4, n_waveguides=2, objective="mine")
        return " ".join(compare({"a": array}, room, episodes=2, jobs=1)["a"].remarks)

    with pytest.warns(UserWarning, match="ignores 6 of this array's 8 feeds.*array:chains=2"):
        assert "ignores 6 of this array's 8 feeds" in remarks(echo, "centred")
    with pytest.warns(UserWarning, match="ignores"):
        assert "ignores 7 of" in remarks(by_points, "conventional")
    assert "ignores" not in remarks(echo, "array:chains=2")
    assert "ignores" not in remarks(strongest, "centred")
