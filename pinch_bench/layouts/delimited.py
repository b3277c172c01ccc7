"""CSV and its kin, read as a stream: finding the encoding and the separator."""

import csv
import functools
import io
import re
from collections.abc import Iterator
from pathlib import Path

from pinch_bench.layouts import headerless, sheets, text
from pinch_bench.layouts.options import Options, check_rows
from pinch_bench.layouts.rows import Rows

# The comma comes after the separators that go with decimal commas.
SEPARATORS = ("\t", ";", "|", ",", " ")
_BLOCK = 2**18  # bytes
_LARGE = 2**23  # bytes, from which a file shows its progress


def _lines(file: Path, encoding: str, separator: str, options: Options | None) -> Iterator[str]:
    """Yield the file's lines, cleaned of what is no data, and report progress on a large one."""
    size = file.stat().st_size
    is_first = True
    with file.open("rb") as raw, io.TextIOWrapper(raw, encoding) as opened:
        while block := text.cleaned("".join(opened.readlines(_BLOCK))):
            if is_first:  # Excel's hint; we detect it
                block = re.sub(r'^"?sep=."?[^\r\n]*', "", block)
                is_first = False
            if separator == " ":
                block = re.sub(r"[ \t]+(?=[(\[])", "", block).replace(
                    "\t", " "
                )  # keeps "X (m)" whole
                block = re.sub(r"(?m)^[#%] +", "#", block)
            yield from io.StringIO(block)
            if options and options.progress and size > _LARGE:
                options.progress(raw.tell(), size)


def rows_of(
    file: Path, encoding: str, separator: str, options: Options | None = None
) -> Iterator[sheets.Row]:
    """Yield each row that is not empty, with its line number, as cut at `separator`."""
    reader = csv.reader(
        _lines(file, encoding, separator, options), delimiter=separator, skipinitialspace=True
    )
    try:
        yield from sheets.filled((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise ValueError(f"row {reader.line_num}: {error}") from None


def read(file: Path, options: Options) -> Iterator[Rows]:
    """Yield a CSV file's rows in blocks. The first separator that shows a table is taken."""
    with file.open("rb") as opened:
        lines = sum(
            block.count(b"\n") for block in iter(functools.partial(opened.read, _LARGE), b"")
        )
        check_rows(lines - sheets.HEAD_ROWS)
        opened.seek(0)
        encoding = text.encoding_of(opened)
    heads = {each: sheets.head_of(rows_of(file, encoding, each), options) for each in SEPARATORS}
    finders = (sheets.header_in, sheets.turned_in, headerless.numbers_in)
    fitting = (
        each for find in finders for each, head in heads.items() if find(head, each) is not None
    )
    separator = next(fitting, ",")
    return sheets.read(rows_of(file, encoding, separator, options), separator, options)
