"""Flags that several commands share. The scenario's come from its fields."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from pinch_bench.layouts import Layout
from pinch_bench.layouts.obstacles import read_obstacles
from pinch_bench.policies import files
from pinch_bench.policies.names import literal
from pinch_env.presets import PRESETS, make_scenario
from pinch_env.scenario import GROUPS, Scenario
from pinch_env.scenario.parameters import PREFIX

POLICY_HELP = (
    "A baseline, perhaps with options (search:effort=2), 'pretrained', a run folder, an SB3 .zip "
    "file, or file.py:name. NAME=POLICY gives it a name for tables and figures, and policies "
    "of one NAME are ranked as the seeds of one method."
)
Out = Annotated[Path, typer.Option(help="Folder for the results. Running again resumes it.")]
Jobs = Annotated[int | None, typer.Option(help="Local processes.  [default: all cores]")]
Scheduler = Annotated[str | None, typer.Option(help="Address of a Dask scheduler to run on.")]
Episodes = Annotated[
    int | None, typer.Option(help="Test episodes.  [default: 200, or the preset's]")
]
Seed = Annotated[
    int | None, typer.Option(help="Seed of the test episodes.  [default: 0, or the preset's]")
]
NoTitle = Annotated[bool, typer.Option("--no-title", help="Leave the figures' title out.")]


def chosen_title(title: str | None, no_title: bool) -> str | None:
    """Return the title that the two flags ask for: "" for none, and None for the usual one."""
    if title and no_title:
        raise ValueError("give --title or --no-title, not both")
    return "" if no_title else title


def _register(sources: list[str] | None) -> list[str]:
    for source in sources or ():
        files.register_from(source)
    return sources or []  # Typer 0.17 fails on a None


Load = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE.py",
        callback=_register,
        help="Run this file first, for the schemes, objectives and channels that it registers. "
        "Repeatable.",
    ),
]


@dataclass(frozen=True)
class ScenarioFlags:
    """The scenario flags that were given."""

    preset: str | None
    fields: dict[str, Any]

    def scenario(self) -> Scenario:
        return make_scenario(preset=self.preset, **self.fields)

    def scenario_for(self, layouts: Sequence[Layout] | None) -> Scenario:
        """The scenario for layouts from a file, which the flags must not contradict."""
        if layouts is None:
            return self.scenario()
        for layout in layouts:
            if self.fields.get("n_devices", len(layout.devices)) != len(layout.devices):
                raise ValueError(
                    f"n_devices is set to {self.fields['n_devices']}, but layout {layout.label!r} "
                    f"has {len(layout.devices)} devices; leave it to the file"
                )
            for name in layout.fields.keys() & self.fields:
                raise ValueError(f"{name} is both set and in the file; give it in one place")
        fields = {"n_devices": len(layouts[0].devices), **self.fields}
        if layouts[0].device_heights_m:  # a preset's own may be for another number of devices
            fields["device_heights_m"] = 0.0
        return make_scenario(preset=self.preset, **fields)


_LISTS = {
    "tx_power_dbm": "a number, or one a device such as 10,7,13",
    "device_heights_m": "a number, or one a device such as 0,1.2,2",
    "waveguide_y_m": "a number for each guide, such as -2,2",
    "slot_offsets_m": "a number for each slot, such as 5,15,25",
}


_REPEATABLE = {
    "parameters": ("parameter", "A parameter of the problem, as NAME=VALUE. Repeatable."),
    "obstacles": (
        "obstacles",
        "A box as X_FROM,X_TO,Y_FROM,Y_TO,HEIGHT,LOSS in m and dB, a file of boxes, or none. "
        "Repeatable.",
    ),
    "waveguides": (
        "waveguides",
        "A guide as X,Y,Z,X,Y,Z in m, from its feed to its far end. Repeatable, and it sets "
        "--n-waveguides.",
    ),
}


def _rows_of_six(given: str, usage: str) -> list[list[float]]:
    rows = [re.findall(r"[^\s,()[\]]+", part) for part in re.split(r";|[)\]]\s*,", given)]
    try:
        if all(len(row) == 6 for row in rows if row):
            return [list(map(float, row)) for row in rows if row]
    except ValueError:
        pass
    raise ValueError(f"{usage}; got {given!r:.120}")


def boxes_of(given: str) -> list[Any]:
    """Return the boxes of one --obstacles: a file's, six numbers for each, or none."""
    if given.strip().lower() == "none":
        return []
    if Path(given[:255]).is_file() or not re.fullmatch(r"[\d\s.,;+eE()[\]-]+", given):
        return read_obstacles(given)
    return _rows_of_six(given, "--obstacles takes X_FROM,X_TO,Y_FROM,Y_TO,HEIGHT,LOSS")


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--{name.replace('_', '-')} takes {_LISTS[name]}; got {text!r}") from None


def _flag(name: str, kind: Any, meaning: str, group: str = "") -> inspect.Parameter:
    panel = f"Scenario, {group.lower()}" if group else "Scenario"
    annotation = Annotated[kind | None, typer.Option(help=meaning, rich_help_panel=panel)]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def with_scenario_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `ScenarioFlags`, by `--load` and the fields' flags."""
    flags = [_flag("preset", str, f"Start from a preset: {', '.join(PRESETS)}.")]
    for field in sorted(
        dataclasses.fields(Scenario), key=lambda f: GROUPS.index(f.metadata["group"])
    ):
        if field.name in _REPEATABLE:
            name, meaning = _REPEATABLE[field.name]
            flags.append(_flag(name, list[str], meaning, field.metadata["group"]))
            continue
        if field.name in inspect.signature(command).parameters:
            continue  # `pinch solve --layout` picks a room of its file
        kind = str if field.name in _LISTS else field.type
        default = "" if field.default is None else f"  [default: {field.default}]"
        flags.append(
            _flag(field.name, kind, field.metadata["help"] + default, field.metadata["group"])
        )

    @functools.wraps(command)
    def run(load: Any, **given: Any) -> None:
        fields = {flag.name: value for flag in flags if (value := given.pop(flag.name)) is not None}
        fields |= {name: _numbers(name, fields[name]) for name in fields.keys() & _LISTS}
        for name, text in assignments("--parameter", fields.pop("parameter", ())).items():
            fields[PREFIX + name] = literal(text)
        if "obstacles" in fields:
            fields["obstacles"] = [box for each in fields["obstacles"] for box in boxes_of(each)]
        if "waveguides" in fields:
            usage = "--waveguides takes X,Y,Z,X,Y,Z, from the feed to the far end"
            fields["waveguides"] = _rows_of_six(";".join(fields["waveguides"]), usage)
            fields.setdefault("n_waveguides", len(fields["waveguides"]) or 1)
        if fields.get("layout") and Path(fields["layout"]).is_file():
            raise ValueError("--layout names a registered distribution; for a file, use --layouts")
        command(ScenarioFlags(fields.pop("preset", None), fields), **given)

    load = inspect.Parameter("load", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Load)
    parameters = [*list(inspect.signature(command).parameters.values())[1:], load, *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Return repeated flags of the form NAME=VALUE as a dict."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name in found:
            raise ValueError(f"{flag} takes NAME=VALUE, once for each name; got {text!r}")
        found[name] = value
    return found
