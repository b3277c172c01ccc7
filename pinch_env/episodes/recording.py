"""Playing chosen episodes in an environment whose wrappers we know nothing about."""

from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics.placement import Placement

# While a recording plays: the keys that its task would have used, and those that it used instead.
# A wrapper's second environment that is reset like the first then meets the same episode.
REPLACED_KEYS: ContextVar[dict[int, int] | None] = ContextVar("REPLACED_KEYS", default=None)


def replaced_keys(keys: Keys) -> Keys:
    """Swap each of `keys` that a running recording has replaced for the key that it plays."""
    if (replaced := REPLACED_KEYS.get()) is None:
        return keys
    return np.array([replaced.get(key, key) for key in keys.tolist()], np.uint64)


class Episode(NamedTuple):
    """What reached the task in one episode, up to the step that ended it."""

    start: np.ndarray | None
    actions: np.ndarray
    placements: Placement
    scores: Floats
    """The environment's own, step by step."""
    overruled: bool
    """A wrapper asked for a layout of its own."""
    teleported: bool
    """A wrapper moved antennas between two steps."""
    returns: tuple[float, float]
    """The sum of the task's own rewards, and that of the rewards which left its wrappers."""


class DecoyRooms(Rooms):
    """Rooms that look like the `real` ones, with another truth behind whatever those hide."""

    def __init__(self, real: Rooms) -> None:
        self._real = real
        self.scenario = real.scenario
        self.keys = ~real.keys
        self._follow()

    def _follow(self) -> None:
        self.step = self._real.step
        self.devices = self.later = self.seen = self._real.seen

    def advance(self) -> None:
        self._real.advance()
        self._follow()


@dataclass
class Recording:
    """Sits in a task, below every wrapper: it dictates the episodes and records their steps.

    Wrappers may drop `reset`'s options, reset twice, or reset by themselves at the end. So each
    reset restarts the recording's episodes until it is `rolling`, and the next one then stops it.
    """

    keys: Keys
    devices: Floats | None
    rolling: bool = False
    stopped: bool = False
    started: bool = False
    overruled: bool = False
    actions: list[np.ndarray] = field(default_factory=list)
    positions: list[np.ndarray] = field(default_factory=list)
    scores: list[Floats] = field(default_factory=list)
    running: list[np.ndarray] = field(default_factory=list)
    """At each step, which episodes had not yet ended."""
    teleported: bool = False
    start: np.ndarray | None = None
    """The antennas before the first step."""
    shown: list[list[np.ndarray]] = field(default_factory=list)
    """At each step, the observations and all that only repeats them."""
    replayed: Iterator[list[np.ndarray]] | None = None
    """An earlier recording's `shown`, which the task then shows in front of `DecoyRooms`."""
    over: np.ndarray | bool = False
    """The episodes that a wrapper has declared over, though the task may go on."""
    placements: list[Placement] = field(default_factory=list)
    """At each step, the `positions` with their variables."""
    rewards: list[Floats] = field(default_factory=list)
    wrappers_returns: Floats | None = None
    """What the outermost wrapper paid in each episode, if whoever played it has said."""

    def replaces(self, keys: Keys) -> None:
        """Let other environments that are reset to `keys` meet this recording's episodes."""
        if (replaced := REPLACED_KEYS.get()) is not None:
            true = self.keys if self.replayed is None else ~self.keys
            replaced.update(zip(keys.tolist(), true.tolist(), strict=False))

    def on_reset(self, options: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
        """Return the options with which the task is to reset, in the place of the wrappers'."""
        if self.rolling:
            self.stopped = True
            return options
        self.started = True
        self.actions = []
        self.positions = []
        self.placements = []
        self.scores = []
        self.rewards = []
        self.running = []
        self.overruled |= any((options or {}).get(name) is not None for name in ("devices", "keys"))
        if (asked := (options or {}).get("keys")) is not None:
            self.replaces(np.array(asked, object).ravel())
        return {**(options or {}), "keys": self.keys, "devices": self.devices}

    def rooms(self, real: Rooms) -> Rooms:
        """Return the rooms that the task is to use: the real ones, or in a replay their decoys."""
        return real if self.replayed is None or self.stopped else DecoyRooms(real)

    def on_show(self, arrays: list[np.ndarray]) -> None:
        """Keep what the task shows. In a replay, first overwrite it with what was shown before."""
        if self.replayed is not None:
            for array, earlier in zip(arrays, next(self.replayed, arrays), strict=True):
                array[...] = earlier
        self.shown.append([array.copy() for array in arrays])

    def before_step(self, running: np.ndarray, positions: np.ndarray | None) -> None:
        """Note the start, and any move since the last step. `running` episodes have not ended."""
        if self.stopped:
            return
        self._running = running & ~np.asarray(self.over)
        if positions is not None and self.placements:
            self.teleported |= not np.array_equal(positions, self.positions[-1])
        elif positions is not None:
            self.start = positions.copy()

    def on_step(
        self, actions: np.ndarray, placement: Placement, scores: Floats, rewards: Floats
    ) -> None:
        """Keep one step of all episodes."""
        if not self.stopped:
            self.running.append(self._running)
            self.actions.append(actions.copy())
            self.placements.append(placement[:])
            self.positions.append(self.placements[-1].positions)
            self.scores.append(scores.copy())
            self.rewards.append(rewards.copy())

    def episode(self, row: int) -> Episode:
        """Return all that was kept of one episode of the batch."""
        steps = sum(each[row] for each in self.running)
        actions, scores = (
            np.array([each[row] for each in part[:steps]]) for part in (self.actions, self.scores)
        )
        placements = Placement.stacked([each[row] for each in self.placements])[:steps]
        start = None if self.start is None else self.start[row]
        own = float(sum(each[row] for each in self.rewards[:steps]))
        paid = own if self.wrappers_returns is None else float(self.wrappers_returns[row])
        return Episode(
            start,
            actions,
            placements,
            scores=scores,
            overruled=self.overruled,
            teleported=self.teleported,
            returns=(own, paid),
        )
