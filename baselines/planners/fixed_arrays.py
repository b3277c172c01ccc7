"""Fixed arrays of E elements at the guides' height.

    h = sqrt(η E_m / σ²) exp(jkr) / r

Each element has a radio chain of its own. In a hybrid array, each of R chains feeds E/R neighbours
through phase shifters, with equal power.

An array is a function from a scenario and its options to each element's x and y, shape (E, 2).
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pinch_env.checks import Floats, one_of, real_number, whole_number
from pinch_env.draws import Keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.physics.state import State, with_variables
from pinch_env.scenario import MAX_ANTENNAS, MAX_GUIDES, Scenario, changed_fields, unchecked
from pinch_env.scenario.tables import OBJECTIVES

PHASE_SHIFTS = "phase_shifts"
MOST_PHASE_SHIFTERS = 256
_LEAVES_OUT = "It has no waveguide, so its links leave out "  # stored results have these words
_NULLS_BADLY = (
    "Zero forcing wastes most of a compact array's power, which inflates any gain over it; "
    'compare under access="sdma".'
)


def conventional(scenario: Scenario) -> Floats:
    """The paper's scheme (c): K·N elements at the feed, the minimum spacing apart."""
    steps = np.arange(scenario.n_waveguides * scenario.n_antennas)
    return np.outer(steps, [scenario.spacing, 0.0])


def centred(scenario: Scenario) -> Floats:
    """The field's usual rival: K·N elements λ/2 apart along x, above the middle of the room."""
    return array(scenario)


def array(
    scenario: Scenario,
    *,
    elements: int | None = None,
    x: float | None = None,
    y: float = 0.0,
    axis: str = "x",
    spacing: float | None = None,
    chains: int | None = None,
) -> Floats:
    """A line of `elements` along the `axis`, `spacing` metres apart, with its centre at (x, y).

    With fewer `chains` than elements it is a hybrid array. The defaults are those of `centred`.
    """
    count = scenario.n_waveguides * scenario.n_antennas if elements is None else elements
    steps = np.arange(whole_number("elements", count, 1, MAX_ANTENNAS * MAX_GUIDES))
    if chains is not None and whole_number("chains", chains, 1, len(steps)) < len(steps):
        if len(steps) % chains:
            raise ValueError(f"chains={chains} must divide the array's {len(steps)} elements")
        whole_number("a hybrid array's elements", len(steps), 1, MOST_PHASE_SHIFTERS)
    half = scenario.width / 2
    centre = (
        real_number("x", scenario.length / 2 if x is None else x, 0, scenario.length),
        real_number("y", y, -half, half),
    )
    apart = (
        scenario.wavelength / 2 if spacing is None else real_number("spacing", spacing, 1e-9, 1e4)
    )
    direction = (1, 0) if one_of("axis", axis, ("x", "y")) == "x" else (0, 1)
    return centre + np.outer((steps - steps.mean()) * apart, direction)


def placing(elements: Callable[..., Floats]) -> Callable[..., Floats]:
    """Turn an array into a planner with the same options, which returns its elements' x."""

    @functools.wraps(elements)
    def place(scenario: Scenario, devices: Floats, **options: Any) -> Floats:
        return elements(scenario, **options)[:, 0]

    return place


def left_out(scenario: Scenario) -> list[str]:
    """The fields of the link factors that act on the pinching antennas, and not on an array."""
    return [each.field for each in scenario.factors if not each.on_arrays(scenario)]


def unsaid(scenario: Scenario) -> str:
    """What to tell a user who has not said whether their channel acts on arrays, or ""."""
    if all(each.on_arrays(scenario) is not None for each in scenario.factors):
        return ""
    return (
        f"channel={scenario.channel!r} does not act on the fixed array, which may flatter it. Say "
        "whether it should, with register_channel(..., on_arrays=True or False)."
    )


def left_out_in(remarks: Iterable[str]) -> str:
    """Return the link factors that a fixed array's remarks say it goes without, or "".

    Stored results keep only the remarks, and must open where a user's channel is not registered.
    """
    for text in remarks:
        if text.startswith(_LEAVES_OUT):
            return text.removeprefix(_LEAVES_OUT).removesuffix(".")
    return ""


def remarks(scenario: Scenario, array: "FixedArray") -> list[str]:
    """List what a reader has to know about an array's results."""
    elements = array.elements
    found = []
    if spared := " and ".join(left_out(scenario)):
        found.append(f"{_LEAVES_OUT}{spared}.")
    if reason := unsaid(scenario):
        found.append(reason)
    beyond = np.abs(elements - [scenario.length / 2, 0]) - [scenario.length / 2, scenario.width / 2]
    if beyond.max() > scenario.height / 10:
        found.append(f"Its elements reach {beyond.max():.3g} m beyond the room.")
    if scenario.goal.sees_state and not OBJECTIVES.is_shipped(scenario.objective):
        found.append(
            "The problem sees the elements of each chain as the antennas of one guide."
            if array.size
            else "The problem sees each element as the one antenna of a guide."
        )
    is_compact = np.ptp(elements, axis=0).max() < scenario.height
    if scenario.access == "zf" and is_compact and scenario.n_devices > 1:
        found += [_NULLS_BADLY] if scenario.goal.has_rates(scenario) else []
    return found


@functools.lru_cache(maxsize=16)
def _as_guides(scenario: Scenario, ys: tuple[float, ...], antennas: int = 1) -> Scenario:
    fields = changed_fields(scenario) | {
        "n_waveguides": len(ys),
        "n_antennas": antennas,
        "arrangement": "parallel",
        "waveguide_y_m": ys,
        "n_slots": None,
        "slot_offsets_m": None,
    }
    return unchecked(fields)  # these guides may coincide, and be more than a scenario allows


def as_guides(scenario: Scenario, elements: Floats) -> Scenario:
    """The scenario in which each element is the one antenna of a guide at its y."""
    return _as_guides(scenario, tuple(elements[:, 1].tolist()))


def for_drawing(scenario: Scenario, elements: Floats) -> Scenario:
    """`as_guides`, with the arrangement "array", for which figures draw no waveguide."""
    return unchecked(changed_fields(as_guides(scenario, elements)) | {"arrangement": "array"})


def _factor(
    scenario: Scenario, factor: LinkFactor, elements: Floats, devices: Floats, keys: Any
) -> np.ndarray:
    """Return one factor (B, M, E) on the array's links."""
    if not factor.is_drawn_along_a_line:
        x = np.tile(elements[:, 0], (len(devices), 1))
        return factor.of(as_guides(scenario, elements), devices, x, keys)
    # Such a factor has no preferred direction, so turn the room until the array lies along x.
    if np.ptp(elements[:, 1]):
        corner = np.array([0, scenario.width / 2])
        devices = (devices + corner)[..., ::-1]
        elements = (elements + corner)[:, ::-1]
    beside = np.ascontiguousarray(devices - [0, elements[0, 1]])
    x = np.tile(elements[:, 0], (len(devices), 1))
    return factor.of(_as_guides(scenario, (0.0,)), beside, x, keys)


class FixedArray:
    """An array in a scenario, as the `Hardware` of a search.

    Its placement is a row of its elements' x, then any phase shifts in radians, and then any
    variables' codes. A setting is those phase shifts over π.
    """

    radian = 1 / np.pi

    def __init__(self, room: Scenario, elements: Floats, chains: int | None = None) -> None:
        self.elements = elements
        self.chains = chains or len(elements)
        self._room = room
        ys = elements[:, 1].reshape(self.chains, -1)
        self.scenario = _as_guides(room, tuple(ys.mean(axis=1).tolist()), ys.shape[1])
        self.size = len(elements) if self.chains < len(elements) else 0

    def links(self, devices: Floats, keys: Keys | None) -> channel.Complexes:
        """Return each element's link (B, M, E) with all the power, and no phase shift."""
        if keys is None and len(devices) > 1 and (devices == devices[0]).all():
            return self.links(devices[:1], None).repeat(len(devices), axis=0)
        room = self._room
        distances = channel.distances(as_guides(room, self.elements), devices, self.elements[:, 0])
        links: Any = np.exp(2j * np.pi * distances / room.wavelength) / distances
        for factor in room.factors:
            if factor.on_arrays(room) and (keys is not None or factor.is_known):
                links *= _factor(room, factor, self.elements, devices, keys)
        return links * np.sqrt(room.gain_scale * room.n_antennas)[:, None]

    def placed(self, settings: Floats) -> Floats:
        shifts = np.pi * ((settings + 1) % 2 - 1)
        return np.hstack([np.tile(self.elements[:, 0], (len(settings), 1)), shifts])

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        links = self.links(devices, keys)
        if self.size:
            links *= np.exp(1j * np.pi * settings)[:, None] / np.sqrt(self.scenario.n_antennas)
        return State(self.scenario, devices, np.tile(self.elements, (len(links), 1, 1)), links)

    def chosen(self, placement: Floats) -> dict[str, np.ndarray]:
        """Return the phase shifts and the variables of placements (B, ...), by name."""
        count = len(self.elements)
        found = {PHASE_SHIFTS: placement[:, count : count + self.size]} if self.size else {}
        sets = self.scenario.goal.variables_in(self.scenario)
        return found | sets.decoded(placement[:, count + self.size :])

    def judged(self, rooms: Rooms, placement: Floats) -> channel.Complexes | State:
        """Return the channel H (B, chains, M) of a placement in each room, or a problem's state."""
        variables = self.chosen(placement)
        shifts = variables.pop(PHASE_SHIFTS) if self.size else placement[:, :0]
        state = self.states(rooms.later, rooms.keys, shifts / np.pi)
        if self.scenario.goal.sees_state:
            return with_variables(state, variables)
        return np.array(state.channel, order="C")
