"""Problems with discrete choices, slots and links to other points: how near we come, how fast."""

import itertools
import timeit
from collections.abc import Iterator

import numpy as np

from baselines import solve
from perf.casebook import ARRAY_LAYOUTS, ELEMENTS, POINTS, POWERS_DBM, lead, posed, worst
from perf.references_for_choices import REFERENCES, surface_channels, surface_sum_rate
from perf.solvers import timed
from perf.timing import Finding, unseen_layouts
from pinch_env import Scenario, State
from pinch_env.checks import Floats
from pinch_env.physics import links, placement
from pinch_env.physics.state import state_of

LAYOUTS = 12
SMALL = {"noma_assignment": {}, "ofdma": {"n_devices": 2, "parameters": {"carriers": 4}}}


def over_every_choice(room: Scenario, devices: Floats) -> float:
    """Return the best value of `search` with the problem's one discrete variable held, in turn."""
    sets = room.goal.variables_in(room).sets
    (name,) = (key for key in sets if sets[key].n_options)
    every = itertools.product(range(sets[name].n_options), repeat=sets[name].shape[0])
    scores = [solve("search", room, devices, hold={name: each}).score for each in every]
    return room.goal.quantity.signed(max(scores))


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


def arrays_beside_a_surface() -> Finding:
    leads = []
    for power, count in itertools.product(POWERS_DBM, ELEMENTS):
        room = posed("surface_and_beams", tx_power_dbm=power)
        layouts = unseen_layouts(room, ARRAY_LAYOUTS)
        x = room.length / 2 + (np.arange(count) - (count - 1) / 2) * room.wavelength / 2
        channels = (surface_channels(room, d, x[None, :, None], np.zeros(count)) for d in layouts)
        theirs = np.array([surface_sum_rate(h[0], paths[0], None) for h, paths in channels])
        leads.append(lead(room, solve("array", room, layouts, elements=count).value, theirs))
    detail = ", ".join(f"{each:.3f}" for each in leads)
    return worst("arrays over the reference, surface_and_beams", room, leads, detail)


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
    yield arrays_beside_a_surface()
