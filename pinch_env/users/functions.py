"""Checks on a function that a user has registered, so that a mistake in it is never a number."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.faults import raise_if_fault


def checked_result(
    what: str,
    result: Any,
    shape: tuple[int, ...],
    kinds: str = "fiub",
    needed: Any = True,
) -> Any:
    """Return `result` as an array of this shape, which is finite wherever it is `needed`.

    `kinds` are the NumPy kinds that it may have.
    """
    try:
        array = np.asarray(result)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds:
        numbers = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"{what} must return an array of {numbers}, got {result!r:.80}")
    if array.shape != shape:
        raise ValueError(
            f"{what} must return shape {shape} here, with the batch first, got shape {array.shape}"
        )
    if not np.isfinite(array).all() and (faulty := ~np.isfinite(array) & needed).any():
        index = np.argwhere(faulty)[0].tolist()
        raise ValueError(f"{what} returned {array[tuple(index)]} at index {index}")
    return array


def called(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function. Whatever it raises becomes a ValueError that names `what`."""
    try:
        return function(*arguments)
    except Exception as error:  # whatever a user's function raises
        raise_if_fault(error)
        raise ValueError(f"{what} raised {type(error).__name__}: {error}") from error


def flaw(of_rows: Callable[[slice], np.ndarray]) -> str:
    """Say why a function's rows are not repeatable and independent, or return "" if they are.

    `of_rows` calls the function on a slice of one fixed batch.
    """
    whole = of_rows(slice(None)).copy()
    close: dict[str, Any] = {"rtol": 1e-6, "atol": 1e-9 * np.abs(whole).max()}
    if not np.array_equal(whole, of_rows(slice(None))):
        return "gives other numbers each time, so it draws unseeded randomness"
    if not np.allclose(whole[1:3], of_rows(slice(1, 3)), **close):
        return "gives a row other numbers in another batch, so it mixes the rows of its batch"
    return ""
