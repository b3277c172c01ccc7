"""Stored results do not outlive an edit of the data that a model reads."""

import dataclasses
import functools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import small_room

import pinch_env
from perf import casebook
from pinch_bench import compare, sweep
from pinch_bench.running import replay, rescoring
from pinch_env import Problem, Scenario
from pinch_env.episodes.tasks import KINDS
from pinch_env.users.definitions import definitions, edits

pytestmark = pytest.mark.usefixtures("registered")
WALL = {"x": 29.9}
CALLS, CACHE = [], {}


def behind_a_wall(state, wall):
    is_cut = (state.devices[:, 0, 0] > wall) & (state.scenario.tx_power_dbm > 15)
    return np.where(is_cut, 0, state.rates.min(1))


def swept(value, out):
    pinch_env.register_objective("wall", Problem(value))
    vary = {"tx_power_dbm": [0, 10, 20]}
    return sweep(["above"], vary, Scenario(objective="wall"), episodes=100, jobs=1, out=out)


@pytest.mark.parametrize("source", ["a dict", "a file"])
def test_a_rare_change_is_found_with_no_time_for_replays(source, tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "sample", lambda store: {})
    file = tmp_path / "wall.txt"
    value = {
        "a dict": lambda state: behind_a_wall(state, WALL["x"]),
        "a file": lambda state: behind_a_wall(state, float(file.read_text())),
    }[source]
    file.write_text("29.9")
    before = swept(value, tmp_path / "run")
    file.write_text("28")
    monkeypatch.setitem(WALL, "x", 28.0)
    reason = "reads other data in WALL" if source == "a dict" else "now earn other scores"
    with pytest.warns(UserWarning, match=reason):
        again = swept(value, tmp_path / "run")
    means = [each.rankings[-1]["above"].mean for each in (before, again, swept(value, None))]
    assert means[0] > means[1] == means[2]


@dataclasses.dataclass
class Limits:
    x: float


def recorded(value):
    pinch_env.register_objective("mine", Problem(value))
    return json.loads(json.dumps(definitions([Scenario(objective="mine")])))


def scaled(state, data=None):
    return state.rates.min(1) + (data is None)


HOLDERS = [
    lambda x: {"walls": [{"x": x}]},
    lambda x: [1, x],
    lambda x: np.array([1, x]),
    lambda x: np.float32(x),
    lambda x: {x},
    lambda x: SimpleNamespace(x=x),
    Limits,
]
WAYS_TO_READ = [
    lambda data: lambda state: scaled(state, data),
    lambda data: lambda state, data=data: scaled(state, data),
    lambda data: functools.partial(scaled, data=data),
]


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("reading", WAYS_TO_READ)
def test_every_holder_of_data_is_digested(holder, reading):
    one, same, other = (recorded(reading(holder(x))) for x in (2.0, 2.0, 3.0))
    assert not edits(one, same)
    assert "reads other data in data" in edits(one, other)["objective=mine"]


def test_a_cache_or_a_log_is_no_edit():
    def value(state):
        CALLS.append(len(state.devices))
        CACHE[len(CALLS)] = 1
        return state.rates.min(1)

    before = recorded(value)
    pinch_env.evaluate(Scenario(1, 1, objective="mine"), [[1, 1]], [2])
    assert CALLS
    assert not edits(before, recorded(value))


def every_way_to_store():
    for kind in KINDS.values():
        yield (
            kind.name,
            lambda kind=kind: small_room(kind),
            (
                ["above"]
                if kind.takes_plans
                else ["index:start=random", "array:elements=4,chains=2"]
            ),
        )
    walking = {"device_speed_mps": 1, "tracking_steps": 4}
    yield "references", lambda: Scenario(2, 4), ["per-slot", "array:elements=6,chains=2"]
    yield "walking", lambda: casebook.posed("sum_rate", n_devices=2, **walking), ["above"]
    yield "slot variables", lambda: casebook.posed("slots_least_power"), ["above", "centred"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("room", "policies"), [pytest.param(*rest, id=name) for name, *rest in every_way_to_store()]
)
def test_every_stored_episode_can_be_scored_again(room, policies, tmp_path, monkeypatch):
    verdicts = []

    def holds(job, stored):
        if job.contender is not None:
            raised = stored | {"score": stored["score"] + np.arange(2) * 1e-5}
            verdicts.append((original(job, stored), original(job, raised)))
        return True

    original = rescoring.holds
    monkeypatch.setattr(rescoring, "holds", holds)
    for _ in range(2):
        sweep(policies, {"height": [3]}, room(), episodes=2, jobs=1, out=tmp_path)
    assert verdicts == [(True, False)] * len(policies)


@pytest.mark.slow
def test_failed_episodes_and_rooms_of_other_sizes_are_reused(tmp_path, recwarn):
    def picky(scenario, devices):
        return [5, 15, 25 if devices[0, 0] < 10 else 99]

    rooms = tmp_path / "rooms.csv"
    rooms.write_text("room,x,y\na,24,1\nb,4,1\nc,4,1\nc,9,2\n")
    for _ in range(2):
        found = compare({"p": picky, "s": "per-slot"}, layouts=rooms, jobs=1, out=tmp_path / "run")
    assert (found.failures, found.reused) == (1, 6)
