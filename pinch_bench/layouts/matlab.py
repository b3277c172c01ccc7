"""MAT-files of every version, as plain variables."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pinch_bench.layouts import variables
from pinch_bench.layouts.nodes import simplified
from pinch_bench.layouts.options import MAX_BYTES, Options, check_size
from pinch_bench.layouts.rows import Rows

_COMPRESSED = 15  # miCOMPRESSED
_OPAQUE = "a table, string or other object"


def _unpacked_size(data: bytes) -> int:
    """Return the bytes that a version 7 file unpacks to. Counting stops once past the limit."""
    order = "<" if data[126:128] == b"IM" else ">"
    place = 128
    total = 0
    while place + 8 <= len(data) and total <= MAX_BYTES:
        kind, size = struct.unpack_from(f"{order}II", data, place)
        place += 8 + size
        if kind != _COMPRESSED:
            continue
        stream = zlib.decompressobj()
        for start in range(place - size, min(place, len(data)), 2**14):
            total += len(stream.decompress(data[start : min(start + 2**14, place)]))
            if total > MAX_BYTES:
                break
    return total


def _plain(value: Any) -> Any:
    """Turn SciPy's structs into dicts, and its struct arrays and cells into lists."""
    if type(value) is not np.ndarray:
        return _OPAQUE
    if value.dtype.names:
        items = [{n: _plain(each[n]) for n in value.dtype.names} for each in value.ravel("F")]
        return items[0] if len(items) == 1 else items
    if value.dtype == object:
        return [_plain(each) for each in value.ravel("F")]
    return simplified(np.char.strip(value) if value.dtype.kind == "U" else value)


def _load_before_7_3(file: Path) -> tuple[dict[str, Any], int]:
    """Return the variables and their unpacked size. A file past the limit is not loaded."""
    from scipy.io import loadmat

    data = file.read_bytes()
    if (size := _unpacked_size(data) if b"MAT-file" in data[:24] else 0) > MAX_BYTES:
        return {}, size
    found = loadmat(file)
    return {name: _plain(value) for name, value in found.items() if name[:2] != "__"}, size


def _load_7_3(file: Path) -> tuple[dict[str, Any], int]:
    """Return the variables and the size of an HDF5 MAT-file. One past the limit is not loaded."""
    import h5py
    from pymatreader import read_mat

    sizes = []
    shapes = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            sizes.append(item.size * item.dtype.itemsize)
            shapes[name] = item.shape[::-1]

    def restored(name: str, value: Any) -> Any:
        """pymatreader squeezes arrays, which would merge rooms of one device."""
        if isinstance(value, dict):
            return {
                k: restored(f"{name}/{k}".lstrip("/"), v) for k, v in value.items() if k[0] != "#"
            }
        if isinstance(value, np.ndarray) and len(shapes.get(name, ())) > 2:
            return value.reshape(shapes[name])
        return _OPAQUE if value is None else value

    with h5py.File(file, "r") as opened:
        opened.visititems(note)
    return ({} if sum(sizes) > MAX_BYTES else restored("", read_mat(file))), sum(sizes)


def read(file: Path, options: Options) -> list[Rows]:
    """Return the rows of a MAT-file of any version."""
    with file.open("rb") as opened:
        is_new = opened.read(10) == b"MATLAB 7.3"
    try:
        with warnings.catch_warnings(action="ignore"):  # about objects, which we name ourselves
            found, size = _load_7_3(file) if is_new else _load_before_7_3(file)
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise ValueError(f"it is not a readable MAT-file ({error})") from None
    check_size(size, "unpacks to at least")
    try:
        return variables.Reader(options, "matlab").read(found)
    except ValueError as error:
        if any(value is _OPAQUE for value in found.values()):
            raise ValueError(
                f"{error}. It holds {_OPAQUE} that only MATLAB reads; use writetable"
            ) from None
        raise
