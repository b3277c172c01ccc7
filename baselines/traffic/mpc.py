"""`mpc`: model-predictive control of the queues. And `best-known`, which knows the bursts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.kernels import traffic as kernel
from baselines.traffic import model, rules
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.episodes import encoding, rollout
from pinch_env.episodes.effects import position_error, traffic
from pinch_env.episodes.encoding import traffic_encoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import TrafficTask
from pinch_env.physics import geometry, placement
from pinch_env.physics.factors import are_random
from pinch_env.scenario import Scenario

TUNED = {"steps": 50, "futures": 16, "iterations": 8, "size": 1.0, "discount": 0.97}


def _improver(
    task: TrafficTask, devices: Floats, positions: Floats, backlogs: Floats
) -> Callable[..., None]:
    """Return a function `(b, arrivals, worth, sizes, plan)` that improves the plan of room b."""
    scenario = task.scenario
    limits = max(task.reach, 1e-300), scenario.step_seconds, scenario.guide_lines.lengths
    factors = model.known_factors(scenario, devices, positions)
    along, offset = (each.swapaxes(0, 1).copy() for each in geometry.of(scenario, devices))
    rooms = along, offset, factors, geometry.fed(scenario, positions), backlogs

    def improve(b: int, *arguments: Floats) -> None:
        room: Any = tuple(each[b] for each in rooms)
        kernel.improve(scenario.link, scenario.gain_scale, limits, room, *arguments)

    return improve


class Mpc:
    """Model-predictive control: at each step, improve a plan of `steps` moves and make the first.

    Each of `iterations` gradient steps, of this `size`, draws `futures` new futures from the
    sources' own law, and lowers their mean backlog. Later steps count by their `discount`. The plan
    does not look beyond the episode's end.
    """

    def __init__(
        self,
        task: TrafficTask,
        *,
        steps: float = TUNED["steps"],
        futures: float = TUNED["futures"],
        iterations: float = TUNED["iterations"],
        size: float = TUNED["size"],
        discount: float = TUNED["discount"],
    ) -> None:
        self._task = task
        self._steps = whole_number("steps", steps, 1, 1000)
        self._futures = whole_number("futures", futures, 1, 256)
        self._sizes = np.full(
            whole_number("iterations", iterations, 1, 256), real_number("size", size, 1e-3, 100)
        )
        self._worth: Any = real_number("discount", discount, 0.01, 1) ** np.arange(self._steps)
        self._devices = np.empty(0)
        self._plans: np.ndarray = np.empty(0)
        self._done = 0

    def _arrivals(self, steps: int) -> Floats:
        """Sample the data that arrives, shape (2, iterations, futures, steps, M).

        The first half is for sources that are off now, and the second for those that are on.
        """
        scenario = self._task.scenario
        shape = len(self._sizes), self._futures, steps, scenario.n_devices
        rng = np.random.RandomState(self._done)  # a stream that NumPy has frozen
        unit = rng.random_sample(shape)
        found = np.zeros((2, *shape), bool)
        off, on = traffic.switching(scenario)
        found[1, :, :, 0] = True
        for t in range(1, steps):
            before = found[..., t - 1, :]
            found[..., t, :] = before ^ (unit[..., t, :] < np.where(before, off, on))
        return found * (scenario.step_seconds * traffic.burst_rate(scenario))

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        task = self._task
        scenario = self._task.scenario
        devices, positions, backlogs, sending = traffic_encoding.decode(scenario, observations)
        if (
            not position_error.are_the_same(self._task.scenario, devices, self._devices)
            or self._done == task.horizon
        ):
            self._devices = devices
            self._done = 0
            self._plans = np.zeros((len(devices), self._steps, scenario.n_positions))
        steps = min(self._steps, task.horizon - self._done)
        if_off, if_on = self._arrivals(steps)
        improve = _improver(task, devices, positions, backlogs)
        for b, plan in enumerate(self._plans):
            improve(b, np.where(sending[b], if_on, if_off), self._worth, self._sizes, plan[:steps])
        moves = task.reach * self._plans[:, 0]
        self._plans[:, :-1] = self._plans[:, 1:]
        self._done += 1
        self._plans[:, -1] = 0
        weights = backlogs + traffic.burst_rate(scenario) * sending
        return task.actions_for(
            model.aligned(
                scenario, devices, positions, moves=moves, weights=weights, reach=task.reach
            )
        )


def foresight_refusal(scenario: Scenario) -> str:
    """Why `with_foresight` does not serve the scenario, or "" if it does."""
    if scenario.n_antennas > 1 or are_random(scenario):
        return "knows the best under traffic only for one antenna a guide, and no random factor"
    return ""


def with_foresight(rooms: Rooms, task: TrafficTask, effort: float) -> Floats:
    """The placements (B, T, K) of plans for whole episodes, made with the true bursts and layout.

    They start from the paths of `anticipate` and of `mpc`, and the better one is kept.
    """
    scenario = rooms.scenario
    steps = task.horizon
    arrivals: Any = traffic.timeline(scenario, rooms.keys, steps) * (
        scenario.step_seconds * traffic.burst_rate(scenario)
    )
    start = task.reset(rooms.keys)[1]["positions"]
    improve = _improver(task, rooms.devices, start, np.zeros(rooms.devices.shape[:2]))
    sizes = np.geomspace(1, 0.01, max(int(300 * effort), 2))
    paths = []
    for actor in (rules.anticipate(task), Mpc(task, steps=24, futures=2, iterations=2)):
        path = rollout.play(task, actor, rooms.keys, rooms.devices).positions
        plans = np.diff(path, axis=1, prepend=start[:, None]) / max(task.reach, 1e-300)
        for b, plan in enumerate(plans):
            improve(b, arrivals[b, None, None], np.ones(steps), sizes, plan)
        paths += [
            path,
            placement.project(scenario, start[:, None] + task.reach * plans.cumsum(axis=1)),
        ]
    scores = [rollout.score(Rooms(scenario, rooms.keys, rooms.devices), path) for path in paths]
    return np.array(paths)[np.argmax(scores, axis=0), np.arange(len(start))]
