"""Phase trimming: one pass that moves each antenna to the best fringe nearby."""

import math

import numpy as np

from pinch_env.checks import Floats, real_number
from pinch_env.kernels import scan
from pinch_env.physics import geometry, links
from pinch_env.physics.channel import Complexes
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search.candidates import in_windows
from pinch_env.search.coordinate_ascent import coordinate_ascent
from pinch_env.search.state_evaluator import evaluator_for

DEFAULT_WAVELENGTHS = 4.0
_STEPS_A_WAVELENGTH = 32


def checked_window(wavelengths: float) -> float:
    return real_number("wavelengths", wavelengths, 1 / _STEPS_A_WAVELENGTH, 1000)


def judged_by(scenario: Scenario, allocation: str) -> str:
    """Return the allocation by which `PhaseTrim` scores. In the paper's system it is optimal."""
    return "optimal" if scenario.is_max_min_on_one_guide else allocation


def trim(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    wavelengths: float = DEFAULT_WAVELENGTHS,
    *,
    terms: Complexes | None = None,
    centres: Floats | None = None,
    reach: float = math.inf,
    allocation: str = "optimal",
    softness: float = 0.0,
    held: Placement | None = None,
) -> Floats:
    """Sorted `positions` (B, K·N), each moved in turn by up to `wavelengths`, on a λ/32 grid.

    An antenna goes where the score under this `allocation` is highest. The links come from
    `devices` (B, M, 2), unless measured `terms` are given. `centres` shifts the windows, and
    `reach` caps the moves, in metres. `softness` is that of `score_merit`. A problem's
    variables stay as `held` has them, or else in the middle of their sets.
    """
    steps = math.floor(checked_window(wavelengths) * _STEPS_A_WAVELENGTH)
    offsets = np.arange(-steps, steps + 1.0) * (scenario.wavelength / _STEPS_A_WAVELENGTH)
    centres = positions if centres is None else centres
    if not (scenario.fits_papers_kernels and allocation == "optimal"):
        held = Placement.at_middle(scenario, positions) if held is None else held
        whole = held.moved_to(positions)
        out = np.empty_like(positions)
        step = max(1, 2**17 // (len(offsets) * scenario.n_devices))  # keeps memory flat
        for part in (slice(first, first + step) for first in range(0, len(out), step)):
            known = None if terms is None else terms[part]
            own = evaluator_for(scenario, devices[part], whole[part], allocation, softness, known)
            out[part] = coordinate_ascent(own, in_windows(scenario, centres[part], offsets, reach))
        return out
    return scan.trim(
        scenario.link,
        scenario.gain_scale,
        scenario.spacing,
        scenario.guide_length,
        *geometry.of(scenario, devices),
        positions,
        links.line_of_sight(scenario, devices, positions) if terms is None else terms,
        centres,
        offsets,
        reach,
    )
