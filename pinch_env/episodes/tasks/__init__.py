"""The episodes behind the environments, for a batch.

A single environment is a batch of one, so it cannot disagree with the vector environment.
"""

from typing import Any

from pinch_env.episodes.tasks.base import MAX_HORIZON, Info, Task, env_id
from pinch_env.episodes.tasks.queueing import TrafficTask
from pinch_env.episodes.tasks.sliding import STARTS, ControlTask, PlacementTask, TrackingTask
from pinch_env.episodes.tasks.switching import SlotsTask

__all__ = [
    "MAX_HORIZON", "STARTS", "TASKS", "ControlTask", "Info", "PlacementTask", "SlotsTask", "Task",
    "TrackingTask", "TrafficTask", "env_id", "task_of",
]  # fmt: skip


class DownlinkPlacementTask(PlacementTask):
    env_id, link = "PinchingDownlink-v0", "down"


class DownlinkControlTask(ControlTask):
    env_id, link = "PinchingDownlinkControl-v0", "down"


class DownlinkTrackingTask(TrackingTask):
    env_id, link = "PinchingDownlinkTracking-v0", "down"


class DownlinkSlotsTask(SlotsTask):
    env_id, link = "PinchingDownlinkSlots-v0", "down"


class DownlinkTrafficTask(TrafficTask):
    env_id, link = "PinchingDownlinkTraffic-v0", "down"


_UP = PlacementTask, ControlTask, TrackingTask, SlotsTask
_DOWN = DownlinkPlacementTask, DownlinkControlTask, DownlinkTrackingTask, DownlinkSlotsTask
TASKS: dict[str, type[PlacementTask] | type[ControlTask] | type[SlotsTask] | type[TrafficTask]] = {
    task.env_id: task for task in (*_UP, *_DOWN, TrafficTask, DownlinkTrafficTask)
}


def task_of(env: Any) -> Task:
    """The task behind a pinch-env environment: single or vector, wrapped or not, SB3's too."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "task"):
        task = inner.task
    elif hasattr(inner, "get_attr"):
        task = inner.get_attr("task")[0]
    else:
        task = None
    if not isinstance(task, Task):
        raise ValueError(f"expected one of the environments {', '.join(TASKS)}, got {env!r:.120}")
    return task
