"""Never an old number, and runs that end."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from conftest import DEVICES, PINCH, python

import baselines
from pinch_bench import compare, load_results, sweep
from pinch_bench.running import replay, time_limits
from pinch_env import Scenario
from pinch_env.storage import differences

SMALL = {"episodes": 30, "jobs": 1}
USES_HELPER = "import helper\ndef place(scenario, devices):\n    return [helper.X, 20, 25]\n"


def fixed(x, **more):
    return compare({"fixed": lambda s, d: [x, 20, 25]}, **SMALL | more)["fixed"].mean


@pytest.mark.parametrize("seconds", [10, 0])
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


def test_no_worker_outlives_a_kill(tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import pathlib, time\ndef place(s, d):\n"
        "    pathlib.Path('in').touch()\n    time.sleep(999)\n"
    )
    command = [*PINCH, "compare", "--policy", "stuck.py:place", "--jobs", "2"]
    process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
    while process.poll() is None and not (tmp_path / "in").exists():
        time.sleep(0.05)
    children = psutil.Process(process.pid).children(recursive=True)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()

    def is_alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(children) >= 2
    assert not any(map(is_alive, children))


def test_baselines_take_options_everywhere(pinch, tmp_path):
    (tmp_path / "room.csv").write_text("x,y\n4,1\n15.5,-3\n27,4.5\n")
    ran = pinch("solve room.csv --json --policy sca:epsilons=[0.1,0.3],iterations=2")
    expected = baselines.solve("sca", Scenario(), DEVICES, epsilons=[0.1, 0.3], iterations=2)
    assert json.loads(ran.out)["min_rate"] == expected.min_rate
    names = ["random", "random:seed=1", "random (seed=1)"]
    for ranking in sweep(names, {"height": [3, 4]}, episodes=3, jobs=1).rankings:
        assert ranking[names[0]].mean != ranking[names[1]].mean == ranking[names[2]].mean
    for policy, message in [
        ("search:efort=2", "its options are: effort"),
        ("search:effort=-1", "effort must be a positive number"),
        ("search:horizon=3", "for the multi-step environments"),
    ]:
        ran = pinch("compare --policy", policy)
        assert (ran.code, message in ran.err) == (2, True), ran.err
