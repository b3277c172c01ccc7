"""Devices that walk."""

import copy
import dataclasses

import numpy as np

from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import scenario_check


@scenario_check
def _check(scenario: Scenario) -> None:
    for name in ("step_seconds", "latency_s"):
        speed = scenario.device_speed_mps
        seconds = getattr(scenario, name)
        if speed * seconds > scenario.length:
            raise ValueError(
                f"device_speed_mps={speed:g} with {name}={seconds:g} crosses the room in one step; "
                f"their product may be at most length={scenario.length:g} m"
            )


def walks(scenario: Scenario) -> bool:
    """Whether the devices move."""
    return scenario.device_speed_mps > 0


def is_late(scenario: Scenario) -> bool:
    """Whether the devices move between an observation and the score of the answer to it."""
    return walks(scenario) and scenario.latency_s > 0


def stride(scenario: Scenario) -> float:
    """How far a device walks in one step, in metres."""
    return scenario.device_speed_mps * scenario.step_seconds


def standing_still(scenario: Scenario) -> Scenario:
    """The same scenario with devices that do not move."""
    return dataclasses.replace(scenario, device_speed_mps=0.0) if walks(scenario) else scenario


class RandomWaypoints:
    """Each device walks at one speed to a point uniform on the area, then on to the next."""

    def __init__(self, scenario: Scenario, keys: draws.Keys) -> None:
        self._scenario = scenario
        self._keys = keys
        self._legs = np.zeros((len(keys), scenario.n_devices), np.int64)
        self._waypoints = self._draw()

    def _draw(self) -> Floats:
        scenario = self._scenario
        first = 2 * (self._legs * scenario.n_devices + np.arange(scenario.n_devices))
        unit = draws.uniform_at(self._keys, draws.Stream.WAYPOINT, first[..., None] + [0, 1])
        return (unit - [0, 0.5]) * [scenario.length, scenario.width]

    def restarted(self, rows: np.ndarray, keys: draws.Keys) -> "RandomWaypoints":
        """The walks of these `keys`: from their beginning in `rows`, and going on in the rest."""
        walks = copy.copy(self)
        walks._keys = keys
        walks._legs = np.where(rows[:, None], 0, self._legs)
        walks._waypoints = walks._draw()
        return walks

    def turn(self, rows: np.ndarray) -> None:
        """The devices of these rows give up their waypoints, and head for later ones."""
        self._legs = self._legs + rows[:, None]
        self._waypoints = self._draw()

    def foresee(self, devices: Floats, seconds: float) -> Floats:
        """Where `devices` will be after `seconds`, without their going there yet."""
        ahead = copy.copy(self)
        ahead._legs = self._legs.copy()
        return ahead.walk(devices, seconds)

    def walk(self, devices: Floats, seconds: float | None = None) -> Floats:
        """Where `devices` (B, M, 2) are a step later, or `seconds` later."""
        stride = self._scenario.device_speed_mps * (seconds or self._scenario.step_seconds)
        left = np.full(self._legs.shape, stride)
        while True:
            way = self._waypoints - devices
            distance = np.hypot(way[..., 0], way[..., 1])
            arrived = distance <= left
            part = left / np.where(arrived, 1, distance)
            devices = np.where(arrived[..., None], self._waypoints, devices + part[..., None] * way)
            if not arrived.any():
                return devices
            left = np.where(arrived, left - distance, 0)
            self._legs += arrived
            self._waypoints = self._draw()
