"""The channel, (1)–(5) and (11)–(12), as plain formulas.

`devices` is (..., M, 2) and `positions` is (..., K·N), guide after guide, in metres; leading
dimensions broadcast. ℓ_n is an antenna's distance from its guide's feed. The formulas up to
`gains` also take torch's tensors.
"""

import numpy as np
from numpy.typing import NDArray

from pinch_env.checks import Floats
from pinch_env.physics.arrays import functions_for, like
from pinch_env.scenario import Scenario

Complexes = NDArray[np.complex128]


def feeds(scenario: Scenario, positions: Floats) -> Floats:
    """The x and y of each antenna's feed, shape (K·N, 2)."""
    count = positions.shape[-1] // scenario.n_waveguides
    return like(positions, np.repeat(scenario.guides, count, axis=0))


def _fed(scenario: Scenario, positions: Floats) -> Floats:
    """Each antenna's distance ℓ_n from its feed, shape (..., 1, K·N)."""
    return (positions - feeds(scenario, positions)[:, 0])[..., None, :]


def distances(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """The distance r_mn from each device to each antenna, shape (..., M, K·N)."""
    along = devices[..., :1] - positions[..., None, :]
    across = devices[..., 1:] - feeds(scenario, positions)[:, 1]
    return functions_for(along).sqrt(along**2 + across**2 + scenario.height**2)


def phases(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """k (r_mn ∓ n_e ℓ_n) in radians, not wrapped, shape (..., M, N)."""
    path = distances(scenario, devices, positions) + scenario.guide_slope * _fed(
        scenario, positions
    )
    return 2 * np.pi / scenario.wavelength * path


def phase_slopes(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """The derivative of `phases` by x_n, in radians a metre."""
    cosines = (positions[..., None, :] - devices[..., :1]) / distances(scenario, devices, positions)
    return 2 * np.pi / scenario.wavelength * (cosines + scenario.guide_slope)


def amplitudes(scenario: Scenario, devices: Floats, positions: Floats) -> Floats:
    """exp(−α ℓ_n) / r_mn: path loss and the waveguide's loss, shape (..., M, N)."""
    guided = functions_for(positions).exp(-scenario.guide_decay * _fed(scenario, positions))
    return guided / distances(scenario, devices, positions)


def terms(scenario: Scenario, devices: Floats, positions: Floats) -> Complexes:
    """The terms of the sum in (5), with the waveguide's loss, shape (..., M, N)."""
    phasors = functions_for(positions).exp(1j * phases(scenario, devices, positions))
    return amplitudes(scenario, devices, positions) * phasors


def by_guide(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """Split the last axis of `values` by guide, from (..., K·N) to (..., K, N)."""
    return values.reshape(
        *values.shape[:-1], scenario.n_waveguides, values.shape[-1] // scenario.n_waveguides
    )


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


def conventional_positions(scenario: Scenario) -> Floats:
    """The fixed array of (11), at the feed."""
    return np.arange(scenario.n_antennas, dtype=np.float64) * scenario.spacing


def conventional_gains(
    scenario: Scenario, devices: Floats, clear: NDArray[np.bool_] | bool = True
) -> Floats:
    """g_m of (12), over the links that are `clear`. Each antenna has a receiver of its own."""
    powers = clear / distances(scenario, devices, conventional_positions(scenario)) ** 2
    return scenario.gain_scale * scenario.n_antennas * powers.sum(axis=-1)
