"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pinch_bench.layouts import headerless, sheets, text
from pinch_bench.layouts.options import Options
from pinch_bench.layouts.rows import Rows

_MOST_CELLS = 30_000_000


def _check_cells(file: Path, options: Options) -> None:
    """Refuse a sheet that reaches too far, and warn of cells with errors or uncomputed formulas.

    The reader holds a sheet as a full grid, so one stray cell far out would exhaust memory. It
    gives errors, and formulas that were never computed, as empty cells.
    """
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                content = archive.read(name)
                if lost := re.search(
                    rb'<c r="(\w+)"[^>]*(t="e"|><f>[^<]*</f>(<v ?/>|<v></v>|</c>))', content
                ):
                    options.warn(
                        f"cell {lost[1].decode()} holds an error or a formula with no value; it "
                        f"counts as empty"
                    )
                row, column = 0, b"A"
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', content):
                    row, column = int(cell[2]), max(column, cell[1], key=lambda c: (len(c), c))
                width = sum((char - 64) * 26**i for i, char in enumerate(column[::-1]))
                if row * width > _MOST_CELLS:
                    raise ValueError(
                        f"a sheet reaches to {column.decode()}{row}; "
                        f"the limit is {_MOST_CELLS:,} cells"
                    )


def _text(cell: Any) -> str:
    """Return a cell as text. A float is spelt so that its point cannot be taken for thousands."""
    if not isinstance(cell, float):
        return text.cleaned(str(cell))
    shown = repr(cell).removesuffix(".0")
    return shown + "0" if text.THOUSANDS_OR_DECIMALS.fullmatch(shown) else shown


def _rows(sheet: Any) -> Iterator[sheets.Row]:
    if sheet.start is None:
        return iter(())
    grid = enumerate(sheet.to_python(), sheet.start[0] + 1)
    return sheets.filled((line, list(map(_text, row))) for line, row in grid)


def _chosen(found: dict[str, Any], options: Options) -> str:
    """Return the name of the sheet to read: that of --sheet, or the only one with devices."""
    names = list(found)
    asked = options.sheet
    if asked is not None:
        options.used.add("sheet")
        by_name = {str(i + 1): name for i, name in enumerate(names)} | {
            name.casefold(): name for name in names
        }
        if str(asked).casefold() not in by_name:
            raise ValueError(f"it has no sheet {asked!r}; it has {', '.join(names):.200}")
        return by_name[str(asked).casefold()]
    heads = {name: sheets.head_of(_rows(found[name]), options) for name in names}
    filled = [name for name in names if heads[name]]
    finders = sheets.header_in, sheets.turned_in
    headed = [name for name in filled if any(find(heads[name], "") is not None for find in finders)]
    fitting = headed or [
        name for name in filled if headerless.numbers_in(heads[name], "") is not None
    ]
    if len(fitting) > 1:
        raise ValueError(
            f"the sheets {', '.join(fitting):.200} all hold devices; choose one with --sheet"
        )
    name = (fitting or filled or names)[0]
    for other in filled:
        if other != name:
            options.warn(f"ignoring the sheet {other!r} and reading {name!r}; --sheet chooses")
    return name


def _sheets(file: Path, options: Options) -> dict[str, Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    _check_cells(file, options)
    try:
        with file.open("rb") as opened:
            book = CalamineWorkbook.from_filelike(opened)
        return {
            name: book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names
        }
    except CalamineError as error:
        raise ValueError(
            f"it is not a readable workbook ({error}); save the sheet as CSV"
        ) from None


def tables(file: Path, options: Options) -> dict[str, Iterator[sheets.Row]]:
    """Return each sheet's filled rows, by its name."""
    return {name: _rows(sheet) for name, sheet in _sheets(file, options).items()}


def read(file: Path, options: Options) -> Iterator[Rows]:
    found = _sheets(file, options)
    return sheets.read(_rows(found[_chosen(found, options)]), "", options)
