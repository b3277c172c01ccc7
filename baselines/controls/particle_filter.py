"""A posterior over each device's position, and the best expected move: no learning."""

import numpy as np

from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.sensing.power import BLUR, PARTICLES, PowerSensing
from pinch_env.episodes.tasks import ControlTask
from pinch_env.physics import channel, links
from pinch_env.search.scan import score_merit, with_rows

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
        offsets = sorted(range(-steps, steps + 1), key=abs)  # staying comes first, and wins a tie
        self._offsets = np.array(offsets) * scenario.wavelength / _STEPS_A_WAVELENGTH

    def _moved(self, devices: Floats, terms: channel.Complexes, x: Floats) -> Floats:
        """Move a room's antennas `x` in place, for sampled `devices` (S, M, 2) and their links."""
        scenario = self._scenario
        count = self._scenario.n_antennas
        root = np.sqrt(scenario.gain_scale)[:, None]
        for antenna in range(len(x)):
            guide, n = divmod(antenna, count)
            first, last = scenario.guide_lines.span(guide)
            low = x[antenna - 1] + scenario.spacing if n else first
            high = x[antenna + 1] - scenario.spacing if n + 1 < count else last
            places = x[antenna] + self._offsets
            places = places[((low <= places) & (places <= high)) | (self._offsets == 0)]
            table = links.guide_terms(scenario, guide, devices, np.tile(places, (len(devices), 1)))
            here = table[..., :1]  # staying comes first
            if scenario.factors:  # a link keeps its factor, so a blocked one stays so
                table = table * (terms[..., antenna, None] / np.where(here == 0, 1, here))
            matrix = channel.matrix(scenario, terms)
            rows = matrix[:, guide, :, None] + root * (table - terms[..., antenna, None])
            best = with_rows(matrix, guide, rows.swapaxes(1, 2), self._merit).mean(axis=0).argmax()
            x[antenna] = places[best]
            terms[..., antenna] = table[..., best]
        return x

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        positions = encoding.observed_positions(self._scenario, observations)
        each = np.arange(self._scenario.n_devices)
        moved = positions.copy()
        levels = (np.arange(self._samples) + 0.5) / self._samples
        for x, (devices, terms, weights) in zip(
            moved, self._sensor.posterior(observations), strict=True
        ):
            drawn = np.array([own.searchsorted(levels) for own in weights.cumsum(axis=0).T]).T
            self._moved(devices[drawn, each], terms[drawn, each], x)
        return encoding.encode_moves((moved - positions) / self._scenario.wavelength)
