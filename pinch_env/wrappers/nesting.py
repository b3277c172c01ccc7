"""Looking at what a wrapper wraps."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym


def layers(env: Any) -> Iterator[Any]:
    """Every wrapper and environment in `env`, outermost first: Gymnasium's and SB3's alike."""
    yield env
    own = getattr(env, "__dict__", {})  # SB3's wrappers forward `getattr`
    for inner in own.get("envs") or [own[name] for name in ("venv", "env") if name in own][:1]:
        yield from layers(inner)


def require_native(env: gym.vector.VectorEnv, wrapper: str) -> None:
    """Refuse a vector environment that is not ours, in the name of a vector `wrapper`."""
    if not hasattr(env.unwrapped, "task"):
        raise ValueError(
            f"Vector{wrapper} wraps the native vector environment, got {env!r}; for a sync or "
            f"async one, pass wrappers=[{wrapper}] to gym.make_vec"
        )


def vector_form(single: type, ours: type, vector: type) -> type:
    """Return the `vector` twin of one of `ours` wrappers, unless `single` is a changed subclass.

    The twin is another class, so a subclass's own methods would never run.
    """
    subclasses = [each for each in single.__mro__ if each not in ours.__mro__]
    methods = [
        name
        for each in subclasses
        for name in vars(each)
        if callable(getattr(each, name)) and name in dir(ours)
    ]
    if methods:
        twin = f", or subclass {vector.__name__}" if hasattr(vector, "actions") else ""
        raise ValueError(
            f"{single.__name__} has its own {methods[0]}, which is for one environment; pass "
            f'wrappers=[{single.__name__}] and vectorization_mode="sync" to gym.make_vec{twin}'
        )
    return vector
