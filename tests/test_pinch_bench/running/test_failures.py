"""Policies that fail or hang."""

import time

import numpy as np
import pytest
from conftest import layouts

from pinch_bench import compare
from pinch_bench.running import time_limits
from pinch_env import Scenario, evaluate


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


def test_failing_on_every_episode_is_no_success(pinch, tmp_path):
    (tmp_path / "mine.py").write_text("def place(scenario, devices):\n    return [1, 1, 1]\n")
    for line in ("compare", "sweep --vary height=3,4"):
        ran = pinch(f"{line} --policy mine.py:place --policy above --episodes 2 --jobs 1")
        assert (ran.code, "above" in ran.out) == (1, True)
        assert "mine.py:place failed on every episode" in ran.err


def test_failing_on_every_episode_names_the_fix():
    results = compare({"mine": lambda obs: obs[57]}, episodes=3, jobs=1)
    assert "failed on every episode" in str(results)
    assert "pinch_bench.Trained" in results["mine"].remarks[-1]


@pytest.mark.parametrize("hang", [lambda: time.sleep(999), lambda: sum(1 for _ in iter(int, 1))])
def test_a_hanging_episode_is_named_and_fails(hang, monkeypatch, caplog):
    monkeypatch.setattr(time_limits, "NOTICE_SECONDS", 0.1)

    def mine(scenario, devices):
        return hang() if devices[0, 0] < 15 else [5, 15, 25]

    def failing(scenario, devices):
        return None if devices[0, 0] < 15 else [5, 15, 25]

    results = compare([mine, failing], episodes=4, seed=7, jobs=1, time_limit=0.5)
    assert 0 < results["mine"].failures == results["failing"].failures < 4
    assert results["mine"].mean == results["failing"].mean
    assert "within the time limit of 0.5 s" in str(results)
    assert "policy 'mine' has been on one chunk" in caplog.text
