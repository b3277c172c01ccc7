"""Problems with discrete choices, slots and links to other points: how near we come, how fast."""

import dataclasses
import itertools
import tempfile
import timeit
from collections.abc import Iterator

import numpy as np

import agents
import pinch_bench
from baselines import solve
from perf.casebook import POINTS, POWERS_DBM, lead, posed, worst
from perf.references_for_choices import REFERENCES
from perf.solvers import timed
from perf.timing import Finding, unseen_layouts
from pinch_env import Scenario, State, register_objective
from pinch_env.checks import Floats
from pinch_env.physics import links, placement
from pinch_env.physics.state import state_of

LAYOUTS = 12
SMALL = {"noma_assignment": {}, "ofdma": {"n_devices": 2, "parameters": {"carriers": 4}}}


def over_every_choice(room: Scenario, devices: Floats) -> float:
    """Return the best value of `search` with the problem's one discrete variable held, in turn."""
    problem = room.problem
    sets = problem.variables_in(room).sets
    (name,) = (key for key in sets if sets[key].n_options)
    values = []
    for options in itertools.product(range(sets[name].n_options), repeat=sets[name].shape[0]):

        def held(state: State, options: tuple[int, ...] = options) -> State:
            given = {**state.variables, name: np.tile(options, (len(state.devices), 1))}
            return dataclasses.replace(state, variables=given)

        fixed = dataclasses.replace(
            problem,
            value=lambda state: problem.value(held(state)),
            constraints={k: lambda s, f=f: f(held(s)) for k, f in problem.constraints.items()},
            variables=lambda _: {key: each for key, each in sets.items() if key != name},
        )
        register_objective("held", fixed)
        values.append(solve("search", dataclasses.replace(room, objective="held"), devices).score)
    return problem.quantity.signed(max(values))


def against_reference(name: str) -> Finding:
    leads, times = [], []
    for power in POWERS_DBM:
        room = posed(name, tx_power_dbm=power)
        layouts = unseen_layouts(room, LAYOUTS)
        ours, seconds = timed(lambda d, room=room: solve("search", room, d).value, layouts)
        leads.append(
            lead(room, ours, np.array([REFERENCES[name](room, d, POINTS) for d in layouts]))
        )
        times.append(seconds)
    detail = ", ".join(f"{each:.3f}" for each in leads)
    detail += f" at {POWERS_DBM} dBm, in {1e3 * np.mean(times):.0f} ms"
    return worst(f"search over the reference, {name}", room, leads, detail)


def against_brute_force(name: str) -> Finding:
    room = posed(name, **SMALL[name])
    layouts = unseen_layouts(room, LAYOUTS)
    ours = solve("search", room, layouts, jobs=1).value
    theirs = np.array([over_every_choice(room, each) for each in layouts])
    detail = f"{(ours / theirs).min():.3f} on the worst layout"
    return Finding(f"search over every choice, {name}", lead(room, ours, theirs), "≥", 0.99, detail)


def default_training(name: str) -> Finding:
    room = posed(name)
    with tempfile.TemporaryDirectory() as folder:
        agent = agents.train(agents.Settings(room), folder)
    results = pinch_bench.compare(
        {"agent": agent, "search": "search"}, room, episodes=50, seed=1001
    )
    shares = {row.policy: results.ratio(row.policy, "search") for row in results.rankings[0].rows}
    detail = "; ".join(
        f"{key} {share:.3f} [{low:.3f}, {high:.3f}]"
        for key, (share, (low, high)) in shares.items()
        if key != "search"
    )
    return Finding(f"default training over search, {name}", shares["agent"][0], "≥", 0.9, detail)


def cost_of_links_to(batch: int) -> Finding:
    room = Scenario(4, 2, n_waveguides=4)
    devices = unseen_layouts(room, batch)
    x = placement.above(room, devices)

    def made() -> State:
        return state_of(room, devices, x, links.terms(room, devices, x), {})

    state = made()
    calls = made, lambda: state.links_to(state.devices)
    own, asked = (min(timeit.repeat(each, number=20, repeat=30)) for each in calls)
    return Finding(f"links_to over a state's own links, batch of {batch}", asked / own, "≤", 2)


def run() -> Iterator[Finding]:
    yield from map(cost_of_links_to, (1, 1024))
    yield from map(against_reference, REFERENCES)
    yield from map(against_brute_force, SMALL)
    yield from map(default_training, SMALL)
