"""The paper's optimizer, and its Remark 1."""

import functools

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from conftest import DEVICES, ONE_STEP, layouts, needs_ecos, needs_posix, python
from helpers import mean_rate
from numpy.testing import assert_allclose, assert_array_equal

from baselines import make_policy, solve
from baselines.paper import sca
from baselines.paper.direct_ecos import DirectEcos
from pinch_env import Scenario
from pinch_env.physics import channel, placement
from pinch_env.physics.outcome import outcome_of_gains


@needs_ecos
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


@needs_ecos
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


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(2, 4), Scenario(3, 1)])
@needs_ecos
def test_ecos_gives_the_same_iterates_with_and_without_cvxpy(scenario):
    devices = layouts(scenario, 2)
    ways = (solve("sca", scenario, devices, direct=way).positions for way in (True, False))
    assert_array_equal(*ways)


def test_per_slot_gives_each_device_all_antennas_overhead():
    scenario, devices = Scenario(), np.array(DEVICES)
    gains = scenario.gain_scale * 9 / (devices[:, 1] ** 2 + 9)
    outcome = solve("per-slot", scenario, devices)
    assert outcome.positions.shape == (3, 3)
    assert outcome.min_rate == pytest.approx(outcome_of_gains(gains, devices).min_rate, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("direct", [True, False])
@needs_posix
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


@needs_ecos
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
