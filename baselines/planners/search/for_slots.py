"""`search` for slots: flips and swaps from several starts."""

import logging
import math
import time
from collections.abc import Sequence

import numpy as np

from baselines import coherent
from pinch_env.checks import Floats
from pinch_env.physics import slots
from pinch_env.physics.channel import Complexes
from pinch_env.physics.geometry import by_guide
from pinch_env.scenario import Scenario
from pinch_env.search.scan import Merit, score_merit, with_rows

_STARTS = 64
# A swap pairs one of the slots that would be missed least with one of those most wanted.
_LEAVING = 6
_JOINING = 32
_USUAL_WORK = 64**2 * 3
_QUIET_SECONDS = 10.0


def _starts(scenario: Scenario, each: Complexes, count: int) -> np.ndarray:
    """Return `count` first choices (count, K, S): the slots nearest to phases drawn at random."""
    guides, n_slots, n_devices = each.shape
    unit = coherent.scatter(count, guides * (2 * n_devices + 1)).reshape(count, guides, -1)
    targets = (unit[..., :n_devices] + 0.3) * np.exp(2j * np.pi * unit[..., n_devices:-1])
    relative = each / np.maximum(np.abs(each).max(axis=(0, 1)), 1e-300)
    along = np.einsum("ksm,bkm->bks", relative, targets).real
    wanted = np.ceil(np.minimum((0.05 + 0.35 * unit[..., -1:]) * n_slots, scenario.n_antennas))
    return (-along).argsort(axis=-1).argsort(axis=-1) < wanted


def _rows_after(
    scenario: Scenario, links: Complexes, own: np.ndarray, changes: np.ndarray
) -> Complexes:
    """One guide's rows of H (L, C, M), each computed whole, once the slots in `changes` (2, L, C)
    have switched."""
    every = np.arange(len(links))
    switched = ((every == a[:, None]) | (every == b[:, None]) for a, b in changes.swapaxes(0, 1))
    return np.array(
        [slots.rows_of(scenario, links, on ^ each) for on, each in zip(own, switched, strict=True)]
    )


def _improve(
    scenario: Scenario, each: Complexes, on: np.ndarray, merit: Merit, swaps: bool
) -> Floats:
    """The merits after making each guide's best change in turn, in place, until none gains."""
    sums = np.einsum("bks,ksm->bkm", slots.weights(scenario, on), each)
    counts = on.sum(axis=-1)
    is_equal = slots.split_equally(scenario)
    values = merit(slots.normalised(sums, counts))
    live = np.arange(len(on))
    said = time.monotonic()
    while len(live):
        if time.monotonic() - said > _QUIET_SECONDS:
            said = time.monotonic()
            most = on.sum(axis=(1, 2)).max()
            logging.getLogger("pinch_env").warning(
                "search: still gaining, with up to %d slots on", most
            )
        changed = np.zeros(len(live), bool)
        rows = np.arange(len(live))[:, None]
        for k, links in enumerate(each):
            matrix = slots.normalised(sums[live], counts[live])
            own = on[live, k]
            total = sums[live, k, None]
            count = counts[live, k, None]
            signs = 1 - 2 * own
            flips = np.tile(np.arange(len(links)), (2, len(live), 1))  # a flip names its slot twice
            if is_equal:
                after = slots.normalised(total + signs[..., None] * links, count + signs)
            else:
                after = _rows_after(scenario, links, own, flips)
            flipped = with_rows(matrix, k, after, merit)
            found = np.where(own | (count < scenario.n_antennas), flipped, -np.inf)
            if swaps:
                leaving = np.argsort(np.where(own, -flipped, np.inf), axis=1)[
                    :, : min(_LEAVING, count.max())
                ]
                joining = np.argsort(np.where(own, np.inf, -flipped), axis=1)[:, :_JOINING]
                pairs = np.stack(np.broadcast_arrays(leaving[..., None], joining[:, None])).reshape(
                    2, len(live), -1
                )
                if pairs.size:
                    if is_equal:
                        swapped = slots.normalised(total - links[pairs[0]] + links[pairs[1]], count)
                    else:
                        swapped = _rows_after(scenario, links, own, pairs)
                    allowed = own[rows, pairs[0]] & ~own[rows, pairs[1]]
                    found = np.hstack(
                        [found, np.where(allowed, with_rows(matrix, k, swapped, merit), -np.inf)]
                    )
                    flips = np.concatenate([flips, pairs], axis=2)
            best = found.argmax(axis=1)
            top = found.max(axis=1)
            (gaining,) = np.nonzero(top > values[live] + 1e-9 * np.abs(values[live]))
            b = live[gaining]
            first, second = flips[:, gaining, best[gaining]]
            on[b, k, first], on[b, k, second] = ~own[gaining, first], ~own[gaining, second]
            sums[b, k] = np.einsum("bs,sm->bm", slots.weights(scenario, on[b, k]), links)
            counts[b, k] = on[b, k].sum(axis=-1)
            values[b] = top[gaining]
            changed[gaining] = True
        live = live[changed]
    return values


def place(
    scenario: Scenario,
    devices: Floats,
    allocation: str,
    effort: float,
    known: Sequence[slots.Bools] = (),
) -> slots.Bools:
    each = slots.alone(scenario, slots.terms(scenario, devices[None]))[0]
    return among(scenario, devices, each, allocation=allocation, effort=effort, known=known)


def among(
    scenario: Scenario,
    devices: Floats,
    each: Complexes,
    allocation: str,
    effort: float,
    known: Sequence[slots.Bools] = (),
) -> slots.Bools:
    """The best slots for these links, as `slots.alone` gives them; no worse than any `known`."""
    merit = score_merit(scenario, allocation)
    work = scenario.n_positions * min(scenario.n_antennas, each.shape[1]) * scenario.n_devices
    on = _starts(
        scenario, each, 2 + math.ceil(_STARTS * effort * min(1, (_USUAL_WORK / work) ** 0.5))
    )
    on[0], on[1] = False, by_guide(scenario, slots.above(scenario, devices[None]))[0]
    on = np.vstack([on, *(by_guide(scenario, start[None]) for start in known)])
    values = _improve(scenario, each, on, merit, False)
    if on.sum(axis=-1).max() < scenario.n_antennas:  # else flips were stuck, and ranked nothing
        distinct = np.unique(values.round(9), return_index=True)[1]
        on = on[distinct[-math.ceil(len(on) / 4) :]]
    return on[_improve(scenario, each, on, merit, True).argmax()].ravel()
