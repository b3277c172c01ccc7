"""Reading a layout file for a command, and saying what it held."""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from pinch_bench.cli.console import progress_bar
from pinch_bench.cli.flags import ScenarioFlags
from pinch_bench.layouts import Layout, describe, read_layouts
from pinch_env.presets import make_scenario

OPTIONS = ("origin", "sheet", "variable", "axes", "decimal", "subtract_z")


def _option(meaning: str) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Layout file")


Origin = Annotated[
    str | None, _option("Of its coordinates: feed, centre or corner.  [default: feed]")
]
Sheet = Annotated[str | None, _option("The workbook's sheet, by name or number.")]
Variable = Annotated[
    str | None,
    _option("The variable that holds the coordinates, or the two columns or variables as X,Y."),
]
Axes = Annotated[str | None, _option("An array's axes in order, such as xy,devices,layouts.")]
Decimal = Annotated[str | None, _option("The decimal mark where 1,550 is unclear: point or comma.")]
SubtractZ = Annotated[
    bool | None,
    typer.Option(
        "--subtract-z",
        help="Not needed: sca takes devices of one height by itself.",
        rich_help_panel="Layout file",
    ),
]


def read(file: Path | str, flags: ScenarioFlags, settings: Mapping[str, Any]) -> list[Layout]:
    """Read a layout file for a command. `settings` may hold any of the `OPTIONS`."""
    options = {name: settings[name] for name in OPTIONS if settings.get(name) is not None}
    preset = make_scenario(preset=flags.preset)
    room = {name: flags.fields.get(name, getattr(preset, name)) for name in ("length", "width")}
    for name in ("obstacles", "waveguides"):
        if flags.fields.get(name) and options.get("origin", "feed") != "feed":
            warnings.warn(
                f"--origin moves the devices only; {name} count from the feed", stacklevel=1
            )
    with progress_bar("Reading", "") as update:
        layouts = read_layouts(file, make_scenario(**room), progress=update, **options)
    print(f"Read {file}: {describe(layouts)}.", file=sys.stderr)
    return layouts
