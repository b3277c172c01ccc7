"""A report from the results in a folder. No policy is loaded, and no episode is played."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path

from pinch_bench.report import sweep_axes
from pinch_bench.results import Results, load_results
from pinch_bench.running.stored_episodes import StoredEpisodes
from pinch_bench.statistics import outage as outages
from pinch_env import storage


def write_report(
    folder: Path, stored: StoredEpisodes, results: Results, axes: sweep_axes.SweepAxes
) -> None:
    from pinch_bench.report import comparison, sweep  # these load matplotlib

    if axes.along:
        sweep.write(folder, stored, results, axes)
    else:
        comparison.write(folder, stored, results)


def redraw(
    folder: str | os.PathLike[str],
    *,
    along: str | None = None,
    overlay: str | Iterable[str] | None = None,
    outage: float | Iterable[float] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """Draw the report of a finished `compare` or `sweep` again, in its folder or in `out`.

    A sweep's figures run `along` a varied field, with the curves of the fields in `overlay` on one
    plot. `outage` adds the outage probability at these rates. Such figures get names of their own.
    """
    results = load_results(folder)
    source = Path(folder)
    axes = sweep_axes.chosen(results.points, along, overlay)
    stored = StoredEpisodes(source)
    if rates := outages.checked_rates(outage, results.scenarios):
        found = outages.measured(stored, results.rankings, rates)
        results = dataclasses.replace(results, outages=found)
    if out is None and (source / "tables/claims.md").exists():
        raise ValueError(f"{source} holds the report of `pinch paper`; draw elsewhere with --out")
    with storage.sole_writer(target := Path(folder if out is None else out)):
        if not (target.samefile(source) or storage.is_empty(target)):
            raise ValueError(f"{target} is not empty; choose a new folder")
        write_report(target, stored, results, axes)
    return results
