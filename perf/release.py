"""This checkout's time over the last release's, on the work that both can do. It needs git."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from perf.timing import Finding

RELEASE, ROUNDS = "e7bebc2", 31
FASTER = {
    "search, sum rate with beams": 1.0,
    "search, secrecy": 1.0,
    "search, a posed MMSE sum rate": 1 / 3,
}
ROOT = Path(__file__).parent.parent


def _worker(root: Path | str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", ROOT / "perf/release_workloads.py"],
        env=os.environ | {"PYTHONPATH": str(root), "OMP_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _seconds(worker: Any, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def run() -> Iterator[Finding]:
    """Two processes lay out their memory differently, so the target is wide."""
    with contextlib.ExitStack() as stack:
        old = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        workers: list[Any] = [stack.enter_context(_worker(root)) for root in (ROOT, old)]
        names, _ = (json.loads(each.stdout.readline()) for each in workers)
        for name in names:
            rounds = [[_seconds(each, name) for each in workers] for _ in range(ROUNDS)]
            ratio = statistics.median(now / then for now, then in rounds[1:])
            yield Finding(f"time over {RELEASE}'s, {name}", ratio, "≤", FASTER.get(name, 1.15))
