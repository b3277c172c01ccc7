"""A room from a file, and whether it fits a scenario."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


@dataclass(frozen=True, eq=False, slots=True)
class Layout:
    """One room of a file."""

    label: str
    devices: Floats
    """Shape (M, 2), in metres, in the file's order."""
    names: tuple[str, ...] = ()
    tx_power_dbm: tuple[float, ...] | None = None
    places: Sequence[str] = ()
    """Where in the file each device is, for messages."""
    z: float = 0.0
    """With `subtract_z`, the one height of all its devices, in metres."""
    device_heights_m: tuple[float, ...] | None = None
    """Otherwise each device's height, if the file gives them."""

    @property
    def heights(self) -> tuple[float, ...] | None:
        """Each device's height above the floor, however it was given."""
        return (max(self.z, 0),) * len(self.devices) if self.z else self.device_heights_m

    @property
    def fields(self) -> dict[str, tuple[float, ...]]:
        """The scenario's fields for which the file gives each device's value."""
        given = {"tx_power_dbm": self.tx_power_dbm, "device_heights_m": self.heights}
        return {name: values for name, values in given.items() if values}

    @property
    def settings(self) -> tuple[Any, ...]:
        """All that it changes in a scenario."""
        return len(self.devices), self.tx_power_dbm, self.heights, max(-self.z, 0)

    def scenario(self, base: Scenario) -> Scenario:
        """Return `base` with this room's number of devices, and any powers and heights."""
        return _resized(base, *self.settings)


def _raised(base: Scenario, depth: float) -> dict[str, Any]:
    """Return the fields with which heights count from `depth` below the floor."""
    guides = np.reshape(base.waveguides or (), (-1, 2, 3))
    return {
        "height": base.height + depth,
        "waveguides": base.waveguides and (guides + np.array([0, 0, depth])).reshape(-1, 6),
        "obstacles": [(*box[:4], box[4] + depth, box[5]) for box in base.obstacles],
    }


@functools.lru_cache(maxsize=256)
def _resized(
    base: Scenario,
    count: int,
    powers: tuple[float, ...] | None,
    heights: tuple[float, ...] | None,
    depth: float,
) -> Scenario:
    fields = _raised(base, depth) if depth else {}
    if heights:
        fields["device_heights_m"] = heights if len(set(heights)) > 1 else heights[0]
    if powers and base.scheme.link == "down" and len(set(powers)) == 1:
        powers = powers[:1]  # the base station's total, as `layouts.csv` repeats it on each row
    return dataclasses.replace(
        base, n_devices=count, tx_power_dbm=powers or base.tx_power_dbm, **fields
    )


def _inside(scenario: Scenario, devices: Floats) -> np.ndarray:
    x, y = devices.T
    return (x >= 0) & (x <= scenario.length) & (np.abs(y) <= scenario.width / 2)


def _hint(scenario: Scenario, devices: Floats) -> str:
    """Suggest what would bring all devices inside the room: another origin, a swap, or a size."""
    length, width = scenario.length, scenario.width
    origin = "Our origin is the feed, at the middle of the end wall"
    centred = f"The coordinates look centred on the room. {origin}: add --origin centre."
    cornered = f"y looks measured from a side wall. {origin}: add --origin corner."
    guesses = (
        (devices + np.array([length / 2, 0]), centred),
        (devices[:, ::-1], "They would fit with x and y swapped; x runs along the waveguide."),
        (devices - np.array([0, width / 2]), cornered),
    )
    hints = [hint for moved, hint in guesses if _inside(scenario, moved).all()]
    return " Or: ".join(hints) or "For a larger room, set --length and --width."


def fit_to(base: Scenario, layouts: Sequence[Layout]) -> None:
    """Raise a ValueError, with the row and a hint, unless every layout fits the scenario."""
    distinct = {each.settings: each for each in layouts}
    for layout in distinct.values():
        try:
            layout.scenario(base)
        except ValueError as error:
            raise ValueError(f"layout {layout.label!r}: {error}") from None
    tallest = max(distinct.values(), key=lambda each: max(each.heights or [0]))
    guides = base.guide_lines
    if (z := max(tallest.heights or [0])) > max(*guides.feeds[:, 2], *guides.ends[:, 2]):
        warnings.warn(
            f"layout {tallest.label!r} has a device at z = {z:g} m, above every guide; check the "
            "unit of z",
            stacklevel=1,
        )
    everyone = np.concatenate([each.devices for each in layouts])
    if _inside(base, everyone).all():
        return
    layout = next(each for each in layouts if not _inside(base, each.devices).all())
    m = int(_inside(base, layout.devices).argmin())
    where = layout.places[m] if layout.places else f"layout {layout.label}, device {m + 1}"
    raise ValueError(
        f"{where}: the device at ({layout.devices[m, 0]:.10g}, {layout.devices[m, 1]:.10g}) is "
        f"outside the area: x must be in [0, {base.length:g}] and y in "
        f"[{-base.width / 2:g}, {base.width / 2:g}] metres. {_hint(base, everyone)}"
    )


def heights_text(layouts: Sequence[Layout]) -> str:
    """Return the range of the devices' own heights, such as "0 to 2", or "" if all are 0."""
    heights = {z for each in layouts for z in each.heights or ()}
    if not any(heights):
        return ""
    return " to ".join(f"{z:g}" for z in sorted({min(heights), max(heights)}))


def describe(layouts: Sequence[Layout]) -> str:
    """Return a summary such as "2 rooms of 3 to 5 devices, without powers"."""
    sizes = {len(each.devices) for each in layouts}
    low = min(sizes)
    high = max(sizes)
    powered = sum(bool(each.tx_power_dbm) for each in layouts)
    rooms = "1 room" if len(layouts) == 1 else f"{len(layouts)} rooms"
    if low < high:
        devices = f"{low} to {high} devices"
    else:
        devices = "1 device" if low == 1 else f"{low} devices"
    some = "" if powered == len(layouts) else f" for {powered} of them"
    if heights := heights_text(layouts):
        devices += f" at z = {heights} m"
    return f"{rooms} of {devices}, " + (
        f"with powers in dBm{some}" if powered else "without powers"
    )
