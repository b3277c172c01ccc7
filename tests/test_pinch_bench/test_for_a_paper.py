"""Feasible means, returns, controls on demand, own learning curves, and tables for a paper."""

import time

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import baselines
from baselines import progress
from baselines.table import SOLVERS
from pinch_bench import LearningCurve, Trained, compare, load_results, sweep
from pinch_bench.report import curves, latex, line_styles, strongest_control
from pinch_bench.running.experiment import NO_CONTROLS
from pinch_env import (
    ChannelActions,
    PhaseTrim,
    Problem,
    Scenario,
    draws,
    episode_keys,
    register_objective,
)

pytestmark = pytest.mark.usefixtures("registered")


def at(x):
    return lambda scenario, devices: [x]


def distances(room, x, count):
    return abs(draws.layouts(room, episode_keys(0, count))[:, 0, 0] - x)


@pytest.fixture
def near():
    """The distance to a device, which is infeasible beyond `limit` and then counts as a million."""

    def distance(state):
        return abs(state.antennas[:, 0, 0] - state.devices[:, 0, 0])

    problem = Problem(
        distance,
        "Distance",
        "m^2",
        lower_is_better=True,
        parameters={"limit": 14.0},
        constraints={"near": lambda state: state.parameters["limit"] - distance(state)},
        worst=1e6,
    )
    register_objective("near", problem)
    return Scenario(1, 1, objective="near")


def test_the_feasible_mean_leaves_out_what_is_at_worst(near):
    results = compare({"middle": at(15), "aside": at(10)}, near, episodes=60, jobs=1)
    middle, aside = distances(near, 15, 60), distances(near, 10, 60)
    row, own, both = results["aside"], aside[aside <= 14], (aside <= 14) & (middle <= 14)
    assert row.mean > 1e4
    assert (row.mean_feasible, row.feasible_share) == pytest.approx((own.mean(), len(own) / 60))
    students = stats.ttest_1samp(own, 0).confidence_interval()
    assert row.mean_feasible_interval == pytest.approx(students, rel=0.03)
    exact = stats.binomtest(len(own), 60).proportion_ci()
    assert row.feasible_share_interval == pytest.approx(exact)
    assert row.ratio_feasible == pytest.approx(aside[both].mean() / middle[both].mean())
    assert f"all of them in {both.sum()} of 60" in str(results)
    assert "Mean if feasible" in str(results)
    assert results.to_pandas().set_index("policy")["mean_feasible"]["aside"] == row.mean_feasible


def test_seeds_that_are_alike_have_the_feasible_mean_of_one(near):
    results = compare({"one": at(10), "two": [at(10), at(10)]}, near, episodes=200, jobs=1)
    assert results["two"].mean_feasible == pytest.approx(results["one"].mean_feasible)
    ends = (results[name].mean_feasible_interval for name in ("one", "two"))
    assert next(ends) == pytest.approx(next(ends), rel=0.01)
    assert "different episodes" not in str(results)


def test_a_sweep_draws_and_tabulates_each_number(near, tmp_path, pinch):
    limits = {"parameters.limit": [1e-6, 1, 30]}
    results = sweep({"middle": at(15)}, limits, near, episodes=20, jobs=1, out=tmp_path / "run")
    rows = [each["middle"] for each in results.rankings]
    assert (rows[0].mean_feasible, rows[1].mean_interval[1]) == (None, 1e6)
    for of in ("mean", "mean_feasible", "feasible_share", "seconds"):
        axes = results.figure(of=of, log=of != "feasible_share").axes[0]
        drawn = next(line for line in axes.lines if line.get_label() == "middle").get_ydata()
        np.testing.assert_allclose(drawn, np.array([getattr(row, of) for row in rows], float))
        assert axes.get_yscale() == ("linear" if of == "feasible_share" else "log")
    table = results.table_by_point("feasible_share")
    assert table.header == ["Policy", "1e-06", "1", "30"]
    assert table.rows[0][::3] == ["middle", "1.000"]
    text = (tmp_path / "run/tables/by-point.tex").read_text(encoding="utf-8")
    assert (text.count(r"\begin{tabular}"), "m$^{2}$" in text, "{*}" in text) == (1, True, True)
    assert (tmp_path / "run/figures/sweep-mean_feasible-1.pdf").exists()
    assert pinch("report run --of seconds --log").code == 0
    assert (tmp_path / "run/figures/sweep-seconds-log-1.pdf").exists()
    with pytest.raises(ValueError, match="choose from"):
        results.figure(of="median")


def test_a_comparison_draws_each_number_and_refuses_what_cannot_be(pinch, tmp_path):
    assert pinch("compare --policy above --episodes 2 --jobs 1 --out run --of seconds").code == 0
    assert (tmp_path / "run/figures/ranking-seconds.png").exists()
    results = load_results("run")
    axes = results.figure(of="seconds", log=True).axes[0]
    assert (axes.get_xscale(), axes.lines[0].get_xdata()[0]) == ("log", results["above"].seconds)
    assert "acts only with --out" in pinch("compare --policy above --episodes 1 --log").err
    register_objective("debt", Problem(lambda state: -state.antennas[:, 0, 0]))
    with pytest.raises(ValueError, match="no place for"):
        compare(["above"], Scenario(objective="debt"), episodes=2, jobs=1).figure(log=True)


def test_no_policy_has_the_marker_of_a_flaw():
    names = [*SOLVERS, *(f"mine {n}" for n in range(200))]
    taken = {each["marker"] for each in line_styles.of(names).values()} | set("osD^v<>PX*hpdH8")
    assert not taken & {each["marker"] for each in curves._FLAWS.values()}


def test_only_a_power_of_a_unit_is_raised():
    assert latex.escaped("W/m^-2, a^b") == r"W/m$^{-2}$, a\textasciicircum{}b"


@pytest.mark.parametrize("count", [5, 30])
def test_values_with_no_spread_have_no_long_tail(count):
    register_objective("flat", Problem(lambda state: 0.1 + 0 * state.antennas[:, 0, 0]))
    text = str(compare(["above"], Scenario(objective="flat"), episodes=count, jobs=1))
    assert ("long tail" in text, "same in every episode" in text) == (False, count == 30)


def trimmed(scenario):
    return PhaseTrim(gym.make(ONE_STEP, scenario=scenario))


def test_print_shows_the_strongest_control_by_what_it_does_and_files_keep_all(tmp_path):
    agent = Trained(lambda observation: observation[::2], trimmed)
    results = compare({"mine": agent}, episodes=6, jobs=1, out=tmp_path)
    strong, weak = (row for row in results.rankings[0].rows if row.is_control)
    assert f"| no learning: {strongest_control.DOES[strong.solver]} † |" in str(results)
    assert f"is the baseline {strong.policy}" in str(results)
    assert weak.policy not in str(results)
    assert str(load_results(tmp_path)) == str(results)
    assert weak.policy in (tmp_path / "tables/ranking.md").read_text(encoding="utf-8")
    asked = compare({"mine": agent, weak.policy: weak.policy}, episodes=6, jobs=1)
    assert f"| {weak.policy} † |" in str(asked)


def test_every_control_says_what_it_does():
    of_help = {"above", "above-trim", "above-feature-sum", "feature-sum", "constant-weights"}
    assert strongest_control.DOES.keys() == of_help | {n for n in SOLVERS if SOLVERS[n].controls}


def test_controls_can_be_left_out_and_the_table_says_so(pinch):
    ran = pinch("compare --policy generalist --episodes 1 --jobs 1 --no-controls --out run")
    assert (NO_CONTROLS in ran.out, load_results("run").policies) == (True, ["generalist"])
    assert NO_CONTROLS not in str(compare(["above"], episodes=1, jobs=1, controls=False))


def test_a_long_run_shows_its_progress_unless_the_caller_takes_it(capfd, monkeypatch):
    def slow(scenario, devices):
        time.sleep(0.2)
        return [5, 15, 25]

    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.05)
    compare([slow], episodes=1, jobs=1)
    assert "Comparing: " in capfd.readouterr().err
    compare([slow], episodes=1, jobs=1, progress=lambda done, total: None)
    assert "Comparing" not in capfd.readouterr().err


class PaysForMoves(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 10 * float(np.abs(action).sum()), *rest


def costly(scenario):
    return PaysForMoves(gym.make(CONTROL, scenario=scenario, horizon=3))


def own_returns(act, env, count):
    found = []
    for key in episode_keys(0, count):
        observation, total, ends = env.reset(options={"keys": key})[0], 0.0, ()
        while not any(ends):
            observation, reward, *ends, _ = env.step(act(observation))
            total += reward
        found.append(total)
    return found


@pytest.mark.slow
def test_returns_are_those_of_a_users_own_loop(tmp_path):
    room = Scenario()
    expert = baselines.make_policy("feedback", costly(room))
    acts = {"feedback": lambda obs: expert.predict(obs)[0], "still": lambda obs: np.zeros(3)}
    policies = {"feedback": Trained(expert, costly), "still": [Trained(acts["still"], costly)] * 2}
    for _ in range(2):
        results = compare(policies, episodes=5, jobs=1, score="return", out=tmp_path)
    ranking = results.rankings[0]
    assert ([row.policy for row in ranking.rows], ranking.bound) == (["still", "feedback"], None)
    assert (ranking.quantity.label, results.reused) == ("Return", 15)
    frame = results.to_pandas(episodes=True)
    expected = own_returns(acts["feedback"], costly(room), 5)
    assert frame[frame.policy == "feedback"].value.tolist() == pytest.approx(expected)
    assert results["feedback"].mean_interval[0] < np.mean(expected)
    assert (
        compare(policies, episodes=5, jobs=1, controls=False).rankings[0].rows[0].policy
        == "feedback"
    )
    with pytest.raises(ValueError, match=r"other settings.*score"):
        compare(policies, episodes=5, jobs=1, out=tmp_path, controls=False)


def test_a_return_is_of_the_whole_own_episode_and_unscaled():
    room = Scenario(device_speed_mps=1, tracking_steps=3)

    def longer(scenario):
        return gym.make("PinchingUplinkTracking-v0", scenario=scenario, horizon=8)

    def scaled(scenario):
        return VecNormalize(DummyVecEnv([lambda: longer(scenario)]), norm_obs=False)

    def act(observation):
        return np.zeros(3)

    results = compare([Trained(act, scaled)], room, episodes=2, jobs=1, score="return")
    assert results["act"].mean == pytest.approx(np.mean(own_returns(act, longer(room), 2)))


@pytest.mark.parametrize(
    ("policy", "room", "text"),
    [
        ("search", Scenario(), r"no environment.*Trained\(policy, make_env\)"),
        (at(5), Scenario(n_antennas=1), "no environment"),
        (Trained(np.zeros_like, trimmed), Scenario(device_speed_mps=1), "no return in them"),
        (
            Trained(np.zeros_like, lambda s: gym.wrappers.NormalizeReward(costly(s))),
            Scenario(),
            "leave it out",
        ),
    ],
)
def test_a_policy_without_a_return_is_refused(policy, room, text):
    with pytest.raises(ValueError, match=text):
        compare([policy], room, episodes=1, jobs=1, score="return")


def test_a_callbacks_curve_is_of_validation_episodes_and_is_drawn_from_a_zip(tmp_path):
    room = Scenario(2, 2)

    def make_env(scenario):
        return ChannelActions(gym.make(ONE_STEP, scenario=scenario))

    def learnt(seed, callback):
        return PPO("MlpPolicy", make_env(room), n_steps=64, seed=seed).learn(128, callback)

    curve = LearningCurve(every=64, episodes=6)
    model = learnt(0, curve)
    same = compare([model], room, episodes=6, jobs=1, split="validation", controls=False)
    assert curve.history[-1] == {
        "steps": 128,
        "value": pytest.approx(same.rankings[0].rows[0].mean),
    }
    weights = learnt(0, None).policy.action_net.weight
    assert (model.policy.action_net.weight == weights).all()
    model.save(tmp_path / "model.zip")
    seeds = [
        Trained(PPO.load(tmp_path / "model.zip"), make_env),
        learnt(1, LearningCurve(None, 64, 6)),
    ]
    results = compare(
        {"mine": seeds, "above": "above"},
        room,
        episodes=2,
        jobs=1,
        reference="above",
        controls=False,
        out=tmp_path / "out",
    )
    (record,) = results.learning
    assert record["rows"]["mine"]["values"][0] == [point["value"] for point in curve.history]
    assert (len(record["rows"]["mine"]["values"]), list(record["levels"])) == (2, ["above"])
    assert (tmp_path / "out/figures/learning.png").exists()
    model.learn(64, more := LearningCurve(episodes=6), reset_num_timesteps=False)
    assert [point["steps"] for point in more.history] == [0, 64, 128, 192]
