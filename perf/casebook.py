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
from pinch_env import Problem, Scenario, Simplex, State, register_objective
from pinch_env.checks import Floats

FOLDER = Path(__file__).parent.parent / "examples/problems"
POWERS_DBM = (0, 10, 20, 30)
LAYOUTS, ARRAY_LAYOUTS, POINTS = 12, 4, 5000
ELEMENTS = (4, 32)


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
        variables=lambda scenario: {"shares": Simplex(2)},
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
    yield _splitting_over_plain_beams()
    yield from _with_position_error()
