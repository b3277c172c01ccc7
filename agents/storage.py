"""Writing results so that a crash leaves the old file or the new one, and reading them back."""

import contextlib
import errno
import importlib.metadata
import json
import os
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from pinch_env.version import __version__

_LOCK = ".lock"
_PARTIAL = ".partial-"
_LIBRARIES = (
    "gymnasium", "numpy", "scipy", "numba", "cvxpy", "ecos", "clarabel",
    "stable-baselines3", "torch",
)  # fmt: skip


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path, with the same suffix, that takes the place of `path` on success."""
    scratch = path.with_name(_PARTIAL + path.name)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno, f"cannot write {path}: {error.strerror}. What was stored before is whole"
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(record, indent=2, allow_nan=False) + "\n")


def check_version(record: Any, path: Path, newest: int) -> None:
    """Raise a ValueError unless the record of `path` has a format version up to `newest`."""
    version = record.get("format_version") if isinstance(record, Mapping) else None
    if version is None:
        raise ValueError(f"{path} has no format_version, so pinch-env did not write it")
    if version not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {version}, and this pinch-env reads up to {newest}: "
            "upgrade pinch-env"
        )


def read_json(path: Path, newest: int) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    check_version(record, path, newest)
    return record


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Where two records of settings differ, in words.

    The caller fills in the defaults of settings that are newer than the `stored` record.
    """
    found = []
    stored = json.loads(json.dumps(stored))
    for name, value in json.loads(json.dumps(wanted)).items():
        old = stored.get(name)
        if name not in stored:
            found.append(f"{name} was not set")
        elif isinstance(value, dict) and isinstance(old, dict) and name != "parameters":
            found += differences(old, value)
        elif old != value:
            found.append(f"{name} was {old!r:.100} and is now {value!r:.100}")
    return found


def is_empty(folder: Path) -> bool:
    names = (entry.name for entry in folder.iterdir())
    return all(name == _LOCK or name.startswith(_PARTIAL) for name in names)


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make `folder` and hold it against other processes."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output must be a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another process is writing to {folder}") from None
    try:
        yield
    finally:
        lock.release()


def library_versions() -> dict[str, str]:
    versions = {"pinch-env": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
