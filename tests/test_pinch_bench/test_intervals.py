"""The 95 % intervals."""

import dataclasses

import numpy as np
import pytest
from conftest import layouts
from numpy.testing import assert_allclose
from scipy import stats

import baselines
from baselines.api import Baseline
from baselines.table import controls_for, serves
from pinch_bench import compare
from pinch_bench.statistics import intervals
from pinch_env import PRESETS, Scenario, episode_keys
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.scorers import goal_of
from pinch_env.episodes.tasks import KINDS
from pinch_env.presets import make_scenario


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


def real_values(name, scenario, count=3000):
    keys = episode_keys(7, count)
    scores = score(Rooms(scenario, keys), Baseline(name).decide(Rooms(scenario, keys)))
    return goal_of(scenario).quantity.signed(scores)


ROOMS = {kind.name: PRESETS[kind.preset].scenario for kind in KINDS.values()}
ROOMS |= {name: PRESETS[name].scenario for name in ("blocked", "least-power")}
ROOMS["light traffic"] = dataclasses.replace(ROOMS["traffic"], traffic_load=0.9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROOMS)
def test_an_interval_covers_the_true_mean_or_the_report_says_that_it_may_not(name):
    room = ROOMS[name]
    kind = KINDS.get(name, room.kind)
    quick = [each for each in controls_for(kind) if each != "above-trim" and serves(each, room)]
    values = real_values(quick[0] if quick else "above", room)
    needed, truth = intervals.fewest_episodes(room), values.mean()
    for count in (needed, 2 * needed, 200):
        samples = values[np.random.default_rng(0).integers(len(values), size=(1500, count))]
        ends = np.array([intervals.mean_interval(each) for each in samples])
        is_missed = (truth < ends[:, 0]) | (ends[:, 1] < truth)
        is_said = np.array([intervals.is_too_skewed(each) for each in samples])
        assert np.mean(is_missed & ~is_said) <= 0.08, count
    assert is_missed.mean() >= 0.02
    assert is_said.mean() < (0.8 if name == "light traffic" else 0.05)


@pytest.mark.parametrize(
    ("preset", "fields", "count", "text"),
    [
        ("traffic", {}, 20, "fewer than 50 episodes"),
        ("traffic", {"traffic_load": 0.6}, 50, "values of above have a long tail"),
        ("blocked", {}, 10, "fewer than 20 episodes"),
        ("traffic", {"traffic_load": 3}, 50, ""),
        ("paper", {}, 3, ""),
    ],
)
def test_the_table_says_when_its_intervals_are_too_narrow(preset, fields, count, text):
    results = compare(["above"], make_scenario(preset=preset, **fields), episodes=count, jobs=1)
    assert (text in str(results), "too narrow" in str(results)) == (True, bool(text))


def test_intervals_are_paired():
    def twin(scenario, devices):
        return baselines.solve("above", scenario, devices).positions + 1e-7

    row = compare(["above", twin], episodes=50, jobs=1)["twin"]
    assert np.ptp(row.difference_interval) < 1e-3 * np.ptp(row.mean_interval)
