"""Trimming on the feedback that an agent gets, at every step: no learning."""

import numpy as np

from pinch_env import channel, placement, trimming
from pinch_env._checks import Floats
from pinch_env.scenario import Scenario

# Distances from its place above the devices, in heights, at which an antenna starts to drift
# back as it trims, and at which it gives up trimming and runs.
_DRIFT, _RUN = 0.1, 0.5


def move(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    terms: channel.Complexes,
    reach: float,
    *,
    wavelengths: float = 16.0,
) -> Floats:
    """One pass of trimming within ±`wavelengths` or the reach, staying near the devices."""
    window = min(trimming.checked_window(wavelengths), max(reach / scenario.wavelength, 1 / 32))
    gap = placement.above(scenario, devices) - positions
    drift = np.sign(gap) * (np.abs(gap) > _DRIFT * scenario.height) * window * scenario.wavelength
    trimmed = trimming.trim(
        scenario, devices, positions, window, terms=terms, centres=positions + drift, reach=reach
    )
    return np.where(np.abs(gap) > _RUN * scenario.height, gap, trimmed - positions)
