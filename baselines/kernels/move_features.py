"""What one antenna sees of its links, now and after each move that it might make.

For a device, t is this antenna's term, o the sum of the others on its guide, and Δ the phase
between them. P is the power that the device would get now with Δ = 0, over all feeds.
"""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, jit
from pinch_env.kernels.channel import distance, lossless_term

CONTEXT = 7
CHANGES = 6
CHANGES_ALONE = 4


@jit
def _overlaps(rows: np.ndarray, others: np.ndarray, out: np.ndarray) -> None:
    """Σ |ρ|² of each device's channel with the rest, (M, C), as one guide's `rows` vary.

    `rows` (3, M, C) holds that guide's real and imaginary sums, and each device's 1 / power.
    """
    n_devices, count = out.shape
    for m in range(n_devices):
        for c in range(count):
            out[m, c] = 0.0
    for m in range(n_devices):
        for j in range(m):
            fixed = 0j
            for k in range(others.shape[1]):
                fixed += others[m, k].conjugate() * others[j, k]
            a = rows[0, m]
            b = rows[1, m]
            u = rows[0, j]
            v = rows[1, j]
            for c in range(count):
                real = fixed.real + a[c] * u[c] + b[c] * v[c]
                imag = fixed.imag + a[c] * v[c] - b[c] * u[c]
                shared = (real * real + imag * imag) * rows[2, m, c] * rows[2, j, c]
                out[m, c] += shared
                out[j, c] += shared


@jit
def features_of(
    link: Link,
    scale: Floats,
    along: Floats,
    offset: Floats,
    places: Floats,
    moves: Floats,
    terms: np.ndarray,
    sums: np.ndarray,
    guide: int,
    interferes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The context (B, M, CONTEXT), and the changes (B, M, 4 or 6, C) that the `moves` bring.

    The geometry (1, B, M) and the `places` (B,) are for the antenna's guide. `terms` (B, M) are its
    links, and `sums` (B, M, K) those of each guide. The middle move is 0. The changes are in the
    loss to misalignment, 2|o||t|(cos Δ − 1)/P; in the aligned power over P; in the overlap with
    other devices' channels, if they interfere; and in the square of each.
    """
    batch, n_devices = terms.shape
    count = len(moves)
    context = np.empty((batch, n_devices, CONTEXT), np.float32)
    changes = np.empty(
        (batch, n_devices, CHANGES if interferes else CHANGES_ALONE, count), np.float32
    )
    rows = np.empty((3, n_devices, count))
    overlaps = np.zeros((n_devices, count))
    stay = count // 2
    fading = np.exp(-link.guide_decay * moves)
    for b in range(batch):
        others = sums[b].copy()
        others[:, guide] = 0
        for m in range(n_devices):
            own_along, own_offset = along[0, b, m], offset[0, b, m]
            t = terms[b, m]
            o = sums[b, m, guide] - terms[b, m]
            ratio = t / complex(*lossless_term(link, own_along, own_offset, places[b]))
            rest = 1e-60
            for k in range(others.shape[1]):
                rest += others[m, k].real ** 2 + others[m, k].imag ** 2
            size = abs(o)
            own = abs(t)
            per = 1 / (rest + (size + own) ** 2)
            real = rows[0, m]
            imag = rows[1, m]
            for c in range(count):
                u, v = lossless_term(link, own_along, own_offset, places[b] + moves[c])
                real[c] = (u * ratio.real - v * ratio.imag) * fading[c]
                imag[c] = (u * ratio.imag + v * ratio.real) * fading[c]
            now = 2 * (o.real * t.real + o.imag * t.imag - size * own) * per
            out = changes[b, m]
            for c in range(count):
                then = math.sqrt(real[c] * real[c] + imag[c] * imag[c])
                loss = 2 * (o.real * real[c] + o.imag * imag[c] - size * then) * per
                path = min((rest + (size + then) ** 2) * per - 1, 3.0)
                out[0, c], out[1, c] = loss - now, path
                out[2, c], out[3, c] = loss * loss - now * now, path * path
            for c in range(count if interferes else 0):
                real[c] += o.real
                imag[c] += o.imag
                rows[2, m, c] = 1 / (rest + real[c] * real[c] + imag[c] * imag[c])
            seen = context[b, m]
            seen[0] = max(math.log10(scale[m] * max(1 + now, 1e-6) / per), -3.0)
            seen[1] = size * math.sqrt(per)
            seen[2] = own * math.sqrt(per)
            seen[3] = now
            seen[4] = abs(places[b] - own_along) / distance(own_along, own_offset, places[b])
            seen[5] = rest * per
        if interferes:
            _overlaps(rows, others, overlaps)
        for m in range(n_devices):
            context[b, m, 6] = now = overlaps[m, stay]
            for c in range(count if interferes else 0):
                changes[b, m, 4, c] = overlaps[m, c] - now
                changes[b, m, 5, c] = overlaps[m, c] ** 2 - now * now
    return context, changes
