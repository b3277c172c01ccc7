"""The seam for problems, and the three that ship."""

import dataclasses
import json
import pickle
import warnings

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import DEVICES, ENV_IDS, layouts
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from pinch_env import (
    Beams,
    Interval,
    PhaseTrim,
    Problem,
    Scenario,
    Simplex,
    State,
    differentiable,
    evaluate,
    evaluate_slots,
    register_objective,
)
from pinch_env.physics.variables import Variables
from pinch_env.scenario.conditions import IdleSettingWarning
from pinch_env.scenario.tables import OBJECTIVES

pytestmark = pytest.mark.usefixtures("registered")
SYSTEMS = [
    ({}, [5, 15, 26]),
    ({"n_waveguides": 3, "n_antennas": 2}, [15, 16, 4, 5, 26, 27]),
    (
        {
            "n_waveguides": 3,
            "n_antennas": 1,
            "arrangement": "segments",
            "waveguide_loss_db_per_m": 0.08,
        },
        [5, 15, 26],
    ),
]
EXAMPLES = [
    ("secrecy", 3, {}, [0, 7.7718876, 8.7901083]),
    ("secrecy", 2, {}, [0.6751947, 7.8125622, 8.7908784]),
    ("isac", 2, {"illumination_dbm": -63}, [None, 8.6363334, None]),
    ("isac", 2, {"illumination_dbm": -66}, [None, 8.6430368, 9.3188240]),
    ("harvest", 2, {}, [5.2618159e-5, 4.9400581e-4, 2.3254223e-4]),
]


def gains(state):
    return (abs(state.channel) ** 2).sum(1)


def beamed(state):
    received = abs(np.einsum("bkm,bk->bm", state.channel, state.variables["w"])) ** 2
    return np.log2(1 + state.variables["p"] * received[:, 0]) * state.variables["q"][:, 0]


def everything():
    problem = Problem(
        beamed,
        roles=("user", "warden"),
        parameters={"limit": 300.0},
        constraints={"quiet": lambda s: 1 - gains(s)[:, 1:] / s.parameters["limit"]},
        variables=lambda s: {"w": Beams(s.n_waveguides), "p": Interval(0.1, 1), "q": Simplex(2)},
    )
    register_objective("everything", problem)
    return Scenario(3, 1, n_waveguides=2, objective="everything")


@pytest.mark.parametrize(("name", "count", "parameters", "values"), EXAMPLES)
def test_worked_examples(name, count, parameters, values):
    for (fields, positions), value in zip(SYSTEMS, values, strict=True):
        room = Scenario(count, access="tdma", objective=name, parameters=parameters, **fields)
        outcome = evaluate(room, DEVICES[:count], positions)
        assert outcome.value == pytest.approx(value or 0, rel=1e-6)
        assert (outcome.feasible, outcome.cost > 0) == (value is not None, value is None)


def form(h, matrix):
    return cp.real(cp.trace(np.outer(h.conj(), h) @ matrix))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["secrecy", "isac", "harvest"])
def test_the_closed_forms_solve_their_semidefinite_programs(name, seed):
    rng = np.random.default_rng(seed)
    count = 4 if name == "secrecy" else 2
    h = rng.normal(size=(count, 3)) + 1j * rng.normal(size=(count, 3))
    beam = cp.Variable((3, 3), hermitian=True)
    fields = {}
    if name == "secrecy":  # the Charnes–Cooper form of the quotient
        scale = cp.Variable(nonneg=True)
        leak = sum(form(each, beam) for each in h[1:])
        rules = [cp.real(cp.trace(beam)) <= scale, scale + leak == 1]
        aim = scale + form(h[0], beam)
    else:
        a, b = h if name == "isac" else h[::-1]
        need = rng.uniform(0.1, 0.95) * np.vdot(b, b).real
        rules = [cp.real(cp.trace(beam)) <= 1, form(b, beam) >= need]
        aim = form(a, beam)
        if name == "isac":
            fields = {"parameters": {"illumination_dbm": 10 * np.log10(need) - 90}}
        else:
            fields = {"target_rate": np.log2(1 + need)}
    best = cp.Problem(cp.Maximize(aim), [beam >> 0, *rules]).solve("CLARABEL")
    wanted = {"secrecy": np.log2(best), "isac": np.log2(1 + best), "harvest": 0.5e-6 * best}[name]
    room = Scenario(count, 1, n_waveguides=3, objective=name, **fields)
    state = State(room, np.zeros((1, count, 2)), np.zeros((1, 3, 2)), h[None])
    assert room.goal.value(state)[0] == pytest.approx(wanted, rel=2e-5)


@given(arrays(float, (4, 14), elements=st.floats(-1, 1) | st.sampled_from([-1.0, 0.0, 1.0])))
def test_every_action_maps_into_the_sets_and_back(numbers):
    sets = Variables(
        {"a": Interval([-2, 3, 0.1], [5, 3, 0.3]), "b": Simplex(3), "c": Beams((2, 2))}
    )
    values = sets.decoded(numbers)
    assert ((values["a"] >= [-2, 3, 0.1]) & (values["a"] <= [5, 3, 0.3])).all()
    assert (values["b"] >= 0).all()
    np.testing.assert_allclose(values["b"].sum(1), 1)
    assert ((abs(values["c"]) ** 2).sum((1, 2)) <= 1 + 1e-12).all()
    again = sets.decoded(sets.encoded(sets.checked(values), 4))
    for name in values:
        np.testing.assert_allclose(again[name], values[name], atol=1e-12)


@pytest.mark.parametrize("access", ["oma", "mmse", "zf"])
def test_the_state_is_the_channel_of_the_built_in_objective(access):
    def value(state):
        by_guide = state.links.reshape(-1, 3, 3, 2).sum(-1).swapaxes(1, 2)
        np.testing.assert_allclose(by_guide, state.channel)
        np.testing.assert_allclose(state.antennas[0, :, 1], np.repeat([-10 / 3, 0, 10 / 3], 2))
        return state.rates.min(-1)

    register_objective("same", Problem(value))
    usual = Scenario(3, 2, n_waveguides=3, access=access, coupling=0.3, blockage_per_m2=0.005)
    found = []
    for room in (usual, dataclasses.replace(usual, objective="same")):
        env = gym.make_vec(f"Pinching{room.scheme.link.title()}link-v0", 16, scenario=room)
        env.reset(seed=0)
        found.append(env.step(np.linspace(-1, 1, 96).reshape(16, 6))[4])
    for name in ("score", "rates", "shares", "sum_rate"):
        np.testing.assert_allclose(found[1][name], found[0][name], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("coupling", [None, 0.4])
def test_slots_under_a_problem_are_those_of_the_built_in_objective(coupling):
    register_objective("same", Problem(lambda state: state.rates.min(-1)))
    found = []
    for objective in ("min", "same"):
        room = Scenario(3, 2, n_slots=5, n_waveguides=2, coupling=coupling, objective=objective)
        env = gym.make("PinchingUplinkSlots-v0", scenario=room)
        env.reset(seed=0)
        observation, *_, info = [env.step(action) for action in (1, 4, 7)][-1]
        value = evaluate_slots(room, info["devices"], info["active"]).value
        found.append([*observation, info["score"], value])
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_environments_take_variables_and_report_the_cost(env_id):
    room = everything()
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(env_id, scenario=room).unwrapped, skip_render_check=True)
        sb3_check_env(gym.make(env_id, scenario=room))
    native, plain = (
        gym.make_vec(env_id, 12, mode, scenario=room) for mode in ("vector_entry_point", "sync")
    )
    assert native.single_action_space.shape == (2 + 4 + 1 + 2,)
    assert native.reset(seed=3)[1].keys() == plain.reset(seed=3)[1].keys()
    actions = np.random.default_rng(0).uniform(-1, 1, (12, 9))
    *_, info = mine = native.step(actions)
    np.testing.assert_allclose(mine[1], plain.step(actions)[1], atol=1e-12)
    np.testing.assert_allclose(info["variable_p"], 0.55 + 0.45 * actions[:, 6])
    variables = {name: info[f"variable_{name}"] for name in "wpq"}
    outcome = evaluate(room, info["devices"], info["positions"], variables=variables)
    np.testing.assert_allclose([outcome.value, outcome.cost], [info["value"], info["cost"]])
    assert 0 < outcome.feasible.sum() < 12
    assert ((info["value"] == 0) == (info["cost"] > 0)).all()
    assert "min_rate" not in info


def test_trimming_keeps_the_variables_and_never_loses():
    room = dataclasses.replace(everything(), n_antennas=2)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 11))
    infos = []
    for wrap in (lambda env: env, PhaseTrim):
        env = wrap(gym.make_vec("PinchingUplink-v0", 8, scenario=room))
        env.reset(seed=0)
        infos.append(env.step(actions)[4])
    np.testing.assert_allclose(infos[0]["variable_w"], infos[1]["variable_w"], atol=1e-6)
    assert (infos[1]["score"] >= infos[0]["score"] - 1e-3).all()
    assert infos[1]["score"].mean() > infos[0]["score"].mean()


def test_a_render_names_the_roles():
    env = gym.make("PinchingDownlink-v0", preset="secrecy", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.render()
    legend = env.unwrapped._screen._viewer._axes.get_legend()
    assert {"user", "eavesdropper"} <= {text.get_text() for text in legend.get_texts()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"value": gains}, r"objective='bad' must return shape \(\d+,\)"),
        ({"value": lambda s: gains(s)[:, 0] * np.nan}, "objective='bad' returned nan"),
        ({"value": lambda s: gains(s)[:, 0] / gains(s).sum()}, "mixes the rows"),
        ({"value": lambda s: s.parameters["x"]}, "KeyError: 'x'"),
        ({"value": lambda s: s.devices.__imul__(0)}, "read-only"),
        ({"constraints": {"c": lambda s: gains(s).T}}, "constraint 'c'.*must return shape"),
        ({"constraints": {"c": lambda s: gains(s) * np.nan}}, "constraint 'c'.*returned nan"),
        ({"constraints": {"c": lambda s: gains(s) > 1}}, "constraint 'c'.*real numbers"),
        ({"variables": lambda s: {"p": (0, 1)}}, "an Interval, a Simplex, a Choice"),
        ({"variables": [Simplex(2)]}, "must map one-word names to sets"),
        ({"constraints": {"c": gains}, "lower_is_better": True}, "give worst"),
    ],
)
def test_a_faulty_problem_is_named(arguments, message):
    def pose():
        register_objective("bad", Problem(**{"value": lambda s: gains(s)[:, 0]} | arguments))
        gym.make("PinchingUplink-v0", objective="bad")

    with pytest.raises(ValueError, match=message):
        pose()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": None}, "variable 'p' is missing"),
        ({"r": 1}, "unknown variable 'r'"),
        ({"q": [1]}, r"'q' must have shape \(2,\)"),
        ({"q": [0.5, 0.6]}, "'q' must be shares"),
        ({"p": 2}, "'p' must lie from"),
        ({"w": [1, 1j]}, "'w' must have a total power"),
        ({"w": [np.nan, 0]}, "'w' must be finite"),
    ],
)
def test_a_faulty_variable_is_named(change, message):
    given = {"w": [0.6, 0.8j], "p": 1, "q": [0.5, 0.5]} | change
    given = {name: value for name, value in given.items() if value is not None}
    with pytest.raises(ValueError, match=message):
        evaluate(everything(), DEVICES, [5, 20], variables=given)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"objective": "isac"}, "takes n_devices=2"),
        ({"parameters": {"x": 1}}, "unknown parameter 'x'"),
        ({"objective": "everything", "parameters": {"limit": "high"}}, "limit must be a number"),
        ({"objective": "everything", "parameters": {"limit": np.nan}}, "limit must be a finite"),
        ({"objective": "secrecy", "traffic_load": 1}, "objective='secrecy'"),
    ],
)
def test_a_scenario_refuses_by_name(fields, message):
    everything()
    with pytest.raises(ValueError, match=message):
        Scenario(**fields)


def test_parameters_leave_a_scenario_a_value():
    room = Scenario(2, objective="isac", parameters={"illumination_dbm": np.float32(-65)})
    copies = (
        Scenario(**json.loads(json.dumps(dataclasses.asdict(room)))),
        pickle.loads(pickle.dumps(room)),
    )
    assert {room, *copies} == {room}
    with pytest.raises(TypeError):
        room.parameters["illumination_dbm"] = 0


def test_a_worst_that_would_reward_breaking_a_constraint_warns():
    register_objective("odd", Problem(lambda s: -gains(s)[:, 0], constraints={"c": gains}))
    with pytest.warns(RuntimeWarning, match="breaking a constraint pays"):
        evaluate(Scenario(objective="odd"), DEVICES, [5, 15, 26])


def test_a_field_that_a_problem_reads_is_not_idle():
    register_objective("reads", Problem(lambda s: gains(s)[:, 0] / s.scenario.target_rate))
    with warnings.catch_warnings(action="error"):
        gym.make("PinchingUplink-v0", objective="reads", target_rate=3)
    with pytest.warns(IdleSettingWarning, match="target_rate"):
        gym.make("PinchingUplink-v0", objective="secrecy", target_rate=3)


def test_a_users_objective_may_keep_the_name_of_a_shipped_problem():
    shipped = OBJECTIVES["secrecy"]
    with pytest.warns(UserWarning, match="replaces the 'secrecy' that ships"):
        register_objective("secrecy", Problem(beamed, "Mine"))
    pickled = pickle.dumps(Scenario(objective="secrecy"))
    OBJECTIVES["secrecy"] = shipped  # as in a new process
    assert pickle.loads(pickled).goal.label == "Mine"


@pytest.mark.parametrize("guides", [1, 3])
@pytest.mark.parametrize("name", ["secrecy", "isac", "harvest"])
def test_the_shipped_problems_have_gradients(name, guides):
    parameters = {"illumination_dbm": -70} if name == "isac" else {}
    room = Scenario(2, 1, n_waveguides=guides, objective=name, parameters=parameters)
    devices = layouts(room, 12)
    positions = devices[:, :1, 0].repeat(guides, 1).clip(1, 29) + np.linspace(0.1, 0.5, guides)
    x = torch.tensor(positions, requires_grad=True)
    found = differentiable.score(room, torch.tensor(devices), x)
    np.testing.assert_allclose(found.detach(), evaluate(room, devices, positions).score, rtol=1e-8)
    found.sum().backward()
    step = np.eye(guides)[0] * 1e-6
    ahead, behind = (evaluate(room, devices, positions + s).score for s in (step, -step))
    slopes = (ahead - behind) / 2e-6
    assert slopes.any()
    np.testing.assert_allclose(x.grad[:, 0], slopes, rtol=1e-3, atol=1e-4 * abs(slopes).max())


def test_variables_have_gradients_and_numpy_is_refused_by_name():
    problem = Problem(
        lambda s: (s.variables["q"] * s.rates).sum(-1), variables=lambda s: {"q": Simplex(3)}
    )
    register_objective("weighted", problem)
    q = torch.tensor([0.2, 0.3, 0.5], dtype=torch.float64, requires_grad=True)
    place = torch.tensor(DEVICES, dtype=torch.float64), torch.tensor([5, 15, 26.0]).double()
    differentiable.score(Scenario(objective="weighted"), *place, variables={"q": q}).backward()
    np.testing.assert_allclose(q.grad, evaluate(Scenario(), DEVICES, [5, 15, 26]).rates)
    register_objective("plain", Problem(lambda s: np.asarray(gains(s))[:, 0]))
    with pytest.raises(ValueError, match=r"objective='plain'.*array_api_compat"):
        differentiable.score(Scenario(objective="plain"), *place)
