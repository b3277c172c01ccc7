"""Problems in the baselines, in comparisons, in training and on the command line."""

import csv
import dataclasses
import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, layouts
from scipy.io import loadmat

import baselines
from baselines.table import SOLVERS, serves
from pinch_bench import Trained, compare, load_results, sweep
from pinch_env import (
    PRESETS,
    Problem,
    Scenario,
    Simplex,
    episode_keys,
    evaluate,
    evaluate_slots,
    register_objective,
)

pytestmark = pytest.mark.usefixtures("registered")
FILE = """
import numpy as np, pinch_env
def rates(state):
    shares = np.maximum(state.variables["shares"], 1e-12)
    return shares * np.log2(1 + (abs(state.channel) ** 2).sum(1) / shares)
pinch_env.register_objective("mine", pinch_env.Problem(
    lambda state: rates(state)[:, 0], "First rate", "bit/s/Hz", roles=("vip", "other"),
    parameters={"floor": 1.0}, variables=lambda s: {"shares": pinch_env.Simplex(s.n_devices)},
    constraints={"floor": lambda state: rates(state)[:, 1:] - state.parameters["floor"]},
))
"""


def gains(state):
    return (abs(state.channel) ** 2).sum(1)


def min_rate(state):
    shares = np.maximum(state.variables["shares"], 1e-12)
    return (shares * np.log2(1 + gains(state) / shares)).min(-1)


def joint(**fields):
    variables = lambda scenario: {"shares": Simplex(scenario.n_devices)}  # noqa: E731
    register_objective("joint", Problem(min_rate, "Min rate", "bit/s/Hz", variables=variables))
    return Scenario(objective="joint", **fields)


@pytest.mark.parametrize("name", ["search", "above", "centred", "conventional"])
def test_searched_shares_reach_those_of_the_closed_form(name):
    devices = layouts(Scenario(), 4)
    found = baselines.solve(name, joint(), devices, jobs=1)
    exact = baselines.solve(name, Scenario(), devices, jobs=1)
    assert (found.value > 0.995 * exact.value).all()
    assert found.variables["shares"].shape == (4, 3)
    if name == "search":
        assert (found.value <= baselines.upper_bound(Scenario(), devices)).all()


@pytest.mark.parametrize(
    ("dbm", "published"), [(-22.0984, 14.050), (-19.0881, 13.723), (-17.3272, 11.951)]
)
def test_search_reproduces_the_published_figure(dbm, published):
    fields = {"n_waveguides": 2, "waveguide_y_m": (-10 / 3, 10 / 3)}
    room = dataclasses.replace(
        PRESETS["isac"].scenario, parameters={"illumination_dbm": dbm}, **fields
    )
    found = baselines.solve("search", room, [[24, -2], [16, 2]]).value
    assert found == pytest.approx(published, abs=0.02)


@pytest.mark.parametrize("powers", [(1, 1, 1), (1, 1, -1)])
def test_search_is_feasible_wherever_a_grid_is(powers):
    def needs(state):  # a power of −1 asks that a device hears little
        return (gains(state) / 300) ** np.array(powers, float)

    problem = Problem(
        lambda state: gains(state)[:, 0],
        parameters={"level": 1.0},
        constraints={"level": lambda state: needs(state) / state.parameters["level"] - 1},
    )
    register_objective("hard", problem)
    room = Scenario(3, 2, objective="hard")
    grid = np.array(list(itertools.combinations(np.linspace(0, 30, 200), 2)))
    for devices in layouts(room, 8):
        states = problem.judged(room, np.tile(devices, (len(grid), 1, 1)), grid)
        tight = dataclasses.replace(room, parameters={"level": 0.999 * needs(states).min(1).max()})
        outcome = baselines.solve("search", tight, devices)
        assert outcome.feasible
        assert evaluate(tight, devices, outcome.positions).feasible


def test_search_for_slots_finds_the_best_of_all_choices():
    room = Scenario(3, 3, n_slots=9, objective="secrecy")
    every = np.array([on for on in itertools.product([0, 1], repeat=9) if sum(on) <= 3])
    for devices in layouts(room, 4):
        best = evaluate_slots(room, devices, every).value.max()
        assert baselines.solve("search", room, devices).value == pytest.approx(best)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_baseline_serves_a_problem_or_refuses_it_by_name(name):
    shown = []

    def value(state):
        if state.scenario.n_antennas == 2:  # no array
            x = state.antennas[:, None, :, 0] - state.devices[..., :1]
            distances = np.sqrt(x**2 + state.devices[..., 1:] ** 2 + 9)
            sizes = abs(state.links) * distances / np.sqrt(state.scenario.gain_scale)[:, None]
            shown.append(np.allclose(sizes, 1, rtol=1e-3))
        return min_rate(state)

    register_objective("real", Problem(value, variables=lambda s: {"shares": Simplex(2)}))
    room = Scenario(2, 2, objective="real")
    if not serves(name, room):
        with pytest.raises(ValueError, match=f"^{name} "):
            baselines.solve(name, room, DEVICES[:2])
        return
    options = {"feedback": {"wavelengths": 2}, "best-known": {"effort": 0.05}}.get(name, {})
    outcome = baselines.solve(name, room, DEVICES[:2], **options)
    assert outcome.variables["shares"].sum() == pytest.approx(1)
    assert outcome.value > 1
    assert all(shown)


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_a_placement_on_a_constraints_edge_stays_feasible_in_the_environment(env_id):
    exec(FILE, {})
    env = gym.make_vec(env_id, 6, n_devices=2, n_antennas=2, objective="mine")
    policy = baselines.make_policy("search", env, effort=0.3)
    observations, _ = env.reset(seed=0)
    for _ in range(env.unwrapped.task.horizon):
        observations, *_, info = env.step(policy.predict(observations)[0])
    assert not info["cost"].any()
    assert (info["value"] > 5).all()


def test_users_policies_choose_variables():
    room = joint()

    def solver(scenario, devices):
        return np.sort(devices[:, 0])[::-1], {"shares": [0.2, 0.3, 0.5]}

    def act(observation):
        return np.append(observation[::2], [-0.6, -0.4, 0])

    def make_env(scenario):
        return gym.make(ONE_STEP, scenario=scenario)

    policies = {"solver": solver, "agent": Trained(act, make_env), "bare": lambda s, d: d[:, 0]}
    results = compare(policies, room, episodes=4, seed=7, jobs=1)
    devices = layouts(room, 4)
    wanted = evaluate(room, devices, devices[..., 0], variables={"shares": [0.2, 0.3, 0.5]})
    assert results["solver"].mean == pytest.approx(wanted.value.mean(), rel=1e-9)
    assert results["agent"].mean == pytest.approx(wanted.value.mean(), rel=1e-3)
    assert results["bare"].mean > results["solver"].mean
    assert "bare, 4 episodes: It chooses only positions, and gets the best" in str(results)


def test_an_outside_agent_with_variables_is_ranked_as_its_own_loop_scores_it():
    room = joint(n_antennas=2, device_speed_mps=1, tracking_steps=3)

    def make_env(scenario):
        return gym.wrappers.ClipAction(gym.make("PinchingUplinkTracking-v0", scenario=scenario))

    agent = Trained(lambda observation: observation[:5] / 2, make_env)
    results = compare({"mine": agent}, room, episodes=2, jobs=1)
    env = make_env(room)
    rewards = []
    for key in episode_keys(0, 2):
        observation = env.reset(options={"keys": key})[0]
        for _ in range(3):
            observation, reward, *_ = env.step(observation[:5] / 2)
            rewards.append(reward)
    assert results["mine"].mean == pytest.approx(np.mean(rewards))
    assert (results["mine"].messages, results["feedback"].is_control) == ({}, True)


def test_a_sweep_over_a_parameter_reports_the_infeasible_share(tmp_path):
    levels = {"parameters.illumination_dbm": [-25, -17, 10]}
    results = sweep(["above", "centred"], levels, preset="isac", episodes=8, jobs=1, out=tmp_path)
    shares = [each["above"].infeasible_share for each in results.rankings]
    assert shares[0] == 0 < shares[1] < shares[2] == 1
    assert load_results(tmp_path) == results
    assert "Illumination (dBm)" in results.table().header
    assert "Infeasible" in results.table().header
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["min_rate"] for row in rows} == {""}
    assert all((row["infeasible"] == "True") == (float(row["value"]) == 0) for row in rows)
    stored = loadmat(tmp_path / "results.mat")
    assert stored["infeasible"][:, 0].mean(axis=0).tolist() == shares
    assert stored["parameters_illumination_dbm"].ravel().tolist() == [-25, -17, 10]
    with pytest.raises(ValueError, match="no outage"):
        compare(["above"], preset="isac", outage=1)
    with pytest.raises(ValueError, match="other settings"):
        sweep(["above", "centred"], {"height": [3, 4, 5]}, preset="isac", episodes=8, out=tmp_path)


@pytest.mark.slow
def test_every_command_takes_a_problem_from_a_file(pinch, tmp_path):
    (tmp_path / "mine.py").write_text(FILE)
    (tmp_path / "room.csv").write_text("x,y\n4,1\n20,-3\n")
    (tmp_path / "s.toml").write_text("[vary]\nparameters.floor = [1, 2]\n")
    flags = "--load mine.py --objective mine --n-devices 2 --n-antennas 2"
    for line in (
        "train --steps 256 --validation-episodes 4 --out run",
        "train --steps 64 --validation-episodes 4 --algo td3 --env control --out td3",
        "train --steps 64 --validation-episodes 4 --imitate above --imitation-episodes 4 --out i",
        "compare --policy run --policy run/model.zip --policy centred --episodes 30 --out c",
        "sweep s.toml --policy above --episodes 2 --jobs 1 --out s",
        "sweep --vary parameters.floor=1,2 --policy above --episodes 2 --jobs 1 --out s",
        "solve room.csv --plot a.png --heatmap b.png",
        "solve room.csv --policy centred --plot c.png",
    ):
        ran = pinch(f"{line} {flags}")
        assert (ran.code, "FAILED" in ran.out) == (0, False), ran.err + ran.out
    found = json.loads(pinch(f"solve room.csv --json --parameter floor=3 {flags}").out)
    assert (found["feasible"], "min_rate" in found) == (True, False)
    assert found["variables"]["shares"][1] > 0.25
    assert "unknown parameter 'flor'" in pinch(f"solve room.csv --parameter flor=3 {flags}").err
    assert "has variables" in pinch(f"compare --policy generalist {flags}").err
