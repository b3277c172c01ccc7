"""Text and numbers as people and spreadsheets save them."""

import codecs
import math
import re
import unicodedata
import warnings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DASHES = dict.fromkeys(map(ord, "−–‐‑"), "-")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def decode(data: bytes) -> str:
    """By its byte-order mark, else UTF-16 if it has the zero bytes, else UTF-8, else cp1252."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive; save the sheet as CSV")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding).translate(_INVISIBLE).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                warnings.warn("not UTF-8, so read as cp1252; names may be misspelt", stacklevel=1)
            return unicodedata.normalize("NFC", text)
    raise ValueError("it is not text in UTF-8, UTF-16 or cp1252; save it as UTF-8")


def number(cell: str, unit: str = "") -> float | None:
    """The finite number in a cell, with a decimal point or comma and perhaps its `unit`."""
    plain = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip().removeprefix("'")
    if unit and plain.lower().endswith(unit):
        plain = plain[: -len(unit)].rstrip()
    if not _NUMBER.fullmatch(plain):
        return None
    value = float(plain.replace(",", "."))
    return value if math.isfinite(value) else None
