"""`search` beside the field's optimisers, `sdma` beside `zf`, and a published gain over arrays."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial

from baselines import solve
from perf.casebook import lead
from perf.solvers import timed
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import PRESETS, Scenario
from pinch_env.episodes.rooms import without_chance

LAYOUTS = 30
MORE_TIME = {"element-wise": ("starts", 1), "pso": ("rounds", 200)}  # the option, and its default
# Fig. 3 of Bereyhi et al., MIMO-PASS (doi 10.1109/tcomm.2026.3668156), with its gains in percent.
MIMO_PASS = Scenario(
    n_devices=4,
    n_antennas=6,
    length=50,
    width=6,
    height=5,
    refractive_index=1.44,
    tx_power_dbm=0,
    phase_convention="physical",
    n_waveguides=5,
    waveguide_y_m=(-3, -1.5, 0, 1.5, 3),
    access="sdma",
    objective="sum",
)
PUBLISHED = {("sdma", 30): 35, ("sdma", 5): 203, ("mmse", 30): 38, ("mmse", 5): 338}


def _on_preset(preset: str, room: Scenario) -> Iterator[Finding]:
    """A rival that is quicker than `search` gets more starts or rounds, until it is not."""
    layouts = unseen_layouts(room, LAYOUTS)
    ours, seconds = timed(lambda d: solve("search", room, d).value, layouts)
    for name, (option, amount) in MORE_TIME.items():
        while True:
            work = partial(solve, name, room, **{option: amount})
            theirs, taken = timed(lambda d, work=work: work(d).value, layouts)
            if taken >= seconds:
                break
            amount = math.ceil(1.2 * amount * seconds / taken)
        what, detail = f"search over {name}, {preset}", f"with {taken / seconds:.1f}× its time"
        if "dB" in room.goal.unit:
            yield Finding(f"{what}, dB", lead(room, ours, theirs), "≥", -0.004, detail)
        else:
            yield Finding(what, lead(room, ours, theirs), "≥", 0.999, detail)


def _sdma_over_zf(objective: str) -> Iterator[Finding]:
    least, times = [], []
    for power in (-10, 10, 30):
        room = dataclasses.replace(
            PRESETS["sdma"].scenario, objective=objective, tx_power_dbm=power
        )
        rooms = room, dataclasses.replace(room, access="zf")
        layouts = unseen_layouts(room, LAYOUTS)
        ours, theirs = (solve("search", each, layouts).score for each in rooms)
        least.append((ours - theirs).min())
        seconds = side_by_side(
            *(partial(solve, "search", each, layouts[:4]) for each in rooms), rounds=3
        )
        times.append(seconds[0] / seconds[1])
        if objective == "least-power":  # which does not depend on the power
            break
    yield Finding(f"search's least lead under sdma over zf, {objective}", min(least), "≥", 0)
    yield Finding(f"its time over zf's, {objective}", max(times), "≤", 5)


def _published() -> Iterator[Finding]:
    layouts = unseen_layouts(MIMO_PASS, 200)
    for access in ("sdma", "mmse"):
        room = dataclasses.replace(MIMO_PASS, access=access)
        ours = solve("search", room, layouts).value
        for elements in (30, 5):
            theirs = solve("array", room, layouts, elements=elements, axis="y").value
            ratio, published = lead(room, ours, theirs), PUBLISHED[access, elements]
            what = (
                f"gain over {elements} elements under {access}: distance from the published ratio"
            )
            detail = f"{100 * ratio - 100:.0f} % and {published} %"
            yield Finding(what, abs(ratio / (1 + published / 100) - 1), "≤", 0.1, detail)


def run() -> Iterator[Finding]:
    """What a preset hides, no planner sees. So `uncertain`, say, is the paper's room here."""
    rooms: dict[Scenario, str] = {}
    for preset, (room, *_) in PRESETS.items():
        if not room.runs_in_time:
            rooms.setdefault(dataclasses.replace(without_chance(room), sensing="links"), preset)
    for room, preset in rooms.items():
        yield from _on_preset(preset, room)
    for objective in ("sum", "min", "least-power"):
        yield from _sdma_over_zf(objective)
    yield from _published()
