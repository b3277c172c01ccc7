"""Factorising ρI + HᴴH, for the schemes that separate devices in space."""

from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import gram as kernel
from pinch_env.physics.arrays import functions_for, like

MAX_DEVICES = kernel.MAX_DEVICES


def factorise(channel: Any, ridge: float) -> tuple[Floats, Floats]:
    """Factorise ρI + HᴴH for H (B, K, M) and a `ridge` ρ of 1 or 0.

    Returns the squared pivots less ρ, which are the SINRs of successive cancellation, and the
    diagonal of the inverse. Both have the shape (B, M).
    """
    if isinstance(channel, np.ndarray):
        return kernel.factorise(np.ascontiguousarray(channel), ridge)
    return plainly(channel, ridge)


def plainly(channel: Any, ridge: float) -> tuple[Floats, Floats]:
    """Compute what `factorise` returns from the QR factors of [H; √ρ I], also on tensors."""
    xp = functions_for(channel)
    count = channel.shape[-1]
    eye = like(channel, np.eye(count))
    floor = ridge or 1e-13 * xp.linalg.vector_norm(channel, axis=-2, keepdims=True)
    stacked = xp.concat([channel, floor * eye + 0 * channel[..., :1, :]], axis=-2)
    factor = xp.linalg.qr(stacked)[1]
    pivots = xp.linalg.diagonal(factor)
    inverse = xp.linalg.inv(factor)
    return pivots.real**2 + pivots.imag**2 - ridge, (inverse.real**2 + inverse.imag**2).sum(axis=-1)
