import csv
import dataclasses
import json
import threading

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, TRACKING, layouts
from numpy.testing import assert_allclose
from scipy import stats
from scipy.io import loadmat
from stable_baselines3 import PPO, SAC

import agents
import baselines
from baselines.paper import sca
from pinch_bench import compare, read_layouts, sweep
from pinch_bench.statistics import intervals
from pinch_env import Scenario, episode_keys, evaluate


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_every_file_agrees_with_solving_each_layout(pinch, tmp_path):
    ran = pinch("compare --policy above --policy sca --episodes 6 --seed 7 --jobs 1 --out out")
    out, rooms = tmp_path / "out", layouts(Scenario(), 6)
    expected = np.array(
        [
            [baselines.solve(name, Scenario(), d).min_rate for name in ("above", "sca")]
            for d in rooms
        ]
    )
    above, expert = expected.T
    rows = [row for row in rows_of(out / "results.csv") if row["policy"] == "above"]
    assert_allclose([float(row["min_rate"]) for row in rows], above)
    positions = [list(map(float, row["positions"].split())) for row in rows]
    assert_allclose(evaluate(Scenario(), rooms, positions).min_rate, above)
    assert_allclose(loadmat(out / "results.mat")["min_rate"][..., 0], expected)
    assert_allclose([each.devices for each in read_layouts(out / "layouts.csv")], rooms)
    best, worst = json.loads((out / "summary.json").read_text())["rankings"][0]["rows"]
    bound = np.mean([baselines.upper_bound(Scenario(), devices) for devices in rooms])
    assert (best["policy"], best["ratio_interval"]) == ("sca", [1, 1])
    assert worst["ratio"] == pytest.approx(above.mean() / expert.mean())
    assert worst["share_of_bound"] == pytest.approx(above.mean() / bound)
    assert worst["win_rate"] == pytest.approx((above > expert).mean())
    assert worst["fifth_percentile"] == pytest.approx(np.percentile(above, 5))
    assert f"{above.mean():.3f} [" in ran.out


@pytest.mark.parametrize("count", [400, 25_001])
def test_intervals_match_the_t_interval_in_any_order(count):
    values = np.random.default_rng(1).normal(3, 1, count)
    expected = stats.t.interval(0.95, count - 1, values.mean(), stats.sem(values))
    for order in (values, np.sort(values)):
        assert_allclose(intervals.mean_interval(order), expected, atol=0.03 * stats.sem(values))
    jackknifed = intervals.jackknife_interval(intervals.leave_one_out(values))
    assert_allclose(jackknifed, intervals.mean_interval(values))


@pytest.mark.parametrize("count", [3, 5, 10, 50])
def test_intervals_cover_95_percent_on_real_rates(count):
    rooms = layouts(Scenario(), 3000)
    skewed, other = (
        baselines.solve(n, Scenario(), rooms).min_rate for n in ("above", "above-trim")
    )
    truths, covered = (skewed.mean(), other.mean(), skewed.mean() / other.mean()), []
    for pick in np.random.default_rng(0).integers(3000, size=(2000, count)):
        found = [intervals.mean_interval(rates[pick]) for rates in (skewed, other)]
        found.append(intervals.ratio_interval(skewed[pick], other[pick]))
        covered.append([a <= truth <= b for (a, b), truth in zip(found, truths, strict=True)])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


def test_intervals_are_paired():
    def twin(scenario, devices):
        return baselines.solve("above", scenario, devices).positions + 1e-7

    row = compare(["above", twin], episodes=50, jobs=1)["twin"]
    assert np.ptp(row.difference_interval) < 1e-3 * np.ptp(row.mean_interval)


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL, TRACKING])
def test_compare_reports_what_the_environment_pays_under_every_effect(env_id):
    scenario = Scenario(
        waveguide_loss_db_per_m=0.08,
        position_error_m=0.02,
        blockage_per_m2=0.003,
        device_speed_mps=float(env_id == TRACKING),
    )
    name = "search" if env_id == ONE_STEP else "feedback"
    env = gym.make_vec(env_id, 4, scenario=scenario)
    policy, earned = baselines.make_policy(name, env), []
    obs, _ = env.reset(options={"keys": episode_keys(3, 4)})
    for _ in range(env.task.horizon):
        obs, *_, info = env.step(policy.predict(obs)[0])
        earned.append(info["min_rate"])
    policies = {"named": name, "object": policy, "array": "conventional", "slots": "per-slot"}
    results = compare(policies, scenario, episodes=4, seed=3, jobs=1)
    expected = np.mean(earned if env_id == TRACKING else earned[-1])
    assert [results[key].mean for key in ("named", "object")] == pytest.approx([expected] * 2)
    assert results.failures == 0
    assert results["named"].share_of_bound < 1


class OneAtATime:
    def predict(self, observation):
        x1, _, x2, _, x3, _ = observation
        return np.array([x1, x2, x3]), None


def test_users_policies_of_every_kind(pinch, tmp_path):
    (tmp_path / "my_solvers.py").write_text(
        "def over(scenario, devices):\n    return devices[:, 0]\n"
    )
    models = {
        "ppo": PPO("MlpPolicy", gym.make(CONTROL)),
        "sac": SAC("MlpPolicy", gym.make(ONE_STEP), buffer_size=1),
    }
    for name, model in models.items():
        model.save(tmp_path / name)
    policies = {"above": "above", "module": "my_solvers:over", "object": OneAtATime(), **models}
    results = compare(
        {**policies, "ppo file": "ppo.zip", "sac file": "sac.zip"}, episodes=8, jobs=1
    )
    assert results.failures == 0
    for name in ("module", "object"):
        assert results[name].ratio == pytest.approx(1, abs=1e-3)
    for name in models:
        assert results[f"{name} file"].mean == results[name].mean
    assert results["gradient"].is_control
    for flags, message in [
        ("--policy sac.zip --n-devices 4", "observations of shape (6,)"),
        ("--policy my_solvers:under", "has no attribute 'under'"),
        ("--policy scaa", "unknown policy 'scaa'; choose from sca,"),
        ("--policy above --policy above", "given twice"),
        ("--policy above --episodes 0", "episodes must be from 1"),
        ("--policy above --reference sca", "unknown reference 'sca'"),
    ]:
        ran = pinch(f"compare --out out {flags}")
        assert (ran.code, message in ran.err) == (2, True), ran.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "nonsense", [ZeroDivisionError, SystemExit, None, [1, np.nan, 3], [1, 1, 1], [1, 2]]
)
def test_failures_count_as_zero_and_are_announced(nonsense):
    def flaky(scenario, devices):
        if devices[0, 0] < 15:
            return [5, 15, 25]
        if isinstance(nonsense, type):
            raise nonsense
        return nonsense

    results, rooms = (
        compare(["uniform", flaky], episodes=12, seed=7, jobs=1),
        layouts(Scenario(), 12),
    )
    fine, rates = rooms[:, 0, 0] < 15, evaluate(Scenario(), rooms, [5, 15, 25]).min_rate
    assert 0 < results["flaky"].failures == (~fine).sum() < 12
    assert results["flaky"].mean == pytest.approx((rates * fine).mean())
    assert results["uniform"].mean == pytest.approx(rates.mean(), abs=1e-3)
    assert f"flaky FAILED on {(~fine).sum()} episode" in str(results)


def test_a_policy_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="running in this process"):
        assert compare([lambda s, d: lock and [5, 15, 25]], episodes=2, jobs=2).failures == 0


def test_seeds_of_one_agent_share_a_row():
    base = agents.load("pretrained")
    other = agents.Agent(
        dataclasses.replace(base.settings, seed=1), agents.load("pretrained-blocked").weights
    )
    row = compare({"ppo-seed0": base, "ppo-seed1": other}, episodes=9, seed=7, jobs=1)[
        "ppo (2 seeds)"
    ]
    means = [
        each.solve(Scenario(), layouts(Scenario(), 9)).min_rate.mean() for each in (base, other)
    ]
    assert row.seed_means == pytest.approx(means, abs=1e-3)
    assert row.mean == pytest.approx(np.mean(means), abs=1e-3)


def test_layouts_from_a_file_may_differ_in_size_and_power(pinch, tmp_path):
    lines = [f"hall,{x},{y}," for x, y in DEVICES] + ["=lab,3,1,0", "=lab,9,2,20"]
    (tmp_path / "rooms.csv").write_text("\n".join(["layout,x,y,tx_power_dbm", *lines]))
    assert pinch("compare --policy search --layouts rooms.csv --jobs 1 --out out").code == 0
    hall, lab = rows_of(tmp_path / "out/results.csv")
    expected = baselines.solve("search", Scenario(2, tx_power_dbm=[0, 20]), [[3, 1], [9, 2]])
    assert (hall["layout"], lab["layout"]) == ("hall", "'=lab")
    assert float(lab["min_rate"]) == pytest.approx(expected.min_rate)


def test_a_power_sweep_solves_each_layout_once(monkeypatch):
    solves, real = [], sca._subproblem
    monkeypatch.setattr(sca, "_subproblem", lambda *sizes: solves.append(sizes) or real(*sizes))
    results = sweep(["sca", "sca-equal"], {"tx_power_dbm": [0, 10, 20]}, episodes=3, seed=7, jobs=1)
    assert len(solves) in (3, 4)  # perhaps with a rehearsal before the timing
    direct = [
        baselines.solve("sca-equal", Scenario(tx_power_dbm=20), d).min_rate
        for d in layouts(Scenario(), 3)
    ]
    assert results.rankings[2]["sca-equal"].mean == pytest.approx(np.mean(direct))


def test_a_sweep_from_toml_is_the_sweep_from_flags(pinch, tmp_path):
    settings = """policies = ["above", "search"]\nepisodes = 3\njobs = 1\n[scenario]\nheight = 4
[vary]\nposition_error_m = "0:0.02:0.01"\n"n_devices+n_antennas" = [1, 2]\n"""
    (tmp_path / "sweep.toml").write_text(settings, encoding="utf-8-sig")
    assert pinch("sweep sweep.toml --out a").code == 0
    flags = "--policy above --policy search --episodes 3 --jobs 1 --height 4"
    pinch(
        f"sweep {flags} --vary position-error-m=0,0.01,0.02 --out b",
        "--vary=n_devices+n_antennas=1:2:1",
    )
    a, b = ([row | {"seconds": 0} for row in rows_of(tmp_path / n / "results.csv")] for n in "ab")
    assert a == b
    assert len(a) == 3 * 2 * 2 * 3
    for bad, message in [
        ("", "nothing to vary"),
        ("--vary hight=3,4", "unknown scenario field 'hight'"),
        ("--vary height=3,-4", "got -4"),
        ("--vary height=1:5:0", "FIRST:LAST:STEP"),
        ("--vary height=3,4 --height 5", "both set and varied"),
        ("sweep.toml --seed 1 --out a", "other settings (seed was 0 and is now 1"),
    ]:
        ran = pinch(f"sweep {bad}")
        assert (ran.code, message in ran.err) == (2, True), ran.err
