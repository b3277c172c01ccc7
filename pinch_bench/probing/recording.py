"""Playing chosen episodes in an environment whose wrappers we know nothing about."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import REPLACED_KEYS, Keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Task
from pinch_env.physics.placement import Placement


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
    """Sits on a task, below every wrapper: it dictates the episodes and records their steps.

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
    """At each step, the positions with their variables."""
    rewards: list[Floats] = field(default_factory=list)
    wrappers_returns: Floats | None = None
    """What the outermost wrapper paid in each episode, if whoever played it has said."""

    def replaces(self, keys: Keys) -> None:
        """Let other environments that are reset to `keys` meet this recording's episodes."""
        if (replaced := REPLACED_KEYS.get()) is not None:
            true = self.keys if self.replayed is None else ~self.keys
            replaced.update(zip(keys.tolist(), true.tolist(), strict=False))

    @contextlib.contextmanager
    def of(self, task: Task) -> Iterator[None]:
        """Dictate and record a task's episodes within the block."""
        self._task = task
        # It keeps its episodes until the last has ended, so none of its rows starts anew.
        stand_ins: Any = {"begin": self._begin, "step": self._step, "take_rows": lambda *_: None}
        with task.intercepted(reset=self._reset, **stand_ins):
            yield

    def _reset(self, reset: Callable[..., Any], keys: Keys, options: Any = None) -> Any:
        """Reset the task to the recording's episodes, in the place of the wrappers'."""
        self.stopped = self.rolling
        if not self.rolling:
            options = options or {}
            self.started = True
            self.placements, self.scores, self.rewards, self.running = [], [], [], []
            self.actions = []
            self.overruled |= any(options.get(name) is not None for name in ("devices", "keys"))
            if options.get("keys") is not None:
                self.replaces(np.array(options["keys"], object).ravel())
            options = {**options, "keys": self.keys, "devices": self.devices}
        token = REPLACED_KEYS.set(None)  # these are the true keys already
        try:
            return reset(keys, options)
        finally:
            REPLACED_KEYS.reset(token)

    def _begin(self, begin: Callable[..., Any], rooms: Rooms, positions: Any) -> Any:
        is_real = self.replayed is None or self.stopped
        observations, info = begin(rooms if is_real else DecoyRooms(rooms), positions)
        self._show([observations, *self._task.also_observed(info)])
        return observations, info

    def _show(self, arrays: list[np.ndarray]) -> None:
        """Keep what the task shows. In a replay, first overwrite it with what was shown before."""
        if self.replayed is not None:
            for array, earlier in zip(arrays, next(self.replayed, arrays), strict=True):
                array[...] = earlier
        self.shown.append([array.copy() for array in arrays])

    def _step(self, step: Callable[..., Any], actions: np.ndarray) -> Any:
        """Keep one step of all episodes. Note the start, and any move since the last step."""
        task = self._task
        running = (~task.ended | task.terminates) & ~np.asarray(self.over)  # one step may repeat
        if not self.stopped and task.positions is not None:
            if self.placements:
                self.teleported |= not np.array_equal(task.positions, self.placements[-1].positions)
            else:
                self.start = task.positions.copy()
        observations, rewards, info = step(actions)
        if not self.stopped:
            self.running.append(running)
            self.actions.append(actions.copy())
            self.placements.append(task.placement[:])
            self.scores.append(info["score"].copy())
            self.rewards.append(rewards.copy())
        self._show([observations, *task.also_observed(info, rewards)])
        return observations, rewards, info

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
