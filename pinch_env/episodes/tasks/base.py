"""What all kinds of episode share."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pinch_env import draws
from pinch_env.checks import Floats, finite_array, one_of, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.recording import Recording, replaced_keys
from pinch_env.episodes.rooms import Rooms, with_rows
from pinch_env.episodes.scorers import ChangeScorer, Info
from pinch_env.episodes.sensing import Sensor
from pinch_env.episodes.tasks.kind import Kind, env_id  # noqa: F401  (released from here)
from pinch_env.physics import slots
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.outcome import Scored, scored
from pinch_env.presets import make_scenario
from pinch_env.scenario import Scenario, checked_devices

MAX_HORIZON = 10**6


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


def _chosen_keys(given: Any, usual: draws.Keys) -> draws.Keys:
    """The keys of a reset's options. In a list, None keeps the `usual` one."""
    if isinstance(given, list) and len(given) == len(usual):
        given = [own if one is None else one for one, own in zip(given, usual, strict=True)]
    keys = draws.checked_keys(given)
    if len(keys) != len(usual):
        raise ValueError(
            f"keys must be {len(usual)} uint64 value(s), one for each episode, got {len(keys)}"
        )
    return keys


class Task:
    """A batch of episodes: rooms, the antennas in them, and what those earn.

    A subclass sets `observation_size` and writes `_apply` and `_observe`. Its observations begin
    with the devices as seen and, if it takes several steps, go on with the placement. That lets
    a planner play it.
    """

    # `kind`, `env_id` and `link` are set when the task enters the table of kinds.
    kind: ClassVar[Kind]
    env_id: ClassVar[str]
    link: ClassVar[str]
    terminates: ClassVar[bool] = False  # after one step; otherwise the horizon truncates
    ends_together: ClassVar[bool] = True
    """All episodes of a batch take the same number of steps."""
    has_sensor: ClassVar[bool] = False
    """Its observations are feedback on the links, which `new_sensor` can read."""
    option_names: ClassVar[tuple[str, ...]] = ("devices", "keys")
    pays_the_change: ClassVar[bool] = False
    """A reward is the change in score. Otherwise it is the step's score."""
    starts: ClassVar[tuple[str, ...]] = ()
    """The values of its argument `start`."""
    usual_start: ClassVar[str | None] = None
    start: str | None = None
    observe_variables = False
    """The codes of a problem's variables follow its observations."""
    hides_state = False
    """Acting well takes a memory of earlier observations."""
    shows_estimates = False
    """This stands for the task as a policy behind `LinkEstimates` sees it."""
    row_state: ClassVar[tuple[str, ...]] = ("steps",)
    """The attributes that hold something for each episode, beside the rooms."""
    steps: Any = 0
    """Steps taken: one number while the episodes keep in step, else one for each."""
    horizon: int
    observation_size: int
    rooms: Rooms
    recording: Recording | None = None
    observed: encoding.Singles | None = None
    """The last observations."""
    codes: Any = None
    """If the problem has variables, the numbers (B, ...) in [−1, 1] that now stand for them."""

    def __init__(self, scenario: Scenario, allocation: str) -> None:
        link = scenario.scheme.link
        name = self.env_id
        if link != self.link:
            raise ValueError(
                f"access={scenario.access!r} is for the {link}link: use "
                f"{self.kind.env_id(link)}, not {name}"
            )
        wanted = scenario.kind
        if wanted.switch and wanted is not self.kind:
            raise ValueError(
                f"{name} takes no {wanted.switch}={getattr(scenario, wanted.switch):g}; for "
                f"{wanted.switch}, use {wanted.env_id(link)}, which {wanted.does}"
            )
        if reason := self.kind.refusal(scenario):
            raise ValueError(f"{name} {reason}")
        self.scenario = scenario
        self.allocation = one_of("allocation", allocation, ALLOCATIONS)
        self.placement_name = self.kind.antennas.name
        """The placement's key in `info` and in the options of `reset`."""
        self.positions: Any = None
        self.steps_left = 0
        self._action_size = scenario.n_actions
        self._has_variables = self._action_size > scenario.n_positions
        scenario.goal.has_rates(scenario)  # this tries a user's problem, so a mistake shows at once

    def _scenario_of(
        self, scenario: Scenario | None, preset: str | None, fields: dict[str, Any]
    ) -> Scenario:
        """Build the scenario from an environment's arguments. The default is the kind's preset."""
        if scenario is None and preset is None:
            preset = self._usual_preset(fields)
            if self.link == "down":
                fields = {"access": "tdma"} | fields
        return make_scenario(scenario, preset, **fields)

    def _usual_preset(self, fields: dict[str, Any]) -> str:
        return self.kind.preset

    def _set_horizon(self, horizon: int | None) -> None:
        asked = self.usual_horizon if horizon is None else horizon
        self.horizon = whole_number("horizon", asked, 1, MAX_HORIZON)

    @property
    def usual_horizon(self) -> int:
        """The length of an episode, unless `horizon` gives another."""
        return self.scenario.tracking_steps if self.moving else type(self).horizon

    @property
    def moving(self) -> bool:
        """Whether every step counts, and not only the last placement."""
        return self.kind.runs_in_time

    @property
    def reach(self) -> float:
        """The furthest that an antenna moves in one step, in metres."""
        return math.inf

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (self._action_size,), np.float32)

    @property
    def placement(self) -> np.ndarray:
        """All that has been chosen, a row for each episode: `positions`, and then any `codes`."""
        return np.hstack([self.positions, self.codes]) if self._has_variables else self.positions

    @property
    def is_discrete(self) -> bool:
        """Whether an action is one choice among several."""
        return isinstance(self.action_space(), spaces.Discrete)

    def actions_for(self, moves: Floats) -> encoding.Singles:
        """Return the actions that come nearest to sliding the antennas by `moves`, in metres."""
        raise NotImplementedError

    def actions_toward(self, observations: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The actions that head for the placements `targets` as fast as the task allows."""
        positions, codes = np.split(targets, [self.scenario.n_positions], axis=1)
        moves = positions - encoding.observed_positions(self.scenario, observations)
        return np.hstack([self.actions_for(moves), codes], dtype=np.float32)

    def action_masks(self) -> np.ndarray | None:
        """Which actions do something, shape (B, actions), or None if all always do."""
        return None

    def new_sensor(self) -> Sensor:
        """For a policy: what it can know from this task's observations."""
        raise NotImplementedError

    def without_variables(self) -> "Task":
        """This task as a policy sees it that leaves out the observed variables."""
        if not self.observe_variables:
            return self
        shown = copy.copy(self)
        shown.observe_variables = False
        shown.observation_size -= self.scenario.n_actions - self.scenario.n_positions
        return shown

    def behind_estimates(self) -> "Task":
        """This task as a policy behind `LinkEstimates` sees it."""
        return self

    def shaped(self, actions: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
        """Check that `actions` have the leading dimensions `batch`, and return them as rows."""
        return encoding.shaped_actions(actions, (*batch, self._action_size), self.scenario)

    def reset(
        self, keys: draws.Keys, options: Mapping[str, Any] | None = None
    ) -> tuple[encoding.Singles, Info]:
        """Start the episodes with these keys; returns observations and info."""
        if self.recording is not None:
            options = self.recording.on_reset(options)
        return self.begin(*self._asked(keys, options))

    def _asked(
        self, keys: draws.Keys, options: Mapping[str, Any] | None
    ) -> tuple[Rooms, np.ndarray | None]:
        """The rooms and the first placement that a reset's options ask for."""
        scenario = self.scenario
        devices = None
        given = None
        if options:
            for name in options:
                if name != "minari_autoseed":  # Minari passes its own option on
                    one_of("reset option", name, self.option_names)
            if options.get("keys") is not None:
                keys = _chosen_keys(options["keys"], keys)
        if self.recording is None:
            keys = replaced_keys(keys)
        if options:
            if options.get("devices") is not None:
                drawn = draws.layouts(scenario, keys)
                check = partial(checked_devices, scenario)
                devices = per_room("devices", options["devices"], drawn, check)
            given = options.get(self.placement_name)
        rooms = Rooms(scenario, keys, devices)
        return rooms, self._first_positions(rooms, given)

    def enter(self, rooms: Rooms, positions: np.ndarray | None) -> None:
        """Put the task at the beginning of the episodes in `rooms`, apart from its scorer."""
        self.rooms = rooms
        self.positions = positions
        self.steps = 0
        self.steps_left = self.horizon
        if self._has_variables:
            middle = self.scenario.goal.variables_in(self.scenario).middle
            self.codes = np.tile(middle, (len(rooms.keys), 1))

    def begin(self, rooms: Rooms, positions: np.ndarray | None) -> tuple[encoding.Singles, Info]:
        """Start episodes in new `rooms` from these placements. Returns observations and info."""
        self.enter(rooms if self.recording is None else self.recording.rooms(rooms), positions)
        scorer_type = ChangeScorer if self.pays_the_change else self.kind.scorer
        self.scorer = scorer_type(self.rooms, self.allocation)
        info = self._start()
        return self._show(info), info

    def restart(
        self, rows: np.ndarray, keys: draws.Keys, options: Mapping[str, Any] | None = None
    ) -> tuple[encoding.Singles, Info]:
        """Start new episodes in `rows` alone. Returns the observations and info of those.

        `keys` has one for each of those rows, and `options` are as for a reset of all.
        """
        new = copy.copy(self)
        new.recording = None
        if options:
            rooms, first = self._asked(with_rows(self.rooms.keys, rows, keys), options)
            rooms = Rooms(self.scenario, rooms.keys[rows], rooms.devices[rows])
            observations, info = new.begin(rooms, None if first is None else first[rows])
        else:
            observations, info = new.reset(keys)
        if self.recording is None:  # one keeps its episodes until the last has ended
            self._take_rows(rows, new)
        return observations, info

    def _take_rows(self, rows: np.ndarray, new: Any) -> None:
        """Replace the episodes in `rows` by those of the task `new`."""
        for name in self.row_state:
            setattr(self, name, with_rows(getattr(self, name), rows, getattr(new, name)))
        self.rooms = self.rooms.replaced(rows, new.rooms)
        self.steps_left = self.horizon
        self.scorer = self.scorer.replaced(rows, new.scorer)
        if self._has_variables:
            self.codes = with_rows(self.codes, rows, new.codes)
        first = new.positions
        self.positions = None if first is None else with_rows(self.positions, rows, first)

    def step(self, actions: Floats) -> tuple[encoding.Singles, Floats, Info]:
        """Apply actions (B, N); returns observations, rewards and info."""
        of_antennas = actions
        if self._has_variables:
            count = self.scenario.n_positions
            of_antennas = finite_array("action", actions)[:, :count].copy()
            self.codes = encoding.within(actions[:, count:], 1)
        if (recording := self.recording) is None:
            rewards, info = self._apply(of_antennas)
            self.observed = self._observe()
            return self.observed, rewards, info
        running = ~self.ended | self.terminates  # one step may be tried again
        recording.before_step(self.positions)
        rewards, info = self._apply(of_antennas)
        recording.on_step(running, actions, self.placement, info["score"])
        return self._show(info, rewards), rewards, info

    def _show(self, info: Info, *rewards: Floats) -> encoding.Singles:
        """Make the observations, and let a recording keep or replace them."""
        self.observed = self._observe()
        if self.recording is not None:
            self.recording.on_show([self.observed, *self._also_observed(info, *rewards)])
        return self.observed

    def _also_observed(self, info: Info, *rewards: Floats) -> list[np.ndarray]:
        """List the parts of `info` and the rewards that only repeat what the observation shows."""
        return []

    @property
    def ended(self) -> np.ndarray:
        """Which episodes are over."""
        return np.full(len(self.rooms.keys), self.steps >= self.horizon)

    @property
    def terminated(self) -> np.ndarray:
        """Which episodes came to an end of their own, and were not cut short by the horizon."""
        return self.ended & self.terminates

    def ends(self) -> tuple[bool, bool]:
        """Whether the last step terminated the first episode, and whether it truncated it."""
        return self.terminates, not (self.terminates or self.steps_left)

    def _first_positions(self, rooms: Rooms, given: Any) -> np.ndarray | None:
        """Return the first placements: those `given` in a reset's options, or the task's own."""
        return None

    def _start(self) -> Info:
        """Return the info of episodes that have just begun."""
        return self._info(self.scorer.start(self._channel()))

    def _apply(self, actions: Floats) -> tuple[Floats, Info]:
        """Move the antennas, let a step pass, and return the rewards and the info."""
        raise NotImplementedError

    def _observe(self) -> encoding.Singles:
        """Return the observations (B, `observation_size`) of the episodes as they are now."""
        raise NotImplementedError

    def _as_scored(self) -> tuple[Rooms, Scored]:
        """Rebuild the rooms as they were at the last score, and score them again."""
        rooms = Rooms(self.scenario, self.rooms.keys, self.scored_devices)
        rooms.later = rooms.devices
        return rooms, scored(self.scenario, rooms.channel(self.placement), self.allocation)

    def caption(self, room: int) -> str:
        """The value behind the last reward, for drawing."""
        quantity = self.scenario.goal.quantity
        found = self._as_scored()[1]
        if "cost" in found.more and found.more["cost"][room]:
            return "infeasible"
        value = quantity.signed(found.score[room])
        return f"{quantity.label.lower()} {quantity.text(value, '.2f')}"

    def queues(self, room: int) -> tuple[Floats, np.ndarray] | None:
        """Each device's backlog, and whether its source is on, for drawing."""
        return None

    def last_scored(self) -> tuple[Floats, Floats, Any, np.ndarray] | None:
        """Devices, positions, rates and clear links behind the last reward, for drawing.

        A slot that is off has the position NaN. A problem without rates has None for each room.
        """
        if self.positions is None:
            return None
        scenario = self.scenario
        rooms, found = self._as_scored()
        count = len(rooms.keys)
        rates = [None] * count if found.rates is None else found.rates
        places = scenario.antennas.places(scenario, self.positions)
        clear = np.broadcast_to(
            rooms.clear(places), (count, scenario.n_devices, scenario.n_positions)
        )
        return rooms.devices, slots.shown(scenario, self.positions), rates, clear

    def _channel(self) -> Any:
        return self.rooms.channel(self.placement if self._has_variables else self.positions)

    def _info(self, earned: Info) -> Info:
        """Add the devices and the placement to what the scorer reported."""
        self.scored_devices = devices = self.rooms.later
        return {"devices": devices.copy(), self.placement_name: self.positions.copy(), **earned}

    def _score(self) -> tuple[Floats, Info]:
        """The rewards and the info of a step that leaves the antennas at `positions`."""
        rewards, earned = self.scorer.step(self._channel())
        return rewards, self._info(earned)
