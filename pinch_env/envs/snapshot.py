"""What there is to draw of one episode: its room as it was at the last reward."""

from typing import NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.tasks import Task
from pinch_env.physics import slots
from pinch_env.physics.outcome import scored


class Snapshot(NamedTuple):
    """One room. Before the first placement it has only its devices."""

    devices: Floats
    positions: Floats | None = None
    """NaN for a slot that is off."""
    numbers: Floats | None = None
    """What each device is labelled with: its backlog, or its rate if it has one."""
    clear: np.ndarray | bool = True
    """Which links (M, K·N) have a line of sight."""
    queues: tuple[Floats, np.ndarray] | None = None
    """Each device's backlog, and whether its source is on."""
    caption: str = ""


def snapshot(task: Task, room: int) -> Snapshot:
    """Rebuild one of a task's rooms as it was last scored, and score it again."""
    if task.positions is None:
        return Snapshot(task.rooms.devices[room])
    scenario = task.scenario
    rooms = task.scored_rooms([room])
    placement = task.placement[room, None]
    clear = rooms.clear(scenario.antennas.places(scenario, placement.positions))
    seen = Snapshot(
        devices=rooms.devices[0],
        positions=slots.shown(scenario, placement.positions[0]),
        clear=clear if isinstance(clear, bool) else clear[0],
    )
    if queues := task.scorer.queues(room):
        caption = f"{queues[0].sum():.2f} bit/Hz queued"
        return seen._replace(numbers=queues[0], queues=queues, caption=caption)
    found = scored(scenario, rooms.channel(placement), task.allocation)
    quantity = scenario.goal.quantity
    value = quantity.text(quantity.signed(found.score[0]), ".2f")
    is_infeasible = "cost" in found.more and found.more["cost"][0]
    return seen._replace(
        numbers=None if found.rates is None else found.rates[0],
        caption="infeasible" if is_infeasible else f"{quantity.label.lower()} {value}",
    )
