"""Fixed arrays of E elements at one height, which is the scenario's `height` unless it is given.

    h = sqrt(η E_m / σ²) exp(jkr) / r

Each element has a radio chain of its own. In a hybrid array, each of R chains feeds E/R neighbours
through phase shifters, with equal power.

An array is a function from a scenario and its options to each element's x, y and z (E, 3).
"""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from baselines.planners import unused_feeds
from pinch_env.checks import Floats, one_of, real_number, whole_number
from pinch_env.draws import Keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel, factors, point_links
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.physics.placement import Placement
from pinch_env.physics.state import State
from pinch_env.physics.variables import Interval, Variables
from pinch_env.scenario import (
    LEAST_CLEARANCE_M,
    MAX_ANTENNAS,
    MAX_GUIDES,
    Scenario,
    changed_fields,
    unchecked,
)
from pinch_env.scenario.tables import OBJECTIVES

PHASE_SHIFTS = "phase_shifts"
MOST_PHASE_SHIFTERS = 256
MOST_CHAINS_OF_A_PROBLEM = 4096  # a problem may well make a matrix of chains × chains
MOST_LINKS = 2**22
_LEAVES_OUT = "It has no waveguide, so its links leave out "  # stored results have these words
_NULLS_BADLY = (
    "Zero forcing wastes most of a compact array's power, which inflates any gain over it; "
    'compare under access="sdma".'
)


def _height(scenario: Scenario, given: float | None) -> float:
    height = scenario.height if given is None else real_number("height", given, 1e-6, 1e4)
    if np.abs(scenario.device_heights - height).min() < LEAST_CLEARANCE_M:
        raise ValueError(f"a device could touch an array at a height of {height:g} m, its own")
    return height


def conventional(scenario: Scenario) -> Floats:
    """The paper's scheme (c): K·N elements at the feed, the minimum spacing apart."""
    steps = np.arange(scenario.n_waveguides * scenario.n_antennas)
    feed = np.array([0, 0, _height(scenario, None)])
    return feed + np.outer(steps, [scenario.spacing, 0, 0])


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
    height: float | None = None,
) -> Floats:
    """A line of `elements` along the `axis`, `spacing` metres apart, centred on (x, y, height).

    With fewer `chains` than elements it is a hybrid array. The defaults are those of `centred`.
    """
    count = scenario.n_waveguides * scenario.n_antennas if elements is None else elements
    steps = np.arange(whole_number("elements", count, 1, MAX_ANTENNAS * MAX_GUIDES))
    if chains is not None and whole_number("chains", chains, 1, len(steps)) < len(steps):
        if len(steps) % chains:
            raise ValueError(f"chains={chains} must divide the array's {len(steps)} elements")
        whole_number("a hybrid array's elements", len(steps), 1, MOST_PHASE_SHIFTERS)
    if scenario.goal.sees_state:
        what = f"under objective={scenario.objective!r}, an array's radio chains"
        whole_number(what, chains or len(steps), 1, MOST_CHAINS_OF_A_PROBLEM)
    if elements is not None:
        whole_number("an array's elements × devices", count * scenario.n_devices, 1, MOST_LINKS)
    half = scenario.width / 2
    centre = (
        real_number("x", scenario.length / 2 if x is None else x, 0, scenario.length),
        real_number("y", y, -half, half),
        _height(scenario, height),
    )
    apart = (
        scenario.wavelength / 2 if spacing is None else real_number("spacing", spacing, 1e-9, 1e4)
    )
    direction = (1, 0, 0) if one_of("axis", axis, ("x", "y")) == "x" else (0, 1, 0)
    return centre + np.outer((steps - steps.mean()) * apart, direction)


def left_out(scenario: Scenario) -> list[str]:
    """The fields of the link factors that act on the pinching antennas, and not on an array."""
    return [each.field for each in scenario.factors if not each.on_arrays(scenario)]


def warnings_for(scenario: Scenario, array: "FixedArray") -> list[str]:
    """List what makes a comparison with the array unfair, and what the user can do about it."""
    found = []
    if any(each.on_arrays(scenario) is None for each in scenario.factors):
        found.append(
            f"channel={scenario.channel!r} does not act on the fixed array, which may flatter it. "
            "Say whether it should, with register_channel(..., on_arrays=True or False)."
        )
    is_open = scenario.goal.sees_state and array.chains > 1
    # Samples on which no feed matters show nothing.
    if is_open and 0 < (unused := unused_feeds.count(scenario, array)) < array.chains:
        found.append(
            f"The problem ignores {unused} of this array's {array.chains} feeds, which inflates "
            f"any gain over it; compare with array:chains={scenario.n_waveguides}, which has one "
            "feed for each guide."
        )
    return found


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
    elements = array.elements[:, :2]
    clearance = array.scenario.clearance
    found = []
    if spared := " and ".join(left_out(scenario)):
        found.append(f"{_LEAVES_OUT}{spared}.")
    found += warnings_for(scenario, array)
    beyond = np.abs(elements - [scenario.length / 2, 0]) - [scenario.length / 2, scenario.width / 2]
    if beyond.max() > clearance / 10:
        found.append(f"Its elements reach {beyond.max():.3g} m beyond the room.")
    if scenario.goal.sees_state and not OBJECTIVES.is_shipped(scenario.objective):
        found.append(
            "The problem sees the elements of each chain as the antennas of one guide."
            if array.size
            else "The problem sees each element as the one antenna of a guide."
        )
    is_compact = np.ptp(elements, axis=0).max() < clearance
    if scenario.access == "zf" and is_compact and scenario.n_devices > 1:
        found += [_NULLS_BADLY] if scenario.goal.has_rates(scenario) else []
    return found


@functools.lru_cache(maxsize=16)
def _as_guides(
    scenario: Scenario, ys: tuple[float, ...], height: float, antennas: int = 1
) -> Scenario:
    fields = changed_fields(scenario) | {
        "n_waveguides": len(ys),
        "n_antennas": antennas,
        "arrangement": "parallel",
        "waveguide_y_m": ys,
        "waveguides": None,
        "height": float(height),
        "n_slots": None,
        "slot_offsets_m": None,
    }
    return unchecked(fields)  # these guides may coincide, and be more than a scenario allows


def as_guides(scenario: Scenario, elements: Floats) -> Scenario:
    """The scenario in which each element is the one antenna of a guide at its y."""
    return _as_guides(scenario, tuple(elements[:, 1].tolist()), elements[0, 2])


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
    elements, height = elements[:, :2], elements[0, 2]
    if np.ptp(elements[:, 1]):
        corner = np.array([0, scenario.width / 2])
        devices = (devices + corner)[..., ::-1]
        elements = (elements + corner)[:, ::-1]
    beside = np.ascontiguousarray(devices - [0, elements[0, 1]])
    x = np.tile(elements[:, 0], (len(devices), 1))
    return factor.of(_as_guides(scenario, (0.0,), height), beside, x, keys)


class FixedArray:
    """An array in a scenario, as the `Hardware` of a search.

    Its placement has the elements' x as positions, and any phase shifts as its first variable. A
    setting is those phase shifts over π.
    """

    radian = 1 / np.pi

    def __init__(self, room: Scenario, elements: Floats, chains: int | None = None) -> None:
        self.elements = elements
        self.chains = chains or len(elements)
        self.room = room
        ys = elements[:, 1].reshape(self.chains, -1)
        middles = tuple(ys.mean(axis=1).tolist())
        self.scenario = _as_guides(room, middles, elements[0, 2], ys.shape[1])
        self.size = len(elements) if self.chains < len(elements) else 0

    def links(self, devices: Floats, keys: Keys | None) -> channel.Complexes:
        """Return each element's link (B, M, E) with all the power, and no phase shift."""
        if keys is None and len(devices) > 1 and (devices == devices[0]).all():
            return self.links(devices[:1], None).repeat(len(devices), axis=0)
        room = self.room
        distances = channel.distances(as_guides(room, self.elements), devices, self.elements[:, 0])
        links: Any = channel.term(room, distances, np.zeros(1))  # no waveguide leads to an element
        for factor in room.factors:
            if factor.on_arrays(room) and (keys is not None or factor.is_known):
                links *= _factor(room, factor, self.elements, devices, keys)
        return links * np.sqrt(room.gain_scale * room.n_antennas)[:, None]

    @functools.cached_property
    def variables(self) -> Variables:
        """Its phase shifts, if it has any, and then the problem's own variables."""
        own = self.scenario.goal.variables_in(self.scenario)
        if not self.size:
            return own
        name = f"array_{PHASE_SHIFTS}" if PHASE_SHIFTS in own.sets else PHASE_SHIFTS
        return Variables({name: Interval(-np.pi, np.pi, self.size), **own.sets})

    def placement(self, settings: Floats, sets: Variables, numbers: Floats | None) -> Placement:
        x = np.tile(self.elements[:, 0], (len(settings), 1))
        if self.size:
            shifts = (settings + 1) % 2 - 1
            numbers = shifts if numbers is None else np.hstack([shifts, numbers])
        return Placement(x, sets=self.variables, numbers=numbers)

    def states(self, devices: Floats, keys: Keys | None, settings: Floats) -> State:
        links = self.links(devices, keys)
        shifts: Any = np.ones((len(links), 1))
        if self.size:
            shifts = np.exp(1j * np.pi * settings) / np.sqrt(self.scenario.n_antennas)
            links *= shifts[:, None]
        antennas = np.tile(self.elements[:, :2], (len(links), 1, 1))
        return State(self.scenario, devices, antennas, links, {}, "optimal", shifts, self._radiate)

    def _radiate(self, shifts: Any, points: Floats, carriers: list[float]) -> list[Any]:
        x = np.tile(self.elements[:, 0], (len(points), 1))
        found = point_links.links(self._without_guides, x, points, carriers)
        return [each * shifts[:, None] for each in found]

    @functools.cached_property
    def _without_guides(self) -> Scenario:
        """Each element as the antenna of a guide that adds no phase, no loss and no factor."""
        room = self.room
        fields = changed_fields(as_guides(room, self.elements))
        fields |= factors.switched_off(each for each in room.factors if not each.on_arrays(room))
        return unchecked(fields | {"refractive_index": 0.0, "waveguide_loss_db_per_m": 0.0})

    def judged(self, rooms: Rooms, placement: Placement) -> channel.Complexes | State:
        """Return the channel H (B, chains, M) of a placement in each room, or a problem's state."""
        numbers = np.empty((len(placement), 0)) if placement.numbers is None else placement.numbers
        shifts, of_problem = np.split(numbers, [self.size], axis=1)
        state = self.states(rooms.later, rooms.keys, shifts)
        if self.scenario.goal.sees_state:
            sets = list(placement.sets.sets.items())[bool(self.size) :]
            return Variables(dict(sets)).applied(state, of_problem)
        return np.array(state.channel, order="C")
