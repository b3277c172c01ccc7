"""Reading users' layouts: CSV, JSON, NumPy and MATLAB. docs/layout-files.md has the rules."""

import os
from collections import Counter
from pathlib import Path

from pinch_bench.layouts import arrays, delimited
from pinch_bench.layouts.records import Layout, fit_to

__all__ = ["Layout", "fit_to", "read_layouts"]
MAX_BYTES = 200 * 2**20
_READERS = {".json": arrays.read_json, ".npy": arrays.read_npy, ".mat": arrays.read_mat}


def read_layouts(path: str | os.PathLike[str]) -> list[Layout]:
    """The layouts in a file, in its order. Any other suffix is read as delimited text."""
    file = Path(path)
    if not file.is_file():
        raise ValueError(f"there is no layout file at {file}")
    if (size := file.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{file} has {size / 2**20:.0f} MiB; the limit is {MAX_BYTES // 2**20} MiB"
        )
    try:
        layouts = _READERS.get(file.suffix.lower(), delimited.read)(file.read_bytes())
        if not layouts:
            raise ValueError("it holds no devices")
        label, count = Counter(layout.label for layout in layouts).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} layouts are called {label!r}; give each its own name")
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return layouts
