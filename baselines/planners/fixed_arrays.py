"""Fixed arrays of E elements at the guides' height, each with a radio chain of its own.

    h = sqrt(η E_m / σ²) exp(jkr) / r

An array is a function from a scenario and its options to each element's x and y, shape (E, 2).
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel, factors
from pinch_env.physics.state import State
from pinch_env.scenario import Scenario, changed_fields, unchecked
from pinch_env.tables import OBJECTIVES


def _on_the_middle(x: np.ndarray) -> Floats:
    return np.column_stack([x, np.zeros_like(x)])


def conventional(scenario: Scenario) -> Floats:
    """The paper's scheme (c): K·N elements at the feed, the minimum spacing apart."""
    return _on_the_middle(np.arange(scenario.n_waveguides * scenario.n_antennas) * scenario.spacing)


def centred(scenario: Scenario) -> Floats:
    """The field's usual rival: K·N elements λ/2 apart along x, above the middle of the room."""
    steps = np.arange(scenario.n_waveguides * scenario.n_antennas)
    return _on_the_middle(scenario.length / 2 + (steps - steps.mean()) * scenario.wavelength / 2)


def placing(elements: Callable[..., Floats]) -> Callable[..., Floats]:
    """Turn an array into a planner with the same options, which returns its elements' x."""

    @functools.wraps(elements)
    def place(scenario: Scenario, devices: Floats, **options: Any) -> Floats:
        return elements(scenario, **options)[:, 0]

    return place


def remarks(scenario: Scenario, elements: Floats) -> list[str]:
    found = []
    if spared := " and ".join(each.field for each in scenario.factors if not each.on_arrays):
        found.append(f"It has no waveguide, so its links leave out {spared}.")
    if scenario.goal.sees_state and not OBJECTIVES.is_shipped(scenario.objective):
        found.append(f"The problem sees it as {len(elements)} guides with one antenna each.")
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


@functools.lru_cache(maxsize=16)
def along_the_middle(scenario: Scenario) -> Scenario:
    """The same room with one line at y = 0, for an array's geometry and factors."""
    kept = ["n_devices", "length", "width", "height", "carrier_hz"]
    kept += [name for each in scenario.factors if each.on_arrays for name in each.fields]
    return Scenario(n_antennas=1, **{name: getattr(scenario, name) for name in kept})


def judged(rooms: Rooms, elements: Floats, placement: Floats) -> channel.Complexes | State:
    """Return the array's channel H (B, E, M), or for a problem its state.

    `placement` has a row of the elements' x for each room, and then any variables' codes.
    """
    scenario = rooms.scenario
    line = along_the_middle(rooms.scenario)
    positions = np.ascontiguousarray(placement[:, : len(elements)])
    distances = channel.distances(line, rooms.later, positions)
    links = np.exp(2j * np.pi * distances / scenario.wavelength) / distances
    factor = factors.product(line, rooms.later, positions, rooms.keys)
    if factor is not None:
        links *= factor
    links *= np.sqrt(scenario.gain_scale * scenario.n_antennas)[:, None]
    if not scenario.goal.sees_state:
        return np.ascontiguousarray(links.swapaxes(1, 2))
    guides = as_guides(scenario, elements)
    variables = scenario.goal.variables_in(guides).decoded(placement[:, len(elements) :])
    return State(guides, rooms.later, np.tile(elements, (len(links), 1, 1)), links, variables)
