"""The files of a training run. docs/formats.md describes them."""

import csv
import dataclasses
import io
import os
from pathlib import Path
from typing import Any

from agents import storage
from agents.settings import Settings
from pinch_env.users.definitions import definitions, edits

FORMAT_VERSION = 6
RUN_FILE = "run.json"
CHECKPOINT_FILE = "checkpoint.pt"
CURVE_FILE = "progress.csv"
MODEL_FILE = "model.zip"


def stored_settings(folder: str | os.PathLike[str]) -> Settings | None:
    """The settings of the run in `folder`, if there is one."""
    path = Path(folder) / RUN_FILE
    if not path.is_file():
        return None
    return Settings.from_record(storage.read_json(path, FORMAT_VERSION)["settings"])


def settings_to_resume(folder: Path, stored: Settings, asked: Settings) -> Settings:
    """The stored settings, if those `asked` for agree with them. The steps may grow."""
    steps = max(stored.steps, asked.steps)
    resumed = dataclasses.replace(stored, steps=steps)
    changes = storage.differences(resumed.record(), asked.record())
    record = storage.read_json(folder / RUN_FILE, FORMAT_VERSION)
    if not changes and "definitions" in record:
        changes = list(edits(record["definitions"], definitions(resumed.scenarios)).values())
    if changes:
        raise ValueError(f"the run in {folder} has other settings: {'; '.join(changes)}")
    return resumed


def write_record(folder: Path, settings: Settings) -> None:
    """Write `run.json`, with the settings, the user's entries and the libraries' versions."""
    record = {
        "format_version": FORMAT_VERSION,
        "settings": settings.record(),
        "definitions": definitions(settings.scenarios),
        "versions": storage.library_versions(),
    }
    storage.write_json(folder / RUN_FILE, record)


def write_curve(folder: Path, history: list[dict[str, Any]]) -> None:
    """Write `progress.csv`, with a row for each checkpoint."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(history[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(history)
    storage.write_text(folder / CURVE_FILE, text.getvalue())
