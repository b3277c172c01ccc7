"""`pinch solve`."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from agents.storage import replacing
from baselines.planners import fixed_arrays
from pinch_bench import one_room
from pinch_bench.cli import reading
from pinch_bench.cli.console import progress_bar, show
from pinch_bench.cli.flags import POLICY_HELP, NoTitle, ScenarioFlags, chosen_title
from pinch_bench.layouts import Layout
from pinch_bench.report.rankings import QUANTITY_FIELDS
from pinch_bench.report.table import Table, one_line
from pinch_bench.snr_map import SnrMap
from pinch_env.checks import one_of
from pinch_env.physics.objectives import OBJECTIVES, RATE_UNIT
from pinch_env.physics.outcome import Outcome
from pinch_env.scenario import Scenario


def _only_layout(file: Path, found: list[Layout], label: str | None) -> Layout:
    layouts = {layout.label: layout for layout in found}
    if label is None and len(layouts) > 1:
        raise ValueError(
            f"{file} holds {len(layouts)} layouts: pick one with --layout, or use "
            "`pinch compare --layouts`"
        )
    if label is not None and label not in layouts:
        raise ValueError(f"{file} has no layout {label!r}; it has {', '.join(layouts):.200}")
    return next(iter(layouts.values())) if label is None else layouts[label]


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keeps whatever a policy prints, from Python or from C, off standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _value(outcome: Outcome, style: str) -> str:
    quantity = OBJECTIVES[outcome.objective].quantity
    return f"{quantity.label} {quantity.text(outcome.value, style)}"


def _against(outcome: Outcome, bound: float | None) -> str:
    quantity = OBJECTIVES[outcome.objective].quantity
    if bound is None:
        return ""
    if (share := quantity.share_of(bound, outcome.score)) is not None:
        return f", {100 * share:.2f} % of the upper bound {bound:.4f}"
    gap = f"{bound - outcome.score:.4f} {quantity.difference_unit}".rstrip()
    return f", {gap} short of the bound {quantity.signed(bound):.4f}"


def _left_out(scenario: Scenario) -> str:
    """For the figure of a fixed array, name the link factors that it goes without."""
    fields = fixed_arrays.left_out(scenario) if scenario.arrangement == "array" else []
    return f", without {' or '.join(fields)}" if fields else ""


def _plot(
    path: Path, scenario: Scenario, layout: Layout, outcome: Outcome, title: str | None
) -> None:
    from pinch_bench.report import figures, style  # these load matplotlib

    if title is None:
        title = _value(outcome, ".3f") + _left_out(scenario)
    path.parent.mkdir(parents=True, exist_ok=True)
    with style.journal(), replacing(path) as scratch:
        drawing = title, scenario, layout.devices, outcome, layout.names, True
        figures.rooms_figure([drawing], 6).savefig(scratch, dpi=200)


def _in_use(outcome: Outcome) -> np.ndarray:
    """The positions, with NaN for a slot that is off."""
    return np.where(True if outcome.active is None else outcome.active, outcome.positions, np.nan)


def _plot_snr(
    path: Path, snr: SnrMap, scenario: Scenario, layout: Layout, outcome: Outcome
) -> None:
    from pinch_bench.report import heat_map, style  # these load matplotlib

    path.parent.mkdir(parents=True, exist_ok=True)
    with style.journal(), replacing(path) as scratch:
        figure = heat_map.figure_of(snr, scenario, layout.devices, _in_use(outcome), layout.names)
        if text := _left_out(scenario):
            style.set_title(figure, f"The array{text}")
        figure.savefig(scratch, dpi=300)


def _print(
    scenario: Scenario, posed: Scenario, layout: Layout, outcome: Outcome, bound: float | None
) -> None:
    """Print a solution. `scenario` has its guides, and `posed` its objective."""
    is_array = scenario.arrangement == "array"
    guides = 1 if is_array else scenario.n_waveguides
    shown = _in_use(outcome)
    for k, placement in enumerate(shown.reshape(-1, shown.shape[-1] // guides)):
        what = "Antennas" if outcome.active is None else "Slots on"
        where = f" of guide {k + 1}" if guides > 1 else ""
        unit = "m" if scenario.waveguides is None else "m from the feed"
        print(f"{what}{where} at ({unit}):", "  ".join(f"{x:.6f}" for x in placement if x == x))
    if is_array and scenario.guides.any():
        print("Their y (m):", "  ".join(f"{y:.6f}" for y in scenario.guides[:, 1]))
    names = layout.names or [""] * len(layout.devices)
    columns = {"Device": [name or str(m + 1) for m, name in enumerate(names)]}
    if roles := posed.roles:
        columns["Role"] = [roles[min(m, len(roles) - 1)] for m in range(len(names))]
    columns["x (m)"] = [f"{x:.10g}" for x in layout.devices[:, 0]]
    columns["y (m)"] = [f"{y:.10g}" for y in layout.devices[:, 1]]
    if scenario.device_heights.any():
        columns["z (m)"] = [f"{z:.10g}" for z in np.resize(scenario.device_heights, len(names))]
    if outcome.rates is not None:
        columns["Share"] = [f"{share:.4f}" for share in outcome.shares]
        columns[f"Rate ({RATE_UNIT})"] = [f"{rate:.4f}" for rate in outcome.rates]
    if outcome.powers_mw is not None:
        columns["Power (mW)"] = [f"{power:.5g}" for power in outcome.powers_mw]
    show(Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)]))
    for name, values in outcome.variables.items():
        print(f"{name}: {np.array2string(values, precision=4)}")
    print(one_line(f"{_value(outcome, '.4f')}{_against(outcome, bound)}."))


def _record(scenario: Scenario, outcome: Outcome, bound: float | None) -> dict[str, Any]:
    """Return a solution for JSON. What the outcome does not have is left out."""
    names = "positions shares rates active powers_mw min_rate sum_rate score"
    given = {name: getattr(outcome, name) for name in names.split()}
    record = {name: np.asarray(each).tolist() for name, each in given.items() if each is not None}
    record |= {"upper_bound": bound, "value": outcome.value}
    record |= {name: getattr(scenario.goal.quantity, name) for name in QUANTITY_FIELDS}
    if "cost" not in scenario.goal.first_info(scenario, 1):
        return record
    variables = {
        name: {"real": each.real.tolist(), "imag": each.imag.tolist()}
        if np.iscomplexobj(each)
        else each.tolist()
        for name, each in outcome.variables.items()
    }
    return record | {"feasible": outcome.feasible, "cost": outcome.cost, "variables": variables}


def solve(
    flags: ScenarioFlags,
    file: Annotated[Path, typer.Argument(help="A layout: CSV, Excel, JSON, NumPy or MATLAB.")],
    policy: Annotated[str, typer.Option(help=POLICY_HELP)] = "search",
    layout: Annotated[
        str | None, typer.Option(help="Which layout, if the file has several.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the room to a .png, .pdf or .svg file.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing plot.")
    ] = False,
    origin: reading.Origin = None,
    sheet: reading.Sheet = None,
    variable: reading.Variable = None,
    axes: reading.Axes = None,
    decimal: reading.Decimal = None,
    subtract_z: reading.SubtractZ = None,
    heatmap: Annotated[
        Path | None, typer.Option(help="Draw the SNR over the floor to a .png, .pdf or .svg file.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(help="The plot's title.  [default: its value]")
    ] = None,
    no_title: NoTitle = False,
) -> None:
    """Place the antennas for one room.

    The number of devices comes from the file.
    """
    if plot is not None and plot == heatmap:
        raise ValueError(f"--plot and --heatmap need a file each, got {plot} for both")
    for path in filter(None, (plot, heatmap)):
        one_of("plot format", path.suffix.lower(), (".png", ".pdf", ".svg"))
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists; add --overwrite, or choose another name")
    room = _only_layout(file, reading.read(file, flags, locals()), layout)
    base = flags.scenario_for([room])
    with _output_to_stderr(), progress_bar("Solving", ""):
        outcome, bound, drawn, snr = one_room.answer(policy, base, room, heatmap is not None)
    for note in outcome.notes:
        print(f"note: {note}", file=sys.stderr)
    if plot is not None:
        _plot(plot, drawn, room, outcome, chosen_title(title, no_title))
    if heatmap is not None and snr is not None:
        _plot_snr(heatmap, snr, drawn, room, outcome)
    if as_json:
        print(json.dumps(_record(base, outcome, bound)))
    else:
        _print(drawn, base, room, outcome, bound)
