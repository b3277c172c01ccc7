"""The rows above a sheet's header and below its devices, which may name units."""

import itertools
import re
from collections.abc import Iterator

from pinch_bench.layouts import headings, text, units
from pinch_bench.layouts.options import Options

Row = tuple[int, list[str]]  # its number, and its cells without trailing blanks
_MEASURED = ("x", "y", "z", "tx_power_dbm")
_ABOUT_US = (
    r"posi|coord|locat|\b[xyz]\b|unit|\ball\b|distanc|dimens|user|device|pow|"
    r"^\W*heights|^\W*(in )?\w+\W*$"
)
_ABOUT_HEIGHTS = r"height|elevation|altitude|\bz\b"
_ABOUT_THE_PLANE = r"posi|coord|locat|\b[xy]\b|\ball\b|distanc|dimens|length"
_MISSING = r"(?i)#.*|[-?]+|n/?a|[+-]?(nan|inf)|none|null"


def _stated_for(meaning: str, title: str) -> list[str]:
    """Return the units in a title that may be those of a column. Some are for heights alone."""
    of_heights, of_any = [], []
    clause = ""
    for part in re.split(r"(?=[,;]|\band\b)", title.casefold()):
        clause += part
        if found := units.stated_in(clause):
            if re.search(_ABOUT_HEIGHTS, clause) and not re.search(_ABOUT_THE_PLANE, clause):
                of_heights += [unit for unit in found if units.is_for("z", unit)]
            else:
                of_any += found
            clause = ""
    if meaning == "z" and of_heights:
        return of_heights
    return [unit for unit in units.stated_in(title) if unit in of_any or unit not in of_heights]


def _given(name: str, titles: list[str], line: int) -> str:
    """Return the unit in the `titles` that suits a column which names none itself, or ""."""
    each = headings.column(name)
    if not each or each.meaning not in _MEASURED or each.unit:
        return ""
    for_all = [title for title in titles if _stated_for("x", title) == units.stated_in(title)]
    if each.meaning == "z" and len(for_all) < len(titles):  # a title about heights outranks those
        titles = [title for title in titles if title not in for_all]
    found = dict.fromkeys(unit for title in titles for unit in _stated_for(each.meaning, title))
    own = [unit for unit in found if units.is_for(each.meaning, unit)]
    if len(own) > 1:
        raise ValueError(
            f"row {line} names the units {' and '.join(own)}; put the right one in each "
            f"heading, as in {name} ({own[0]})"
        )
    return own[0] if own else ""


def _under(upper: Row, names: list[str]) -> list[str]:
    """Join the two rows of a header into one. An upper cell spans the empty ones after it."""
    line, cells = upper
    spans: Iterator[str] = itertools.accumulate([*cells, *[""] * len(names)], lambda a, b: b or a)
    joined = []
    for (own, name), span in zip(
        itertools.zip_longest(cells, names, fillvalue=""), spans, strict=False
    ):
        if not headings.column(name) and (not name or headings.column(f"{own} {name}")):
            name = f"{own} {name}".strip()
        elif names.count(name) > 1:  # such as x and y under each of "User 1" and "User 2"
            name = f"{re.sub(r' *[(].*', '', span)} {name}"
            joined.append(units.named(name, "".join(units.stated_in(span)[:1])))
            continue
        joined.append(units.named(name, _given(name, [span], line)))
    return joined


def with_units(names: list[str], above: list[Row], options: Options) -> list[str]:
    """Return the headings with the units that the rows `above` give. A heading's own unit wins."""
    if above and (sum(map(bool, above[-1][1])) > 1 or not above[-1][1][0]):
        upper = above[-1][1]
        if not upper[0].startswith(("#", "%")) and len(upper) <= len(names) + 1:
            is_header = (
                not upper[0]
                or len(set(names)) < len(names)
                or any(headings.column(c) or headings.container(c) for c in upper)
            )
            names = _under(above[-1], names) if is_header else names
    stated = {unit: row for row in above for unit in units.stated_in(" ".join(row[1]))}
    said = [" ".join(cells) for _, cells in above]
    given = [_given(name, said, above[-1][0] if above else 0) for name in names]
    for unit in set(given) - {"", "m", "dbm"}:
        if not re.search(_ABOUT_US, " ".join(stated[unit][1]).casefold()):
            options.warn(
                f"took the unit {unit} from row {stated[unit][0]}; a heading can give another"
            )
    return list(map(units.named, names, given))


def unit_described(description: str) -> str:
    """The unit of length in a document's own title, such as "positions in cm", if it gives one."""
    found = [unit for unit in _stated_for("x", description[:500]) if units.is_for("x", unit)]
    return (
        found[0]
        if len(found) == 1 and re.search("posi|coord|locat", description.casefold())
        else ""
    )


def is_note(cells: list[str], axes: list[int]) -> bool:
    """Whether a row holds words alone, and is no device that lacks its numbers in these columns."""
    own = [cells[i] for i in axes if i < len(cells) and cells[i]]
    has_numbers = any(
        text.number(cell, "m") is not None for cell in (cells if len(cells) < 4 else own)
    )
    return not has_numbers and not any(
        re.fullmatch(_MISSING, cell)
        or (cell[0] in "+-.0123456789" and len(own) > 1 and cell is own[0])
        for cell in own
    )


def check_notes(notes: list[Row], names: list[str], options: Options) -> None:
    """Warn of each row of words below the last device, and refuse one that names a unit."""
    for line, cells in notes:
        words = " ".join(filter(None, cells))
        for name in names:
            if (unit := _given(name, [words], line)) not in ("", "m", "dbm"):
                raise ValueError(
                    f"row {line} names the unit {unit} below the devices; put it in the headings, "
                    f"as in {name} ({unit})"
                )
        options.warn(f"ignoring row {line}, {words!r:.60}, below the devices")
