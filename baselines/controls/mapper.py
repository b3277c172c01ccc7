"""`mapper`: sweep the guides, remember which links were clear, go to the best places and trim."""

import numpy as np

from baselines import coherent
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.effects import position_error
from pinch_env.episodes.tasks import ControlTask
from pinch_env.physics import channel, geometry, links, placement
from pinch_env.search import trimming
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent
from pinch_env.search.merits import score_merit

TUNED = {"sweep": 0.5, "margin": 0.0, "wavelengths": 4.0, "trims": 2, "shrink": 0.25}
_SWEEPS = 3
_STARTS = 8


class Mapper:
    """A control for blockage, which learns nothing and sees what an agent sees.

    The sweep takes the share `sweep` of the horizon. In it each antenna visits its part of the
    devices' stretch, less `margin` metres at either end. It then chooses among the places that
    leave `trims` steps for trimming within ±`wavelengths`, times `shrink` at each later one.
    """

    def __init__(
        self,
        task: ControlTask,
        *,
        sweep: float = TUNED["sweep"],
        margin: float = TUNED["margin"],
        wavelengths: float = TUNED["wavelengths"],
        trims: float = TUNED["trims"],
        shrink: float = TUNED["shrink"],
    ) -> None:
        self._task = task
        self._scenario = task.scenario
        self._sweep = int(real_number("sweep", sweep, 0, 1) * task.horizon)
        self._margin = real_number("margin", margin, -1e4, 1e4)
        self._window = trimming.checked_window(wavelengths)
        self._trims = whole_number("trims", trims, 0, 10**6)
        self._merit = score_merit(task.scenario, task.allocation)
        self._shrink = real_number("shrink", shrink, 0, 1)
        self._devices = self._best = self._best_values = np.empty(0)
        self._best_terms: np.ndarray = np.empty(0)
        self._places: list[Floats] = []
        self._sizes: list[Floats] = []

    def _route(self, devices: Floats, start: Floats) -> Floats:
        """The places (B, T, K·N) of the sweep. Each antenna begins at the nearer end."""
        scenario = self._scenario
        steps = max(self._sweep, 1)
        x = geometry.abreast(scenario, devices)
        guides = scenario.guide_lines
        middle = (x.min(axis=-1, keepdims=True) + x.max(axis=-1, keepdims=True)) / 2
        half = np.maximum(np.ptp(x, axis=-1, keepdims=True) / 2 - self._margin, 0)
        ends = guides.starts[:, None], (guides.starts + guides.lengths)[:, None]
        low, high = np.clip(middle - half, *ends), np.clip(middle + half, *ends)
        width = (high - low) / scenario.n_antennas
        firsts = (low + width * np.arange(scenario.n_antennas)).reshape(start.shape)
        widths = np.repeat(width[..., 0], scenario.n_antennas, axis=1)
        shares = ((np.arange(steps) + 0.5) / steps)[:, None]
        shares = np.where((start > firsts + widths / 2)[:, None], 1 - shares, shares)
        return firsts[:, None] + widths[:, None] * shares

    def _best_places(self, devices: Floats, positions: Floats, reach: float) -> Floats:
        """Choose the placement with the best coherent score, among places seen within `reach`."""
        scenario = self._scenario
        count = scenario.n_antennas
        guides = np.arange(scenario.n_positions) // count
        # Each antenna's places (B, K·N, C), and their amplitudes (B, M, K·N, C) as they were found.
        places, sizes = (
            np.concatenate([geometry.by_guide(scenario, x) for x in each], -1)[..., guides, :]
            for each in (self._places, self._sizes)
        )
        near = np.abs(places - positions[..., None]) <= reach
        moves = [Move.of(n, places[:, n], near[:, n], sizes[:, :, n]) for n in range(len(guides))]
        merit = coherent.merit_of_sizes(scenario, self._merit)
        best = positions.copy()
        values = np.full(len(best), -np.inf)
        for start, chance in enumerate(coherent.scatter(_STARTS, near[0].size)):
            picks = (near * chance.reshape(near.shape[1:])).argmax(axis=-1, keepdims=True)
            if not start:  # where they are now
                picks[..., 0] = places.shape[-1] - count + np.arange(len(guides)) % count
            x = np.take_along_axis(places, picks, -1)[..., 0]
            terms = np.take_along_axis(sizes, picks[:, None], -1)[..., 0] + 0j
            evaluator = ChannelEvaluator(scenario, devices, x, merit, terms, spacing=0)
            x = coordinate_ascent(evaluator, lambda x: moves, _SWEEPS)
            better = evaluator.merits > values
            best[better], values[better] = x[better], evaluator.merits[better]
        return placement.project(scenario, best)

    def _trimmed(
        self, rows: np.ndarray, devices: Floats, positions: Floats, terms: np.ndarray
    ) -> Floats:
        """Trim the best placement so far in these `rows`, since a trim may cross into a shadow."""
        scenario = self._scenario
        values = self._merit(channel.matrix(scenario, terms))
        is_best = rows & (values >= self._best_values)
        self._best_values = np.where(rows, np.maximum(values, self._best_values), -np.inf)
        self._best[is_best] = positions[is_best]
        self._best_terms[is_best] = terms[is_best]
        left = self._task.horizon - len(self._places) + 1
        window = max(self._window * self._shrink ** max(self._trims - left, 0), 1 / 32)
        return trimming.trim(
            scenario,
            devices[rows],
            self._best[rows],
            window,
            terms=self._best_terms[rows],
            allocation=self._task.allocation,
        )

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        scenario = self._scenario
        task = self._task
        devices, positions, terms = encoding.decode_feedback(scenario, observations.astype(float))
        if (
            not position_error.are_the_same(self._task.scenario, devices, self._devices)
            or len(self._places) == task.horizon
        ):
            self._devices, self._path = devices, self._route(devices, positions)
            self._places = []
            self._sizes = []
            self._best = positions.copy()
            self._best_terms = terms.copy()
            self._best_values = np.full(len(devices), -np.inf)
        computed = links.terms(scenario, devices, positions)
        clear = np.abs(terms) > np.abs(computed) / 2
        self._places.append(positions)
        self._sizes.append(np.abs(computed) * clear)
        done = len(self._places) - 1
        if done < self._sweep:
            return encoding.encode_moves((self._path[:, done] - positions) / scenario.wavelength)
        spare = task.horizon - done - self._trims
        goals = positions.copy()
        if spare > 0:
            goals = self._best_places(devices, positions, task.reach * spare)
        there = np.abs(goals - positions).max(axis=1) <= self._window * scenario.wavelength
        known = (
            terms if position_error.deviation(scenario) else computed
        ) * clear  # pilots are noisy
        goals[there] = self._trimmed(there, devices, positions, known)
        return encoding.encode_moves((goals - positions) / scenario.wavelength)
