"""What a column's heading, or a variable's name, means. It is the same in every format."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pinch_bench.layouts import units
from pinch_bench.layouts.options import Options
from pinch_env.scenario import Scenario

_WHO = r"(?:devices?|users?|ues?|nodes?|terminals?)"
_WHERE = r"(?:pos|positions?|coords?|coordinates?|locs?|locations?|xyz?)"
_FILLER = rf"(?:{_WHO}|{_WHERE})"
_NUMBERED = r"(?: ?(?:id|no|nr|num|number|index|idx))?"
_SPELLINGS = {
    **{axis: rf"(?:{_FILLER} ?)*{axis}(?: ?{_FILLER})*" for axis in "xyz"},
    "tx_power_dbm": rf"(?:{_WHO} )?(?:tx ?|transmit ?)?(?:powers?|pwr)",
    "layout": rf"(?:layout|room|trial|drop|run|reali[sz]ation|episode|snapshot)s?{_NUMBERED}",
    "name": rf"(?:{_WHO} ?)?names?|device|label",
    "id": rf"{_WHO}{_NUMBERED}|id",
}
_UNIT = r"(?:(.+) )?units?(?: of (.+))?"
# Coordinates as a paper's code names them. They count only where nothing else names x and y.
_SHORT = r"(?:u ?)([xyz])|([xyz]) ?(?:u|us|usr|s|d|dev|k|m|i)"
_POWER_SYMBOL = r"(?:p|pt|p t|p ?tx|tx)"  # only with a unit: alone it is as often in watts
# Names that workspaces give to the scenario's fields.
_FLAGS = {
    "height": "d|h|height", "n_antennas": "n|n ?pa|n ?ant", "length": "l|d ?x|length",
    "width": "w|d ?y|width", "carrier_hz": "f|f ?c|freq.*", "noise_dbm": "(sigma|noise|n0).*",
    "refractive_index": "n ?e|n ?eff",
}  # fmt: skip


class Column(NamedTuple):
    """What a heading means ("x", "y", "z", "tx_power_dbm", "layout", "name", "id" or "unit")."""

    meaning: str
    unit: str = ""


def _words(heading: str) -> str:
    """Return a heading in lower case, with single spaces in place of all punctuation."""
    plain = unicodedata.normalize("NFKC", heading).casefold()
    return " ".join(re.findall(r"[^\W_]+", plain))


def _unit_after(spelling: str, heading: str) -> str | None:
    """Return the heading's unit ("" for none) if it has this spelling, and otherwise None."""
    match = re.fullmatch(rf"(?:{spelling})(?: ?(dbm)| (?:in )?([^ ]+))?", _words(heading))
    unit = match and (match[1] or match[2] or "")
    is_unit = not unit or units.is_unit(unit) or re.search(r"[(\[]", heading)
    return units.symbol(unit) if is_unit and unit is not None else None


@functools.lru_cache(maxsize=1024)
def column(heading: str) -> Column | None:
    """What a heading such as "X (m)", "y_user_mm", "P [dBm]" or "Trial" means."""
    if len(heading) > 60:
        return None
    if match := re.fullmatch(_UNIT, _words(heading)):  # its `unit` says which axis it is for
        return Column("unit", axis if (axis := match[1] or match[2]) in ("x", "y", "z") else "")
    for meaning, spelling in _SPELLINGS.items():
        if meaning in ("layout", "name", "id"):
            if re.fullmatch(spelling, _words(heading)):
                return Column(meaning)
        elif (unit := _unit_after(spelling, heading)) is not None:
            return Column(meaning, unit)
    unit = _unit_after(_POWER_SYMBOL, heading)
    return Column("tx_power_dbm", unit) if unit in units.POWERS else None


def meaning_of(heading: str) -> str:
    """Return what a heading means, such as "x" or "layout", or "" if it means nothing to us."""
    found = column(heading)
    return found.meaning if found else ""


def unit_of(heading: str) -> str:
    """Return the unit that a heading names, or "" if it names none."""
    found = column(heading)
    return found.unit if found else ""


def container(name: str) -> tuple[int, str] | None:
    """Tell whether a variable's name says that it holds coordinates or rooms.

    Returns how surely it does (0 is best) and the unit in the name, or None for any other name.
    """
    spellings = (
        "devices|layouts",
        rf"(?:{_WHERE} ?)?{_WHO}(?: ?{_WHERE})?|rooms?|layout|trials|drops",
        _WHERE,
    )
    units = (_unit_after(spelling, name) for spelling in spellings)
    return next(((rank, unit) for rank, unit in enumerate(units) if unit is not None), None)


def holds_rooms(name: str) -> bool:
    """Whether a `container` is for whole rooms, even where it holds a single point."""
    return bool(re.match(rf"layout|room|trial|drop|{_WHO}(?<=s)\b", _words(name)))


def names_x_and_y(headings: Iterable[str]) -> bool:
    return {"x", "y"} <= {each.meaning for heading in headings if (each := column(heading))}


def by_device(headings: Iterable[str]) -> dict[int, dict[str, str]]:
    """Sort the headings of a table with a room in each row, such as x1, y1, x2, y2, by device.

    For that example it returns {1: {"x": "x1", "y": "y1"}, 2: {"x": "x2", "y": "y2"}}. For any
    other kind of table it returns {}.
    """
    found: dict[int, dict[str, str]] = {}
    for heading in headings:
        if len(heading) <= 60 and len(parts := re.split(r"(\d+)", heading)) == 3:
            each = column(plain := f"{parts[0].rstrip('([')} {parts[2].lstrip(')]')}".strip(" _"))
            if each and each.meaning != "layout":
                found.setdefault(int(parts[1]), {})[plain] = heading
    return dict(sorted(found.items())) if sum(map(names_x_and_y, found.values())) > 1 else {}


def has_coordinates(headings: Sequence[str]) -> bool:
    return names_x_and_y(headings) or bool(by_device(headings))


def _as_axis(axis: str, heading: str) -> str:
    last = _words(heading).rpartition(" ")
    return units.named(axis, units.symbol(last[2]) if last[0] and units.is_unit(last[2]) else "")


def respelt(headings: Sequence[str], options: Options) -> list[str]:
    """Rename to x, y and z the headings that --variable names, or that are such as xu and yu."""
    asked = [name.strip() for name in (options.variable or "").split(",")]
    if len(asked) in (2, 3) and set(asked) <= set(headings):
        options.used.add("variable")
        chosen = dict(zip(asked, "xyz", strict=False))
    elif options.variable is not None or has_coordinates(headings):
        return list(headings)
    else:
        stems = ((each, re.sub(r" ?[(\[].*", "", each)) for each in headings if len(each) <= 60)
        found = ((each, re.fullmatch(_SHORT, _words(stem))) for each, stem in stems)
        chosen = {each: match[1] or match[2] for each, match in found if match}
        heights = [each for each, axis in chosen.items() if axis == "z"]
        if len(heights) > 1 or "z" in map(meaning_of, headings):
            chosen = {each: axis for each, axis in chosen.items() if axis != "z"}
        if sorted(chosen.values()) not in (["x", "y"], ["x", "y", "z"]):
            return list(headings)
    others = {each for each in headings if meaning_of(each) in chosen.values()} - chosen.keys()
    return [
        _as_axis(chosen[each], each)
        if each in chosen
        else each + (" not chosen" if each in others else "")
        for each in headings
    ]


def is_numbered(headings: Sequence[str]) -> bool:
    """Whether headings only count the columns, as pandas' 0, 1 and MATLAB's Var1, Var2 do."""
    match = re.fullmatch(r"(\D*)([01])", headings[0]) if len(headings) > 1 else None
    if match is None or column(match[1]) in (Column("x"), Column("y")):
        return False
    first = int(match[2])
    numbered = [f"{match[1]}{first + i}" for i in range(len(headings))]
    return list(headings) == numbered and bool(
        re.search(r"[^\W\d]", match[1]) or headings[0] == "0"
    )


def unused(kind: str, heading: str) -> str:
    """The warning for a column or a variable that means nothing to us."""
    words = _words(heading)
    flags = [name for name, spelling in _FLAGS.items() if re.fullmatch(spelling, words)]
    flags += [name for name in Scenario.__dataclass_fields__ if _words(name) == words]
    if flags and flags[0] != "tx_power_dbm":
        advice = f"if it is the scenario's {flags[0]}, set that with --{flags[0].replace('_', '-')}"
        advice += "; the devices' own height is z" if flags[0] == "height" else ""
    elif re.search(r"dbm|pow|pwr|watt|^(p|e|pt|ptx)\b", words):
        advice = "transmit powers are read from tx_power_dbm, or from such as power (mW)"
    else:
        advice = "we read x, y, z, tx_power_dbm, name, and layout, which splits rooms"
    return f"ignoring the {kind} {heading!r:.60}; {advice}"
