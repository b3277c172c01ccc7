"""What the headings and the notes of a table of obstacles say about its columns."""

import re
import warnings
from typing import NamedTuple

from pinch_bench.layouts import text, units
from pinch_env.scenario.boxes import COLUMNS

LENGTHS = COLUMNS[:-1]
UNIT = "unit"  # a column that gives each row's unit of length
_FROM = "from|min|start|low|lo"
_TO = "to|max|end|high|hi"
_HEADINGS = {
    "x from": f"x({_FROM})|({_FROM})x",
    "x to": f"x({_TO})|({_TO})x",
    "y from": f"y({_FROM})|({_FROM})y",
    "y to": f"y({_TO})|({_TO})y",
    "height": "height|h|z|zmax|zto|top",
    "loss": "loss|attenuation|penetrationloss",
    UNIT: "(length)?(units?|uom)",
}
_SIGNS = {'"': "in", "″": "in", "”": "in", "''": "in", "'": "ft", "′": "ft", "’": "ft"}
_STANDS = "a box stands on the floor, and cannot hang"
# Columns that would make a box mean something else: a part of their name, and why it cannot.
_NOT_SERVED = {
    rf"^z({_FROM}|\d)$|^({_FROM})z$|bottom|base|elevation|clearance|abovefloor|offset": _STANDS,
    "rot|angle|yaw|orient|azimuth|theta|tilt|heading|bearing": "a box's sides run along x and y",
    "thick|radius|diam": "give each box's outer edges, from and to, and no thickness",
    "unit|scale": "put each unit in its column's heading, as in height (cm)",
}
_OFF = ("", "0", "-", "no", "false", "none")
_SWITCH = "(is)?(active|enabled|present|include|included|use|used)"
_OF_HEIGHTS = r"\b(heights?|tall|high|h|z)\b"
_OF_THE_FLOOR = r"\b(x|y|footprints?|widths?|depths?|thickness)\b"
_OF_ALL = r"\b(all|everything|dimensions?|lengths?|sizes?|positions?|coordinates?)\b"
_OF_ANOTHER_LOSS = r"\b(loss(es)?|attenuations?)\b.*(%|per ?cent|linear|ratio|factor|/ ?c?m\b|per )"


class Column(NamedTuple):
    place: int
    unit: str
    """As its heading has it, or ""."""


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading. A sign such as % stays as its unit, so that it is refused if unknown."""
    plain = heading.casefold().lstrip("#% '\"")
    *words, last = re.findall(r"[^\W_]+", plain) or [""]
    if words and units.is_unit(last):
        return "".join(word for word in words if word != "in"), units.symbol(last)
    signs = re.sub(r"[\w\s\-–.,:;/()\[\]{}*]", "", plain)
    is_quoted = heading.startswith(("'", '"')) and signs == heading[0]
    return "".join([*words, last]), "" if is_quoted else _SIGNS.get(signs, signs)


def columns_in(cells: list[str]) -> dict[str, Column]:
    """Find the columns that a row of headings names. x0, x1 and x1, x2 count in their order."""
    named = list(map(_name_and_unit, cells))
    found = {}
    for axis in "xy":
        numbered = sorted(each for each in named if re.fullmatch(rf"{axis}\d", each[0]))
        if len(numbered) == 2:
            for end, each in zip(("from", "to"), numbered, strict=True):
                found[f"{axis} {end}"] = Column(named.index(each), each[1])
    for place, (name, unit) in enumerate(named):
        for column, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, name):
                if column in found:
                    raise ValueError(f"two columns are its {column}")
                found[column] = Column(place, unit)
    return found


def unit_named(cell: str) -> str:
    """Return the usual spelling of the unit in a cell of the column `UNIT`."""
    return _SIGNS.get(cell, units.symbol(cell))


def _lengths_meant(note: str) -> tuple[str, ...]:
    """Return the columns of which a note, such as "heights in cm", gives the unit."""
    is_of_heights, is_of_the_floor, is_of_all = (
        bool(re.search(words, note)) for words in (_OF_HEIGHTS, _OF_THE_FLOOR, _OF_ALL)
    )
    if is_of_heights and not is_of_the_floor and re.search(rf"\ball {_OF_HEIGHTS}", note):
        return ("height",)
    if is_of_all or is_of_heights == is_of_the_floor:
        return LENGTHS
    return ("height",) if is_of_heights else LENGTHS[:-1]


def stated_units(notes: list[str], open_columns: list[str]) -> dict[str, str]:
    """Return the unit that titles and notes give each of the `open_columns`, whose headings do not.

    A note on x and y alone leaves the height open, which is an error unless they are in metres.
    """
    stated: dict[str, set[str]] = {column: set() for column in open_columns}
    for note in map(str.casefold, notes):
        if re.search(_OF_ANOTHER_LOSS, note):
            raise ValueError(f"the note {note!r:.60} gives the loss another unit; it must be in dB")
        for column in set(_lengths_meant(note)) & stated.keys():
            stated[column] |= set(units.stated_in(note)) - {"db"}
    for found in stated.values():
        if len(found) > 1:
            raise ValueError(
                f"it states the units {' and '.join(sorted(found))}; put each in a heading"
            )
    others = set[str]().union(*stated.values()) - {"m"}
    if others and stated.get("height") == set():
        raise ValueError(
            f"a note puts x and y in {min(others)}, and leaves the height's unit open; put each "
            "unit in a heading, as in height (m)"
        )
    return {column: min(found, default="m") for column, found in stated.items()}


def check_unused(heading: str, cells: list[tuple[int, str]]) -> None:
    """Name a column that is not read, and refuse one that changes what a box means.

    `cells` has each row's number and its cell.
    """
    name = _name_and_unit(heading)[0]
    for line, cell in cells:
        is_off = cell.casefold() in _OFF or text.number(cell) == 0
        reasons = [why for words, why in _NOT_SERVED.items() if re.search(words, name)]
        reasons = [] if is_off else reasons
        if re.fullmatch(_SWITCH, name) and cell and is_off:
            reasons.append("every row is a box, so delete those that are not in use")
        if " " in cell and set(units.stated_in(cell)) & units.METRES.keys() - {"m"}:
            reasons.append(_NOT_SERVED["unit|scale"])
        if reasons:
            raise ValueError(f"row {line}: its {heading!r:.40} is {cell!r:.40}, but {reasons[0]}")
    if any(cell for _, cell in cells):
        warnings.warn(f"ignoring the column {heading!r:.60} of the obstacles", stacklevel=4)
