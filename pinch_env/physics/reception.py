"""Placing antennas by what each node should receive. No objective is asked.

Each antenna in turn takes the candidate place with the most

    Σ_m w_m ln(1 + ‖h_m‖²) + v ln det(I + HᴴH)

A weight w_m above 0 serves node m, and one below 0 nulls it. A v above 0 keeps the nodes' channels
apart, as beams for several users need, and one below 0 makes them alike.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import fringes as kernel
from pinch_env.physics import links, placement
from pinch_env.scenario import Scenario

_ROUGH_POINTS_A_HEIGHT = 5
_MOST_ROUGH_POINTS = 512
_WINDOW_POINTS = 769
_FINE = ((1 / 8, 33, 8), (1 / 64, 17, 8))  # wavelengths to each side, points, and passes
_LINKS = 2**18  # at a time, which keeps memory flat


def _table(scenario: Scenario, devices: Floats, along: Floats, held: np.ndarray) -> np.ndarray:
    """Return the links (B, M, K·N, C) of each antenna's candidates, `along` (B, K·N, C) its guide.

    `held` (B, M, K·N) are the factors that do not change from one candidate to the next.
    """
    places = placement.in_room(scenario, along.reshape(len(along), scenario.n_waveguides, -1))
    table = links.line_of_sight(scenario, devices, places)
    for factor in scenario.factors:
        if factor.is_known and factor.is_local:
            table *= factor.of(scenario, devices, places, None)
    table = table.reshape(*devices.shape[:2], *along.shape[1:])
    table *= held[..., None]
    return table


def _held(scenario: Scenario, devices: Floats, along: Floats) -> np.ndarray:
    """Return the links' scale, with the factors that depend on the whole placement `along`."""
    found = np.sqrt(scenario.gain_scale)[None, :, None]
    for factor in scenario.factors:
        if factor.is_known and not factor.is_local:
            places = placement.in_room(
                scenario, along.reshape(len(along), scenario.n_waveguides, -1)
            )
            found = found * factor.of(scenario, devices, placement.pushed(scenario, places), None)
    return found


def _for_path_loss(scenario: Scenario, devices: Floats, weights: Floats) -> Floats:
    """Return distances from the feeds (B, K·N), chosen from `above` with all phases aligned.

    A node is nulled by phases or by a beam, and not by distance, unless there is one antenna.
    """
    length = scenario.guide_length
    count = min(math.ceil(_ROUGH_POINTS_A_HEIGHT * length / scenario.height), _MOST_ROUGH_POINTS)
    start = placement.from_feeds(scenario, placement.above(scenario, devices))
    start = start.reshape(len(devices), -1)
    along = np.empty((*start.shape, count + 2))
    along[..., 0] = start
    along[..., 1:] = np.linspace(0, length, count + 1)
    sizes = np.abs(_table(scenario, devices, along, _held(scenario, devices, start))) + 0j
    picks = np.zeros(start.shape, np.int64)
    served = np.maximum(weights, 0) if scenario.n_positions > 1 else weights
    kernel.choose(sizes, along, served, picks, scenario.n_waveguides, 0.0, 3)
    return np.take_along_axis(along, picks[..., None], axis=2)[..., 0]


def _placed(
    scenario: Scenario, devices: Floats, shifts: Floats, weights: Floats, wavelengths: float
) -> Floats:
    length = scenario.guide_length
    reach = min(wavelengths * scenario.wavelength, length / 2)
    centres = np.clip(_for_path_loss(scenario, devices, weights) + shifts, reach, length - reach)
    held = _held(scenario, devices, centres)
    stages = [(reach, _WINDOW_POINTS, 3)]
    stages += [(share * scenario.wavelength, points, passes) for share, points, passes in _FINE]
    for stage, (half, points, passes) in enumerate(stages):
        along = np.clip(centres[..., None] + np.linspace(-half, half, points), 0, length)
        picks = np.full(centres.shape, points // 2 if stage else -1)
        table = _table(scenario, devices, along, held)
        kernel.choose(table, along, weights, picks, scenario.n_waveguides, scenario.spacing, passes)
        centres = np.take_along_axis(along, picks[..., None], axis=2)[..., 0]
    return placement.in_room(scenario, centres.reshape(len(devices), scenario.n_waveguides, -1))


def placed(
    scenario: Scenario, devices: Floats, shifts: Floats, weights: Floats, wavelengths: float
) -> Floats:
    """Return positions (B, K·N) for devices (B, M, 2), with `weights` (B, M + 1) as w and v.

    The antennas first go where the path loss suits the weights, and on by `shifts` (B, K·N) metres.
    Each then takes its best fringe within so many `wavelengths`, and its best place in that fringe.
    """
    step = max(1, _LINKS // (scenario.n_devices * scenario.n_positions * _WINDOW_POINTS))
    parts = (slice(first, first + step) for first in range(0, len(devices), step))
    return np.concatenate(
        [_placed(scenario, devices[p], shifts[p], weights[p], wavelengths) for p in parts]
    )
