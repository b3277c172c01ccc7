"""Playing whole episodes without an environment around them."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import Task
from pinch_env.physics.placement import Placement

MEASURES = ("min_rate", "sum_rate", "score")
MOST_RATES = 2**14
Channel = Callable[[Rooms, Placement], Any]  # to what a scorer takes


def play(
    task: Task,
    act: Callable[[Singles], ArrayLike],
    keys: Keys,
    devices: Floats | None = None,
    starts: np.ndarray | None = None,
) -> Placement:
    """Play the episodes `keys` to their end, with `act` choosing the actions.

    `devices` replaces the layouts that the keys draw, and `starts` the task's first placements.
    Returns the placements that count, shape (B, T, ...): every step's if the task runs in time, and
    else the last.
    """
    options: dict[str, Any] = {"devices": devices}
    if starts is not None:
        options[task.placement_name] = starts
    observations, _ = task.reset(keys, options)
    placements: deque[Placement] = deque(maxlen=task.scored_steps)
    while task.steps_left:
        observations = task.step(task.shaped(act(observations), (len(keys),)))[0]
        placements.append(task.placement)
    return Placement.stacked(placements, axis=1)


def measures(
    rooms: Rooms,
    placements: Placement | np.ndarray,
    allocation: str = "optimal",
    channel: Channel = Rooms.channel,
) -> dict[str, Floats]:
    """Each episode's `MEASURES`, whatever its scorer adds, and the devices' `rates` (B, S, M).

    The measures are means over the steps of `placements` (B, T, ...), and time passes in `rooms` as
    it would in the environment. The rates are those of every step, or of evenly spaced steps where
    an episode has more than `MOST_RATES` of them. `infeasible` is the share of the steps that broke
    a constraint. A problem has NaN for all rates unless it asks for them.
    """
    placements = Placement.of(rooms.scenario, placements)
    total = np.zeros((len(MEASURES), len(placements)))
    scorer = rooms.scenario.kind.scorer(rooms, allocation)
    rates = []
    broken = np.zeros(len(placements))
    unknown = np.full(rooms.devices.shape[:2], np.nan)
    stride = math.ceil(placements.steps / max(MOST_RATES // rooms.scenario.n_devices, 1))
    for step in range(placements.steps):
        info = scorer.step(channel(rooms, placements[:, step]))[1]
        total += [info.get(name, unknown[:, 0]) for name in MEASURES]
        if step % stride == 0:
            rates.append(info.get("rates", unknown))
        broken += info.get("cost", 0) > 0
        rooms.advance()
    means = dict(zip(MEASURES, total / placements.steps, strict=True))
    means["infeasible"] = broken / placements.steps
    return means | {"rates": np.stack(rates, axis=1)} | scorer.summary()


def measure(
    rooms: Rooms,
    placements: Placement | np.ndarray,
    allocation: str = "optimal",
    channel: Channel = Rooms.channel,
) -> Floats:
    """Each episode's min rate, sum rate and score, shape (3, B)."""
    found = measures(rooms, placements, allocation, channel)
    return np.array([found[name] for name in MEASURES])


def score(
    rooms: Rooms,
    placements: Placement | np.ndarray,
    allocation: str = "optimal",
    gains: Channel = Rooms.channel,
) -> Floats:
    """Return each episode's score, shape (B,)."""
    return measure(rooms, placements, allocation, gains)[2]
