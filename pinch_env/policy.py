"""The one interface behind baselines, agents and users' policies."""

import copy
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats
from pinch_env.compat.placements_as_rows import PlacementsAsRows
from pinch_env.draws import Keys, no_episodes
from pinch_env.episodes import encoding, observation_sources, planning, rollout
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import Task
from pinch_env.physics.outcome import Outcome, outcome_of
from pinch_env.physics.placement import Placement
from pinch_env.physics.variables import Variables
from pinch_env.scenario import Scenario, changed_fields, checked_devices
from pinch_env.wrappers import task_as_shown
from pinch_env.wrappers.channel_actions import channel_actions_in

Actor = Callable[[encoding.Singles], Any]  # a batch of observations to actions
Notes = list[list[str]] | None  # for each episode, anything unusual that a solver met


@dataclass
class Binding:
    """The task in which `predict` acts, and the actor with its memory of the episode."""

    task: Task
    act: Actor
    settings: int = 0
    """The numbers that a `ChannelActions` appends to the task's observations."""


def ignoring_variables(make: Callable[[Task], Actor], task: Task) -> Actor:
    """Return the actor that `make` gives for a task, if its observations had no variables."""
    plain = task.without_variables()
    act = make(plain)
    return lambda observations: act(observations[:, : plain.observation_size])


def require_single_placements(scenario: Scenario) -> None:
    """Raise a ValueError if a placement has no value in the scenario outside an episode."""
    if not scenario.kind.takes_plans:
        raise ValueError(
            f"objective={scenario.objective!r} has episodes, and no single placement; use "
            "make_policy or compare"
        )


class Policy(PlacementsAsRows):
    """Says which episodes it plays, in `rules`, and maps their observations to actions.

    A planner overrides `place`, and one that acts on observations overrides `actor`. Each of the
    two follows from the other, and everything else from them.
    """

    rules = Rules()
    is_placement = True
    """False for a reference scheme that no action can express."""
    trim_wavelengths: float | None = None
    """The window of the `PhaseTrim` that helps it, if one does."""
    channel_wavelengths: float | None = None
    """The window of the `ChannelActions` that helps it, if one does."""
    samples = 1
    """Behind that wrapper, the actions that it tries for each decision."""
    starts_above = False
    """Whether, even in one step, it starts from the `above` placement, which is help."""
    has_own_start = False
    """Whether its wrappers choose where the antennas start."""
    needs_room = False
    """Whether its actions depend on more of the room than an observation shows."""
    seconds_of_others = 0.0
    """The time within its episodes so far that was no part of its decisions."""
    last_returns: Floats | None = None
    """The returns (B, 2) of the episodes that it played last, without and with its wrappers."""
    _bound: Binding | None = None

    @property
    def serves_queues(self) -> bool:
        """Whether it follows a state that builds up in an episode, and has no single placement."""
        return not self.rules.kind.scores_placements

    def acts_in(self, task: Task) -> bool:
        """Tell whether a task has this policy's own observations and actions.

        In any other task, the policy plans from the layout and heads for its plan.

        Args:
            task: The episodes that it is asked to play.
        """
        return task.kind.base is self.rules.kind.base

    def check_fits(self, scenario: Scenario) -> None:
        """Raise a ValueError if this policy cannot run in a scenario at all.

        Args:
            scenario: The scenario that it is asked to play.
        """

    def remarks(self, scenario: Scenario) -> list[str]:
        """List what has to be assumed, or departs from its training, when it plays a scenario.

        Args:
            scenario: The scenario that it is asked to play.
        """
        return []

    def knows_truth(self, scenario: Scenario) -> bool:
        """Tell whether it acts on more than an observation shows, which a ranking marks with ‡.

        Args:
            scenario: The scenario that it is asked to play.
        """
        return False

    def teachers(self, scenario: Scenario) -> tuple["Policy", ...]:
        """Return the policies whose answers it is given while it plays. That is help.

        Args:
            scenario: The scenario that it is asked to play.
        """
        return ()

    def task_for(self, scenario: Scenario) -> Task:
        """Return the task in which this policy meets a scenario.

        Args:
            scenario: The scenario that it is asked to play.
        """
        return self.rules.task(scenario)

    def actor(self, task: Task, *, notes: Notes = None) -> Actor:
        """Return a function from a batch of a task's observations to actions.

        Args:
            task: The episodes that it is asked to play.
            notes: A list for each episode, to which anything unusual is appended.
        """
        return planning.PlanFollower(
            task, functools.partial(self.place, task.scenario, notes=notes)
        )

    def place(self, scenario: Scenario, layouts: Floats, notes: Notes = None) -> Placement:
        """Choose a placement for each layout, knowing nothing else.

        Args:
            scenario: The room, the radio and the objective.
            layouts: The devices in metres, shape (B, M, 2).
            notes: A list for each episode, to which anything unusual is appended.
        """
        if self.serves_queues:
            raise ValueError(f"it {self.rules.kind.does}, and has no single placement")
        task = self.task_for(without_chance(scenario))
        return self.play_task(task, no_episodes(len(layouts)), layouts, notes)[:, -1]

    def play_task(
        self, task: Task, keys: Keys, devices: Floats | None, notes: Notes = None
    ) -> Placement:
        """Play a batch of episodes in a task.

        Args:
            task: The task to play them in.
            keys: The episodes' keys, shape (B,).
            devices: Their layouts in metres (B, M, 2), or None for those that the keys draw.
            notes: A list for each episode, to which anything unusual is appended.

        Returns:
            The placements that count, shape (B, steps, ...). Unless the task runs in time, that is
            only the last.
        """
        return rollout.play(task, self.actor(task, notes=notes), keys, devices)

    def transcripts(self, task: Task, keys: Keys) -> list[Floats]:
        """Play episodes, and return for each the actions that the task got, step by step.

        Args:
            task: The task to play them in.
            keys: The episodes' keys, shape (B,).
        """
        own = copy.copy(task)
        found: list[list[Any]] = [[] for _ in keys]

        def noting(step: Callable[..., Any], actions: np.ndarray) -> Any:
            for row in np.flatnonzero(~own.ended):
                found[row].append(actions[row].copy())
            return step(actions)

        with own.intercepted(step=noting):
            self.play_task(own, keys, None)
        return list(map(np.array, found))

    def play_rooms(self, rooms: Rooms, notes: Notes = None) -> Placement:
        """Play a batch of rooms in the policy's own task for their scenario.

        Args:
            rooms: Rooms in which no time has passed yet.
            notes: A list for each episode, to which anything unusual is appended.
        """
        return self.play_task(self.task_for(rooms.scenario), rooms.keys, rooms.devices, notes)

    def variables_in(self, scenario: Scenario) -> Variables:
        """Return what its placements hold beside the positions. A hybrid array has its own.

        Args:
            scenario: The scenario that it is asked to play.
        """
        return scenario.goal.variables_in(scenario)

    def channel(self, rooms: Rooms, placement: Placement) -> Any:
        """Return the true channel, or a problem's state, of what the policy decided.

        A fixed array has its own.

        Args:
            rooms: The rooms, at the time of the score.
            placement: One placement for each room.
        """
        return rooms.channel(placement)

    def place_as_acted(self, scenario: Scenario, seen: Floats, notes: Notes = None) -> Placement:
        """`place`, with the layout and the placement rounded as in an observation and an action.

        Args:
            scenario: The room, the radio and the objective.
            seen: The devices as the policy sees them, in metres, shape (B, M, 2).
            notes: A list for each episode, to which anything unusual is appended.
        """
        placement = self.place(scenario, planning.as_planned_on(scenario, seen), notes)
        return planning.placed_as_acted(scenario, placement) if self.is_placement else placement

    def solve(self, scenario: Scenario, devices: ArrayLike) -> Outcome:
        """Place the antennas for a layout, and score that as `pinch_env.evaluate` does.

        Args:
            scenario: The room, the radio and the objective.
            devices: Their x and y in metres, shape (..., M, 2).

        Returns:
            The `Outcome`, with the positions that it chose.

        Raises:
            ValueError: If the policy does not serve the scenario, or a device is outside the room.
        """
        require_single_placements(scenario)
        self.check_fits(scenario)
        return solved(self, scenario, checked_devices(scenario, devices))

    def bind(self, env: Any) -> None:
        """Make `predict` act in an environment. An observation does not show its room.

        Args:
            env: Any of the environments: single, vector or wrapped.
        """
        if channel_actions_in(env):
            raise ValueError("this policy gives plain actions; use the env without ChannelActions")
        task = task_as_shown(env)
        self._bound = Binding(task, self._predictor(task))

    def _predictor(self, task: Task) -> Actor:
        self.check_fits(task.scenario)
        return self.actor(task)

    def _unbound(self, size: int) -> Binding:
        """Guess the task from the size of an observation, where `bind` was not called."""
        raise ValueError("call bind(env) first: an observation does not tell its room")

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation, or a batch of them.
            state: Not used. The policy keeps any memory itself.
            episode_start: If all of it is true, that memory is cleared first.
            deterministic: Not used. The policy is always deterministic.

        Returns:
            The action or the batch of actions, and None in the place of a state.

        Raises:
            ValueError: If the observation has the wrong size, or a NaN.
        """
        size = np.shape(observation)[-1] if np.ndim(observation) else 0
        bound = self._bound or self._unbound(size)
        if episode_start is not None and np.all(episode_start):
            bound.act = self._predictor(bound.task)
        task = bound.task
        act = bound.act
        if task.hides_state and (shown := observation_sources.estimated_by(observation)):
            task = shown  # or the links would be estimated twice
            act = self._predictor(shown)
        rows, single = encoding.observation_rows(
            observation, task.observation_size + bound.settings
        )
        if (self._bound or self.needs_room) and (
            source := observation_sources.other_source(task, observation)
        ):
            warnings.warn(
                f"this observation comes from a room with "
                f"{changed_fields(source.scenario, task.scenario)}, but the policy still acts for "
                "the room that it was made for; call policy.bind(env)",
                stacklevel=2,
            )
        actions = act(rows.astype(np.float32))
        return actions[0] if single else actions, None


def solved(policy: Policy, scenario: Scenario, devices: Floats) -> Outcome:
    """`Policy.solve`, where the policy is known to fit, and `devices` (..., M, 2) are checked."""
    batch = devices.shape[:-2]
    layouts = devices.reshape(-1, scenario.n_devices, 2)
    notes: list[list[str]] = [[] for _ in layouts]
    placement = policy.place_as_acted(scenario, layouts, notes)
    rooms = Rooms(without_chance(scenario), no_episodes(len(layouts)), layouts)
    channel = policy.channel(rooms, placement)
    return outcome_of(
        scenario,
        channel=channel,
        placement=placement.positions,
        batch=batch,
        allocation=policy.rules.allocation,
        notes=tuple(dict.fromkeys(note for each in notes for note in each)),
        variables=placement.variables_on(channel),
    )
