"""Reading users' layouts. docs/layout-files.md has the rules.

Every format becomes rows of named cells, and `collector` alone turns those into layouts:

    delimited, workbooks → sheets, with titles and headerless ──┐
    documents, matlab → variables, with beside and arrays ──────┴→ rows → collector → layout
"""

import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pinch_bench.layouts import arrays, delimited, documents, matlab, workbooks
from pinch_bench.layouts.collector import Collector
from pinch_bench.layouts.layout import Layout, describe, fit_to
from pinch_bench.layouts.options import MAX_BYTES, Options, check_size
from pinch_bench.layouts.rows import Rows
from pinch_env.checks import real_array
from pinch_env.scenario import Scenario

__all__ = ["MAX_BYTES", "Layout", "describe", "fit_to", "from_array", "read_layouts"]


def _reader(file: Path) -> Callable[[Path, Options], Iterable[Rows]]:
    """Choose the reader by what the file starts with, and else by its suffix."""
    with file.open("rb") as opened:
        head = opened.read(128)
        suffix = file.suffix.lower()
    if head.startswith(b"PK") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            check_size(sum(each.file_size for each in archive.infolist()), "unpacks to")
            is_numpy = all(name.endswith(".npy") for name in archive.namelist())
        return documents.read_numpy if is_numpy else workbooks.read
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read
    if head.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        return documents.read_numpy
    if b"MAT-file" in head[:24] or (suffix == ".mat" and b"\0" in head):
        return matlab.read
    return documents.read_json if suffix in (".json", ".jsonl") else delimited.read


def _collected(parts: Iterable[Rows], options: Options) -> list[Layout]:
    collector = Collector(options)
    for rows in parts:
        collector.add(rows)
    return collector.layouts()


def read_layouts(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    *,
    origin: str = "feed",
    sheet: str | int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    subtract_z: bool = False,
) -> list[Layout]:
    """Read the rooms in a layout file. Whatever is assumed or left unused is named in a warning.

    Args:
        path: A text, Excel, OpenDocument, JSON, NumPy or MATLAB file.
        scenario: The room, whose size `origin` needs. The default is the paper's.
        origin: Where the file's coordinates start: at the "feed", or at the room's "centre" or
            "corner".
        sheet: A workbook's sheet, by name or number.
        variable: The variable that holds the coordinates, or two columns or variables as
            "east,north".
        axes: The order of an array's axes, such as "xy,devices,layouts".
        decimal: The decimal mark, "point" or "comma", where a number such as 1,550 leaves it open.
        progress: For a large text file, called with the bytes that are read and their total.
        subtract_z: Not needed, since `sca` takes devices of one height by itself. It gives a z that
            all devices share as each layout's `z`, in the place of `device_heights_m`.

    Returns:
        The layouts in the file's order. Each has a `label`, `devices` in metres (M, 2), and perhaps
        `names`, `tx_power_dbm` and `device_heights_m`.

    Raises:
        ValueError: If the file cannot be read, or could mean two things. The message names the row
            and the argument that settles it.

    Example:
        >>> import pathlib, pinch_bench
        >>> _ = pathlib.Path("room.csv").write_text("x (cm),y (cm)\\n400,100\\n1550,-300\\n")
        >>> pinch_bench.read_layouts("room.csv")[0].devices.tolist()
        [[4.0, 1.0], [15.5, -3.0]]
    """
    file = Path(path)
    if not file.is_file():
        raise ValueError(f"there is no layout file at {file}")
    options = Options(
        scenario=scenario or Scenario(),
        origin=origin,
        sheet=sheet,
        variable=variable,
        axes=axes,
        decimal=decimal,
        progress=progress,
        subtract_z=subtract_z,
    )
    try:
        check_size(file.stat().st_size, "has")
        layouts = _collected(_reader(file)(file, options), options)
        for name in ("sheet", "variable", "axes"):
            if getattr(options, name) is not None and name not in options.used:
                is_pair = name == "variable" and "," in str(variable)
                cause = (
                    "names nothing in it" if is_pair else "does not apply to a file of this kind"
                )
                raise ValueError(f"--{name} {cause}")
    except (ValueError, zipfile.BadZipFile) as error:
        raise ValueError(f"{file}: {error}") from None
    return layouts


def from_array(devices: Any) -> list[Layout]:
    """Layouts from a program's array, (M, 2) or (K, M, 2)."""
    options = Options(Scenario())
    return _collected(
        [arrays.coordinates(real_array("the coordinates", devices), options)], options
    )
