"""Trimming on the feedback that an agent gets, at every step: no learning."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.controls.tuning_cases import tuning_case
from pinch_env.checks import Floats, real_number
from pinch_env.physics import channel, geometry, links, placement
from pinch_env.scenario import Scenario
from pinch_env.search import trimming


class Tuning(NamedTuple):
    wavelengths: float
    """The trimming window, to each side."""
    drift: float
    """Heights from its place above the devices at which an antenna drifts back as it trims."""
    run: float
    """Heights from that place at which it gives up trimming and runs."""
    dark: float = 0.3
    """The share of its amplitude below which a device is in shadow."""
    leash: float = 0.0
    """Shadow widths that an antenna may stray before `drift` and `run` count."""
    hop: float = 1.0
    """Shadow widths in a hop out of a shadow."""
    softness: float = 0.0
    """Under interference, rates within so many bit/s/Hz of the least count too."""


TUNED = {
    "still": Tuning(256.0, 100.0, 100.0),
    "obstacles": Tuning(256.0, 100.0, 100.0),
    "uncertain": Tuning(16.0, 0.5, 0.5),
    "shadows": Tuning(2.0, 0.2, 0.5, 0.35, 3.0),
    "moving": Tuning(4.0, 0.0, 100.0),
    "delayed": Tuning(16.0, 0.1, 1.0),
    "noisy": Tuning(16.0, 0.1, 1.0),
    "interference": Tuning(256.0, 100.0, 100.0, softness=0.15),
    "fading": Tuning(2.0, 100.0, 100.0),
    "least-power": Tuning(256.0, 0.5, 100.0),
}


def _nearest_to_a_shaded_device(
    scenario: Scenario, devices: Floats, positions: Floats, terms: channel.Complexes, dark: float
) -> NDArray[np.bool_]:
    """Tell which antennas (B, K·N) are the nearest to a device in shadow.

    A link counts as blocked at under half its expected amplitude, and a device as in shadow when
    under the share `dark` of its amplitude arrives.
    """
    expected = np.abs(links.terms(scenario, devices, positions))
    arriving = expected * (np.abs(terms) > expected / 2)
    shaded = arriving.sum(axis=-1) < dark * expected.sum(axis=-1)
    nearest = expected.argmax(axis=-1)[..., None] == np.arange(scenario.n_positions)
    return np.asarray((nearest & shaded[..., None]).any(axis=1))


def move(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    terms: channel.Complexes,
    reach: float,
    allocation: str = "optimal",
    *,
    wavelengths: float | None = None,
    drift: float | None = None,
    run: float | None = None,
    dark: float | None = None,
    leash: float | None = None,
    hop: float | None = None,
    softness: float | None = None,
) -> Floats:
    """One pass of trimming within ±`wavelengths` or the reach, staying near the devices.

    Trimming cannot leave a shadow, so the antenna nearest to a shaded device hops instead.
    `Tuning` explains the options, which default to the scenario's entry in `TUNED`.
    """
    given = zip(Tuning._fields, (wavelengths, drift, run, dark, leash, hop, softness), strict=True)
    tuning = TUNED[tuning_case(scenario)]._replace(
        **{name: real_number(name, value, 0, 1e6) for name, value in given if value is not None}
    )
    shadow = scenario.shadow_width_m if scenario.blockage_per_m2 else 0.0
    window = min(
        trimming.checked_window(tuning.wavelengths), max(reach / scenario.wavelength, 1 / 32)
    )
    gap = placement.above(scenario, devices) - positions
    astray = (np.abs(gap) - tuning.leash * shadow) / scenario.clearance
    centres = positions + np.sign(gap) * (astray > tuning.drift) * window * scenario.wavelength
    trimmed = trimming.trim(
        scenario,
        devices,
        positions,
        window,
        terms=terms,
        centres=centres,
        reach=reach,
        allocation=allocation,
        softness=tuning.softness,
    )
    moves = trimmed - positions
    if shadow:
        # The first hop is toward the other devices, and later ones keep going.
        middles = geometry.abreast(scenario, devices).mean(axis=-1)
        inward = middles.repeat(scenario.n_antennas, axis=1) - positions
        heading = np.where(np.abs(gap) > shadow / 2, -gap, inward)
        hopping = _nearest_to_a_shaded_device(scenario, devices, positions, terms, tuning.dark)
        moves = np.where(hopping, np.copysign(tuning.hop * shadow, heading), moves)
    return np.where(astray > tuning.run, gap, moves)
