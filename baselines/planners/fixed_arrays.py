"""Fixed arrays of E elements at the guides' height, each with a radio chain of its own.

    h = sqrt(η E_m / σ²) exp(jkr) / r

An array is a function from a scenario and its options to each element's x and y, shape (E, 2).
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pinch_env.checks import Floats, one_of, real_number, whole_number
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.physics.state import State
from pinch_env.scenario import MAX_ANTENNAS, MAX_GUIDES, Scenario, changed_fields, unchecked
from pinch_env.tables import OBJECTIVES

_LEAVES_OUT = "It has no waveguide, so its links leave out "  # stored results have these words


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
) -> Floats:
    """A line of `elements` along the `axis`, `spacing` metres apart, with its centre at (x, y).

    The defaults are those of `centred`.
    """
    count = scenario.n_waveguides * scenario.n_antennas if elements is None else elements
    steps = np.arange(whole_number("elements", count, 1, MAX_ANTENNAS * MAX_GUIDES))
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


def remarks(scenario: Scenario, elements: Floats) -> list[str]:
    found = []
    if spared := " and ".join(left_out(scenario)):
        found.append(f"{_LEAVES_OUT}{spared}.")
    if reason := unsaid(scenario):
        found.append(reason)
    beyond = np.abs(elements - [scenario.length / 2, 0]) - [scenario.length / 2, scenario.width / 2]
    if beyond.max() > scenario.height / 10:
        found.append(f"Its elements reach {beyond.max():.3g} m beyond the room.")
    if scenario.goal.sees_state and not OBJECTIVES.is_shipped(scenario.objective):
        found.append("The problem sees each element as the one antenna of a guide.")
    return found


@functools.lru_cache(maxsize=16)
def _as_guides(scenario: Scenario, ys: tuple[float, ...]) -> Scenario:
    fields = changed_fields(scenario) | {
        "n_waveguides": len(ys),
        "n_antennas": 1,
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


def _factor(rooms: Rooms, factor: LinkFactor, elements: Floats) -> np.ndarray:
    """Return one factor (B, M, E) on the array's links."""
    scenario = rooms.scenario
    devices = rooms.later
    if not factor.is_drawn_along_a_line:
        x = np.tile(elements[:, 0], (len(devices), 1))
        return factor.of(as_guides(scenario, elements), devices, x, rooms.keys)
    # Such a factor has no preferred direction, so turn the room until the array lies along x.
    if np.ptp(elements[:, 1]):
        corner = np.array([0, scenario.width / 2])
        devices = (devices + corner)[..., ::-1]
        elements = (elements + corner)[:, ::-1]
    beside = np.ascontiguousarray(devices - [0, elements[0, 1]])
    x = np.tile(elements[:, 0], (len(devices), 1))
    return factor.of(_as_guides(scenario, (0.0,)), beside, x, rooms.keys)


def judged(rooms: Rooms, elements: Floats, placement: Floats) -> channel.Complexes | State:
    """Return the array's channel H (B, E, M), or for a problem its state.

    `placement` has a row of the elements' x for each room, and then any variables' codes.
    """
    scenario = rooms.scenario
    guides = as_guides(scenario, elements)
    distances = channel.distances(guides, rooms.later, elements[:, 0])
    links = np.exp(2j * np.pi * distances / scenario.wavelength) / distances
    for factor in scenario.factors:
        if factor.on_arrays(scenario):
            links *= _factor(rooms, factor, elements)
    links *= np.sqrt(scenario.gain_scale * scenario.n_antennas)[:, None]
    if not scenario.goal.sees_state:
        return np.ascontiguousarray(links.swapaxes(1, 2))
    variables = scenario.goal.variables_in(guides).decoded(placement[:, len(elements) :])
    return State(guides, rooms.later, np.tile(elements, (len(links), 1, 1)), links, variables)
