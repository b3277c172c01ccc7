"""Measuring each link, where geometry alone cannot tell its phase."""

import numpy as np

from pinch_env import draws
from pinch_env.episodes.effects import position_error
from pinch_env.physics import factors
from pinch_env.physics.channel import Complexes
from pinch_env.scenario import Scenario


def are_needed(scenario: Scenario) -> bool:
    return bool(position_error.deviation(scenario) or factors.are_random(scenario))


def measured(
    scenario: Scenario, keys: draws.Keys, step: int | np.ndarray, terms: Complexes
) -> Complexes:
    """What the base station knows of the links' `terms` (B, M, N) at this step.

    With exact positions and no random factor it computes them. Otherwise each device sends
    `pilot_symbols` symbols at its own power to one antenna at a time, and the least-squares
    estimate carries the receiver's noise: its SNR is pilot_symbols · η E_m |term|² / σ².
    """
    if not (are_needed(scenario) and keys.any()):
        return terms
    snr = scenario.pilot_symbols * scenario.n_antennas * scenario.gain_scale[:, None]
    noise = draws.complex_normal(keys, draws.Stream.PILOT, terms.shape[1:], block=step)
    return terms + noise / np.sqrt(2 * snr)
