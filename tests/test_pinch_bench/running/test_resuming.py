"""Stored work is reused only where it still holds."""

import importlib
import json
import sys

import numpy as np
import pytest
from conftest import python

from agents.storage import differences
from pinch_bench import compare, load_results
from pinch_bench.running import replay
from pinch_env import Scenario

SMALL = {"episodes": 30, "jobs": 1}


USES_HELPER = "import helper\ndef place(scenario, devices):\n    return [helper.X, 20, 25]\n"


def fixed(x, **more):
    return compare({"fixed": lambda s, d: [x, 20, 25]}, **SMALL | more)["fixed"].mean


@pytest.mark.parametrize("seconds", [10, 0])
@pytest.mark.slow
def test_a_changed_weights_file_is_played_anew_and_the_old_results_are_kept(
    seconds, tmp_path, monkeypatch
):
    monkeypatch.setattr(replay, "_SECONDS_FOR_A_USERS", seconds)
    weights, out = tmp_path / "weights.npy", tmp_path / "out"
    policies = {"mine": lambda s, d: np.load(weights), "above": "above"}
    np.save(weights, [1, 20, 25])
    assert compare(policies, out=out, **SMALL).reused == 0
    np.save(weights, [9, 20, 25])
    with pytest.warns(UserWarning, match="Played anew.*: mine"):
        results = compare(policies, out=out, **SMALL)
    assert (results["mine"].mean, results.reused) == (fixed(9), 30)
    assert "Reused 30 stored episodes" in str(results)
    assert load_results(out / "replaced-1")["mine"].mean == fixed(1)


@pytest.mark.slow
def test_helpers_are_read_anew_and_each_folder_has_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder, x in (("a", 1), ("b", 5)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text(USES_HELPER)
        (tmp_path / folder / "helper.py").write_text(f"X = {x}")
    policies = {name: f"{tmp_path / name}/mine.py:place" for name in "ab"}
    results = compare(policies, episodes=30, jobs=2)
    assert [results[name].mean for name in "ab"] == [fixed(1), fixed(5)]
    (tmp_path / "a/helper.py").write_text("X = 9")
    for jobs in (1, 2):
        assert compare(policies, episodes=30, jobs=jobs)["a"].mean == fixed(9)


@pytest.mark.slow
def test_workers_score_the_code_that_is_loaded(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = "def place(scenario, devices):\n    return [{}, 20, 25]\n"
    (tmp_path / "edited.py").write_text(source.format(1))
    module = importlib.import_module("edited")
    (tmp_path / "edited.py").write_text(source.format(9))
    assert compare([module.place], episodes=30, jobs=2)["place"].mean == fixed(1)
    importlib.reload(module)
    assert compare([module.place], episodes=30, jobs=2)["place"].mean == fixed(9)


@pytest.mark.slow
def test_a_script_with_its_class_in_main_resumes(tmp_path):
    (tmp_path / "script.py").write_text(
        "import pinch_bench\nclass Mine:\n"
        "    def predict(self, obs):\n        return obs[::2], None\n"
        "print(pinch_bench.compare([Mine()], episodes=3, jobs=1, out='out').reused)\n"
    )
    run = "import runpy; runpy.run_path('script.py', run_name='__main__')"
    assert [python(run, cwd=tmp_path) for _ in range(2)] == ["0\n", "3\n"]


def test_a_field_that_a_record_lacks_means_its_default(tmp_path):
    compare(["above"], episodes=2, jobs=1, out=tmp_path)
    record = json.loads((tmp_path / "settings.json").read_text())
    del record["scenarios"]["0"]["height"]
    (tmp_path / "settings.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=r"height was 3\.0 and is now 4"):
        compare(["above"], Scenario(height=4), episodes=2, jobs=1, out=tmp_path)
    assert compare(["above"], episodes=2, jobs=1, out=tmp_path).reused == 2
    assert differences({}, {"new": 1}) == ["new was not set"]


@pytest.mark.slow
def test_a_folder_takes_further_policies_and_keeps_its_work(tmp_path):
    grid = {"episodes": 3, "jobs": 1, "out": tmp_path}
    before = compare(["above"], **grid)["above"]
    after = compare(["search", "above"], **grid)
    assert (after.reused, after["above"].seconds) == (3, before.seconds)
    assert after["search"].mean == compare(["search"], episodes=3, jobs=1)["search"].mean
    with pytest.raises(ValueError, match="other settings"):
        compare(["search"], **grid)
