"""The best beam w over the K feeds, ‖w‖ ≤ 1, that also gives a second node enough power.

    F(a, b, t) = max |aᵀw|²  subject to  |bᵀw|² ≥ t
               = ‖a‖² cos²(max(0, θ − φ)),   cos θ = |aᴴb| / (‖a‖‖b‖),   cos φ = √t / ‖b‖

The channels a and b have shape (B, K), as arrays or as tensors.
"""

from typing import Any

from array_api_compat import array_namespace

_TINY = 1e-30  # keeps roots and quotients, and their gradients, finite


def power(channel: Any) -> Any:
    """‖channel‖², the SNR under a beam that serves this node alone, shape (B,)."""
    return array_namespace(channel).einsum("bk->b", channel.real**2 + channel.imag**2)


def best_power(a: Any, b: Any, t: float) -> Any:
    """F(a, b, t), shape (B,). It has no meaning where t > ‖b‖²."""
    xp = array_namespace(a)
    of_a = power(a)
    of_b = power(b)
    overlap = power(xp.einsum("bk,bk->b", a.conj(), b)[:, None])
    # The squared cosines. A θ below φ counts as φ, where the beam need not turn.
    phi = (t / (of_b + _TINY)).clip(_TINY, 1)
    theta = xp.minimum(overlap / (of_a * of_b + _TINY), phi)
    cosine = (theta * phi + _TINY**2) ** 0.5 + ((1 - theta) * (1 - phi) + _TINY) ** 0.5
    return of_a * cosine**2
