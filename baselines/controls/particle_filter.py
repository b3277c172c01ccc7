"""A posterior over each device's position, and the best expected move: no learning."""

import numpy as np

from pinch_env.checks import real_number, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.sensing.power import BLUR, PARTICLES, PowerSensing
from pinch_env.episodes.tasks import ControlTask
from pinch_env.search.candidates import in_windows
from pinch_env.search.channel_evaluator import SampledEvaluator
from pinch_env.search.coordinate_ascent import coordinate_ascent
from pinch_env.search.merits import score_merit

TUNED = {"wavelengths": 64.0, "samples": 1}
_STEPS_A_WAVELENGTH = 20


class Filter:
    """A control for power-only sensing, which keeps a posterior over each device's position.

    Each antenna in turn moves within ±`wavelengths`, to the best mean score over `samples` draws
    from the posterior. `particles` and `blur` are those of `PowerSensing`.
    """

    def __init__(
        self,
        task: ControlTask,
        *,
        wavelengths: float = TUNED["wavelengths"],
        samples: float = TUNED["samples"],
        particles: int = PARTICLES,
        blur: float = BLUR,
    ) -> None:
        scenario = self._scenario = task.scenario
        particles = whole_number("particles", particles, 1, 2**16)
        blur = real_number("blur", blur, 0, 10)
        self._sensor = PowerSensing(scenario, task.horizon, particles, blur)
        self._samples = whole_number("samples", samples, 1, 4096)
        self._merit = score_merit(scenario, task.allocation)
        window = min(
            real_number("wavelengths", wavelengths, 0.05, 256), task.reach / scenario.wavelength
        )
        steps = int(window * _STEPS_A_WAVELENGTH)
        self._offsets = np.arange(-steps, steps + 1) * scenario.wavelength / _STEPS_A_WAVELENGTH

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        scenario = self._scenario
        positions = encoding.observed_positions(scenario, observations)
        each = np.arange(self._scenario.n_devices)
        moved = positions.copy()
        levels = (np.arange(self._samples) + 0.5) / self._samples
        for x, (devices, terms, weights) in zip(
            moved, self._sensor.posterior(observations), strict=True
        ):
            drawn = np.array([own.searchsorted(levels) for own in weights.cumsum(axis=0).T]).T
            same = np.tile(x, (self._samples, 1))
            sampled = scenario, devices[drawn, each], same, self._merit, terms[drawn, each]
            candidates = in_windows(scenario, same, self._offsets)
            x[:] = coordinate_ascent(SampledEvaluator(*sampled), candidates)[0]
        return encoding.encode_moves((moved - positions) / self._scenario.wavelength)
