"""Try a move, and keep it if the measured rate rose: no learning, and no model of the phases."""

import numpy as np

from baselines import coherent
from pinch_env import draws
from pinch_env.checks import real_number
from pinch_env.episodes import encoding
from pinch_env.episodes.effects import mobility
from pinch_env.episodes.sensing.power import PowerSensing
from pinch_env.episodes.tasks import ControlTask
from pinch_env.search.merits import score_merit

TUNED = {"wavelengths": 16.0, "shrink": 0.5}


class Probe:
    """The antennas take turns. A move is uniform within ±`wavelengths`, less the share `shrink`
    of that by the last step, which only goes back to the best placement."""

    def __init__(
        self,
        task: ControlTask,
        *,
        wavelengths: float = TUNED["wavelengths"],
        shrink: float = TUNED["shrink"],
    ) -> None:
        self._task = task
        self._sensor = PowerSensing(task.scenario, task.horizon)
        self._window = real_number("wavelengths", wavelengths, 1e-3, 256)
        self._shrink = real_number("shrink", shrink, 0, 1)
        merit = score_merit(task.scenario, task.allocation)
        self._merit = coherent.merit_of_sizes(task.scenario, merit)
        self._best = self._value = np.empty(0)

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        task = self._task
        scenario = self._task.scenario
        done = self._sensor.steps_done(observations)
        positions = encoding.observed_positions(scenario, observations)
        sizes = self._sensor.amplitudes(observations).swapaxes(1, 2)
        value = self._merit(sizes)
        if self._best.shape != positions.shape:
            self._best = positions
            self._value = value
        keep = (value >= self._value) | (done == 0)
        self._best = np.where(keep[:, None], positions, self._best)
        # Where devices walk, an old measurement soon says nothing.
        stale = (value + self._value) / 2 if mobility.walks(scenario) else self._value
        self._value = np.where(keep, value, stale)
        keys = observations.view(np.uint32).sum(axis=1, dtype=np.uint64)  # chance, but repeatable
        move = (2 * draws.uniform(keys, draws.Stream.START, (1,)) - 1) * self._window
        move *= (1 - self._shrink * done[:, None] / task.horizon) * (
            done[:, None] < task.horizon - 1
        )
        turn = done[:, None] % scenario.n_positions == np.arange(scenario.n_positions)
        return encoding.encode_moves((self._best - positions) / scenario.wavelength + move * turn)
