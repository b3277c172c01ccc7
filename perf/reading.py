"""Reading a large layout file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from perf.scaling import in_a_process
from perf.timing import Finding

_READ = "import pinch_bench\npinch_bench.read_layouts({!r})"


def _cost(folder: str, rows: int) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the file's mebibytes."""
    rng, path = np.random.default_rng(0), Path(folder) / "rooms.csv"
    table = np.column_stack([np.arange(rows) // 3, rng.uniform([0, -5], [30, 5], (rows, 2))])
    np.savetxt(path, table, "%d,%.17g,%.17g", header="layout,x,y", comments="")
    return *in_a_process(_READ.format(str(path))), path.stat().st_size / 2**20


def run() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        idle, small, large = (_cost(folder, rows) for rows in (3, 440_000, 4_400_000))
    detail = f"{large[0]:.0f} s for {large[2]:.0f} MiB"
    growth = (large[0] - idle[0]) / (small[0] - idle[0])
    yield Finding("time to read 10× the CSV", growth, "≤", 16, detail)
    detail = f"{large[1]:.0f} MB for the whole process"
    yield Finding(
        "memory to read it over its size", (large[1] - idle[1]) / large[2], "≤", 5, detail
    )
