"""`Choice`, `Binary` and rows of shares, and variables beside slots, from an action to a report."""

import ast
import csv
import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from stable_baselines3 import PPO

import agents
import pinch_bench
from baselines import make_policy, solve
from baselines.table import SOLVERS, serves
from perf.casebook import lead, posed
from perf.choices import over_every_choice
from perf.references_for_choices import REFERENCES
from pinch_env import (
    Beams,
    Binary,
    ChannelActions,
    Choice,
    Interval,
    PhaseTrim,
    Problem,
    Scenario,
    Simplex,
    differentiable,
    evaluate,
    evaluate_slots,
    register_objective,
)
from pinch_env.physics.variables import Variables

pytestmark = pytest.mark.usefixtures("registered")
SETS = [Interval(-1, 2, 3), Simplex(3), Simplex(2, (2, 3)), Beams(2)]
SETS += [Choice(3), Choice(1, 2), Choice(4, (2, 3)), Binary(()), Binary((2, 2))]
QUICK = {"element-wise": {"points": 200}, "pso": {"rounds": 20}, "best-known": {"effort": 0.02}}


def served(state):
    """Each guide sends to one device. A device that is admitted pays a fee, and counts twice."""
    gains = abs(state.channel) ** 2
    is_own = state.variables["device"][..., None] == np.arange(gains.shape[2])
    rates = np.log2(1 + (gains * is_own).sum(1))
    return (rates + state.variables["admitted"] * (rates - 6)).sum(1)


def room_with_choices(**fields):
    def variables(room):
        return {"device": Choice(3, room.n_waveguides), "admitted": Binary(3)}

    register_objective("served", Problem(served, variables=variables))
    return Scenario(**{"n_antennas": 1, "n_waveguides": 2, "objective": "served"} | fields)


def every_value(guides):
    both = itertools.product(*[range(3)] * guides, *[(False, True)] * 3)
    rows = np.array(list(both))
    return {"device": rows[:, :guides], "admitted": rows[:, guides:]}


@pytest.mark.parametrize("of", SETS, ids=lambda each: f"{type(each).__name__}{each.shape}")
@given(st.integers(0, 1000))
def test_any_numbers_stand_for_a_value_of_the_set_and_back(of, seed):
    sets = Variables({"it": of})
    values = sets.decoded(np.random.default_rng(seed).uniform(-1, 1, (2, of.size)))
    assert (values["it"].shape, values["it"].dtype) == ((2, *of.shape), of.dtype)
    again = sets.decoded(sets.encoded(sets.checked(values), 2))
    assert_allclose(again["it"], values["it"], atol=1e-12)


def test_an_action_s_numbers_mean_what_the_manual_says():
    sets = {"pick": Choice(3, 2), "on": Binary(2), "rows": Simplex(2, 2)}
    register_objective("mine", Problem(lambda s: s.devices[:, 0, 0], variables=lambda _: sets))
    env = gym.make("PinchingUplink-v0", objective="mine", n_antennas=1)
    first = env.reset(seed=0)[1]
    info = env.step([0, -0.9, -0.2, -0.5, 0.1, 0.1, 0, 0, 0.01, -1, 1, 0.5, -0.5])[-1]
    expected = {"pick": [1, 0], "on": [False, True], "rows": [[0, 1], [0.75, 0.25]]}
    for name, values in expected.items():
        assert_array_equal(info[f"variable_{name}"], values, strict=True)
        assert first[f"variable_{name}"].dtype == info[f"variable_{name}"].dtype


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"device": [0, 3]}, "whole numbers from 0 to 2"),
        ({"device": [0, 1.5]}, "whole numbers from 0 to 2"),
        ({"admitted": [0, 1, 2]}, "truth values"),
        ({"device": [0, 1, 2]}, r"shape \(2,\)"),
    ],
)
def test_a_value_outside_its_set_is_refused(values, words):
    values = {"device": [0, 1], "admitted": [True] * 3} | values
    with pytest.raises(ValueError, match=words):
        evaluate(room_with_choices(), DEVICES, [5, 15], variables=values)


def test_too_many_choices_are_refused_with_the_limit():
    with pytest.raises(ValueError, match="options × entries must be from 1 to 65536"):
        Choice(1000, 1000)
    many = Problem(lambda state: state.devices[:, 0, 0], variables=lambda _: {"c": Choice(8, 1000)})
    register_objective("many", many)
    with pytest.raises(ValueError, match="at most 4096 numbers"):
        solve("search", Scenario(objective="many"), DEVICES)
    register_objective("many", dataclasses.replace(many, variables=lambda _: {"b": Binary(300)}))
    with pytest.raises(ValueError, match="at most 256 entries of discrete"):
        solve("above", Scenario(objective="many"), DEVICES)
    with pytest.raises(ValueError, match="at most 8,192 choices of slots"):
        solve("exact", room_with_choices(n_slots=30, n_antennas=3), DEVICES)


@pytest.mark.parametrize("slots", [None, 5])
def test_every_solver_ends_with_the_best_choices_for_its_antennas(slots):
    room = room_with_choices(n_slots=slots)
    names = [
        n for n, s in SOLVERS.items() if serves(n, room) and not (s.not_a_placement or s.tuned)
    ]
    assert {"search", "pso", "above", "exact" if slots else "feedback"} < set(names)
    for name in names:
        _has_the_best_choices(name, room, slots)


def _has_the_best_choices(name, room, slots):
    found = solve(name, room, DEVICES, **QUICK.get(name, {}))
    score, placed = (evaluate_slots, found.active) if slots else (evaluate, found.positions)
    assert score(room, DEVICES, placed, variables=found.variables).value == pytest.approx(
        found.value
    )
    best = score(room, DEVICES, placed, variables=every_value(2)).value.max()
    assert found.value == pytest.approx(best), name


def test_an_array_gets_the_best_choices():
    room = room_with_choices()
    squares = ((np.array(DEVICES) - [15, 0]) ** 2).sum(1) + 9
    is_own = every_value(2)["device"][..., None] == np.arange(3)
    rates = np.log2(1 + is_own.sum(1) * room.gain_scale / squares)
    best = (rates + np.maximum(rates - 6, 0)).sum(1).max()
    assert solve("centred", room, DEVICES).value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("name", ["search", "element-wise", "pso"])
def test_choices_and_positions_reach_brute_force_over_both(name):
    room = room_with_choices()
    for devices in layouts(room, 3):
        x = np.array(list(itertools.product(devices[:, 0], repeat=2)))  # a guide's best is above
        best = evaluate(room, devices, x[:, None], variables=every_value(2)).value.max()
        assert solve(name, room, devices).value > (0.999 if name == "search" else 0.95) * best


@pytest.mark.parametrize("name", ["search", "exact", "greedy"])
def test_slots_and_choices_reach_brute_force_over_both(name):
    room = room_with_choices(n_slots=4)
    every = np.array([np.concatenate(each) for each in itertools.product(np.eye(4), repeat=2)])
    for devices in layouts(room, 3):
        best = evaluate_slots(room, devices, every[:, None], variables=every_value(2)).value.max()
        assert (
            best + 1e-9
            > solve(name, room, devices).value
            > best * (0.9 if name == "greedy" else 0.9999)
        )


def test_many_entries_are_solved_by_changes_and_exchanges():
    costs = np.random.default_rng(0).random((7, 7))

    def matched(state):
        picks = state.variables["pick"]
        repeats = (np.diff(np.sort(picks), axis=1) == 0).sum(1)
        return costs[np.arange(7), picks].sum(1) - 10 * repeats

    register_objective("match", Problem(matched, variables=lambda _: {"pick": Choice(7, 7)}))
    best = costs[linear_sum_assignment(costs, maximize=True)].sum()
    assert solve("above", Scenario(objective="match"), DEVICES).value == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCES)
def test_search_reaches_the_casebook_s_reference(name):
    room = posed(name)
    devices = layouts(room, 2)
    theirs = [REFERENCES[name](room, each, 600) for each in devices]
    found = solve("search", room, devices, jobs=1)
    least = {"slots_least_power": -0.05, "covert_disc": 0.97}.get(name, 0.99)  # the first in dB
    assert lead(room, found.value, theirs) > least
    assert found.feasible.all()


@pytest.mark.slow
def test_search_is_as_good_as_a_search_for_each_assignment():
    room = posed("noma_assignment", n_devices=3)
    devices = layouts(room, 3)
    theirs = [over_every_choice(room, each) for each in devices]
    assert lead(room, solve("search", room, devices, jobs=1).value, theirs) > 0.99


def test_a_gradient_takes_the_choices_as_given():
    def picked(state):
        own = state.channel[range(len(state.channel)), 0, state.variables["device"]]
        return abs(own) * state.variables["on"]

    sets = {"device": Choice(3), "on": Binary(())}
    register_objective("picked", Problem(picked, variables=lambda _: sets))
    room, values = Scenario(n_antennas=1, objective="picked"), {"device": 2, "on": True}
    x = torch.tensor([20.0], dtype=torch.float64, requires_grad=True)
    score = differentiable.score(room, torch.tensor(DEVICES).double(), x, variables=values)
    score.backward()
    assert score.item() == pytest.approx(evaluate(room, DEVICES, [20], variables=values).value)
    assert x.grad.item() == pytest.approx(score.item() * 7 / (49 + 4.5**2 + 9))


def test_one_step_switches_on_the_largest_numbers_above_0():
    env = gym.make("PinchingUplink-v0", n_slots=3, n_antennas=2, n_waveguides=2)
    check_env(env.unwrapped, skip_render_check=True)
    devices = env.reset(seed=0)[1]["devices"]
    _, reward, is_over, _, info = env.step([0.2, 0.1, 0.3, 0, -0.5, 0.01])
    assert (info["active"].tolist(), is_over) == ([True, False, True, False, False, True], True)
    assert reward == pytest.approx(
        evaluate_slots(env.unwrapped.scenario, devices, info["active"]).score
    )
    with pytest.raises(ValueError, match="these are fixed slots"):
        PhaseTrim(env)


def test_only_one_step_takes_variables_beside_slots_and_says_so():
    room = room_with_choices(n_slots=4)
    with pytest.raises(ValueError, match=r"one step, with PinchingUplink-v0, or .* closed form"):
        gym.make("PinchingUplinkSlots-v0", scenario=room)
    with pytest.raises(ValueError, match="takes no n_slots"):
        gym.make("PinchingUplinkControl-v0", scenario=room)
    envs = gym.make_vec("PinchingUplink-v0", 2, scenario=room, render_mode="rgb_array")
    observations, info = envs.reset(seed=0)
    for name in ("search", "greedy", "exact"):
        envs.reset(seed=0)
        rewards = envs.step(make_policy(name, envs).predict(observations)[0])[1]
        assert_allclose(rewards, solve(name, room, info["devices"]).value, 1e-5)
    assert envs.render()[0].std() > 0


def test_results_keep_choices_as_whole_numbers_and_truth_values(tmp_path):
    room = room_with_choices(n_slots=4)

    def mine(scenario, devices):
        return [1, 0, 0, 0, 0, 0, 0, 1], {"device": [0, 2], "admitted": [True, False, True]}

    pinch_bench.compare({"mine": mine, "greedy": "greedy"}, room, episodes=2, jobs=1, out=tmp_path)
    table = pinch_bench.load_results(tmp_path).to_pandas(episodes=True)
    row = table[table.policy == "mine"].iloc[0]
    assert_array_equal(row.variable_device, np.array([0, 2]), strict=True)
    assert_array_equal(row.variable_admitted, np.array([True, False, True]), strict=True)
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        row = next(each for each in csv.DictReader(file) if each["policy"] == "mine")
    assert (row["variable_device"], ast.literal_eval(row["variable_admitted"])[0]) == (
        "[0, 2]",
        True,
    )


def test_an_outside_model_that_switches_slots_at_once_is_scored_as_in_its_own_loop(tmp_path):
    room = Scenario(n_slots=6)
    model = PPO("MlpPolicy", gym.make("PinchingUplink-v0", scenario=room), seed=0, device="cpu")
    model.save(tmp_path / "model.zip")
    devices = layouts(room, 3)
    env = gym.make("PinchingUplink-v0", scenario=room)
    own = [
        env.step(model.predict(env.reset(options={"devices": each})[0], deterministic=True)[0])[1]
        for each in devices
    ]
    policies = {"live": model, "saved": str(tmp_path / "model.zip")}
    results = pinch_bench.compare(policies, room, layouts=devices, jobs=1)
    assert [results[name].mean for name in policies] == pytest.approx([np.mean(own)] * 2)


@pytest.mark.parametrize("is_named", [True, False])
def test_channel_actions_serve_each_guide_s_own_nodes_and_null_the_others(is_named):
    room = posed("noma_assignment", n_devices=2)
    if not is_named:
        sizes = dataclasses.replace(room.problem, variables={"guide": Choice(2, 2)})
        register_objective("sizes", sizes)
        room = dataclasses.replace(room, objective="sizes")
    env = ChannelActions(gym.make("PinchingDownlink-v0", scenario=room))
    for numbers, expected in (([0, 0, 0, 0], [0, 1]), ([-1, 1, 1, -1], [1, 0])):
        env.reset(seed=0, options={"devices": [[8, -2], [20, 3]]})
        rest = [0, 0, *numbers, 0, 0] if is_named else [*numbers, 0, 0, 0]
        _, reward, *_, info = env.step([0] * 4 + [0.5, 0.5, 0] + rest)
        assert info["variable_guide"].tolist() == expected
        assert reward > 13  # without the nulls, each rate is about 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noma_assignment", "slots_least_power", "ofdma"])
def test_default_training_starts_near_search_and_its_zip_plays_the_plain_environment(
    name, tmp_path
):
    room = posed(name)
    settings = agents.Settings(room, steps=2048, validation_episodes=16)
    agent = agents.train(settings, tmp_path / "run")
    devices = layouts(room, 6)
    ours = agent.solve(room, devices)
    best = solve("search", room, devices, jobs=1).value
    assert lead(room, ours.value, best) > (-1.5 if "dB" in room.goal.unit else 0.8)
    env = gym.make("PinchingDownlink-v0", scenario=room)
    observation = env.reset(options={"devices": devices[0]})[0]
    action = PPO.load(tmp_path / "run/model.zip").predict(observation, deterministic=True)[0]
    ranked = pinch_bench.compare(
        {"zip": str(tmp_path / "run/model.zip")}, room, layouts=devices[:1], jobs=1
    )
    assert env.step(action)[-1]["value"] == pytest.approx(ranked["zip"].mean, rel=1e-3)
