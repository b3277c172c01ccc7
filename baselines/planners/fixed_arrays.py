"""Fixed arrays of K·N elements at the guides' height, each with a radio chain of its own.

h = sqrt(η E_m / σ²) exp(jkr) / r
"""

import functools

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import access, channel, factors
from pinch_env.scenario import Scenario


def _elements(scenario: Scenario) -> Floats:
    """Number the K·N elements from 0."""
    return np.arange(scenario.n_waveguides * scenario.n_antennas, dtype=np.float64)


def conventional(scenario: Scenario, devices: Floats) -> Floats:
    """The paper's scheme (c): at the feed, the minimum spacing apart."""
    return _elements(scenario) * scenario.spacing


def centred(scenario: Scenario, devices: Floats) -> Floats:
    """The field's usual rival: λ/2 apart along x, above the middle of the room."""
    return (
        scenario.length / 2
        + (_elements(scenario) - _elements(scenario).mean()) * scenario.wavelength / 2
    )


def refusal(scenario: Scenario) -> str:
    reason = access.refusal(scenario, len(_elements(scenario)))
    return f"has a feed for each element, and {reason}" if reason else ""


def remarks(scenario: Scenario) -> list[str]:
    spared = " and ".join(each.field for each in scenario.factors if not each.on_arrays)
    return [f"It has no waveguide, so its links leave out {spared}."] if spared else []


@functools.lru_cache(maxsize=16)
def along_the_middle(scenario: Scenario) -> Scenario:
    """The same room with one line at y = 0, for an array's geometry and factors."""
    kept = ["n_devices", "length", "width", "height", "carrier_hz"]
    kept += [name for each in scenario.factors if each.on_arrays for name in each.fields]
    return Scenario(n_antennas=1, **{name: getattr(scenario, name) for name in kept})


def matrix(rooms: Rooms, positions: Floats) -> channel.Complexes:
    """Return the channel H (B, K·N, M) of elements at `positions` (B, K·N) along y = 0."""
    scenario = rooms.scenario
    line = along_the_middle(rooms.scenario)
    distances = channel.distances(line, rooms.later, positions)
    links = np.exp(2j * np.pi * distances / scenario.wavelength) / distances
    factor = factors.product(line, rooms.later, np.ascontiguousarray(positions), rooms.keys)
    if factor is not None:
        links *= factor
    return np.ascontiguousarray(
        links.swapaxes(1, 2) * np.sqrt(scenario.gain_scale * scenario.n_antennas)
    )
