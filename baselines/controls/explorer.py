"""`explorer`: try new places under fading, remember their links, and end on the best of them."""

from collections.abc import Iterable, Iterator

import numpy as np

from pinch_env.checks import Floats, real_number
from pinch_env.episodes import encoding
from pinch_env.episodes.effects import position_error
from pinch_env.episodes.tasks import ControlTask
from pinch_env.physics import links, placement
from pinch_env.physics.factors.fading import direct_share
from pinch_env.search.candidates import in_order
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import Move, coordinate_ascent
from pinch_env.search.merits import score_merit

TUNED = {"wavelengths": 128.0, "share": 0.67, "apart": 0.25}
_STEPS_A_WAVELENGTH = 12
_SWEEPS = 3


class Explorer:
    """A control for fading, which learns nothing and sees what an agent sees.

    At each step the `share` of the antennas whose turn it is try new places. Each takes the one
    within ±`wavelengths` of its start that the line of sight makes most promising, at least `apart`
    wavelengths from those it has seen. The others stand at their best places so far. An observation
    has no absolute phase, so their links tie each step's phases to the earlier ones.
    """

    def __init__(
        self,
        task: ControlTask,
        *,
        wavelengths: float = TUNED["wavelengths"],
        share: float = TUNED["share"],
        apart: float = TUNED["apart"],
    ) -> None:
        scenario = self._scenario = task.scenario
        self._task = task
        self._merit = score_merit(scenario, task.allocation)
        window = real_number("wavelengths", wavelengths, 0.5, 128)
        steps = int(min(window, task.reach / scenario.wavelength / 2) * _STEPS_A_WAVELENGTH)
        self._offsets = np.arange(-steps, steps + 1) * scenario.wavelength / _STEPS_A_WAVELENGTH
        movers = round(real_number("share", share, 0, 1) * scenario.n_positions)
        self._movers = max(min(movers, scenario.n_positions - 1), 1)
        self._apart = real_number("apart", apart, 0, 100) * scenario.wavelength
        self._devices = np.empty(0)
        self._expected = self._stood = np.empty(0, complex)  # the links of those that stand
        self._places: list[Floats] = []
        self._terms: list[np.ndarray] = []

    def _moved(
        self, devices: Floats, start: tuple[Floats, np.ndarray], moves: Iterable[Move]
    ) -> tuple[Floats, np.ndarray]:
        """Return positions and their links, once each move has taken its best place in any case."""
        scenario = self._scenario
        evaluator = ChannelEvaluator(scenario, devices, start[0], self._merit, start[1])
        gap = scenario.spacing * (1 + 1e-3)

        def keeping_order(x: Floats) -> Iterator[Move]:
            for move in moves:
                evaluator.merits[:] = -np.inf
                is_between = in_order(scenario, x, move.columns[0], move.values[..., 0], gap)
                yield move._replace(allowed=move.allowed & is_between)

        return coordinate_ascent(evaluator, keeping_order), evaluator.terms

    def __call__(self, observations: encoding.Singles) -> encoding.Singles:
        """Remember this step's links, improve the best placement, and send new explorers out."""
        scenario = self._scenario
        devices, positions, terms = encoding.decode_feedback(scenario, observations.astype(float))
        if (
            not position_error.are_the_same(self._task.scenario, devices, self._devices)
            or len(self._places) == self._task.horizon
        ):
            self._devices = devices
            self._places = []
            self._terms = []
            self._best = positions.copy(), terms.copy()
        else:
            overlap = (self._expected * terms.conj() * self._stood).sum(axis=-1, keepdims=True)
            terms = terms * encoding.unit(overlap)
        self._places.append(positions)
        self._terms.append(terms)
        places = np.stack(self._places, axis=-1)
        tables = np.stack(self._terms, axis=-1)
        seen = [Move.of(n, places[:, n], True, tables[:, :, n]) for n in range(places.shape[1])]
        self._best = self._moved(devices, self._best, seen * _SWEEPS)
        self._stood = np.ones(scenario.n_positions, bool)
        exploring = []
        if len(self._places) < self._task.horizon:
            direct = np.stack([links.terms(scenario, devices, x) for x in self._places], axis=-1)
            phase = encoding.unit((tables * direct.conj()).sum(axis=(2, 3)))[..., None]
            first = (len(self._places) - 1) * self._movers
            for n in (turn % scenario.n_positions for turn in range(first, first + self._movers)):
                new = self._places[0][:, n, None] + self._offsets
                table = links.guide_terms(scenario, n // scenario.n_antennas, devices, new)
                is_new = np.abs(new[..., None] - places[:, n, None]).min(axis=-1) >= self._apart
                exploring.append(Move.of(n, new, is_new, direct_share(scenario) * phase * table))
                self._stood[n] = False
        goals, self._expected = self._moved(devices, self._best, exploring)
        moves = placement.pushed(scenario, goals) - positions
        return encoding.encode_moves(moves / scenario.wavelength)
