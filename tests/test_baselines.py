import functools
import itertools
import pickle

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, layouts, python
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import pinch_bench
from baselines import SOLVERS, batches, coherent, make_policy, solve, upper_bound
from baselines.bounds.amplitudes import amplitude_tables
from baselines.kernels.ascent import ascend
from baselines.paper import sca
from baselines.paper.direct_ecos import DirectEcos
from baselines.planners import robust
from baselines.table import serves
from pinch_env import Scenario, draws, episode_keys, evaluate, project
from pinch_env.episodes.effects.position_error import displaced
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel, placement, trimming
from pinch_env.physics.outcome import outcome_of_gains

PAPERS = [name for name in SOLVERS if serves(name, Scenario())]
POLICIES = [name for name in PAPERS if not SOLVERS[name].not_a_placement]
scenarios = st.builds(
    Scenario,
    st.integers(1, 6),
    st.integers(1, 6),
    length=st.sampled_from([0.5, 30, 300]),
    height=st.sampled_from([0.3, 3]),
    carrier_hz=st.sampled_from([3e9, 28e9]),
    tx_power_dbm=st.sampled_from([-60, -20, 10, 60]),
    phase_convention=st.sampled_from(["paper", "physical"]),
    waveguide_loss_db_per_m=st.sampled_from([0, 0.08, 1]),
)


def coherent_rate(scenario, devices, x):
    aligned = np.abs(channel.terms(scenario, devices, x))
    return outcome_of_gains(channel.combine(scenario, aligned), x).min_rate


def mean_rate(name, scenario, rooms, **options):
    return np.mean([solve(name, scenario, devices, **options).min_rate for devices in rooms])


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


def test_the_compiled_subproblem_is_the_papers():
    """(P1.1.4) written out again in metres, with z, gives the same optimum."""
    scenario, devices, epsilon = Scenario(tx_power_dbm=[10, 13, 8]), np.array(DEVICES), 0.02
    start = placement.above(scenario, devices)
    v0 = 1 / channel.distances(scenario, devices, start)
    phases, slopes = (
        channel.phases(scenario, devices, start),
        channel.phase_slopes(scenario, devices, start),
    )
    mean = np.angle((v0**3 * np.exp(1j * phases)).sum(axis=1, keepdims=True))
    wrapped = (phases - mean + np.pi) % (2 * np.pi) - np.pi
    dx, theta, t = cp.Variable(3), cp.Variable(3), cp.Variable()
    v, z = cp.Variable((3, 3), nonneg=True), cp.Variable((3, 3))
    x, root_energy = start + dx, 10 ** (np.array([2, 5, 0]) / 20)
    constraints = [x >= 0, x <= 30, cp.diff(x) >= scenario.spacing]
    for m in range(3):
        constraints += [v0[m] ** 3 @ z[m] <= epsilon, root_energy[m] * cp.sum(v[m]) >= t]
        for n in range(3):
            distance = cp.norm(cp.hstack([x[n] - devices[m, 0], devices[m, 1], 3]))
            constraints += [
                cp.square(wrapped[m, n] + slopes[m, n] * dx[n] - theta[m]) <= z[m, n],
                distance <= 2 / v0[m, n] - v[m, n] / v0[m, n] ** 2,
            ]
    expected = cp.Problem(cp.Maximize(t), constraints).solve("CLARABEL")
    ours = sca._Subproblem(3, 3)
    ours.linearise(scenario, devices, start, v0, v0**3 / epsilon)
    assert ours.problem.is_dpp()
    assert ours.solve("ECOS", direct=False) == "optimal"
    assert ours.problem.value / 3 == pytest.approx(expected, rel=1e-5)
    assert_allclose(ours.move.value * scenario.wavelength, dx.value, atol=1e-3)  # a flat top


def test_sca_beats_its_start_and_the_conventional_array_with_4_db_more_power():
    rooms = layouts(Scenario(), 40)
    expert = mean_rate("sca", Scenario(), rooms)
    assert expert > 1.05 * mean_rate("above", Scenario(), rooms)
    assert expert > mean_rate("conventional", Scenario(tx_power_dbm=14), rooms)


def test_sca_knows_neither_the_power_nor_the_loss():
    placed = solve("sca", Scenario(), DEVICES).positions
    other = Scenario(tx_power_dbm=0, waveguide_loss_db_per_m=0.5)
    assert_array_equal(solve("sca", other, DEVICES).positions, placed)


def test_a_solver_failure_falls_back_and_says_so(monkeypatch):
    real, broken = cp.Problem.solve, {"ECOS"}

    def flaky(problem, solver, **options):
        if solver in broken:
            raise cp.SolverError("broken")
        return real(problem, solver=solver, **options)

    expected = solve("sca", Scenario(), DEVICES, solver="clarabel")
    monkeypatch.setattr(cp.Problem, "solve", flaky)
    monkeypatch.setattr(DirectEcos, "solve", lambda *_: ("error", []))
    outcome = solve("sca", Scenario(), DEVICES)
    assert outcome.min_rate == expected.min_rate
    assert outcome.notes == ("ECOS ended with status error; Clarabel took over",)
    with pytest.warns(RuntimeWarning, match="Clarabel took over"):
        make_policy("sca", gym.make(ONE_STEP)).predict(np.zeros(6))
    broken.add("CLARABEL")
    assert "stay at the start" in solve("sca", Scenario(), DEVICES).notes[-1]


def test_without_ecos_sca_runs_on_clarabel_and_says_so(monkeypatch):
    monkeypatch.setattr(sca, "_installed_solvers", lambda: ["CLARABEL"])
    outcome = solve("sca", Scenario(), DEVICES)
    assert outcome.min_rate == solve("sca", Scenario(), DEVICES, solver="clarabel").min_rate
    assert outcome.notes == ("ECOS is not installed, so sca ran on Clarabel",)


def test_an_infeasible_epsilon_keeps_the_start():
    outcome = solve("sca", Scenario(), DEVICES, epsilons=[1e-9])
    assert_allclose(outcome.positions, [4, 15.5, 27], atol=1e-5)
    assert "no ε gave a solution" in outcome.notes[-1]


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("power", [-25, 10])
@pytest.mark.parametrize("n_antennas", [1, 2])
def test_the_bound_is_just_above_brute_force(n_antennas, power, loss):
    scenario = Scenario(3, n_antennas, tx_power_dbm=power, waveguide_loss_db_per_m=loss)
    line = np.linspace(0, 30, 151 if n_antennas == 2 else 30_001)
    grid = np.array(list(itertools.combinations_with_replacement(line, n_antennas)))
    for devices in layouts(scenario, 3):
        start = grid[coherent_rate(scenario, devices, grid).argmax()]
        best = -minimize(
            lambda x, devices=devices: -coherent_rate(scenario, devices, x),
            start,
            method="Nelder-Mead",
            bounds=[(0, 30)] * n_antennas,
            options={"xatol": 1e-6, "fatol": 1e-10},
        ).fun
        assert best <= upper_bound(scenario, devices) <= 1.003 * best


@given(scenarios, st.integers(0, 999), st.sampled_from([1, 3, None]))
def test_nothing_exceeds_the_bound_on_any_budget(scenario, seed, budget):
    devices, rng = layouts(scenario, 1, seed)[0], np.random.default_rng(seed)
    ceiling, best = (
        upper_bound(scenario, devices, budget=budget),
        solve("search", scenario, devices),
    )
    nearby = best.positions + rng.normal(0, scenario.height / 20, (300, scenario.n_antennas))
    tries = np.vstack([nearby, rng.uniform(0, scenario.length, nearby.shape), best.positions])
    assert best.min_rate <= ceiling < np.inf
    assert coherent_rate(scenario, devices, tries.clip(0, scenario.length)).max() <= ceiling


@settings(max_examples=25)
@given(scenarios, st.integers(0, 999))
def test_the_raised_table_covers_the_amplitudes_between_its_points(scenario, seed):
    devices = layouts(scenario, 1, seed)[0]
    raised = amplitude_tables(scenario, devices, 24)[0][0]
    points, x = coherent.grid(scenario, devices, 24), np.linspace(0, scenario.length, 50_001)
    chords = np.array([np.interp(x, points, row) for row in raised])
    assert (np.abs(channel.terms(scenario, devices, x)) <= chords * (1 + 1e-12)).all()


@pytest.mark.parametrize(("size", "share"), [(2, 0.999), (3, 0.999), (4, 0.9965), (8, 0.977)])
def test_search_nearly_reaches_the_bound(size, share):
    scenario = Scenario(size, size)
    rooms = layouts(scenario, 60 if size < 8 else 12)
    ceiling = np.mean([upper_bound(scenario, devices, tolerance=3e-4) for devices in rooms])
    assert mean_rate("search", scenario, rooms) >= share * ceiling


def test_search_is_deterministic_gains_from_effort_and_accounts_for_loss():
    scenario, lossy = Scenario(6, 6), Scenario(6, 6, waveguide_loss_db_per_m=0.5)
    rooms = layouts(scenario, 10)
    placed = np.array([solve("search", scenario, devices).positions for devices in rooms])
    assert_array_equal(solve("search", scenario, rooms[0]).positions, placed[0])
    assert (
        mean_rate("search", scenario, rooms, effort=0.05)
        < evaluate(scenario, rooms, placed).min_rate.mean()
    )
    assert mean_rate("search", lossy, rooms) > 1.01 * evaluate(lossy, rooms, placed).min_rate.mean()


def test_trimming_one_antenna_is_brute_force():
    scenario = Scenario(3, 2, waveguide_loss_db_per_m=0.1)
    for devices in layouts(scenario, 10):
        trimmed = trimming.trim(scenario, devices[None], np.array([[8.0, 21]]), 2)[0]
        tries = np.column_stack(
            [8 + np.arange(-64, 65) * scenario.wavelength / 32, np.full(129, 21)]
        )
        assert trimmed[0] == pytest.approx(
            tries[evaluate(scenario, devices, tries).min_rate.argmax(), 0]
        )


def test_the_compiled_ascent_ends_on_a_peak_of_the_true_rate():
    scenario, devices = Scenario(waveguide_loss_db_per_m=0.1), np.array(DEVICES)
    x = np.array([[5.0, 15, 26]])
    rate = ascend(
        scenario.link, scenario.gain_scale, scenario.spacing, 30.0, devices, x, False, 200
    )[0]
    assert rate == pytest.approx(evaluate(scenario, devices, x[0]).min_rate, abs=1e-9)
    nearby = x + np.random.default_rng(0).normal(0, 1e-4, (200, 3))
    assert evaluate(scenario, devices, nearby).min_rate.max() < rate + 1e-7


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(2, 4), Scenario(3, 1)])
def test_ecos_gives_the_same_iterates_with_and_without_cvxpy(scenario):
    devices = layouts(scenario, 2)
    ways = (solve("sca", scenario, devices, direct=way).positions for way in (True, False))
    assert_array_equal(*ways)


def test_the_bound_meets_its_tolerance_in_a_long_room_or_gives_its_gap():
    scenario = Scenario(length=1e4, height=1)
    rooms = layouts(scenario, 6)
    ceilings, gaps = upper_bound(scenario, rooms, with_gap=True)
    found = solve("search", scenario, rooms).score
    assert (found <= ceilings).all()
    assert (ceilings <= found * (1 + gaps) * 1.001).all()
    assert np.median(gaps) <= 1.001e-3
    hurried = upper_bound(Scenario(4, 4), layouts(Scenario(4, 4), 9), budget=1, with_gap=True)
    assert hurried.gap.max() > 1.001e-3


def test_a_batch_on_processes_equals_one_layout_at_a_time(monkeypatch):
    monkeypatch.setattr(batches, "_WORTH_A_POOL_SECONDS", 0)
    monkeypatch.setattr(batches, "_LARGEST_PART", 4)
    rooms, seen = layouts(Scenario(), 24).reshape(2, 12, 3, 2), []
    outcome = solve("search", Scenario(), rooms, jobs=2, progress=lambda *done: seen.append(done))
    assert (outcome.rates.shape, seen[-1]) == ((2, 12, 3), (24, 24))
    assert outcome.score[1].tolist() == [solve("search", Scenario(), d).score for d in rooms[1]]
    assert upper_bound(Scenario(), rooms, jobs=1)[1, 3] == upper_bound(Scenario(), rooms[1, 3])


def test_robusts_sampled_rates_are_those_of_the_rooms():
    scenario, seen = Scenario(position_error_m=0.02, blockage_per_m2=0.01), np.array(DEVICES)
    keys = episode_keys(0, 256, split=draws.Split.SAMPLING)
    rooms = Rooms(scenario, keys, displaced(scenario, keys, np.tile(seen, (256, 1, 1))))
    placements = np.array([[5.0, 15, 26], [5, 14, 26], [9, 9.01, 22]])
    gains = np.array([rooms.gains(np.tile(x, (256, 1))) for x in placements])
    found = robust.Samples(scenario, seen, 0, 256).mean_rates(placements)
    with np.errstate(divide="ignore"):
        harmonic = 1 / (1 / np.log2(1 + 3 * gains)).sum(-1)
    assert_allclose(found, np.minimum(harmonic, np.log2(1 + gains.min(-1))).mean(-1), rtol=1e-3)
    exact = [outcome_of_gains(each, placements).min_rate.mean() for each in gains]
    assert_allclose(found, exact, atol=0.03)


def test_gradient_ascent_climbs_the_true_gradient_to_near_a_peak():
    env = gym.make_vec(CONTROL, 30)
    obs, info = env.reset(seed=0)
    devices, x = info["devices"][:, None], info["positions"][:, None]
    up, down = (evaluate(Scenario(), devices, x + h * np.eye(3)).min_rate for h in (1e-7, -1e-7))
    assert_array_equal(np.sign(make_policy("gradient", env).predict(obs)[0]), np.sign(up - down))
    ends = np.array([solve("gradient", Scenario(), each).positions for each in info["devices"]])
    nearby = project(Scenario(), ends[:, None] + np.random.default_rng(0).normal(0, 2e-4, (200, 3)))
    peaks = evaluate(Scenario(), devices, nearby).min_rate.max(axis=1)
    assert np.median(peaks - evaluate(Scenario(), info["devices"], ends).min_rate) < 0.01


def test_per_slot_gives_each_device_all_antennas_overhead():
    scenario, devices = Scenario(), np.array(DEVICES)
    gains = scenario.gain_scale * 9 / (devices[:, 1] ** 2 + 9)
    outcome = solve("per-slot", scenario, devices)
    assert outcome.positions.shape == (3, 3)
    assert outcome.min_rate == pytest.approx(outcome_of_gains(gains, devices).min_rate, rel=1e-4)


@pytest.mark.parametrize("preset", ["uncertain", "blocked"])
def test_robust_beats_search_where_there_is_risk(preset):
    results = pinch_bench.compare(["search", "robust"], preset=preset, episodes=25, seed=1, jobs=1)
    assert results["robust"].mean > 1.02 * results["search"].mean
    assert results["robust"].share_of_bound < 1


@pytest.mark.parametrize("direct", [True, False])
def test_sca_loses_no_ctrl_c(direct):
    code = f"""
import os, signal, threading, time
import baselines, pinch_env

def work():
    baselines.solve("sca", pinch_env.Scenario(), {DEVICES}, direct={direct})

signal.signal(signal.SIGINT, signal.default_int_handler)
work()
lost = 0
for attempt in range(30):
    timer = threading.Timer(0.002 + attempt * 0.0007, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        while timer.is_alive():
            work()
        time.sleep(0.2)
        lost += 1
    except KeyboardInterrupt:
        pass
print(lost)
"""
    assert python(code) == "0\n"


def test_sca_goes_straight_to_ecos_only_where_that_gives_cvxpys_solution(monkeypatch):
    expected = solve("sca", Scenario(), DEVICES).positions
    assert sca._subproblem(3, 3).ecos.places is not None
    real = cp.Problem.get_problem_data

    def of_another_form(problem, solver, *more, **named):
        data, *rest = real(problem, solver, *more, **named)
        return (data if more else data | {"h": data["h"][::-1]}), *rest

    monkeypatch.setattr(cp.Problem, "get_problem_data", of_another_form)
    monkeypatch.setattr(sca, "_subproblem", functools.cache(sca._Subproblem))
    assert_array_equal(solve("sca", Scenario(), DEVICES).positions, expected)
    assert sca._subproblem(3, 3).ecos.places is None
