"""Reading the options of a reset, which may choose the episodes, the layouts and the start."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats, one_of
from pinch_env.scenario import Scenario, checked_devices


def per_room(name: str, given: Any, usual: np.ndarray, check: Callable[[Any], np.ndarray]) -> Any:
    """Expand a reset's option to one value for each room, and `check` it.

    `given` is one value for all rooms, a batch, or a list in which None keeps the room's `usual`
    one.
    """
    if isinstance(given, list) and len(given) == len(usual) and any(one is None for one in given):
        given = [check(own if one is None else one) for one, own in zip(given, usual, strict=True)]
    array = check(given)
    shape = usual.shape
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have shape {shape[1:]} or {shape}, got shape {array.shape}")
    return np.array(np.broadcast_to(array, shape), order="C")


def check_names(options: Mapping[str, Any], known: Collection[str]) -> None:
    for name in options:
        if name != "minari_autoseed":  # Minari passes its own option on
            one_of("reset option", name, known)


def chosen_keys(given: Any, usual: draws.Keys) -> draws.Keys:
    """Return the keys that were `given`. None, also in a list, keeps the `usual` one."""
    if given is None:
        return usual
    if isinstance(given, list) and len(given) == len(usual):
        given = [own if one is None else one for one, own in zip(given, usual, strict=True)]
    keys = draws.checked_keys(given)
    if len(keys) != len(usual):
        raise ValueError(
            f"keys must be {len(usual)} uint64 value(s), one for each episode, got {len(keys)}"
        )
    return keys


def chosen_devices(scenario: Scenario, given: Any, keys: draws.Keys) -> Floats | None:
    """Return the layouts that were `given`, or None to leave them to the `keys`."""
    if given is None:
        return None
    drawn = draws.layouts(scenario, keys)
    return per_room("devices", given, drawn, partial(checked_devices, scenario))
