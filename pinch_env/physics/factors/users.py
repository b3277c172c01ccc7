"""A link factor that a user registers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.faults import ModelError
from pinch_env.physics.factors.factor import LinkFactor
from pinch_env.physics.geometry import by_guide, in_room
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import CHANNELS
from pinch_env.users.functions import (
    Results,
    called,
    checked_result,
    flaw,
    is_spot_check,
    rows_to_check,
)

Channel = Callable[[Scenario, Floats, Floats, draws.Keys | None], Any]
_TRIED_LINKS = 2**18
_TRIED_ROOMS = 257


class _Trial(NamedTuple):
    """What trying a user's factor on sampled rooms showed."""

    is_random: bool
    strongest: float
    is_by_index: bool


class _Checked:
    """The user's function, which is tried once in each scenario and checked at every call."""

    on_arrays: bool | None = None  # an entry that an earlier release pickled has none
    _calls = 0

    def __init__(self, name: str, function: Channel, on_arrays: bool | None) -> None:
        self.on_arrays = on_arrays
        self._what = f"channel={name!r}"
        self._function = function
        self._trials: dict[Scenario, _Trial] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_trials": {}}

    @property
    def definition(self) -> dict[str, Any]:
        return {"function": self._function, "on_arrays": self.on_arrays}

    def _call(self, scenario: Scenario, devices: Floats, x: Floats, keys: Any) -> np.ndarray:
        copies = devices.copy(), x.copy(), None if keys is None else keys.copy()
        result = called(self._what, self._function, scenario, *copies)
        shape = (*devices.shape[:2], x.shape[1])
        return checked_result(self._what, result, shape, "fiubc", devices=devices)

    def _refuse_a_flaw(
        self, scenario: Scenario, devices: Floats, x: Floats, keys: Any, rows: np.ndarray
    ) -> None:
        def of_rows(some: np.ndarray) -> Results:
            own = None if keys is None else keys[some]
            return {self._what: self._call(scenario, devices[some], x[some], own)}

        if reason := flaw(of_rows, rows):
            raise ModelError(
                f"{reason}. Draw for each row from np.random.default_rng(key) with its own key, "
                "and leave out what is random where keys is None"
            )

    def _of_sorted(self, scenario: Scenario, devices: Floats, x: Floats, keys: Any) -> np.ndarray:
        found = self._call(scenario, devices, x, keys)
        if len(found) > 1:
            self._calls += 1
            if is_spot_check(self._calls):
                self._refuse_a_flaw(scenario, devices, x, keys, rows_to_check(found))
        return found

    def _tried(self, scenario: Scenario) -> _Trial:
        """Call the function on sampled rooms, and refuse it if its rows are not repeatable."""
        count = scenario.n_antennas
        size = scenario.n_positions
        rooms = int(np.clip(_TRIED_LINKS // (scenario.n_devices * size), 5, _TRIED_ROOMS))
        keys = draws.episode_keys(0, rooms, split=draws.Split.SAMPLING)
        devices = draws.layouts(scenario, keys)
        if scenario.n_slots:
            x = np.tile(np.sort(by_guide(scenario, scenario.slot_positions)).ravel(), (rooms, 1))
        else:
            unit = np.sort(by_guide(scenario, draws.uniform(keys, draws.Stream.START, (size,))))
            free = scenario.guide_lines.lengths[:, None] - (count - 1) * scenario.spacing
            x = in_room(scenario, unit * free + np.arange(count) * scenario.spacing)
        for given in (None, keys):
            self._refuse_a_flaw(scenario, devices, x, given, np.arange(rooms))
        known = self._call(scenario, devices, x, None)
        true = self._call(scenario, devices, x, keys)
        turned = self._call(scenario, np.roll(devices, 1, axis=1), x, None)
        return _Trial(
            is_random=not np.array_equal(known, true),
            strongest=float(np.abs([known, true]).max()),
            is_by_index=not np.allclose(turned, np.roll(known, 1, axis=1), rtol=1e-9, atol=0),
        )

    def trial(self, scenario: Scenario) -> _Trial:
        if scenario not in self._trials:
            self._trials[scenario] = self._tried(scenario)
        return self._trials[scenario]

    def __call__(self, scenario: Scenario, devices: Floats, x: Floats, keys: Any) -> np.ndarray:
        """Return the factors (B, M, K·N). The function sees each guide's antennas sorted."""
        self.trial(scenario)
        keys = keys if keys is not None and keys.any() else None
        each = by_guide(scenario, x)
        if (each[..., 1:] >= each[..., :-1]).all():
            return self._of_sorted(scenario, devices, x, keys)
        found = self._of_sorted(scenario, devices, np.sort(each).reshape(x.shape), keys)
        ranks = each.argsort(axis=-1).argsort(axis=-1)[:, None]
        return np.take_along_axis(by_guide(scenario, found), ranks, -1).reshape(found.shape)


def register_channel(name: str, factor: Channel, on_arrays: bool | None = None) -> None:
    """Make `Scenario(channel=name)` multiply each link's term by a factor of your own.

    Args:
        name: Any text. Registering it again replaces the factor.
        factor: A function `(scenario, devices, positions, keys)` that returns real or complex
            factors on the amplitudes, shape (B, M, K·N). `devices` are (B, M, 2) and `positions`
            (B, K·N), in metres and sorted within each guide. In an episode, `keys` holds a seed for
            each row. For `evaluate` and for planners it is None, and the function should then leave
            out what is random. Our links have the phase exp(+jkr), so return the conjugate of a
            factor that was derived for exp(−jkr).
        on_arrays: Whether the factor also acts on fixed arrays, as blockage should and a model of
            the waveguide should not. It is then called as if each element were the one antenna of
            a guide at its y. Left unset, arrays go without it, with a warning.

    Raises:
        ValueError: If `factor` cannot be called.

    Example:
        >>> import numpy as np, pinch_env
        >>> def beam(scenario, devices, positions, keys):
        ...     along = devices[..., :1] - positions[:, None]
        ...     return np.exp(-(along**2) / 200)
        >>> pinch_env.register_channel("beam", beam)
        >>> room = pinch_env.Scenario(n_devices=1, n_antennas=1, channel="beam")
        >>> round(pinch_env.evaluate(room, [[15, 0]], [15]).min_rate, 3)
        9.658
    """
    if not callable(factor):
        raise ValueError(
            f"expected a function (scenario, devices, positions, keys), got {factor!r:.120}"
        )
    if not (on_arrays is None or isinstance(on_arrays, bool | np.bool_)):
        raise ValueError(f"on_arrays must be True or False, got {on_arrays!r:.80}")
    CHANNELS.register(name, _Checked(name, factor, None if on_arrays is None else bool(on_arrays)))


def _of(scenario: Scenario) -> _Checked:
    return CHANNELS[str(scenario.channel)]


USERS = LinkFactor(
    ("channel",),
    lambda scenario, *arguments: _of(scenario)(scenario, *arguments),
    is_known=True,
    is_random=lambda scenario: _of(scenario).trial(scenario).is_random,
    strongest=lambda scenario: _of(scenario).trial(scenario).strongest,
    is_by_index=lambda scenario: _of(scenario).trial(scenario).is_by_index,
    on_arrays=lambda scenario: _of(scenario).on_arrays,
)
