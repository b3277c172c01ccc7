"""`feature-sum`: the fringe network's features, without its weights.

Each antenna takes the move with the best plain sum, over the devices, of the changes it brings.
"""

import numpy as np

from baselines.controls.move_features import FORBIDDEN, AntennaMoves, move_grid, peak, slice_size
from baselines.controls.tuning_cases import tuning_case
from pinch_env.checks import Floats, real_number
from pinch_env.episodes.sensing import Known
from pinch_env.physics import channel, links, placement
from pinch_env.scenario import Scenario

ONE_STEP_WAVELENGTHS = 16  # the longest moves of the network in one step
TUNED = {
    "still": 256,
    "obstacles": 2,
    "uncertain": 16,
    "shadows": 4,
    "moving": 16,
    "delayed": 16,
    "noisy": 16,
    "interference": 128,
    "fading": 2,
    "least-power": 128,
}
_SIGNS = np.array([1, 1, 0, 0, -1, 0], np.float32)  # alignment and path gain help; overlap hurts


def move(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    terms: channel.Complexes,
    reach: float,
    *,
    wavelengths: float | None = None,
) -> Floats:
    """Return the moves (B, K·N) of a pass over the antennas, in ±`wavelengths` and `reach`."""
    window = TUNED[tuning_case(scenario)] if wavelengths is None else wavelengths
    window = min(real_number("wavelengths", window, 1e-3, 256), reach / scenario.wavelength)
    if not window:
        return np.zeros_like(positions)
    moves = np.array(move_grid(window))
    moved = positions.copy()
    terms = terms.copy()
    rows = slice_size(scenario, moves)
    for first in range(0, len(moved), rows):
        part = slice(first, first + rows)
        antennas = AntennaMoves(
            scenario, Known(devices[part], moved[part], terms[part]), moves, reach
        )
        for antenna in range(scenario.n_positions):
            features = antennas.features(antenna)
            sums = _SIGNS[: features.changes.shape[2]] @ features.changes.sum(axis=1)
            best = peak(moves, np.where(features.allowed, sums, np.float32(FORBIDDEN)))
            antennas.move(antenna, best * scenario.wavelength)
    return moved - positions


def from_above(
    scenario: Scenario, devices: Floats, *, wavelengths: float = ONE_STEP_WAVELENGTHS
) -> Floats:
    """Place the antennas `above`, and then `move` once on the links that the layout gives."""
    start = placement.above(scenario, devices[None])
    terms = links.terms(scenario, devices[None], start)
    return (start + move(scenario, devices[None], start, terms, np.inf, wavelengths=wavelengths))[0]
