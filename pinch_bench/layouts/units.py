"""The units that a layout file may name, in every format, and their conversion to ours."""

from pinch_env.checks import Floats

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
POWERS = ("dbm", "mw", "w", "dbw", "db")


def is_unit(word: str) -> bool:
    return word in METRES or word in POWERS


def usual(meaning: str) -> str:
    """The unit of a column that names none."""
    return "dbm" if meaning == "tx_power_dbm" else "m"


def allowed(meaning: str) -> tuple[str, ...]:
    return ("dbm",) if meaning == "tx_power_dbm" else tuple(METRES)


def converted(values: Floats, unit: str) -> Floats:
    """In metres or dBm."""
    return values * METRES.get(unit, 1.0)


def named(heading: str, unit: str) -> str:
    """A heading with a unit that was given elsewhere."""
    return f"{heading} ({unit})" if unit else heading
