"""The secrecy rate of device 0, against the others as eavesdroppers who pool what they hear.

    max(0, log2 λ),   λ the largest generalised eigenvalue of (I + h hᴴ, I + G Gᴴ)

h (K,) is the user's channel and G (K, M − 1) the eavesdroppers'. The eigenvector is the best beam.
"""

from typing import Any

from array_api_compat import array_namespace

from pinch_env.physics.objectives import Problem
from pinch_env.physics.state import State
from pinch_env.scenario import MAX_GUIDES


def secrecy_rate(state: State) -> Any:
    xp = array_namespace(state.channel)
    channel = state.channel
    if channel.shape[1] > max(channel.shape[2], MAX_GUIDES):  # a large array
        channel = xp.linalg.qr(channel)[1]  # only the M directions that reach a node count
    feeds = channel.shape[1]
    h = channel[:, :, :1]
    others = channel[:, :, 1:]
    if feeds == 1:  # the matrices are numbers, and this is far faster
        snr = channel.real[:, 0] ** 2 + channel.imag[:, 0] ** 2
        largest = (1 + snr[:, 0]) / (1 + snr[:, 1:].sum(-1))
    else:
        eye = xp.eye(feeds, dtype=h.dtype, device=h.device)
        # With L Lᴴ = I + G Gᴴ, the pencil has the eigenvalues of L⁻¹ (I + h hᴴ) L⁻ᴴ.
        whiten = xp.linalg.inv(xp.linalg.cholesky(eye + others @ xp.conj(others.mT)))
        whitened = whiten @ (eye + h @ xp.conj(h.mT)) @ xp.conj(whiten.mT)
        largest = xp.linalg.eigvalsh(whitened)[:, -1]
    return xp.log2(largest.clip(1, None))


SECRECY = Problem(secrecy_rate, "Secrecy rate", "bit/s/Hz", roles=("user", "eavesdropper"), worst=0)
