"""The baselines on variables that say what they mean: solving, measuring and holding them."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from scipy.optimize import brentq
from stable_baselines3 import PPO

import agents
from baselines import SOLVERS, make_policy, solve
from baselines.numerics import sqp
from perf.casebook import measured_beams, posed
from pinch_bench import compare
from pinch_env import (
    Beams,
    Binary,
    ChannelActions,
    Interval,
    Power,
    Problem,
    Scenario,
    Simplex,
    evaluate,
    register_objective,
)

pytestmark = pytest.mark.usefixtures("registered")


def gains_at(room, devices, positions):
    register_objective("gain", Problem(lambda s: (abs(s.channel[:, :, 0]) ** 2).sum(1)))
    alone = dataclasses.replace(room, n_devices=1, objective="gain", parameters={})
    return np.array([evaluate(alone, [each], positions).value for each in devices])


def test_slsqp_steps_onto_a_corner_and_keeps_a_headroom():
    def judge(points):
        return points.sum(1), np.column_stack([1 - points[:, 0], 1e3 * (2 - points[:, 1])])

    assert sqp.maximise(judge, 2, 20, 1e-8)[0] == pytest.approx([1, 2], abs=1e-4)
    wary = sqp.with_headroom(judge, 2, 0.1)
    assert sqp.maximise(wary, 2, 20, 1e-8)[0] == pytest.approx([0.9, 1.9], abs=1e-4)


@pytest.mark.parametrize("is_named", [True, False])
def test_tight_rate_floors_give_snrs_that_double(is_named):
    room = posed("uplink_noma")
    if not is_named:
        sets = {**room.problem.variables, "power": Interval(0, 1, 4)}
        register_objective("sizes", dataclasses.replace(room.problem, variables=sets))
        room = dataclasses.replace(room, objective="sizes")
    devices = layouts(room, 1)[0]
    found = solve("above", room, devices)
    gains = gains_at(room, devices, found.positions)
    order = found.variables["order"]
    assert order.tolist() == (-gains).argsort().tolist()
    assert (found.variables["power"] * gains)[order] == pytest.approx([8, 4, 2, 1], rel=0.01)
    assert any("took the variable 'power' for Power" in note for note in found.notes) != is_named


@pytest.mark.slow
def test_search_admits_a_device_for_which_the_shares_and_antennas_must_move_first():
    demands = np.array([1.5, 2, 2.5, 3, 3.5, 4])

    def margins(state):
        band = np.maximum(state.variables["band"], 1e-12)
        rates = band * np.log2(1 + (abs(state.channel) ** 2).sum(1) / band)
        return np.where(state.variables["on"], rates - demands, 1)

    sets = {"on": Binary("device"), "band": Simplex("device")}
    problem = Problem(
        lambda state: state.variables["on"] @ demands, constraints={"rate": margins}, variables=sets
    )
    register_objective("admitted", problem)
    room = Scenario(6, 3, tx_power_dbm=30, objective="admitted")
    devices = layouts(room, 4)
    for each in devices:  # the paper's placement leaves room for all six
        gains = gains_at(room, each, solve("search", Scenario(6, 3), each).positions)
        needs = [
            brentq(lambda b, g=g, d=d: b * np.log2(1 + g / b) - d, 1e-9, 1)
            for g, d in zip(gains, demands, strict=True)
        ]
        assert sum(needs) < 1
    assert solve("search", room, devices, jobs=1).value.tolist() == [demands.sum()] * 4


@pytest.mark.slow
def test_search_names_the_conjugate_channel_only_where_it_is_the_right_one():
    room = posed("sum_rate", n_devices=3, n_waveguides=3)
    plain = room.problem

    def conjugate(state):
        beams = {"beams": state.variables["beams"].conj()}
        return plain.value(dataclasses.replace(state, variables=beams))

    register_objective("conjugate", dataclasses.replace(plain, value=conjugate))
    right = solve("above", room, DEVICES)
    wrong = solve("above", dataclasses.replace(room, objective="conjugate"), DEVICES)
    assert (right.notes, wrong.value) == ((), pytest.approx(right.value, rel=1e-3))
    assert "'beams' earn clearly more with the conjugate channel" in wrong.notes[0]
    for power in (-20, 0):  # where few guesses are feasible
        hard = posed("least_power", tx_power_dbm=power)
        assert not solve("centred", hard, layouts(hard, 3), jobs=1).notes


@pytest.mark.parametrize(
    ("declared", "remedy"),
    [
        (Interval(0, 1, 17), "declare Power"),
        (Interval(0, 2 * np.pi, 17), "declare Phases"),
        (Beams(17), "declare Beams"),
        (Interval(0, 1, 16), ""),
        (Interval(0, 1, ("device", 6)), ""),
    ],
)
def test_many_raw_numbers_get_a_note_that_names_the_set(declared, remedy):
    def value(state):
        return -(abs(state.variables["x"] - 0.1) ** 2).reshape(len(state.devices), -1).sum(1)

    register_objective("raw", Problem(value, variables={"x": declared}))
    notes = solve("above", Scenario(objective="raw"), DEVICES).notes
    assert [remedy in note for note in notes] == [True] * bool(remedy)


@pytest.mark.slow
def test_measured_beams_earn_what_sdma_does_and_a_table_names_the_others():
    room = dataclasses.replace(measured_beams(), position_error_m=0.02)
    rooms = {
        "measured": room,
        "sdma": dataclasses.replace(room, access="sdma", objective="sum"),
        "seen": dataclasses.replace(room, objective="sum-rate"),
    }
    found = {k: compare(["above", "centred"], r, episodes=3, jobs=1) for k, r in rooms.items()}
    for name in ("above", "centred"):
        assert found["measured"][name].mean == pytest.approx(found["sdma"][name].mean, rel=0.02)
    assert found["seen"]["above"].mean < 0.9 * found["sdma"]["above"].mean
    said = ["chosen on the layout as seen" in str(each) for each in found.values()]
    assert said == [False, False, True]


@pytest.mark.slow
def test_measured_beams_serve_walking_devices_and_are_stored(tmp_path):
    room = dataclasses.replace(measured_beams(), device_speed_mps=1, tracking_steps=2)
    first, again = (compare(["above"], room, episodes=2, jobs=1, out=tmp_path) for _ in range(2))
    sdma = dataclasses.replace(room, access="sdma", objective="sum")
    wanted = compare(["above"], sdma, episodes=2, jobs=1)["above"].mean
    assert first["above"].mean == again["above"].mean == pytest.approx(wanted, rel=0.03)


def two_variables(**fields):
    def value(state):
        snrs = state.variables["power"] * (abs(state.channel) ** 2).sum(1)
        rates = state.variables["time"] * np.log2(1 + snrs)
        return rates.min(1) - state.variables["power"].sum(1)

    sets = {"power": Power("device"), "time": Simplex("device")}
    register_objective("two", Problem(value, variables=sets))
    return Scenario(2, 1, objective="two", **fields)


PLANNERS = [name for name, solver in SOLVERS.items() if solver.plans]


@pytest.mark.parametrize("name", [pytest.param(each, marks=pytest.mark.slow) for each in PLANNERS])
def test_every_planner_that_serves_a_problem_holds_a_variable_and_solves_the_rest(name):
    rooms = [two_variables(), two_variables(n_slots=4)]
    rooms = [room for room in rooms if not SOLVERS[name].refusal(room, {})]
    if not rooms:
        with pytest.raises(ValueError, match=name):
            solve(name, two_variables(), DEVICES[:2], hold={"power": 1})
    for room in rooms:
        found = solve(name, room, DEVICES[:2], hold={"time": [0.25, 0.75]})
        assert found.variables["time"] == pytest.approx([0.25, 0.75], abs=1e-6)
        assert found.variables["power"].max() < 0.9


def test_a_held_power_leaves_the_times_of_the_closed_form():
    room = two_variables()
    found = solve("search", room, DEVICES[:2], hold={"power": 1})
    slow = 1 / np.log2(1 + gains_at(room, DEVICES[:2], found.positions))
    assert found.variables["time"] == pytest.approx(slow / slow.sum(), abs=2e-3)
    results = compare(["search", "search:hold.power=1"], room, episodes=2, jobs=1)
    assert results["search"].mean > results["search:hold.power=1"].mean + 0.3
    assert "It holds power fixed." in str(results)
    env = gym.make("PinchingUplink-v0", scenario=room)
    action, _ = make_policy("search", env, hold={"power": 1}).predict(env.reset(seed=0)[0])
    assert env.step(action)[-1]["variable_power"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ({"powers": 1}, "unknown variable 'powers'; this objective has power, time"),
        ({"power": 2}, "'power' must lie from"),
        ({"power": [1, 1, 1]}, r"one number or have shape \(2,\)"),
        ({"power": float("nan")}, "hold.power"),
        ("power", "must map names"),
    ],
)
def test_a_wrong_hold_is_named(hold, message):
    with pytest.raises(ValueError, match=message):
        solve("search", two_variables(), DEVICES[:2], hold=hold)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["over_the_air", "uplink_noma", "offloading", "least_power"])
def test_the_control_meets_tight_constraints_within_reach_of_search(name):
    room = posed(name)
    devices = layouts(room, 4)
    control, search = (
        solve(each, room, devices, jobs=1) for each in ("constant-weights", "search")
    )
    assert control.value.mean() < search.value.mean() + 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uplink_noma", "surface"])
def test_the_zip_of_a_problem_with_names_plays_the_plain_environment(name, tmp_path):
    room = posed(name)
    agents.train(agents.Settings(room, steps=2048, validation_episodes=4), tmp_path)
    env = gym.make(room.kind.env_id(room.scheme.link), scenario=room)
    wrapped = ChannelActions(env)
    observation, _ = wrapped.reset(seed=0)
    model = PPO.load(tmp_path / "model.zip", device="cpu")
    with pytest.warns(UserWarning, match="gives channel actions"), torch.no_grad():
        action = model.policy(torch.tensor(observation[None]), deterministic=True)[0][0].numpy()
    plain = model.predict(observation, deterministic=True)[0]
    assert plain == pytest.approx(wrapped.action(action), abs=1e-5)
