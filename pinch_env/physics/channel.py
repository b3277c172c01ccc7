"""The channel, (1)–(5) and (11)–(12), as plain formulas.

`devices` is (..., M, 2) and `positions` is (..., K·N), guide after guide, in metres; leading
dimensions broadcast. ℓ_n is an antenna's distance from its guide's feed. The first four functions
are one link's formulas. All up to `gains` also take torch's tensors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pinch_env.checks import Floats
from pinch_env.physics import geometry
from pinch_env.physics.arrays import functions_for, like
from pinch_env.physics.geometry import by_guide
from pinch_env.scenario import Scenario

Complexes = NDArray[np.complex128]


def distance(along: Floats, offset: Floats | float, places: Floats | float) -> Floats:
    """r, from a device with this `Geometry` to an antenna that is `places` metres from the feed."""
    return functions_for(along).sqrt((places - along) ** 2 + offset**2)


def amplitude(scenario: Scenario, distance: Floats, places: Floats) -> Floats:
    """exp(−α ℓ) / r: the waveguide's loss and the path loss."""
    if not scenario.guide_decay:
        return 1 / distance
    return functions_for(places).exp(-scenario.guide_decay * places) / distance


def phase(scenario: Scenario, distance: Floats, places: Floats | float) -> Floats:
    """k (r ∓ n_e ℓ) in radians, not wrapped."""
    return 2 * np.pi / scenario.wavelength * (distance + scenario.guide_slope * places)


def term(scenario: Scenario, distance: Floats, places: Floats) -> Complexes:
    """One term of the sum in (5), with the waveguide's loss."""
    phasor = functions_for(distance).exp(1j * phase(scenario, distance, places))
    return amplitude(scenario, distance, places) * phasor


class Paths(NamedTuple):
    """The lengths of every link, in metres. Each broadcasts to (..., M, K·N)."""

    distances: Floats
    places: Floats
    """ℓ_n."""


def paths(scenario: Scenario, seen_from_guides: geometry.Geometry, positions: Floats) -> Paths:
    """Return the `Paths` from devices with this geometry to antennas at `positions`."""
    xp = functions_for(seen_from_guides.along)
    along, offset = (xp.moveaxis(each, 0, -1)[..., None] for each in seen_from_guides)
    places = geometry.fed(scenario, positions)[..., None, :]
    distances = distance(along, offset, by_guide(scenario, places))
    return Paths(distances.reshape(*distances.shape[:-2], positions.shape[-1]), places)


def feeds(scenario: Scenario, positions: Floats) -> Floats:
    """The x and y of each antenna's feed, shape (K·N, 2)."""
    count = positions.shape[-1] // scenario.n_waveguides
    return like(positions, scenario.guides.repeat(count, axis=0))


def ahead(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """ℓ_n − along: how far each antenna is past each device, shape (..., M, K·N)."""
    along = geometry.along_each(scenario, devices).mT[..., None]
    found = geometry.from_feeds(scenario, positions)[..., None, :, :] - along
    return found.reshape(*found.shape[:-2], positions.shape[-1])


def _paths(scenario: Scenario, devices: Floats, positions: Floats) -> Paths:
    return paths(scenario, geometry.of(scenario, devices), positions)


def distances(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """The distance r_mn from each device to each antenna, shape (..., M, K·N)."""
    return _paths(scenario, devices, positions).distances


def phases(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """Each link's `phase`, shape (..., M, K·N)."""
    return phase(scenario, *_paths(scenario, devices, positions))


def phase_slopes(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """The derivative of `phases` by each antenna's position, in radians a metre."""
    cosines = ahead(scenario, devices, positions) / distances(scenario, devices, positions)
    return phase(scenario, cosines, 1.0)  # a phase is linear in r and ℓ


def amplitudes(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """Each link's `amplitude`, shape (..., M, K·N)."""
    return amplitude(scenario, *_paths(scenario, devices, positions))


def amplitude_slopes(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """The derivative of the logarithm of `amplitudes` by each antenna's position, in 1/m."""
    squares = distances(scenario, devices, positions) ** 2
    return -(ahead(scenario, devices, positions) / squares + scenario.guide_decay)


def terms(scenario: Scenario, devices: Floats, positions: Floats) -> Complexes:
    """Each link's `term`, shape (..., M, K·N)."""
    return term(scenario, *_paths(scenario, devices, positions))


def matrix(scenario: Scenario, link_terms: Complexes | Floats) -> Complexes:
    """H (..., K, M) in units of the noise: h_km = sqrt(η E_m / (N σ²)) Σ_n of guide k's terms."""
    total = functions_for(link_terms).einsum("...mkn->...km", by_guide(scenario, link_terms))
    scaled = like(total, np.sqrt(scenario.gain_scale)) * total
    return np.ascontiguousarray(scaled, np.complex128) if isinstance(scaled, np.ndarray) else scaled


def combine(scenario: Scenario, link_terms: Complexes | Floats) -> Floats:
    """g_m = Σ_k |h_km|², a device's SNR at q_m = 1, from its links' terms. Shape (..., M)."""
    # NumPy's `sum` is slow along a short axis.
    total = functions_for(link_terms).einsum("...n->...", by_guide(scenario, link_terms))
    return like(total, scenario.gain_scale) * (total.real**2 + total.imag**2).sum(axis=-1)


def gains(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """g_m of (5), shape (..., M)."""
    return combine(scenario, terms(scenario, devices, positions))
