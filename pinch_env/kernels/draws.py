"""Counter-based random numbers: SplitMix64, read at any place in its sequence."""

import numpy as np
from numpy.typing import NDArray

from pinch_env.checks import Floats
from pinch_env.kernels import inlined, jit, jit_unless_quick

Keys = NDArray[np.uint64]


@inlined
def child(key: np.uint64, index: int) -> np.uint64:
    """Return number `index` of the sequence that starts from `key`. It can serve as a key."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def unit(key: np.uint64, index: int) -> float:
    """Return number `index` of a key's sequence, as uniform on the open interval (0, 1)."""
    return (np.int64(child(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@jit
def children(keys: Keys, index: int) -> Keys:
    """Child number `index` of each key."""
    out = np.empty_like(keys)
    for b in range(len(keys)):
        out[b] = child(keys[b], index)
    return out


@jit
def each_child(keys: Keys, indices: NDArray[np.int64]) -> Keys:
    """Return each key's `child` at its own index."""
    out = np.empty_like(keys)
    for b in range(len(keys)):
        out[b] = child(keys[b], indices[b])
    return out


@jit_unless_quick(lambda key, start, stop: 1e-5 * (stop - start))
def family(key: np.uint64, start: int, stop: int) -> Keys:
    """Children `start` to `stop` of one key."""
    out = np.empty(stop - start, np.uint64)
    for i in range(start, stop):
        out[i - start] = child(key, i)
    return out


@jit
def uniform(keys: Keys, stream: int, indices: NDArray[np.int64]) -> Floats:
    """The numbers at `indices` (B, K) of each key's stream."""
    out = np.empty(indices.shape)
    for b in range(len(keys)):
        key = child(keys[b], stream)
        for i in range(indices.shape[1]):
            out[b, i] = unit(key, indices[b, i])
    return out


@jit_unless_quick(lambda keys, stream, n_devices, *_: 2e-5 * len(keys) * n_devices)
def layouts(keys: Keys, stream: int, n_devices: int, length: float, width: float) -> Floats:
    """Devices uniform on the area, shape (B, M, 2)."""
    out = np.empty((len(keys), n_devices, 2))
    for b in range(len(keys)):
        key = child(keys[b], stream)
        for m in range(n_devices):
            out[b, m, 0] = unit(key, 2 * m) * length
            out[b, m, 1] = (unit(key, 2 * m + 1) - 0.5) * width
    return out
