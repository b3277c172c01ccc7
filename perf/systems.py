"""`search`, the bound and `exact` in systems other than the paper's."""

from collections.abc import Iterator
from functools import partial

from baselines import solve, upper_bound
from perf.solvers import beside_sca, timed
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import PRESETS, Scenario

MMSE = {  # with the target for the bound over search
    f"mmse, M = K = {k}, N = {n}": (Scenario(k, n, n_waveguides=k, access="mmse"), target)
    for k, n, target in ((3, 1, 1.03), (4, 1, 1.03), (4, 2, 1.07))
}
ONE_GUIDE = {
    f"{access}, {objective}": (Scenario(access=access, objective=objective), 1.005)
    for access in ("oma", "noma", "tdma")
    for objective in ("min", "sum")
}
EXACT = {
    "one device, 500 slots": Scenario(1, 500, n_slots=500),
    "20 slots": Scenario(3, 20, n_slots=20),
    "4 guides of 31 slots, mmse": Scenario(4, 1, n_waveguides=4, n_slots=31, access="mmse"),
}


def _sliding(at: str, scenario: Scenario, target: float) -> Iterator[Finding]:
    layouts = unseen_layouts(scenario, 100)
    rates, search, sca = beside_sca(lambda d: solve("search", scenario, d).score, layouts)
    bounds, bound = timed(lambda d: upper_bound(scenario, d), layouts)
    detail = f"search takes {search * 1e3:.1f} ms and the bound {bound * 1e3:.1f}"
    yield Finding(f"bound over search, {at}", bounds.mean() / rates.mean(), "≤", target, detail)
    if at in MMSE:
        yield Finding(f"search's time over sca's in the paper's room, {at}", search / sca, "≤", 3)


def _slots(count: int, rival: str, target: float) -> Finding:
    scenario = Scenario(3, count, n_slots=count)
    layouts = unseen_layouts(scenario, 200)
    rates, seconds = timed(lambda d: solve("search", scenario, d).score, layouts)
    ratio = rates.mean() / solve(rival, scenario, layouts).score.mean()
    return Finding(
        f"search over {rival}, {count} slots", ratio, "≥", target, f"{seconds * 1e3:.1f} ms"
    )


def _least_power() -> Iterator[Finding]:
    room, multi = PRESETS["least-power"].scenario, PRESETS["multi"].scenario
    layouts = unseen_layouts(room, 100)
    gap = (upper_bound(room, layouts) - solve("search", room, layouts).score).mean()
    yield Finding("search short of the bound, dB, least-power", gap, "≤", 0.7)
    ours, theirs = side_by_side(
        *(partial(solve, "search", each, layouts[:5], jobs=1) for each in (room, multi)), rounds=5
    )
    yield Finding(
        "search's time, least-power over multi", ours / theirs, "≤", 10, f"{ours * 200:.0f} ms"
    )


def run() -> Iterator[Finding]:
    presets = {
        "segments": (PRESETS["segments"].scenario, 1.005),
        "downlink": (PRESETS["downlink"].scenario, 1.07),
    }
    for at, (scenario, target) in (MMSE | ONE_GUIDE | presets).items():
        yield from _sliding(at, scenario, target)
    yield from _least_power()
    yield from (_slots(16, "exact", 0.998), _slots(64, "greedy", 1.015))
    for at, room in EXACT.items():
        seconds = timed(
            lambda d, room=room: solve("exact", room, d).score, unseen_layouts(room, 3)
        )[1]
        yield Finding(f"exact, seconds a layout, {at}", seconds, "≤", 5)
