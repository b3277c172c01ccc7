"""Scoring many changes to one guide at once, for any system. Trimming and searches build on it."""

import math
from collections.abc import Callable

import numpy as np

from pinch_env.checks import Floats
from pinch_env.physics import channel, links
from pinch_env.physics.channel import Complexes
from pinch_env.physics.outcome import scored
from pinch_env.scenario import Scenario

Merit = Callable[[Complexes], Floats]  # H (B, K, M) to (B,)
_ENTRIES = 2**16  # of H at a time, which suits the cache


def score_merit(scenario: Scenario, allocation: str = "optimal", softness: float = 0.0) -> Merit:
    """The score. Silent devices are left out of a min rate, so that the others are still served.

    With `softness`, in bit/s/Hz or less at low rates, rates that far above the least count too.
    """

    def merit(matrix: Complexes) -> Floats:
        found = scored(scenario, matrix, allocation)
        value = found.score
        if softness and scenario.goal.ties_stall and not scenario.scheme.takes_gains:
            width = softness * np.minimum(value / 4 + 1e-300, 1)
            ties = np.exp(np.maximum((value - found.rates.T) / width, -50)).mean(axis=0)
            value = value - width * np.log(ties)
        if found.score.all():
            return value
        heard = np.where(found.rates > 0, found.rates, np.inf).min(axis=-1)
        return np.where(found.score > 0, value, -1 / (1 + np.where(heard < np.inf, heard, 0)))

    return merit


def with_rows(matrix: Complexes, guide: int, rows: Complexes, merit: Merit) -> Floats:
    """The merit (B, C) of H (B, K, M) with a guide's row replaced by each of `rows` (B, C, M)."""
    batch, count, _ = rows.shape
    most = max(1, _ENTRIES // matrix[0].size)
    out, step = np.empty((batch, count)), max(1, most // count)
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
        self.scenario, self.devices, self.positions, self.merit = (
            scenario,
            devices,
            positions.copy(),
            merit,
        )
        computed = links.terms(scenario, devices, self.positions)
        self._coherent, self._correction = coherent, None
        if terms is not None:
            self._correction = terms / np.where(computed == 0, 1, computed)
        self._terms = (
            np.abs(computed) + 0j if coherent else computed if terms is None else terms.copy()
        )
        self.matrix = channel.matrix(scenario, self._terms)
        self.value = merit(self.matrix)

    def _table(self, antenna: int, places: Floats) -> Complexes:
        table = links.guide_terms(
            self.scenario, antenna // self.scenario.n_antennas, self.devices, places
        )
        if self._correction is not None:
            table *= self._correction[..., antenna, None]
        return np.sqrt(table.real**2 + table.imag**2) + 0j if self._coherent else table

    def merits(self, antennas: range, places: Floats) -> tuple[Floats, Complexes, list[Complexes]]:
        """With `antennas` of one guide at each of `places` (B, C, antennas): the merits (B, C),
        that guide's rows of H, and each antenna's terms."""
        guide, root = antennas.start // self.scenario.n_antennas, np.sqrt(self.scenario.gain_scale)
        tables = [self._table(antenna, places[..., i]) for i, antenna in enumerate(antennas)]
        rest = self.matrix[:, guide] - root * self._terms[..., antennas].sum(axis=-1)
        rows = (rest[..., None] + root[:, None] * sum(tables[1:], tables[0])).swapaxes(1, 2)
        return with_rows(self.matrix, guide, rows, self.merit), rows, tables

    def move(self, antennas: range, places: Floats, allowed: np.ndarray | bool = True) -> None:
        """Move them to the best of `places` that is feasible and `allowed`, if that gains."""
        scenario, own = self.scenario, slice(antennas.start, antennas.stop)
        guide, first = divmod(antennas.start, scenario.n_antennas)
        feed = scenario.guides[guide, 0]
        allowed = (
            allowed
            & (places.min(axis=-1) >= feed)
            & (places.max(axis=-1) <= feed + scenario.guide_length)
        )
        for n in range(scenario.n_antennas):
            if not first <= n < first + len(antennas):
                other = self.positions[:, guide * scenario.n_antennas + n, None, None]
                allowed &= (np.abs(places - other) >= scenario.spacing).all(axis=-1)
        values, rows, tables = self.merits(antennas, places)
        values = np.where(allowed, values, -math.inf)
        best = values.argmax(axis=1)
        top = values[np.arange(len(best)), best]
        (b,) = np.nonzero(top > self.value + 1e-9 * np.abs(self.value))
        self.positions[b, own], self.value[b] = places[b, best[b]], top[b]
        self.matrix[b, guide] = rows[b, best[b]]
        for antenna, table in zip(antennas, tables, strict=True):
            self._terms[b, :, antenna] = table[b, :, best[b]]
