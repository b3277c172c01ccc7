"""The units that a layout file may name, in every format, and their conversion to ours."""

import re

import numpy as np

from pinch_env.checks import Floats

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
MILLIWATTS = {"mw": 1.0, "w": 1000.0, "uw": 0.001}
DBM_ABOVE = {"dbm": 0.0, "dbw": 30.0}
POWERS = (*DBM_ABOVE, *MILLIWATTS)
# These are known to be units, so that they are refused and never taken for metres or dBm.
_FOREIGN = "db|px|pixels?|wavelengths?|lambdas?|λ|yd|yards?|dm|deg|degrees"
_SPELLINGS = {
    "m": "met(er|re)s?", "cm": "centimet(er|re)s?", "mm": "millimet(er|re)s?",
    "km": "kilomet(er|re)s?", "ft": "feet|foot", "in": "inch(es)?",
    "mw": "milliwatts?", "w": "watts?", "uw": "[µμ]w|microwatts?",
}  # fmt: skip
# "in cm", "(cm)", "[cm]", "units: cm", "x / cm" and "positions, cm". Not "a 30 m room".
_STATED = re.compile(
    r"(?:\bin +|\bunits?\W+|[(\[/,;:_-] *)(?=([^\W\d_]+) *(?:$|[)\].,;:]|\b(?:and|from)\b))"
)
_STATED_IN_WORDS = re.compile(r"\b(?:in|units?\W*) +(?=([^\W\d_]{2,})\b)")


def symbol(word: str) -> str:
    """The usual spelling of a unit. Any other word stays as it is."""
    word = word.strip().strip("()[]").casefold()
    return next((own for own, long in _SPELLINGS.items() if re.fullmatch(long, word)), word)


def is_unit(word: str) -> bool:
    own = symbol(word)
    return own in METRES or own in POWERS or bool(re.fullmatch(_FOREIGN, own))


def is_for(meaning: str, unit: str) -> bool:
    """Whether a unit that is given for a whole table is one of this column's kind."""
    return (unit in POWERS or unit == "db") == (meaning == "tx_power_dbm")


def stated_in(text: str) -> list[str]:
    """The units that a title or a note gives."""
    plain = text.casefold().strip()
    words = [*_STATED.findall(plain), *_STATED_IN_WORDS.findall(plain), plain]
    words = [each for each in words if each != "in" or re.search(r"[(\[]in[)\]]", plain)]
    return list(dict.fromkeys(symbol(word) for word in words if is_unit(word)))


def allowed(meaning: str) -> tuple[str, ...]:
    return POWERS if meaning == "tx_power_dbm" else tuple(METRES)


def converted(values: Floats, unit: str) -> Floats:
    """In metres or dBm."""
    if unit in MILLIWATTS:
        return 10 * np.log10(values * MILLIWATTS[unit])
    return values + DBM_ABOVE[unit] if unit in DBM_ABOVE else values * METRES[unit]


def named(heading: str, unit: str) -> str:
    """A heading with a unit that was given elsewhere."""
    return f"{heading} ({unit})" if unit else heading
