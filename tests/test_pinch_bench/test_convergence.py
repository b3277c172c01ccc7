"""The best value so far of each solver, against evaluations and seconds."""

import time

import numpy as np
import pandas as pd
import pytest

import baselines
from perf.casebook import posed
from pinch_bench import compare, convergence, report_iterate
from pinch_env import Problem, Scenario, draws, episode_keys, evaluate, register_objective
from pinch_env.search import tracing

pytestmark = pytest.mark.usefixtures("registered")
QUICK = ["search", "element-wise:points=300", "pso:rounds=8,particles=12"]


@pytest.mark.parametrize(
    ("room", "policies"),
    [
        (lambda: Scenario(), ["sca:iterations=2", *QUICK]),
        (lambda: Scenario(2, 1, n_waveguides=2, access="mmse"), QUICK),
        (lambda: Scenario(2, 2, n_slots=6), ["search", "pso:rounds=8,particles=12"]),
        (lambda: posed("covert", n_antennas=2), QUICK),
        (lambda: Scenario(2, 2, objective="least-power"), QUICK[1:]),
    ],
)
def test_a_trace_rises_to_what_the_solver_earns(room, policies):
    found = convergence(policies, room := room(), episodes=1)
    results = compare(policies, room, episodes=1, jobs=1)
    for name, (trace,) in found.traces.items():
        counts, seconds, values = trace.T
        assert len(trace) > 1
        assert min(np.diff([counts, seconds, found.quantity.signed(values)]).min(axis=1)) >= 0
        assert values[-1] == pytest.approx(results[name].mean, rel=0.01)


def test_the_evaluations_of_a_problem_are_the_rows_that_its_function_got():
    rows = []

    def value(state):
        rows.append(len(state.devices))
        return abs(state.channel[:, 0, 0])

    register_objective("counted", Problem(value))
    room = Scenario(1, 2, objective="counted")
    ((trace,),) = convergence(["pso"], room, episodes=1).traces.values()
    rows.clear()
    baselines.solve("pso", room, draws.layouts(room, episode_keys(0, 1))[0])
    assert trace[-1, 0] == pytest.approx(sum(rows), rel=0.01)


def test_a_users_iterates_are_scored_off_the_clock():
    tried = [[1, 2, 3], [5, 15, 25], [1, 2, 3]]

    def solver(scenario, devices):
        for positions in tried:
            report_iterate(positions, evaluations=10)
        return tried[0]

    def slow(state):
        time.sleep(0.05)
        return state.antennas[:, 1, 0]

    register_objective("slow", Problem(slow))
    found = convergence([solver], Scenario(objective="slow"), episodes=1)
    counts, seconds, values = found.traces["solver"][0].T
    assert (counts.tolist(), values.tolist()) == ([10, 20, 30], [2, 15, 15])
    assert seconds[-1] < 0.1  # scoring them took 0.15 s
    room = Scenario()
    frame = convergence([solver], episodes=3).to_pandas()
    best = evaluate(room, draws.layouts(room, episode_keys(0, 3))[:, None], tried).min_rate.max(1)
    assert frame.groupby("episode").value.last().tolist() == pytest.approx(best, rel=1e-3)


def test_nothing_is_computed_while_nobody_listens():
    tracing.note(1, lambda: pytest.fail("an iterate was made"))
    assert report_iterate("not even checked") is None


@pytest.mark.parametrize(
    ("policy", "room", "text"),
    [
        ("generalist", Scenario(), "reports no iterates"),
        ("above", Scenario(), "reports no iterates"),
        (lambda scenario, devices: [5, 15, 25], Scenario(), "never called"),
        (lambda scenario, devices: report_iterate([1, 1, 99]), Scenario(), "off the waveguide"),
        ("search", Scenario(device_speed_mps=1), "time passes"),
    ],
)
def test_what_has_no_trace_is_refused(policy, room, text):
    with pytest.raises(ValueError, match=text):
        convergence([policy], room, episodes=1)


def test_the_command_writes_figures_and_numbers_once(pinch, tmp_path):
    line = "convergence --policy search --policy pso:rounds=4 --episodes 3 --out run"
    assert pinch(line).code == 0
    frame = pd.read_csv("run/convergence.csv")
    means = frame.groupby(["policy", "episode"]).value.last().groupby("policy").mean()
    assert means["search"] == pytest.approx(
        compare(["search"], episodes=3, jobs=1)["search"].mean, 1e-4
    )
    assert {path.name for path in tmp_path.glob("run/*.pdf")} == {"evaluations.pdf", "seconds.pdf"}
    again = pinch(line)
    assert (again.code, "not empty" in again.err) == (2, True)


def test_the_band_of_a_rate_stays_above_zero():
    def far_or_near(scenario, devices):
        report_iterate(positions := [devices[0, 0] if devices[0, 1] > 0 else 0.0])
        return positions

    room = Scenario(1, 1, length=1000, tx_power_dbm=-10)
    axes = convergence([far_or_near], room, episodes=3).figure().axes[0]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 0
