"""How episodes run, apart from the room that they run in."""

from dataclasses import dataclass
from typing import Any

from pinch_env.checks import one_of, whole_number
from pinch_env.episodes.tasks import KINDS, MAX_HORIZON, TASKS, Kind, PlacementTask, Task
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.scenario import Scenario


@dataclass(frozen=True)
class Rules:
    """An environment's id and its arguments other than the scenario. None is the default."""

    env: str = PlacementTask.env_id
    allocation: str = "optimal"
    horizon: int | None = None
    start: str | None = None
    observe_variables: bool | None = None
    at_once: bool = False
    """Whether it switches slots in the one-step environment, and not one at a time."""

    def __post_init__(self) -> None:
        """A value that no kind of episode takes is an error, even where it would not be used."""
        one_of("allocation", self.allocation, ALLOCATIONS)
        if self.horizon is not None:
            whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        if self.start is not None:
            starts = (start for kind in KINDS.values() for start in kind.task.starts)
            one_of("start", self.start, dict.fromkeys(starts))

    @classmethod
    def of(cls, task: Task) -> "Rules":
        """Return the rules by which a task was made."""
        horizon = None if task.horizon == task.usual_horizon else task.horizon
        start = None if task.start == task.usual_start else task.start
        at_once = task.terminates and task.scenario.switched_kind.at_once
        observes = task.observe_variables or None
        return cls(task.env_id, task.allocation, horizon, start, observes, at_once)

    @property
    def kind(self) -> Kind:
        return TASKS[self.env].kind

    @property
    def one_step(self) -> bool:
        return TASKS[self.env].terminates

    def arguments(self) -> dict[str, Any]:
        """Return the environment's keyword arguments that differ from its defaults."""
        names = "allocation", "horizon", "start", "observe_variables"
        given = {name: getattr(self, name) for name in names}
        return {name: value for name, value in given.items() if value not in (None, "optimal")}

    def task(self, scenario: Scenario) -> Task:
        """The task in which a policy with these rules meets `scenario`.

        The scenario sets the link, and the kind if it switches one on. The policy's arguments
        then go along where that kind takes them, but a horizon never shortens its time.
        """
        own = self.kind
        arguments = self.arguments()
        keeps_own = own.needs_switch or (self.at_once and scenario.kind.at_once)
        kind = scenario.kind if scenario.kind.switch and not keeps_own else own
        if kind is not own:
            arguments = {k: v for k, v in arguments.items() if k in kind.policys_arguments}
        for name in ("horizon", "start"):
            if name in arguments and name not in kind.arguments:
                raise ValueError(
                    f"{self.env} takes no {name}; horizon and start are for the multi-step "
                    "environments that have a choice of them"
                )
        return TASKS[kind.env_id(scenario.scheme.link)](scenario, **arguments)
