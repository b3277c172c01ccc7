"""`search` for the paper's system, in compiled code.

It plans for path loss, then chooses fringes, and then polishes. On large rooms it earns 1 % more
than the search for any system.
"""

import math

import numpy as np

from baselines import coherent
from baselines.coherent import OneGuide
from baselines.kernels import fringes as kernel
from baselines.kernels.ascent import ascend
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario
from pinch_env.search import tracing

_STEPS_A_FRINGE = 4
_MOST_ENTRIES = 2**25  # in the tables
_MOST_WORK = 2**31  # entries times starts times rounds, which takes a few seconds
_ELITE = 4  # the best placements, which later rounds start from
_REDRAWN = 0.3  # the share of their phases that such a round draws anew


def fringe_candidates(
    scenario: Scenario, room: OneGuide, centres: Floats, fringes: int, starts: int, rounds: int = 1
) -> Floats:
    """Good placements, best first, with each antenna within `fringes` fringes of its centre."""
    link, scale, spacing, length, along, offset = room
    fringe = scenario.wavelength / (1 + scenario.refractive_index)  # the narrowest there is
    width = min(2 * fringes * fringe, length)
    count = 2 * fringes * _STEPS_A_FRINGE + 1
    tables = kernel.around(link, scale, along, offset, centres, width, length, count)
    elite: list[np.ndarray] = []
    for phases in coherent.scatter(rounds * starts, len(along)).reshape(rounds, starts, -1):
        if elite:
            kept = np.angle(elite[1].view(complex)[np.arange(starts) % len(elite[1])]) / (2 * np.pi)
            phases = np.where(phases < _REDRAWN, phases / _REDRAWN, kept)
        found, sums = kernel.choose(link, spacing, along, offset, *tables, phases)
        if elite:
            found = np.vstack([elite[0], found])
            sums = np.vstack([elite[1], sums])
        order = kernel.best_distinct(scale, sums, _ELITE)
        elite = [found.take(order, axis=0), sums.take(order, axis=0)]
        tracing.note(len(found), elite[0][0].copy)
    return elite[0]


def place(scenario: Scenario, devices: Floats, effort: float) -> Floats:
    """Return the best placement (N,) found for one layout (M, 2)."""
    n_devices = scenario.n_devices
    n_antennas = scenario.n_antennas
    room = OneGuide.of(scenario, devices)
    centres, _ = coherent.best_beside(scenario, room, math.ceil(4 * effort))
    # The more devices there are, the rarer a fringe that suits them all, and the wider we look.
    if n_devices <= 4:
        fringes = 32 * max(n_devices - 1, 1)
        starts = 7 * min(max(n_antennas - 1, 1), 4)
        rounds = 1
    else:
        entries = n_antennas * (2 * n_devices + 1) * 2 * _STEPS_A_FRINGE
        fringes = min(112 * min(n_devices, 8), _MOST_ENTRIES // entries)
        starts = 16
        rounds = min(n_devices, 16, _MOST_WORK // (entries * fringes * starts))
    found = fringe_candidates(
        scenario,
        room,
        centres,
        fringes=fringes,
        starts=math.ceil(effort * starts),
        rounds=rounds,
    )
    # The centres are for guides so crowded that the spacing leaves no fringe to choose.
    found = np.concatenate([found[:3], centres[None]])
    rates, computed = ascend(*room, found, False, 12)
    best = found[int(rates.argmax()), None]
    tracing.note(computed, best[0].copy)
    tracing.note(ascend(*room, best, False, 100)[1])
    return best[0]
