"""`compare` and `sweep`."""

import dataclasses
import os
import shlex
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from agents.shipped import suited_to
from baselines.table import serves
from pinch_bench import idle_settings
from pinch_bench.layouts import Layout, from_array, read_layouts
from pinch_bench.policies.files import passing_imports
from pinch_bench.policies.names import Policies, resolve
from pinch_bench.redrawing import write_report
from pinch_bench.report import exports, sweep_axes
from pinch_bench.results import Results, export, summarise
from pinch_bench.running.experiment import Experiment
from pinch_bench.running.runner import Folder, Progress, completed
from pinch_bench.running.store import Store
from pinch_bench.running.stored_episodes import StoredEpisodes
from pinch_bench.statistics import learning
from pinch_bench.statistics import outage as outages
from pinch_bench.statistics.ranking import reference_of
from pinch_env import conditions
from pinch_env.grids import grid
from pinch_env.presets import PRESETS, make_scenario
from pinch_env.scenario import Scenario

DEFAULT_EPISODES = 200


def command_line() -> str:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    start = (
        ["pinch"] if program in ("pinch", "__main__.py") else ["python", *filter(None, [program])]
    )
    return shlex.join([*start, *sys.argv[1:]])


def default_policies(scenarios: Sequence[Scenario]) -> list[str]:
    """The paper's line-up where it serves. Elsewhere `search` is first, and the reference."""
    kind = scenarios[0].kind
    if kind.lineup and all(each.kind is kind for each in scenarios):
        return list(kind.lineup)
    if all(
        each.is_papers_system and each.sensing == "links" and not each.latency_s
        for each in scenarios
    ):
        return ["sca", "search", "pretrained", "conventional"]
    has_slots = {not each.antennas.slide for each in scenarios}
    names = ["search", "above", *["centred"] * (has_slots == {False})]
    names = [name for name in names if all(serves(name, each) for each in scenarios)]
    return names + [suited_to(scenarios[-1])] * (len(has_slots) == 1)


def episodes_and_seed(
    preset: str | None, episodes: int | None, seed: int | None
) -> tuple[int, int]:
    """What was asked for, or else the preset's frozen test set, or else the defaults."""
    frozen = (
        (DEFAULT_EPISODES, 0)
        if preset is None
        else (PRESETS[preset].test_episodes, PRESETS[preset].test_seed)
    )
    return frozen[0] if episodes is None else episodes, frozen[1] if seed is None else seed


def _layouts(source: Any, base: Scenario) -> list[Layout]:
    if isinstance(source, str | os.PathLike):
        return read_layouts(source, base)
    is_read = isinstance(source, Sequence) and source and isinstance(source[0], Layout)
    return list(source) if is_read else from_array(source)


def _open_to(varied: Collection[str], rooms: list[Layout]) -> list[Layout]:
    """The rooms, free to take the `varied` fields' values."""
    if "n_devices" in varied:
        raise ValueError("n_devices comes from the layouts, so it cannot be varied")
    powers = {power for room in rooms for power in room.tx_power_dbm or ()}
    if "tx_power_dbm" not in varied or not powers:
        return rooms
    if len(powers) > 1:
        raise ValueError(
            "tx_power_dbm comes from the layouts, where it differs between devices, so it cannot "
            "be varied; vary noise_dbm, or remove the powers"
        )
    warnings.warn(f"the grid's powers replace the layouts' {powers.pop():g} dBm", stacklevel=4)
    return [dataclasses.replace(room, tx_power_dbm=None) for room in rooms]


def _with_rooms_and_curves(store: Store, results: Results) -> Results:
    """Those parts of a comparison's report that take the policies themselves."""
    from pinch_bench.report import worst_layouts  # this loads matplotlib

    exports.write_layouts_csv(store, store.folder / "layouts.csv")
    worst_layouts.write(store, drawn := worst_layouts.drawn(store, results))
    return dataclasses.replace(
        results,
        learning=learning.curves(store.experiment, results.rankings[0]),
        worst_drawn=[store.experiment.contenders[index].name for index in drawn],
    )


@passing_imports()
def sweep(
    policies: Policies,
    vary: Mapping[str, Iterable[Any]],
    scenario: Scenario | None = None,
    *,
    preset: str | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    layouts: Any = None,
    reference: str | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
    outage: float | Iterable[float] | None = None,
    overlay: str | Iterable[str] | None = None,
) -> Results:
    """`compare` at every point of a grid.

    `vary` maps fields to values: {"height": [3, 4], "n_devices+n_antennas": [2, 3]}. The figures
    run along its first key. Each further key makes more figures, unless it is named in `overlay`,
    which puts its curves on one plot.
    """
    points, scenarios = grid(make_scenario(scenario, preset), vary)
    axes = sweep_axes.chosen(points, None, overlay)
    rates = outages.checked_rates(outage, scenarios)
    count, seed = episodes_and_seed(preset, episodes, seed)
    rooms = None
    if layouts is not None:
        rooms = _layouts(layouts, scenarios[0])
        count = len(rooms) if episodes is None else episodes
        if count > len(rooms):
            raise ValueError(f"episodes={count}, but there are only {len(rooms)} layouts")
        rooms = _open_to(points[0], rooms[:count])
    experiment = Experiment(scenarios, resolve(policies), count, seed, rooms)
    reference = reference_of(experiment, reference)
    conditions.warn_of(idle_settings.known_beforehand(experiment).values(), stacklevel=3)
    with completed(experiment, out, jobs, scheduler, progress, time_limit) as store:
        results = summarise(store, points, reference, command_line())
        stored = StoredEpisodes(store.folder)
        results = dataclasses.replace(
            results, outages=outages.measured(stored, results.rankings, rates)
        )
        if out is not None:
            results = results if vary else _with_rooms_and_curves(store, results)
            export(store, results)
            write_report(store.folder, stored, results, axes)
    return results


def compare(
    policies: Policies,
    scenario: Scenario | None = None,
    *,
    preset: str | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    layouts: Any = None,
    reference: str | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
    outage: float | Iterable[float] | None = None,
) -> Results:
    """Play every policy on the same episodes, and rank them.

    `policies` is a list, or a mapping from names. Each is a baseline's name, perhaps with options
    ("search:effort=2"), "pretrained", a run folder, an SB3 zip or model, "file.py:name", a function
    `(scenario, devices) -> positions`, or a `Trained`. For any other model the environment is
    assumed, and the table says so. An agent that gets help brings its no-learning controls along.

    `layouts` is a layout file or an array (K, M, 2); without it, `episodes` layouts (200) are
    drawn from `seed` (0). A `preset` brings its own frozen episodes and seed. Ratios are taken to
    `reference`: `sca` if it plays, else the first policy.

    With `out`, results and report are written there, and a second call resumes. Work runs on
    `jobs` processes (all cores), or on the Dask cluster at `scheduler`, with the same results.
    An episode in which a policy of your own takes over `time_limit` seconds is a failure.
    `outage` adds the probability that a device's rate is below each of these rates.
    """
    return sweep(vary={}, **locals())
