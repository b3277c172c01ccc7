"""A distribution of devices that a user registers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys, Stream
from pinch_env.faults import ModelError
from pinch_env.scenario import Scenario, checked_devices
from pinch_env.scenario.tables import LAYOUTS
from pinch_env.users.functions import called, checked_result

Draw = Callable[[Scenario, np.random.Generator], Any]
_TRIED_ROOMS = 8


class _Checked:
    """The user's function, whose first rooms are drawn twice, and all of which are checked."""

    def __init__(self, name: str, draw: Draw) -> None:
        self._what = f"layout={name!r}"
        self._draw = draw
        self._is_tried = False

    @property
    def definition(self) -> dict[str, Any]:
        return {"function": self._draw}

    def _rooms(self, scenario: Scenario, keys: list[int]) -> Floats:
        rooms = np.empty((len(keys), scenario.n_devices, 2))
        for row, key in enumerate(keys):
            rng = np.random.default_rng(np.random.SeedSequence(key, spawn_key=(Stream.LAYOUT,)))
            drawn = called(self._what, self._draw, scenario, rng)
            if np.shape(np.array(drawn, object)) != rooms.shape[1:]:
                raise ModelError(
                    f"{self._what} must return one room's devices, of shape {rooms.shape[1:]} "
                    f"for n_devices={scenario.n_devices}; got {drawn!r:.80}"
                )
            rooms[row] = checked_result(self._what, drawn, rooms.shape[1:], "fiu")
        try:
            return checked_devices(scenario, rooms)
        except ValueError as error:
            raise ModelError(f"{self._what}: {error}") from None

    def __call__(self, scenario: Scenario, keys: Keys) -> Floats:
        """Return the devices (B, M, 2) of these episodes."""
        if not self._is_tried:
            first, second = (self._rooms(scenario, [*range(1, _TRIED_ROOMS)]) for _ in range(2))
            if not np.array_equal(first, second):
                raise ModelError(
                    f"{self._what} gives other devices each time; draw only from its rng, so that "
                    "every policy meets the same rooms"
                )
            self._is_tried = True
        return self._rooms(scenario, keys.tolist())


def register_layout(name: str, draw: Draw) -> None:
    """Make `Scenario(layout=name)` draw the devices from a distribution of your own.

    Args:
        name: Any text. Registering it again replaces the distribution.
        draw: A function `(scenario, rng)` that returns one room's devices in metres, shape (M, 2).
            `rng` is a NumPy generator that follows from the episode's key, and all randomness
            must come from it. The devices are taken as they are, even inside an obstacle.

    Raises:
        ValueError: If `draw` cannot be called.

    Example:
        >>> import gymnasium as gym, pinch_env
        >>> def corridor(scenario, rng):
        ...     return rng.uniform([0, -1], [scenario.length, 1], (scenario.n_devices, 2))
        >>> pinch_env.register_layout("corridor", corridor)
        >>> _, info = gym.make("PinchingUplink-v0", layout="corridor").reset(seed=0)
        >>> bool(abs(info["devices"][:, 1]).max() < 1)
        True
    """
    if not callable(draw):
        raise ValueError(f"expected a function (scenario, rng), got {draw!r:.120}")
    LAYOUTS.register(name, _Checked(name, draw))
