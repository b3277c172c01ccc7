"""Scoring many changes to one guide at once, for any system. Trimming and searches build on it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.draws import Keys
from pinch_env.physics import channel, factors, geometry, links
from pinch_env.physics.channel import Complexes
from pinch_env.physics.outcome import scored
from pinch_env.scenario import Scenario

Merit = Callable[[Complexes], Floats]  # H (B, K, M) to (B,)
_ENTRIES = 2**16  # of H at a time, which suits the cache
_FINALISTS = 6


@dataclass(frozen=True)
class SlowMerit:
    """A merit that takes long, with a `quick` one that ranks channels nearly as it does."""

    exact: Merit
    quick: Merit

    def __call__(self, matrix: Complexes) -> Floats:
        return self.exact(matrix)


def ties_stall(scenario: Scenario, allocation: str) -> bool:
    """Whether the score follows one device alone, so that no single move helps where two tie.

    Optimal shares of the time or the band make every device's gain count.
    """
    return scenario.goal.ties_stall and (allocation == "equal" or not scenario.scheme.takes_gains)


def score_merit(scenario: Scenario, allocation: str = "optimal", softness: float = 0.0) -> Merit:
    """Return the function of H (B, K, M) that a search raises.

    That is the score. Channels that all have the worst score are told apart by the objective's
    `tie_break`. With `softness`, rates that lie up to so many bit/s/Hz above the least count too,
    so that a search does not stall where two devices tie.
    """

    def merit(matrix: Complexes) -> Floats:
        found = scored(scenario, matrix, allocation)
        value = found.score
        if softness and ties_stall(scenario, allocation):
            # Equal shares divide each rate, and so each gap between two, by the devices.
            parts = scenario.n_devices if scenario.scheme.takes_gains else 1
            width = softness / parts * np.minimum(value / 4 + 1e-300, 1)
            ties = np.exp(np.maximum((value - found.rates.T) / width, -50)).mean(axis=0)
            value = value - width * np.log(ties)
        worst = scenario.goal.worst_score
        if worst is None or (found.score > worst).all():
            return value
        rows = found.score <= worst
        value = value.copy()
        value[rows] = scenario.goal.tie_break(scenario, matrix[rows], found.rates[rows], allocation)
        return value

    if scenario.scheme.quick_sum and (scenario.objective, allocation) == ("sum", "optimal"):
        return SlowMerit(merit, scenario.scheme.quick_sum)
    return merit


def with_rows(matrix: Complexes, guide: int, rows: Complexes, merit: Merit) -> Floats:
    """The merit (B, C) of H (B, K, M) with a guide's row replaced by each of `rows` (B, C, M)."""
    batch, count, _ = rows.shape
    most = max(1, _ENTRIES // matrix[0].size)
    out = np.empty((batch, count))
    step = max(1, most // count)
    for b in range(0, batch, step):
        for c in range(0, count, most):
            part = rows[b : b + step, c : c + most]
            if matrix.shape[1] == 1:
                trial = np.ascontiguousarray(part)
            else:
                trial = np.repeat(matrix[b : b + step, None], part.shape[1], axis=1)
                trial[:, :, guide] = part
            out[b : b + step, c : c + most] = merit(trial.reshape(-1, *matrix.shape[1:])).reshape(
                part.shape[:2]
            )
    return out


def with_antennas(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    antennas: range,
    places: Floats,
    merit: Callable[[Complexes, slice], Floats],
    keys: Keys | None = None,
) -> Floats:
    """Merits (B, C) with `antennas` at each of `places` (B, C, antennas), which must be feasible.

    Each placement is computed whole, for factors by which one antenna changes another's links.
    `merit` takes the terms (C, M, K·N) of one room, and that room as a slice of the batch.
    """
    out = np.empty((len(places), places.shape[1]))
    step = max(1, _ENTRIES // (scenario.n_devices * scenario.n_positions))
    for b, c in itertools.product(range(len(out)), range(0, out.shape[1], step)):
        part = places[b, c : c + step]
        room = slice(b, b + 1)
        trials, layouts = (each[room].repeat(len(part), axis=0) for each in (positions, devices))
        trials[:, antennas] = part
        own = None if keys is None else keys[room].repeat(len(part))
        out[b, c : c + step] = merit(links.terms(scenario, layouts, trials, own), room)
    return out


def feasible(scenario: Scenario, positions: Floats, antennas: range, places: Floats) -> np.ndarray:
    """Which `places` (B, C, antennas) are on their guide, and clear of its other antennas."""
    guide, first = divmod(antennas.start, scenario.n_antennas)
    low, high = scenario.guide_lines.span(guide)
    allowed = (places.min(axis=-1) >= low) & (places.max(axis=-1) <= high)
    for n in range(scenario.n_antennas):
        if not first <= n < first + len(antennas):
            other = positions[:, guide * scenario.n_antennas + n, None, None]
            allowed &= (np.abs(places - other) >= scenario.spacing).all(axis=-1)
    return allowed


class Scan:
    """B placements, in which antennas move to their best candidate places, one after another.

    `terms` may have been measured: the geometry then only says how each would change. With
    `coherent`, every phase is taken to be aligned.
    """

    def __init__(
        self,
        scenario: Scenario,
        devices: Floats,
        positions: Floats,
        merit: Merit,
        terms: Complexes | None = None,
        coherent: bool = False,
    ) -> None:
        self.scenario = scenario
        self.devices = devices
        self.positions = positions.copy()
        self.merit = merit
        computed = links.terms(scenario, devices, self.positions)
        self._coherent = coherent
        self._correction = None
        if terms is not None:
            self._correction = np.where(
                computed == 0, 1, terms / np.where(computed == 0, 1, computed)
            )
        if coherent:
            self._terms = np.abs(computed) + 0j
        else:
            self._terms = computed if terms is None else terms.copy()
        self.matrix = channel.matrix(scenario, self._terms)
        self.value = merit(self.matrix)
        self._is_whole = any(each.is_known and not each.is_local for each in scenario.factors)

    def _whole_merits(self, antennas: range, places: Floats) -> Floats:
        """Compute `merits` from whole placements, where a factor ties one antenna to the others."""

        def merit(terms: Complexes, room: slice) -> Floats:
            terms = terms if self._correction is None else terms * self._correction[room]
            return self.merit(
                channel.matrix(self.scenario, np.abs(terms) if self._coherent else terms)
            )

        allowed = feasible(self.scenario, self.positions, antennas, places)
        places = np.where(allowed[..., None], places, self.positions[:, None, antennas])
        return with_antennas(
            self.scenario,
            self.devices,
            self.positions,
            antennas=antennas,
            places=places,
            merit=merit,
        )

    def _table(self, antenna: int, places: Floats) -> Complexes:
        """Return an antenna's terms (B, M, C) at each of its candidate `places` (B, C)."""
        scenario = self.scenario
        guide = antenna // scenario.n_antennas
        table = links.guide_terms(scenario, guide, self.devices, places)
        if factors.are_known(scenario):
            on_each = np.tile(places, scenario.n_waveguides)
            factor: Any = factors.product(scenario, self.devices, on_each, None)
            table *= geometry.by_guide(scenario, factor)[:, :, guide]
        if self._correction is not None:
            table *= self._correction[..., antenna, None]
        return np.sqrt(table.real**2 + table.imag**2) + 0j if self._coherent else table

    def merits(
        self, antennas: range, places: Floats, merit: Merit | None = None
    ) -> tuple[Floats, Any, list[Complexes]]:
        """Rate candidate `places` (B, C, antennas) for some `antennas` of one guide.

        Returns the merits (B, C), that guide's row of H for each candidate, and each antenna's
        terms. The last two are left empty where a factor makes a move change the other antennas'
        links too. Otherwise another `merit` may take the place of the scan's own.
        """
        if self._is_whole:
            return self._whole_merits(antennas, places), None, []
        guide = antennas.start // self.scenario.n_antennas
        root = np.sqrt(self.scenario.gain_scale)
        tables = [self._table(antenna, places[..., i]) for i, antenna in enumerate(antennas)]
        rest = self.matrix[:, guide] - root * self._terms[..., antennas].sum(axis=-1)
        rows = (rest[..., None] + root[:, None] * sum(tables[1:], tables[0])).swapaxes(1, 2)
        return with_rows(self.matrix, guide, rows, merit or self.merit), rows, tables

    def move(self, antennas: range, places: Floats, allowed: np.ndarray | bool = True) -> None:
        """Move `antennas` to the best of `places` that is feasible and `allowed`, if that gains."""
        scenario = self.scenario
        own = slice(antennas.start, antennas.stop)
        allowed = allowed & feasible(scenario, self.positions, antennas, places)
        if isinstance(self.merit, SlowMerit) and places.shape[1] > _FINALISTS:
            rough = np.where(allowed, self.merits(antennas, places, self.merit.quick)[0], -math.inf)
            finalists = np.argpartition(-rough, _FINALISTS, axis=1)[:, :_FINALISTS]
            picked = np.arange(len(places))[:, None], finalists
            places, allowed = places[picked], allowed[picked]
        values, rows, tables = self.merits(antennas, places)
        values = np.where(allowed, values, -math.inf)
        best = values.argmax(axis=1)
        top = values[np.arange(len(best)), best]
        (b,) = np.nonzero(top > self.value + 1e-9 * np.abs(self.value))
        self.positions[b, own] = places[b, best[b]]
        self.value[b] = top[b]
        if self._is_whole:
            return
        self.matrix[b, antennas.start // scenario.n_antennas] = rows[b, best[b]]
        for antenna, table in zip(antennas, tables, strict=True):
            self._terms[b, :, antenna] = table[b, :, best[b]]
