"""Checks on a function that a user has registered, so that a mistake in it is never a number."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pinch_env.faults import ModelError, raise_if_fault

Results = Mapping[str, np.ndarray]
"""What some functions returned for one batch, by the words that name each function."""
_ROUNDING = 1e-5  # of a column's largest number. It lets float32 pass.
_ROWS_OF_A_SPOT_CHECK = 4


def checked_result(
    what: str,
    result: Any,
    shape: tuple[int, ...],
    kinds: str = "fiub",
    needed: Any = True,
    devices: np.ndarray | None = None,
) -> Any:
    """Return `result` as an array of this shape, which is finite wherever it is `needed`.

    `kinds` are the NumPy kinds that it may have. A masked entry counts as NaN. The error for a NaN
    names its row of `devices` (B, M, 2).
    """
    try:
        array = np.asarray(result)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds:
        numbers = "numbers" if "c" in kinds else "real numbers"
        raise ModelError(f"{what} must return an array of {numbers}, got {result!r:.80}")
    if array.shape != shape:
        raise ModelError(
            f"{what} must return shape {shape} here, with the batch first, got shape {array.shape}"
        )
    is_masked = type(result) is not np.ndarray and np.ma.is_masked(result)
    if is_masked:
        array = np.where(result.mask, np.nan, array)
    if not np.isfinite(array).all() and (faulty := ~np.isfinite(array) & needed).any():
        index = np.argwhere(faulty)[0].tolist()
        found = "a masked entry" if is_masked and result.mask[*index] else array[*index]
        where = "" if devices is None else f", for devices at {layout_text(devices[index[0]])}"
        raise ModelError(f"{what} returned {found} at index {index}{where}")
    return array


def layout_text(devices: np.ndarray) -> str:
    """Write devices (M, 2) as a list that can be pasted into `evaluate`, unless they are many."""
    return f"{devices.tolist()!r:.1000}"


def called(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function. Whatever it raises becomes a `ModelError` that names `what`."""
    try:
        return function(*arguments)
    except Exception as error:  # whatever a user's function raises
        raise_if_fault(error)
        raise ModelError(f"{what} raised {type(error).__name__}: {error}") from error


def _sizes(values: np.ndarray) -> np.ndarray:
    """Return the largest finite size in each column of `values` (B, ...)."""
    return np.abs(np.where(np.isfinite(values), values, 0) + 0.0).max(axis=0)


def flaw(
    of_rows: Callable[[np.ndarray], Results], rows: np.ndarray, typical: Results | None = None
) -> str:
    """Name a function whose rows are not repeatable and independent, or return "" if none is.

    `of_rows` calls the functions on some of the `rows` of one fixed batch. Each column is held to
    its own scale, which is at least that of the `typical` results.
    """
    whole = {what: values.copy() for what, values in of_rows(rows).items()}
    for what, values in of_rows(rows).items():
        if not np.array_equal(whole[what], values, equal_nan=True):
            return f"{what} gives other numbers each time, so it draws unseeded randomness"
    sizes = {what: _sizes(values) for what, values in whole.items()}
    for what, values in (typical or {}).items():
        if what in whole and values.shape[1:] == whole[what].shape[1:]:
            sizes[what] = np.maximum(sizes[what], _sizes(values))
    for index in range(len(rows)):
        for what, alone in of_rows(rows[index : index + 1]).items():
            among = whole[what][index : index + 1]
            is_same = alone.shape == among.shape and np.allclose(
                alone, among, rtol=0, atol=_ROUNDING * sizes[what], equal_nan=True
            )
            if not is_same:
                return f"{what} gives a row other numbers alone, so it mixes the rows of its batch"
    return ""


def is_spot_check(call: int) -> bool:
    """Whether to look for a `flaw` in this call: the first, the fourth, the sixteenth and so on.

    A trial on sampled rooms misses a slip that shows only where placements are good.
    """
    return call.bit_count() == 1 and call.bit_length() % 2 == 1


def rows_to_check(values: np.ndarray) -> np.ndarray:
    """Choose the rows of a spot check: some that are spread out, and those of the largest size."""
    sizes = _sizes(values.reshape(len(values), -1).T)
    spread = np.linspace(0, len(values) - 1, _ROWS_OF_A_SPOT_CHECK).astype(int)
    return np.union1d(spread, sizes.argsort()[-_ROWS_OF_A_SPOT_CHECK:])
