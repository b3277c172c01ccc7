"""A training reward for following the devices."""

from typing import Any

import gymnasium as gym

from baselines.coherent import merit_of_sizes
from pinch_env.checks import Floats
from pinch_env.episodes.tasks import task_of
from pinch_env.physics import channel
from pinch_env.physics.outcome import scored


class PathLossBonus(gym.vector.VectorWrapper):
    """Adds `steps` times what a move does to the coherent score, which sees only path loss.

    When tracking, a centimetre closer pays a little for many steps, and the right fringe pays a
    lot for one. A discount long enough to see the first drowns the second in noise, and without
    this bonus an agent aligns its phases and lets the devices walk away. Only training uses it.
    """

    def __init__(self, env: gym.vector.VectorEnv, steps: float) -> None:
        super().__init__(env)
        self._task = task_of(env)
        self._steps = steps
        scenario = self._task.scenario
        self._merit = merit_of_sizes(scenario, lambda matrix: scored(scenario, matrix).score)

    def _coherent_rate(self, devices: Floats, positions: Floats) -> Floats:
        scenario = self._task.scenario
        sizes = channel.matrix(scenario, channel.amplitudes(scenario, devices, positions))
        return self._merit(sizes)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        devices = self._task.rooms.devices
        before = self._task.positions
        assert before is not None
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        after = info.get("final_info", info)["positions"]
        gain = self._coherent_rate(devices, after) - self._coherent_rate(devices, before)
        return observations, rewards + self._steps * gain, terminated, truncated, info
