"""Beams."""

from collections.abc import Sequence

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics.variables.variable_set import _SLACK, VariableSet, _checked_shape


class Beams(VariableSet):
    """A complex variable whose squared sizes add up to at most 1, such as a precoder.

    An action has the real and the imaginary part of each entry in turn. Where their total power
    would pass 1, all are scaled down together.

    Args:
        shape: The variable's shape in one episode, such as (K, M) for a beam to each device.

    Example:
        >>> from pinch_env import Beams
        >>> Beams((4, 2)).size
        16
    """

    is_complex = True

    def __init__(self, shape: int | Sequence[int]) -> None:
        self.shape = _checked_shape(shape)

    def _decoded(self, numbers: Floats) -> np.ndarray:
        scaled = numbers / np.maximum(np.linalg.norm(numbers, axis=1, keepdims=True), 1)
        return (scaled[:, ::2] + 1j * scaled[:, 1::2]).reshape(len(numbers), *self.shape)

    def _encoded(self, values: np.ndarray) -> Floats:
        return np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1)

    def _middle(self) -> Floats:
        """Full power, split equally. The numbers 0 would stand for silence."""
        entries = self.size // 2
        return np.tile([entries**-0.5, 0.0], entries)

    def _violated(self, values: np.ndarray) -> str:
        power = (np.abs(values) ** 2).reshape(len(values), -1).sum(axis=1)
        return "must have a total power of at most 1" if (power > 1 + _SLACK).any() else ""
