"""`search` and the arrays on the casebook's problems, beside references found another way."""

import dataclasses
import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pinch_bench
from baselines import solve
from perf.references import REFERENCES, element_wise, of_centred_array
from perf.solvers import timed
from perf.timing import Finding, unseen_layouts
from pinch_env import Beams, Problem, Scenario, Simplex, State, register_objective
from pinch_env.checks import Floats

FOLDER = Path(__file__).parent.parent / "examples/problems"
POWERS_DBM = (0, 10, 20, 30)
LAYOUTS, ARRAY_LAYOUTS, POINTS = 12, 4, 5000
ELEMENTS = (4, 32)
CLOSED_FORMS = ("covert", "wireless_powered", "over_the_air", "uplink_noma", "offloading")


def posed(name: str, **fields: object) -> Scenario:
    """Register a problem of the casebook, and return its scenario with some fields changed."""
    return dataclasses.replace(runpy.run_path(str(FOLDER / f"{name}.py"))["SCENARIO"], **fields)


def lead(scenario: Scenario, ours: Floats, theirs: Floats) -> float:
    """Return the ratio of two mean values, or for values in dB how much better the first is."""
    if "dB" in scenario.goal.unit:
        return float(scenario.goal.quantity.signed(np.mean(ours) - np.mean(theirs)))
    return float(np.mean(ours) / np.mean(theirs))


def worst(what: str, scenario: Scenario, leads: list[float], detail: str) -> Finding:
    if "dB" in scenario.goal.unit:
        return Finding(f"{what}, dB", min(leads), "≥", -0.1, detail)
    return Finding(what, min(leads), "≥", 0.99, detail)


def _of_problem(name: str) -> Iterator[Finding]:
    reference = REFERENCES[name]
    of_search, of_arrays, times = [], [], []
    for power in POWERS_DBM:
        room = posed(name, tx_power_dbm=power)
        layouts = unseen_layouts(room, LAYOUTS)
        ours, seconds = timed(lambda d, room=room: solve("search", room, d).value, layouts)
        theirs = np.array([element_wise(reference, room, d, POINTS) for d in layouts])
        of_search.append(lead(room, ours, theirs))
        times.append(seconds)
        for count in ELEMENTS:
            few = layouts[:ARRAY_LAYOUTS]
            theirs = np.array([of_centred_array(reference, room, d, count) for d in few])
            ours = solve("array", room, few, elements=count, jobs=1).value
            of_arrays.append(lead(room, ours, theirs))
    detail = ", ".join(f"{each:.3f}" for each in of_search)
    detail += f" at {POWERS_DBM} dBm, in {1e3 * np.mean(times):.0f} ms"
    yield worst(f"search over the reference, {name}", room, of_search, detail)
    yield worst(f"arrays over the reference, {name}", room, of_arrays, reference.method)


def with_closed_form(name: str, room: Scenario) -> Scenario:
    """Register a problem anew with no variables, and with its reference's solution inside."""

    def value(state: State) -> Floats:
        links = state.links.reshape(*state.links.shape[:2], state.scenario.n_waveguides, -1)
        return REFERENCES[name].exact(state.scenario, links)

    goal = room.goal
    lower = REFERENCES[name].sign < 0
    register_objective("closed-form", Problem(value, unit=goal.unit, lower_is_better=lower))
    return dataclasses.replace(room, objective="closed-form")


def _over_closed_form(name: str) -> Finding:
    leads = []
    for power in POWERS_DBM:
        room = posed(name, tx_power_dbm=power)
        layouts = unseen_layouts(room, LAYOUTS)
        rooms = room, with_closed_form(name, room)
        leads.append(lead(room, *(solve("search", each, layouts, jobs=1).value for each in rooms)))
    detail = ", ".join(f"{each:.3f}" for each in leads)
    return worst(f"search over itself with the closed form inside, {name}", room, leads, detail)


def measured_beams() -> Scenario:
    """Register `sum_rate` with beams that are chosen after measuring, and return a small room."""
    beams = {"beams": Beams(("guide", "device"), measured=True)}
    register_objective("measured", dataclasses.replace(posed("sum_rate").problem, variables=beams))
    return Scenario(2, 2, n_waveguides=2, access="tdma", objective="measured")


def _measured_over_sdma(error: float) -> Finding:
    room = dataclasses.replace(measured_beams(), position_error_m=error)
    rooms = {
        "measured": room,
        "sdma": dataclasses.replace(room, access="sdma", objective="sum"),
        "as seen": dataclasses.replace(room, objective="sum-rate"),
    }
    means = {
        name: pinch_bench.compare(["search"], each, episodes=50, seed=1001)["search"].mean
        for name, each in rooms.items()
    }
    detail = ", ".join(f"{name} {mean:.2f}" for name, mean in means.items())
    what = f"measured beams over sdma, with {100 * error:g} cm of error"
    return Finding(what, means["measured"] / means["sdma"], "≥", 0.98, detail)


def _splitting_over_plain_beams() -> Finding:
    leads = []
    for power in POWERS_DBM:
        rooms = [posed(name, tx_power_dbm=power) for name in ("rate_splitting", "sum_rate")]
        layouts = unseen_layouts(rooms[0], 20)
        leads.append(lead(rooms[0], *(solve("search", each, layouts).value for each in rooms)))
    return Finding("rate splitting over plain beams", min(leads), "≥", 0.995, "at the worst power")


def priority(**fields: object) -> Scenario:
    """Register the example of docs/problems.md, and return its scenario with these fields."""

    def rates(state: State) -> Floats:
        shares = np.maximum(state.variables["shares"], 1e-12)
        return shares * np.log2(1 + (abs(state.channel) ** 2).sum(1) / shares)

    problem = Problem(
        lambda state: rates(state)[:, 0],
        roles=("priority user", "protected user"),
        parameters={"floor": 1.0},
        constraints={"floor": lambda state: rates(state)[:, 1] - state.parameters["floor"]},
        variables={"shares": Simplex("device")},
    )
    register_objective("priority", problem)
    return dataclasses.replace(Scenario(2, 1, objective="priority"), **fields)


def _with_position_error() -> Iterator[Finding]:
    room = priority(position_error_m=0.02)
    row = pinch_bench.compare(["search"], room, episodes=500, seed=1001)["search"]
    yield Finding("search on the docs' example with 2 cm of error", row.mean, "≥", 7.8)
    yield Finding("its share of infeasible episodes", row.infeasible_share or 0, "≤", 0.03)


def run() -> Iterator[Finding]:
    for name in REFERENCES:
        yield from _of_problem(name)
    yield from map(_over_closed_form, CLOSED_FORMS)
    yield from map(_measured_over_sdma, (0.02, 0.1))
    yield _splitting_over_plain_beams()
    yield from _with_position_error()
