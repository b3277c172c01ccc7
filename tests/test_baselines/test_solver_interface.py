"""`solve` and `make_policy`, for every solver."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, layouts
from numpy.testing import assert_allclose
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from baselines import SOLVERS, make_policy, solve, upper_bound
from baselines.parallel import batches
from baselines.table import serves
from pinch_env import (
    PRESETS,
    PhaseTrim,
    Scenario,
    evaluate,
)

PAPERS = [name for name in SOLVERS if serves(name, Scenario())]


POLICIES = [name for name in PAPERS if not SOLVERS[name].not_a_placement]


MULTI = PRESETS["multi"].scenario


SLOTS = "PinchingUplinkSlots-v0"


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(1, 1),
        Scenario(1, 4, phase_convention="physical"),
        Scenario(4, 1, blockage_per_m2=0.01),
        Scenario(3, 5, tx_power_dbm=[0, 10, 20], waveguide_loss_db_per_m=0.08),
        Scenario(3, 4, min_spacing=10, position_error_m=0.02),  # only one placement fits
    ],
)
def test_every_solver_gives_a_feasible_placement_that_earns_what_it_says(name, scenario):
    devices = layouts(scenario, 1)[0]
    outcome, solver = solve(name, scenario, devices), SOLVERS[name]
    assert outcome.shares.sum() == pytest.approx(1)
    if not solver.not_a_placement:
        scored = evaluate(scenario, devices, outcome.positions, solver.allocation)
        assert outcome.min_rate == pytest.approx(scored.min_rate)
        assert outcome.min_rate <= upper_bound(scenario, devices)


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_earns_what_solve_reports(name, env_id):
    env = gym.make_vec(env_id, 4, allocation=SOLVERS[name].allocation)
    policy = pickle.loads(pickle.dumps(make_policy(name, env)))
    obs, first = env.reset(seed=0)
    for _ in range(env.task.horizon):
        obs, *_, info = env.step(policy.predict(obs)[0])
    expected = [solve(name, Scenario(), devices).min_rate for devices in first["devices"]]
    assert_allclose(info["min_rate"], expected, atol=1e-3)


def test_a_policy_works_with_evaluate_policy():
    env = Monitor(gym.make(ONE_STEP))
    env.reset(seed=0)
    assert evaluate_policy(make_policy("search", env), env, 10)[0] > 3.3


def test_refusals_give_the_reason():
    with pytest.raises(ValueError, match="fixed array"):
        make_policy("conventional", gym.make(ONE_STEP))
    with pytest.raises(ValueError, match="unknown baseline 'scaa'; choose from sca,"):
        solve("scaa", Scenario(), DEVICES)
    with pytest.raises(ValueError, match="options are: epsilons, iterations, solver"):
        solve("sca", Scenario(), DEVICES, steps=3)
    with pytest.raises(ValueError, match=r"at most 32 devices.*n_devices=33"):
        solve("sca", Scenario(33), np.zeros((33, 2)))
    with pytest.raises(ValueError, match=r"at most 256 devices and 64 antennas"):
        upper_bound(Scenario(n_antennas=65), DEVICES)
    with pytest.warns(UserWarning, match='allocation="equal"'):
        make_policy("sca-equal", gym.make(ONE_STEP))


@pytest.mark.slow
def test_a_batch_on_processes_equals_one_layout_at_a_time(monkeypatch):
    monkeypatch.setattr(batches, "_WORTH_A_POOL_SECONDS", 0)
    monkeypatch.setattr(batches, "_LARGEST_PART", 4)
    rooms, seen = layouts(Scenario(), 24).reshape(2, 12, 3, 2), []
    outcome = solve("search", Scenario(), rooms, jobs=2, progress=lambda *done: seen.append(done))
    assert (outcome.rates.shape, seen[-1]) == ((2, 12, 3), (24, 24))
    assert outcome.score[1].tolist() == [solve("search", Scenario(), d).score for d in rooms[1]]
    assert upper_bound(Scenario(), rooms, jobs=1)[1, 3] == upper_bound(Scenario(), rooms[1, 3])


def test_solvers_and_ids_refuse_other_systems_by_name():
    with pytest.raises(
        ValueError, match=r"sca is for the paper's system.*n_waveguides=4, access='mmse'"
    ):
        solve("sca", MULTI, layouts(MULTI, 1)[0])
    with pytest.raises(ValueError, match="use PinchingDownlinkControl-v0"):
        gym.make("PinchingUplinkControl-v0", access="tdma")
    with pytest.raises(ValueError, match="use PinchingUplink-v0"):
        gym.make("PinchingDownlink-v0", preset="multi")
    with pytest.raises(ValueError, match="use PinchingUplinkSlots-v0"):
        gym.make("PinchingUplinkControl-v0", n_slots=8)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["segments", "downlink"])
def test_policies_earn_what_solve_reports_in_other_systems(preset):
    room = dataclasses.replace(PRESETS[preset].scenario, n_devices=2)
    link = room.scheme.link.capitalize()
    for name in (n for n, each in SOLVERS.items() if serves(n, room) and not each.not_a_placement):
        env = gym.make(f"Pinching{link}link-v0", scenario=room)
        obs, info = env.reset(seed=0)
        expected = solve(name, room, info["devices"]).score
        assert env.step(make_policy(name, env).predict(obs)[0])[1] == pytest.approx(
            expected, abs=1e-6
        ), name
    trimmed = PhaseTrim(env).step(make_policy("above", env).predict(obs)[0])[1]
    assert trimmed == pytest.approx(solve("above-trim", room, info["devices"]).score)


def test_a_planner_switches_to_its_plan_and_stops():
    env = gym.make(SLOTS, scenario=Scenario(n_slots=12), start="above")
    policy, (obs, info), terminated = make_policy("exact", env), env.reset(seed=0), False
    while not terminated:
        obs, _, terminated, truncated, info = env.step(policy.predict(obs)[0])
        assert not truncated
    assert info["score"] == pytest.approx(
        solve("exact", env.unwrapped.scenario, info["devices"]).score
    )
