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
from pinch_env.search.coordinate_ascent import (
    UNTIL_REST,
    Candidates,
    coordinate_ascent,
)
from pinch_env.search.merits import score_merit
from pinch_env.search.slot_evaluator import SlotEvaluator, Switch

_STARTS = 64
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


def _switches(swaps: bool) -> Candidates:
    """Each guide in turn flips or swaps its slots. A long search says that it is still at work."""
    said = time.monotonic()

    def moves(on: np.ndarray) -> list[Switch]:
        nonlocal said
        if time.monotonic() - said > _QUIET_SECONDS:
            said = time.monotonic()
            text = f"search: still gaining, with up to {on.sum(axis=(1, 2)).max()} slots on"
            logging.getLogger("pinch_env").warning(text)
        return [Switch(guide, swaps) for guide in range(on.shape[1])]

    return moves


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
    flipped = SlotEvaluator(scenario, each, on, merit)
    on = coordinate_ascent(flipped, _switches(swaps=False), UNTIL_REST)
    if on.sum(axis=-1).max() < scenario.n_antennas:  # else flips were stuck, and ranked nothing
        distinct = np.unique(flipped.merits.round(9), return_index=True)[1]
        on = on[distinct[-math.ceil(len(on) / 4) :]]
    swapped = SlotEvaluator(scenario, each, on, merit)
    on = coordinate_ascent(swapped, _switches(swaps=True), UNTIL_REST)
    return on[swapped.merits.argmax()].ravel()
