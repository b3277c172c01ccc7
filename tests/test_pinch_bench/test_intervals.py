"""The 95 % intervals."""

import numpy as np
import pytest
from conftest import layouts
from numpy.testing import assert_allclose
from scipy import stats

import baselines
from pinch_bench import compare
from pinch_bench.statistics import intervals
from pinch_env import Scenario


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
