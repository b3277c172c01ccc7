"""How episodes run, apart from the room that they run in."""

from dataclasses import dataclass
from typing import Any

from pinch_env.episodes.tasks import TASKS, PlacementTask, Task, env_id
from pinch_env.scenario import Scenario


@dataclass(frozen=True)
class Rules:
    """An environment's id and its arguments other than the scenario. None is the default."""

    env: str = PlacementTask.env_id
    allocation: str = "optimal"
    horizon: int | None = None
    start: str | None = None

    @classmethod
    def of(cls, task: Task) -> "Rules":
        horizon = None if task.horizon == task.usual_horizon else task.horizon
        start = None if task.start == task.usual_start else task.start
        return cls(task.env_id, task.allocation, horizon, start)

    @property
    def one_step(self) -> bool:
        return TASKS[self.env].terminates

    def arguments(self) -> dict[str, Any]:
        """Those that differ from the defaults."""
        given = {"allocation": self.allocation, "horizon": self.horizon, "start": self.start}
        return {name: value for name, value in given.items() if value not in (None, "optimal")}

    def task(self, scenario: Scenario) -> Task:
        """The scenario sets the link. Its slots, traffic or walking devices also set the kind."""
        own, link, arguments = TASKS[self.env], scenario.scheme.link, self.arguments()
        kind = "Slots" if scenario.n_slots else own.kind
        if scenario.device_speed_mps and not own.moving:
            kind, arguments = "Tracking", arguments | {"horizon": None}
        if scenario.traffic_load and own.kind != "Traffic":
            kind, arguments = "Traffic", {}
        if not kind and (self.horizon or self.start):
            raise ValueError(
                f"horizon and start are for the multi-step environments, not {self.env}"
            )
        return TASKS[env_id(link, kind)](scenario, **arguments)
