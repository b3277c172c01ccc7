"""The plain formulas run on NumPy's arrays, and on torch's tensors for their gradients."""

from typing import Any

import numpy as np


def functions_for(array: Any) -> Any:
    """NumPy, or the functions of the array API standard for a tensor."""
    if isinstance(array, np.ndarray | np.generic):
        return np
    from array_api_compat import array_namespace

    return array_namespace(array)


def like(array: Any, constants: np.ndarray) -> Any:
    """Real `constants` in the precision of `array`, and on its device."""
    if isinstance(array, np.ndarray):
        return constants
    return functions_for(array).asarray(
        constants.copy(), dtype=array.real.dtype, device=array.device
    )
