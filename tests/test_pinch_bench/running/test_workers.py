"""Processes and clusters give the same results, and lose none."""

import csv
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest
from conftest import PINCH, needs_posix
from distributed import Client

from agents.storage import replacing, sole_writer
from pinch_bench import compare, sweep
from pinch_bench.running import workers

# While the file "hold" exists, the policy stalls on some layouts and names its process.
STALLING = """
import os, pathlib, time
FOLDER = pathlib.Path({folder!r})
def place(scenario, devices):
    while devices[0, 0] < 0.3 and (FOLDER / "hold").exists():
        (FOLDER / f"stalled-{{os.getpid()}}").touch()
        time.sleep(0.02)
    return [devices[0, 0] / 2, 20, 25]
"""


SWEEP = (
    "sweep --policy random --policy stalling:place --vary position_error_m=0,0.02 --episodes 300"
)


def results_in(folder):
    rows = csv.DictReader((folder / "results.csv").read_text().splitlines())
    return [row | {"seconds": None} for row in rows]


def wait_for(find, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture
def start(tmp_path):
    """Starts a process, which ends with the test, children included."""
    started = []

    def run(*command, cwd=tmp_path):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen(command, cwd=cwd, start_new_session=True, **quiet))
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def expected(pinch, tmp_path):
    """The sweep's results from one undisturbed process. Afterwards the policy stalls."""
    (tmp_path / "stalling.py").write_text(STALLING.format(folder=str(tmp_path)))
    sys.modules.pop("stalling", None)
    assert pinch(f"{SWEEP} --jobs 1 --out plain").code == 0
    (tmp_path / "hold").touch()
    return results_in(tmp_path / "plain")


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_processes():
    policies = ["random", "search", "pretrained"]
    one, two = (compare(policies, preset="uncertain", episodes=60, jobs=jobs) for jobs in (1, 2))
    assert [(r.policy, r.mean, r.mean_interval) for r in one.rankings[0].rows] == [
        (r.policy, r.mean, r.mean_interval) for r in two.rankings[0].rows
    ]


@pytest.mark.slow
@needs_posix
def test_a_killed_sweep_resumes_without_redoing_anything(expected, start, pinch, tmp_path):
    process = start(*PINCH, *SWEEP.split(), "--jobs", "1", "--out", "out")
    wait_for(lambda: list(tmp_path.glob("stalled-*")))
    assert "another process is writing" in pinch(f"{SWEEP} --out out").err
    process.kill()
    process.wait()
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/chunks").glob("[0-9]*")}
    (tmp_path / "hold").unlink()
    assert pinch(f"{SWEEP} --jobs 1 --out out").code == 0
    assert results_in(tmp_path / "out") == expected
    assert 0 < len(kept) < len(list((tmp_path / "out/chunks").iterdir()))
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    (tmp_path / "stalling.py").write_text("def place(scenario, devices):\n    return [1, 2, 3]\n")
    assert "policy contents was" in pinch(f"{SWEEP} --out out").err


@pytest.mark.slow
@needs_posix
def test_a_cluster_survives_losing_a_worker(expected, start, tmp_path):
    elsewhere = tmp_path / "elsewhere"  # the workers do not have the policy's file
    elsewhere.mkdir()
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", contact]
    local += ["--dashboard-address", "127.0.0.1:0"]
    start(*dask, "scheduler", "--port", "0", *local, cwd=elsewhere)
    pids = {
        start(*dask, "worker", "--nthreads", "1", "--no-nanny", *local, cwd=elsewhere).pid
        for _ in "ab"
    }
    with Client(scheduler_file=contact, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        process = start(
            *PINCH, *SWEEP.split(), "--scheduler", client.scheduler.address, "--out", "out"
        )
        victim = int(wait_for(lambda: list(tmp_path.glob("stalled-*")))[0].name.split("-")[1])
        assert victim in pids
        os.kill(victim, signal.SIGKILL)
        (tmp_path / "hold").unlink()
        assert process.wait(120) == 0
        assert len(client.nthreads()) == 1
    assert results_in(tmp_path / "out") == expected


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound and never listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"):
            compare(["above"], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="not empty"):
        sweep(["above"], {"height": [3]}, out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with (
        pytest.raises(KeyboardInterrupt),
        sole_writer(tmp_path),
        replacing(tmp_path / "file") as new,
    ):
        new.write_text("half")
        raise KeyboardInterrupt
    assert (tmp_path / "file").read_text() == "old"
    assert not list(tmp_path.glob("*-file"))


def test_a_policy_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="running in this process"):
        assert compare([lambda s, d: lock and [5, 15, 25]], episodes=2, jobs=2).failures == 0


@pytest.mark.slow
@needs_posix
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
