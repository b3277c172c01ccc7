"""Writing a MAT-file of version 5 that MATLAB, Octave and SciPy all read alike."""

import re
import struct
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

# From MathWorks' "MAT-File Format": the types of data, and the classes of array.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4


def matlab_names(names: Iterable[str]) -> list[str]:
    """Return distinct names as MATLAB allows them: 31 letters, digits and underscores of ASCII.

    Where two would be the same, the one that needs no respelling keeps it.
    """
    names = list(names)
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: not name.isascii()):
        letters = (c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in name)
        allowed = stem = re.sub(r"\W", "_", "".join(letters))[:31]
        taken = list(found.values())
        while allowed in taken:
            allowed = f"{stem[:27]}_{len(taken) + taken.index(allowed)}"
        found[name] = allowed
    return [found[name] for name in names]


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _texts(name: str, value: str | np.ndarray) -> bytes:
    """Encode a text, or a cell array of texts.

    SciPy writes UTF-8 and counts its letters. Octave takes that many bytes, and so cuts "µW" short.
    """
    if isinstance(value, str):
        kind, shape = _CHAR, (min(len(value), 1), len(value))
        wide = value.encode("utf-16", "replace")[2:]  # without the mark of the byte order
        is_narrow = len(wide) == 2 * len(value)
        body = _element(_UTF16, wide) if is_narrow else _element(_UTF32, value.encode("utf-32")[4:])
    else:
        kind, shape = _CELL, (len(value), value[:1].size if value.ndim > 1 else 1)
        body = b"".join(_texts("", each) for each in value.ravel(order="F"))
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    header = flags + _element(_INT32, struct.pack("=ii", *shape)) + _element(_INT8, name.encode())
    return _element(_MATRIX, header + body)


def _is_text(value: Any) -> bool:
    is_cell = isinstance(value, np.ndarray) and value.dtype == object
    return all(isinstance(each, str) for each in (value.flat if is_cell else [value]))


def write(path: Path, variables: Mapping[str, Any]) -> None:
    """Write numbers, arrays, texts and object arrays of texts. One dimension becomes a column."""
    from scipy.io import savemat  # a slow import

    with path.open("wb") as file:
        savemat(file, {k: v for k, v in variables.items() if not _is_text(v)}, oned_as="column")
        file.writelines(_texts(k, v) for k, v in variables.items() if _is_text(v))
