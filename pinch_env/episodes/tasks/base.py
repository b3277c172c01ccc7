"""What all kinds of episode share."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pinch_env import draws
from pinch_env.checks import Floats, one_of
from pinch_env.episodes import encoding
from pinch_env.episodes.recording import Recording
from pinch_env.episodes.rooms import Rooms, with_rows
from pinch_env.episodes.scorers import Info, Scorer
from pinch_env.physics import slots
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.outcome import Scored, scored
from pinch_env.presets import make_scenario
from pinch_env.scenario import Scenario, checked_devices

MAX_HORIZON = 10**6


def env_id(link: str, kind: str) -> str:
    return f"Pinching{link.capitalize()}link{kind}-v0"


def per_room(name: str, given: Any, usual: np.ndarray, check: Callable[[Any], np.ndarray]) -> Any:
    """An option for each room: one for all, a batch, or a list in which None keeps the `usual`."""
    if isinstance(given, list) and len(given) == len(usual) and any(one is None for one in given):
        given = [check(own if one is None else one) for one, own in zip(given, usual, strict=True)]
    array, shape = check(given), usual.shape
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have shape {shape[1:]} or {shape}, got shape {array.shape}")
    return np.array(np.broadcast_to(array, shape), order="C")


def _chosen_keys(given: Any, usual: draws.Keys) -> draws.Keys:
    if isinstance(given, list) and len(given) == len(usual):
        given = [
            own if one is None else np.reshape(one, ())
            for one, own in zip(given, usual, strict=True)
        ]
    keys = np.array(given).reshape(-1)
    if keys.dtype != np.uint64 or len(keys) != len(usual):
        raise ValueError(
            f"keys must be {len(usual)} uint64 value(s) from pinch_env.episode_keys, "
            f"got {len(keys)} of type {keys.dtype}"
        )
    return keys


class Task:
    """Rooms, antennas in them, and what those earn."""

    env_id: ClassVar[str]
    kind: ClassVar[str]
    """What the id has after its link."""
    link: ClassVar[str] = "up"
    terminates: ClassVar[bool] = False  # after one step; otherwise the horizon truncates
    moving: ClassVar[bool] = False
    option_names: ClassVar[tuple[str, ...]] = ("devices", "keys")
    placement_name: ClassVar[str] = "positions"
    """The placement's key in `info` and in the options of `reset`."""
    scorer_type: ClassVar[type[Scorer]] = Scorer
    usual_start: ClassVar[str | None] = None
    start: str | None = None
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

    def __init__(self, scenario: Scenario, allocation: str) -> None:
        link, name = scenario.scheme.link, self.env_id
        if link != self.link:
            raise ValueError(
                f"access={scenario.access!r} is for the {link}link: use "
                f"{env_id(link, self.kind)}, not {name}"
            )
        if scenario.device_speed_mps > 0 and not self.moving:
            raise ValueError(
                f"devices stand still in {name}, so device_speed_mps must be 0, got "
                f"{scenario.device_speed_mps:g}; use {env_id(link, 'Tracking')} for moving devices"
            )
        if scenario.n_slots and self.kind != "Slots":
            raise ValueError(f"antennas slide in {name}; for n_slots, use {env_id(link, 'Slots')}")
        if self.kind == "Slots" and not scenario.n_slots:
            raise ValueError(f"{name} switches slots: set n_slots")
        if scenario.traffic_load and self.kind != "Traffic":
            raise ValueError(
                f"{name} has no queues; for traffic_load, use {env_id(link, 'Traffic')}"
            )
        if self.kind == "Traffic" and not scenario.traffic_load:
            raise ValueError(f"{name} serves queues: set traffic_load")
        self.scenario = scenario
        self.allocation = one_of("allocation", allocation, ALLOCATIONS)
        self.positions: Any = None
        self.steps_left = 0

    def _scenario_of(
        self,
        scenario: Scenario | None,
        preset: str | None,
        fields: dict[str, Any],
        usual: str = "paper",
    ) -> Scenario:
        """Without a scenario or a preset, the `usual` preset, and `tdma` for a downlink."""
        if scenario is None and preset is None:
            preset, fields = usual, ({"access": "tdma"} if self.link == "down" else {}) | fields
        return make_scenario(scenario, preset, **fields)

    @property
    def usual_horizon(self) -> int:
        return type(self).horizon

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (self.scenario.n_positions,), np.float32)

    def actions_for(self, moves: Floats) -> encoding.Singles:
        """Where antennas slide step by step: the actions that come nearest to `moves` in metres."""
        raise NotImplementedError

    def shaped(self, actions: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
        """Actions with these leading dimensions, checked, as `step` takes them."""
        return encoding.shaped_actions(actions, (*batch, self.scenario.n_positions))

    def reset(
        self, keys: draws.Keys, options: Mapping[str, Any] | None = None
    ) -> tuple[encoding.Singles, Info]:
        """Start the episodes with these keys; returns observations and info."""
        if self.recording is not None:
            options = self.recording.on_reset(options)
        return self._begin(*self._asked(keys, options))

    def _asked(
        self, keys: draws.Keys, options: Mapping[str, Any] | None
    ) -> tuple[Rooms, np.ndarray | None]:
        """The rooms and the first placement that a reset's options ask for."""
        scenario, devices, given = self.scenario, None, None
        if options:
            for name in options:
                if name != "minari_autoseed":  # Minari passes its own option on
                    one_of("reset option", name, self.option_names)
            if options.get("keys") is not None:
                keys = _chosen_keys(options["keys"], keys)
            if options.get("devices") is not None:
                drawn, check = draws.layouts(scenario, keys), partial(checked_devices, scenario)
                devices = per_room("devices", options["devices"], drawn, check)
            given = options.get(self.placement_name)
        rooms = Rooms(scenario, keys, devices)
        return rooms, self._first_positions(rooms, given)

    def _begin(self, rooms: Rooms, positions: np.ndarray | None) -> tuple[encoding.Singles, Info]:
        self.rooms = rooms if self.recording is None else self.recording.rooms(rooms)
        self.positions, self.steps, self.steps_left = positions, 0, self.horizon
        self.scorer = self.scorer_type(self.rooms, self.allocation)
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
            observations, info = new._begin(rooms, None if first is None else first[rows])
        else:
            observations, info = new.reset(keys)
        if self.recording is None:  # one keeps its episodes until the last has ended
            self._take_rows(rows, new)
        return observations, info

    def _take_rows(self, rows: np.ndarray, new: Any) -> None:
        for name in self.row_state:
            setattr(self, name, with_rows(getattr(self, name), rows, getattr(new, name)))
        self.rooms, self.steps_left = self.rooms.replaced(rows, new.rooms), self.horizon
        self.scorer, first = self.scorer.replaced(rows, new.scorer), new.positions
        self.positions = None if first is None else with_rows(self.positions, rows, first)

    def step(self, actions: Floats) -> tuple[encoding.Singles, Floats, Info]:
        """Apply actions (B, N); returns observations, rewards and info."""
        if (recording := self.recording) is None:
            rewards, info = self._apply(actions)
        else:
            running = ~self.ended | self.terminates  # one step may be tried again
            recording.before_step(self.positions)
            rewards, info = self._apply(actions)
            recording.on_step(running, actions, self.positions, info["score"])
        return self._show(info, rewards), rewards, info

    def _show(self, info: Info, *rewards: Floats) -> encoding.Singles:
        self.observed = self._observe()
        if self.recording is not None:
            self.recording.on_show([self.observed, *self._also_observed(info, *rewards)])
        return self.observed

    def _also_observed(self, info: Info, *rewards: Floats) -> list[np.ndarray]:
        """Those of a step's results that follow from its observation, whatever the room hides."""
        return []

    @property
    def ended(self) -> np.ndarray:
        """Which episodes are over."""
        return np.full(len(self.rooms.keys), self.steps >= self.horizon)

    @property
    def terminated(self) -> np.ndarray:
        """Which of those were not cut short by the horizon."""
        return self.ended & self.terminates

    def ends(self) -> tuple[bool, bool]:
        """Whether the last step terminated the first episode, and whether it truncated it."""
        return self.terminates, not (self.terminates or self.steps_left)

    def _first_positions(self, rooms: Rooms, given: Any) -> np.ndarray | None:
        return None

    def _start(self) -> Info:
        return self._info(self.scorer.start(self._channel()))

    def _apply(self, actions: Floats) -> tuple[Floats, Info]:
        raise NotImplementedError

    def _observe(self) -> encoding.Singles:
        raise NotImplementedError

    def _as_scored(self) -> tuple[Rooms, Scored]:
        rooms = Rooms(self.scenario, self.rooms.keys, self.scored_devices)
        rooms.later = rooms.devices
        return rooms, scored(self.scenario, rooms.channel(self.positions), self.allocation)

    def caption(self, room: int) -> str:
        """The value behind the last reward, for drawing."""
        quantity = self.scenario.goal.quantity
        value = quantity.signed(self._as_scored()[1].score[room])
        return f"{quantity.label.lower()} {quantity.text(value, '.2f')}"

    def queues(self, room: int) -> tuple[Floats, np.ndarray] | None:
        """Each device's backlog, and whether its source is on, for drawing."""
        return None

    def last_scored(self) -> tuple[Floats, Floats, Floats, np.ndarray] | None:
        """Devices, positions, rates and clear links behind the last reward, for drawing.

        A slot that is off has the position NaN.
        """
        if self.positions is None:
            return None
        scenario, (rooms, found) = self.scenario, self._as_scored()
        rates = found.rates
        places = slots.positions(scenario, len(rates)) if scenario.n_slots else self.positions
        clear = np.broadcast_to(rooms.clear(places), (*rates.shape, scenario.n_positions))
        return rooms.devices, slots.shown(scenario, self.positions), rates, clear

    def _channel(self) -> np.ndarray:
        return self.rooms.channel(self.positions)

    def _info(self, earned: Info) -> Info:
        self.scored_devices = devices = self.rooms.later
        return {"devices": devices.copy(), self.placement_name: self.positions.copy(), **earned}

    def _score(self) -> tuple[Floats, Info]:
        """The rewards and the info of a step that leaves the antennas at `positions`."""
        rewards, earned = self.scorer.step(self._channel())
        return rewards, self._info(earned)
