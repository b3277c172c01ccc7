"""Placing antennas by what each node should receive. No objective is asked.

Each antenna in turn takes the candidate place with the most

    Σ_m w_m ln(1 + ‖h_m‖²) + v ln det(I + HᴴH)

A weight w_m above 0 serves node m, and one below 0 nulls it. A v above 0 keeps the nodes' channels
apart, as beams for several users need, and one below 0 makes them alike. With weights
of its own, each guide counts only its own links.
"""

import math
from collections.abc import Sequence

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import fringes as kernel
from pinch_env.physics import geometry, links, placement, point_links, slots
from pinch_env.scenario import Scenario
from pinch_env.search.coordinate_ascent import Evaluator, coordinate_ascent

_ROUGH_POINTS_A_HEIGHT = 5
_MOST_ROUGH_POINTS = 512
_WINDOW_POINTS = 769
_FINE = ((1 / 8, 33, 8), (1 / 64, 17, 8))  # wavelengths to each side, points, and passes
_NO_GAIN = 1e-9
_LINKS = 2**18  # at a time, which keeps memory flat


def _table(scenario: Scenario, devices: Floats, along: Floats, held: np.ndarray) -> np.ndarray:
    """Return the links (B, M, K·N, C) of each antenna's candidates, `along` (B, K·N, C) its guide.

    `held` (B, M, K·N) are the factors that do not change from one candidate to the next.
    """
    places = geometry.in_room(scenario, along.reshape(len(along), scenario.n_waveguides, -1))
    table = links.line_of_sight(scenario, devices, places)
    for factor in scenario.factors:
        if factor.is_known and factor.is_local:
            table *= factor.of(scenario, devices, places, None)
    table = table.reshape(*devices.shape[:2], *along.shape[1:])
    table *= held[..., None]
    return table


def _table_of_carriers(
    scenario: Scenario, devices: Floats, along: Floats, held: np.ndarray, carriers: Sequence[float]
) -> np.ndarray:
    """Return a `_table` with a row for each carrier, which the nodes take in turn."""
    heights = np.broadcast_to(scenario.device_heights, scenario.n_devices).tolist()
    rows = []
    for index, carrier in enumerate(carriers):
        m = index % scenario.n_devices
        room = point_links.with_devices_at(point_links.at_carrier(scenario, carrier), (heights[m],))
        rows.append(_table(room, devices[:, m : m + 1].copy(), along, held[:, m : m + 1]))
    return np.concatenate(rows, axis=1)


def _held(scenario: Scenario, devices: Floats, along: Floats) -> np.ndarray:
    """Return the links' scale, with the factors that depend on the whole placement `along`."""
    found = np.sqrt(scenario.gain_scale)[None, :, None]
    for factor in scenario.factors:
        if factor.is_known and not factor.is_local:
            places = geometry.in_room(
                scenario, along.reshape(len(along), scenario.n_waveguides, -1)
            )
            found = found * factor.of(scenario, devices, placement.pushed(scenario, places), None)
    return found


def _choose(
    scenario: Scenario,
    table: np.ndarray,
    along: Floats,
    weights: Floats,
    picks: np.ndarray,
    spacing: float,
    passes: int,
) -> None:
    """Run the kernel on all guides together, or with `weights` (B, K, M + 1) on each by itself."""
    guides = scenario.n_waveguides
    if weights.ndim == 3:
        batch, nodes, _, count = table.shape
        each = table.reshape(batch, nodes, guides, -1, count).swapaxes(1, 2)
        table = np.ascontiguousarray(each).reshape(batch * guides, nodes, -1, count)
        along = along.reshape(batch * guides, -1, count)
        weights = weights.reshape(batch * guides, -1)
        picks = picks.reshape(batch * guides, -1)  # a view, which the kernel changes
        guides = 1
    kernel.choose(table, along, weights, picks, guides, spacing, passes)


def _for_path_loss(scenario: Scenario, devices: Floats, weights: Floats) -> Floats:
    """Return distances from the feeds (B, K·N), chosen from `above` with all phases aligned.

    A node is nulled by phases or by a beam, and not by distance, unless there is one antenna.
    """
    count = min(
        math.ceil(_ROUGH_POINTS_A_HEIGHT * scenario.guide_length / scenario.clearance),
        _MOST_ROUGH_POINTS,
    )
    start = geometry.fed(scenario, placement.above(scenario, devices))
    along = np.empty((*start.shape, count + 2))
    along[..., 0] = start
    along[..., 1:] = np.linspace(0, scenario.guide_lines.antenna_lengths, count + 1, axis=-1)
    sizes = np.abs(_table(scenario, devices, along, _held(scenario, devices, start))) + 0j
    picks = np.zeros(start.shape, np.int64)
    together = scenario.n_positions if weights.ndim == 2 else scenario.n_antennas
    served = np.maximum(weights, 0) if together > 1 else weights
    _choose(scenario, sizes, along, served, picks, 0.0, 3)
    return np.take_along_axis(along, picks[..., None], axis=2)[..., 0]


def _placed(
    scenario: Scenario,
    devices: Floats,
    shifts: Floats,
    weights: Floats,
    wavelengths: float,
    carriers: Sequence[float],
) -> Floats:
    length = np.asarray(scenario.guide_lines.antenna_lengths)
    reach = min(wavelengths * scenario.wavelength, length.min() / 2)
    centres = np.clip(_for_path_loss(scenario, devices, weights) + shifts, reach, length - reach)
    held = _held(scenario, devices, centres)
    if carriers:  # these do not disturb each other, so v is 0
        weights = np.pad(
            weights[:, np.arange(len(carriers)) % scenario.n_devices], ((0, 0), (0, 1))
        )
        weights = np.ascontiguousarray(weights)
    stages = [(reach, _WINDOW_POINTS, 3)]
    stages += [(share * scenario.wavelength, points, passes) for share, points, passes in _FINE]
    for stage, (half, points, passes) in enumerate(stages):
        along = np.clip(centres[..., None] + np.linspace(-half, half, points), 0, length[..., None])
        picks = np.full(centres.shape, points // 2 if stage else -1)
        if carriers:
            table = _table_of_carriers(scenario, devices, along, held, carriers)
        else:
            table = _table(scenario, devices, along, held)
        _choose(scenario, table, along, weights, picks, scenario.spacing, passes)
        centres = np.take_along_axis(along, picks[..., None], axis=2)[..., 0]
    return geometry.in_room(scenario, centres.reshape(len(devices), scenario.n_waveguides, -1))


def placed(
    scenario: Scenario,
    devices: Floats,
    shifts: Floats,
    weights: Floats,
    wavelengths: float,
    carriers: Sequence[float] = (),
) -> Floats:
    """Return positions (B, K·N) for devices (B, M, 2), with `weights` (B, M + 1) as w and v.

    The antennas first go where the path loss suits the weights, and on by `shifts` (B, K·N) metres.
    Each then takes its best fringe within so many `wavelengths`, and its best place in that fringe.
    Weights (B, K, M + 1) are each guide's own. With `carriers`, the fringes are chosen for those,
    as if the nodes took them in turn.
    """
    nodes = max(scenario.n_devices, len(carriers))
    step = max(1, _LINKS // (nodes * scenario.n_positions * _WINDOW_POINTS))
    parts = (slice(first, first + step) for first in range(0, len(devices), step))
    return np.concatenate(
        [_placed(scenario, devices[p], shifts[p], weights[p], wavelengths, carriers) for p in parts]
    )


def _merits(matrices: np.ndarray, weights: Floats) -> Floats:
    """Return the merit (B, C) of channels H (B, C, K, M), under weights as `placed` takes them."""
    powers = np.abs(matrices) ** 2
    if weights.ndim == 3:
        return np.einsum("bckm,bkm->bc", np.log1p(powers), weights[..., :-1])
    volumes = np.linalg.slogdet(np.eye(matrices.shape[2]) + matrices @ matrices.conj().mT)[1]
    nodes = np.einsum("bcm,bm->bc", np.log1p(powers.sum(axis=2)), weights[:, :-1])
    return nodes + weights[:, -1:] * volumes


class _SlotsForReception(Evaluator):
    """Rates the switch of each slot by what it adds to the merit. Dark guides are lit first."""

    def __init__(
        self, scenario: Scenario, devices: Floats, bonuses: Floats, weights: Floats
    ) -> None:
        self.scenario = scenario
        self.points = np.zeros(bonuses.shape, bool)
        self.merits = np.full(len(devices), _NO_GAIN)
        self._terms = slots.terms(scenario, devices)
        self._bonuses = bonuses
        self._weights = weights

    def rate(self, move: None) -> Floats:
        scenario, on = self.scenario, self.points
        guides, size = scenario.n_waveguides, scenario.n_positions
        is_own = (np.arange(size) * guides // size == np.arange(guides)[:, None]).T[..., None]
        sums = slots.totals(scenario, self._terms, on)
        now = slots.matrix_of_totals(scenario, sums, on)[:, None]
        rows = slots.switched(scenario, self._terms, on, sums).reshape(len(on), size, 1, -1)
        gains = _merits(np.where(is_own, rows, now), self._weights) - _merits(now, self._weights)
        gains += np.where(on, -self._bonuses, self._bonuses)
        counts = geometry.by_guide(scenario, on).sum(axis=-1).repeat(size // guides, axis=1)
        gains[counts == 0] += 1e6
        return np.where(~slots.may_switch(scenario, on) | (on & (counts == 1)), -np.inf, gains)

    def take(self, rows: np.ndarray, picks: np.ndarray) -> None:
        self.points[rows, picks] ^= True
        self.merits[rows] = _NO_GAIN


def switched(scenario: Scenario, devices: Floats, bonuses: Floats, weights: Floats) -> slots.Bools:
    """Return the slots (B, K·S) that are on, once no switch of one raises the merit.

    A slot that is on adds its entry of `bonuses` (B, K·S) to the merit. Each guide gets one slot
    at least.
    """
    most = 2 * min(scenario.n_waveguides * scenario.n_antennas, scenario.n_positions)
    evaluator = _SlotsForReception(scenario, devices, bonuses, weights)
    return coordinate_ascent(evaluator, lambda on: [None], most)
