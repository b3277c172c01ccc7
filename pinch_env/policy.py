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
from pinch_env.draws import Keys, no_episodes
from pinch_env.episodes import encoding, observation_sources, planning, rollout
from pinch_env.episodes.recording import Recording
from pinch_env.episodes.rooms import Rooms, without_chance
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import Task
from pinch_env.physics.outcome import Outcome, outcome_of
from pinch_env.scenario import Scenario, changed_fields, checked_devices
from pinch_env.wrappers import task_as_shown

Actor = Callable[[encoding.Singles], Any]  # a batch of observations to actions
Notes = list[list[str]] | None  # for each episode, anything unusual that a solver met


@dataclass
class Binding:
    """The task in which `predict` acts, and the actor with its memory of the episode."""

    task: Task
    act: Actor


class Policy:
    """Says which episodes it plays, in `rules`, and maps their observations to actions.

    A planner overrides `plan`, and one that acts on observations overrides `actor`. Each of the
    two follows from the other, and everything else from them.
    """

    rules = Rules()
    is_placement = True
    """False for a reference scheme that no action can express."""
    trim_wavelengths: float | None = None
    """The window of the `PhaseTrim` that helps it, if one does."""
    starts_above = False
    """Even in one step it starts from the `above` placement, which is help."""
    has_own_start = False
    """Its wrappers choose where the antennas start."""
    needs_room = False
    """Its actions depend on more of the room than an observation shows."""
    _bound: Binding | None = None

    @property
    def serves_queues(self) -> bool:
        """Whether it follows a state that builds up in an episode, and has no single placement."""
        return not self.rules.kind.scores_placements

    def acts_in(self, task: Task) -> bool:
        """Whether the task has the observations and actions of its own. Elsewhere it plans."""
        return task.kind.base is self.rules.kind.base

    def check_fits(self, scenario: Scenario) -> None:
        """Raise a ValueError if this policy cannot run in the scenario at all."""

    def remarks(self, scenario: Scenario) -> list[str]:
        """What has to be assumed, or departs from its training, when it plays in `scenario`."""
        return []

    def knows_truth(self, scenario: Scenario) -> bool:
        """Whether it acts on more than an observation shows."""
        return False

    def task_for(self, scenario: Scenario) -> Task:
        """The episodes in which this policy meets `scenario`."""
        return self.rules.task(scenario)

    def actor(self, task: Task, *, notes: Notes = None) -> Actor:
        """A function from a batch of the task's observations to actions."""
        return planning.PlanFollower(task, functools.partial(self.plan, task.scenario, notes=notes))

    def plan(self, scenario: Scenario, layouts: Floats, notes: Notes = None) -> Floats:
        """Positions (B, K·N), or which slots are on, for layouts (B, M, 2) and nothing else."""
        if self.serves_queues:
            raise ValueError(f"it {self.rules.kind.does}, and has no single placement")
        task = self.task_for(without_chance(scenario))
        return self.play(task, no_episodes(len(layouts)), layouts, notes)[:, -1]

    def play(self, task: Task, keys: Keys, devices: Floats | None, notes: Notes = None) -> Floats:
        """The placements (B, T, N) that count in these episodes."""
        return rollout.play(task, self.actor(task, notes=notes), keys, devices)

    def transcripts(self, task: Task, keys: Keys) -> list[Floats]:
        """The actions that the task gets in each of these episodes, step by step."""
        task = copy.copy(task)
        task.recording = Recording(keys, None)
        self.play(task, keys, None)
        return [task.recording.episode(row).actions for row in range(len(keys))]

    def decide(self, rooms: Rooms, notes: Notes = None) -> Floats:
        """`play` in new `rooms`, under the policy's own rules."""
        return self.play(self.task_for(rooms.scenario), rooms.keys, rooms.devices, notes)

    def channel(self, rooms: Rooms, placement: np.ndarray) -> np.ndarray:
        """The true channel of what the policy decided, as `scored` takes it."""
        return rooms.channel(placement)

    def answer(self, scenario: Scenario, seen: Floats, notes: Notes = None) -> Floats:
        """`plan`, rounded exactly as observation and action would round it."""
        if not scenario.antennas.slide:  # no action rounds a slot, and `exact` must be exact
            return self.plan(scenario, seen, notes)
        positions = self.plan(scenario, planning.as_observed(scenario, seen), notes)
        return planning.as_acted(scenario, positions) if self.is_placement else positions

    def solve(self, scenario: Scenario, devices: ArrayLike) -> Outcome:
        """Place the antennas for `devices` (..., M, 2), and score that as `evaluate` does."""
        self.check_fits(scenario)
        checked = checked_devices(scenario, devices)
        batch = checked.shape[:-2]
        layouts = checked.reshape(-1, scenario.n_devices, 2)
        notes: list[list[str]] = [[] for _ in layouts]
        positions = self.answer(scenario, layouts, notes)
        rooms = Rooms(without_chance(scenario), no_episodes(len(layouts)), layouts)
        said = tuple(dict.fromkeys(note for each in notes for note in each))
        return outcome_of(
            scenario, self.channel(rooms, positions), positions, batch, self.rules.allocation, said
        )

    def bind(self, env: Any) -> None:
        """Make `predict` act in `env`, which may be any of the environments."""
        task = task_as_shown(env)
        self._bound = Binding(task, self._predictor(task))

    def _predictor(self, task: Task) -> Actor:
        self.check_fits(task.scenario)
        return self.actor(task)

    def _unbound(self, size: int) -> Binding:
        raise ValueError("call bind(env) first: an observation does not tell its room")

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """As an SB3 model's, for one observation or a batch, and always deterministic.

        An `episode_start` that is all true clears its memory.
        """
        bound = self._bound or self._unbound((*np.shape(observation)[-1:], 0)[0])
        if episode_start is not None and np.all(episode_start):
            bound.act = self._predictor(bound.task)
        task = bound.task
        act = bound.act
        if task.hides_state and (shown := observation_sources.estimated_by(observation)):
            task = shown  # or the links would be estimated twice
            act = self._predictor(shown)
        rows, single = encoding.observation_rows(observation, task.observation_size)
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
