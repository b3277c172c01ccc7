"""The factor of `pinch_env.physics.factors.fading`, with the paths in SIMD lanes."""

import math

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import Link, jit
from pinch_env.kernels.channel import distance, turns
from pinch_env.kernels.draws import Keys, child, unit
from pinch_env.kernels.elementary import phasor

PATHS = 32


@jit
def factors(
    link: Link,
    devices: Floats,
    along: Floats,
    offset: Floats,
    positions: Floats,
    places: Floats,
    keys: Keys,
    stream: int,
    kappa: float,
) -> np.ndarray:
    """Shape (B, M, K·N). Guide k and device m have the numbers from 96 (m K + k) of the stream on:
    every θ_p, then every u_p's direction, then every φ_p, in turns. `places` are the `positions` as
    distances from their feeds."""
    guides, batch, n_devices = along.shape
    count = positions.shape[1] // guides
    out = np.empty((batch, n_devices, positions.shape[1]), np.complex128)
    direct = math.sqrt(kappa / (kappa + 1))
    scattered = 1 / math.sqrt((kappa + 1) * PATHS)
    drawn = np.empty(3 * PATHS)
    lanes = np.empty((4, PATHS))
    slopes = lanes[0]
    offsets = lanes[1]
    real = lanes[2]
    imag = lanes[3]
    for b in range(batch):
        key = child(keys[b], stream)
        for m in range(n_devices):
            x, y = devices[b, m, 0], devices[b, m, 1]
            for k in range(guides):
                for i in range(3 * PATHS):
                    drawn[i] = unit(key, 3 * PATHS * (m * guides + k) + i)
                for p in range(len(slopes)):
                    cosine, sine = phasor(drawn[PATHS + p])
                    slopes[p] = phasor(drawn[p])[0] * link.turns_a_metre
                    offsets[p] = (cosine * x + sine * y) * link.turns_a_metre + drawn[2 * PATHS + p]
                for n in range(k * count, (k + 1) * count):
                    place = positions[b, n]
                    r = distance(along[k, b, m], offset[k, b, m], places[b, n])
                    direct_turns = turns(link, r, 0.0)
                    for p in range(len(slopes)):
                        real[p], imag[p] = phasor(slopes[p] * place + offsets[p] - direct_turns)
                    out[b, m, n] = complex(direct + scattered * real.sum(), scattered * imag.sum())
    return out
