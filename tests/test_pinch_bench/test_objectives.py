"""Values that are negative, or better when lower, in tables, files and commands."""

import csv
import json

import numpy as np
import pytest
from conftest import layouts, python
from numpy.testing import assert_allclose
from scipy.io import loadmat

import agents
from pinch_bench import compare, load_results, sweep
from pinch_env import (
    Access,
    Objective,
    Scenario,
    evaluate,
    project,
    register_access,
    register_objective,
)
from pinch_env.draws import episode_keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.access import ACCESS

pytestmark = pytest.mark.usefixtures("registered")
OWN = """
import numpy as np
import pinch_env
import helper

def share(gains, objective, allocation):
    return np.full_like(gains, 1 / 3), np.log2(1 + gains) / 3

def beam(scenario, devices, positions, keys):
    return helper.GAIN * np.exp(-((devices[..., :1] - positions[:, None]) ** 2) / 200)

def over(scenario, devices):
    return pinch_env.project(scenario, devices[:, 0])

print("loading")
pinch_env.register_access("turns", pinch_env.Access(share, takes_gains=True))
pinch_env.register_channel("beam", beam)
pinch_env.register_objective(
    "wait", pinch_env.Objective(lambda r: (1 / r).sum(-1), "=Wait <b>", "µs", lower_is_better=True)
)
"""


def over(scenario, devices):
    return project(scenario, devices[:, 0])


def corner(scenario, devices):
    return project(scenario, np.zeros(3))


def values_of(solver, room, count):
    devices = Rooms(room, episode_keys(0, count)).devices
    return np.array([evaluate(room, each, solver(room, each)).value for each in devices])


def test_negative_values_compare_by_difference():
    register_objective("fair", Objective(lambda rates: np.log(rates).sum(-1), "Sum of log rates"))
    room = Scenario(objective="fair", tx_power_dbm=-15)
    results = compare([corner, over], room, episodes=30, jobs=1)
    good, bad = values_of(over, room, 30), values_of(corner, room, 30)
    row = results["over"]
    assert [each.policy for each in results.rankings[0].rows] == ["over", "corner"]
    assert row.mean_interval[0] < row.mean == pytest.approx(good.mean())
    assert row.mean < row.mean_interval[1] < 0
    assert (row.ratio, results.ratio("over", "corner")) == (None, (None, None))
    difference, (low, high) = results.difference("over", "corner")
    assert 0 < low < difference == pytest.approx((good - bad).mean())
    assert (difference, (low, high)) == (row.difference, row.difference_interval)
    assert "| Policy | Sum of log rates | Difference to corner |" in str(results)
    assert "bit/s/Hz" not in str(results)


def test_least_power_ranks_lower_first_in_every_table_and_file(tmp_path):
    room = Scenario(objective="least-power")
    results = compare([corner, over], room, episodes=30, jobs=1, out=tmp_path)
    good, bad = values_of(over, room, 30), values_of(corner, room, 30)
    row, ranking = results["over"], results.rankings[0]
    assert ranking.rows[0] is row
    assert (row.mean, row.fifth_percentile) == pytest.approx((good.mean(), np.percentile(good, 95)))
    assert row.win_rate == pytest.approx((good < bad).mean())
    assert row.gap_to_bound == pytest.approx(row.mean - ranking.bound)
    assert row.gap_to_bound > 0
    for text in ("Least power (dBm)", "Difference to corner (dB)", "95th pct.", "Means are of dBm"):
        assert text in str(results)
    assert "bit/s/Hz)" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    rows = [r for r in csv.DictReader((tmp_path / "results.csv").open()) if r["policy"] == "over"]
    assert_allclose([float(r["value"]) for r in rows], good)
    assert (rows[0]["label"], rows[0]["unit"], rows[0]["lower_is_better"]) == (
        "Least power",
        "dBm",
        "True",
    )
    stored = loadmat(tmp_path / "results.mat", squeeze_me=True)
    assert_allclose(stored["value"], np.column_stack([bad, good]))
    assert (stored["unit"], stored["lower_is_better"]) == ("dBm", 1)
    assert load_results(tmp_path) == results


def test_a_report_counts_the_episodes_at_60_dbm():
    room = Scenario(objective="least-power", target_rate=8.3)
    count = (values_of(over, room, 20) == 60).sum()
    assert 1 < count < 20
    assert f"within 60 dBm in {count} episodes" in str(compare([over], room, episodes=20, jobs=1))


@pytest.mark.parametrize("objective", ["least-power", "efficiency", "fair", "spread"])
def test_a_failed_episode_never_improves_a_policys_standing(objective):
    register_objective("fair", Objective(lambda rates: np.log(rates).sum(-1)))
    register_objective("spread", Objective(lambda r: r.std(-1), lower_is_better=True), "equal")
    room = Scenario(objective=objective, tx_power_dbm=-15)
    sign = -1 if room.goal.lower_is_better else 1
    median = np.median(sign * values_of(over, room, 10))

    def picky(scenario, devices):
        if evaluate(scenario, devices, over(scenario, devices)).score < median:
            raise RuntimeError("no luck")
        return over(scenario, devices)

    results = compare([picky, over], room, episodes=10, jobs=1)
    assert results.rankings[0].rows[-1] is results["picky"]
    assert sign * results["picky"].mean < sign * results["over"].mean
    assert "picky FAILED on 5 episodes, each counted as" in str(results)


def test_a_score_above_its_bound_is_flagged():
    def doubled(gains, objective, allocation):
        shares, rates = ACCESS["oma"].share(gains, objective, allocation)
        return shares, 2 * rates

    register_access("doubled", Access(doubled, takes_gains=True, ceiling=ACCESS["oma"].ceiling))
    results = compare(["search", "centred"], Scenario(access="doubled"), episodes=3, jobs=1)
    assert (results["search"].above_bound, results["centred"].above_bound) == (3, 0)
    assert "search is ABOVE THE BOUND on 3 episodes" in str(results)
    assert "BOUND" not in str(compare(["search", "centred"], episodes=3, jobs=1))


def test_a_sweep_over_objectives_keeps_each_ones_direction(tmp_path):
    vary = {"height": [2, 4], "objective": ["least-power", "efficiency"]}
    results = sweep([corner, over], vary, episodes=16, jobs=1, out=tmp_path)
    assert [ranking.rows[0].policy for ranking in results.rankings] == ["over"] * 4
    assert [ranking.by_ratio for ranking in results.rankings] == [False, True] * 2
    assert list(results.to_pandas()["unit"][:4]) == ["dBm", "dBm", "bit/J/Hz", "bit/J/Hz"]


@pytest.mark.slow
def test_load_serves_every_command_and_its_workers(pinch, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/own.py").write_text(OWN, encoding="utf-8")
    (tmp_path / "lab/helper.py").write_text("GAIN = 0.5")
    (tmp_path / "room.csv").write_text("x,y\n4,1\n15.5,-3\n27,4.5\n")
    names = "--access turns --objective wait --channel beam"
    assert "--load FILE.py" in pinch(f"compare {names} --policy lab/own.py:over").err
    own = f"--load lab/own.py {names}"
    line = f"compare {own} --policy lab/own.py:over --policy search --episodes 4"
    ran = pinch(f"{line} --jobs 2 --out report")
    assert (ran.code, "one episode at a time" in ran.err) == (0, False), ran.err
    assert "=Wait <b> (µs)" in ran.out
    assert "<b>" not in (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert ",'=Wait" in (tmp_path / "report/results.csv").read_text(encoding="utf-8")
    results, room = (
        load_results("report"),
        Scenario(access="turns", objective="wait", channel="beam"),
    )
    assert results["search"].mean < results["lab/own.py:over"].mean
    assert results["lab/own.py:over"].mean == pytest.approx(values_of(over, room, 4).mean())
    elsewhere = "import pinch_bench; r = pinch_bench.load_results('report'); r.setting(); print(r)"
    assert python(elsewhere).strip() == str(results).strip()

    answer = json.loads(pinch(f"solve room.csv --json {own}").out)
    assert (answer["value"], answer["unit"], answer["upper_bound"]) == (
        -answer["score"],
        "µs",
        None,
    )
    assert pinch(f"sweep {own} --vary height=3,4 --policy above --episodes 2 --jobs 1").code == 0
    assert pinch(f"dataset {own} --policy above --episodes 2 --out sets").code == 0
    ran = pinch(f"train {own} --steps 256 --validation-episodes 4 --out run")
    assert (ran.code, "µs" in ran.out) == (0, True), ran.err
    assert all(row["value"] == -row["score"] > 0 for row in agents.load("run").history)

    (tmp_path / "lab/helper.py").write_text("GAIN = 0.1")
    assert (
        "what you registered has changed" in pinch("train --load lab/own.py --resume --out run").err
    )
    assert "Played anew" in pinch(f"{line} --jobs 1 --out report").out


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "cannot load own.py: FileNotFoundError"), ("1 +", "cannot load own.py: SyntaxError")],
)
def test_a_file_that_cannot_be_loaded_is_one_line(pinch, tmp_path, text, message):
    if text:
        (tmp_path / "own.py").write_text(text)
    ran = pinch("compare --load own.py")
    assert (ran.code, ran.err.count("\n")) == (2, 1)
    assert message in ran.err


def test_a_faulty_model_stops_a_comparison_at_once():
    register_objective("mine", Objective(lambda rates: rates))
    with pytest.raises(ValueError, match="objective='mine' must return shape"):
        compare(["above"], Scenario(objective="mine"), episodes=2, jobs=1)


def test_solve_prints_the_powers_and_the_gap_in_db(pinch, tmp_path):
    devices = layouts(Scenario(), 1)[0]
    np.savetxt(tmp_path / "room.csv", devices, delimiter=",", header="x,y", comments="")
    out = pinch("solve room.csv --objective least-power").out
    assert all(text in out for text in ("Power (mW)", "Least power", "dB short of the bound"))
