"""Margins where the truth is hidden, and the variables that results keep."""

import ast
import csv

import numpy as np
import pytest
from conftest import layouts
from scipy.io import loadmat

from baselines import solve
from perf.casebook import posed, priority
from pinch_bench import compare, load_results, read_layouts, sweep
from pinch_bench.report.mat_files import matlab_names
from pinch_env import evaluate

pytestmark = pytest.mark.usefixtures("registered")


def on_the_edge(scenario, devices):
    """A user's solver that takes what it sees as true."""
    return solve("above", priority_as_seen(scenario), devices)


def priority_as_seen(scenario):
    return type(scenario)(2, 1, objective=scenario.objective)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "least"),
    [
        ({"position_error_m": 0.02}, 7.8),
        ({"position_noise_m": 0.3}, 7.5),
        ({"rician_factor_db": 15}, 7.2),
    ],
)
def test_baselines_keep_a_margin_and_the_table_names_who_does_not(hidden, least):
    results = compare(["search", "centred", on_the_edge], priority(**hidden), episodes=20, jobs=1)
    assert results["search"].mean > least
    for name in ("search", "centred"):
        assert results[name].infeasible <= 1
        assert "infeasible in truth" not in " ".join(results[name].remarks)
    row = results["on_the_edge"]
    assert f"infeasible in truth in {100 * row.infeasible_share:.0f} %" in " ".join(row.remarks)


@pytest.mark.slow
def test_robust_moves_the_antennas_for_what_is_hidden():
    room = priority(blockage_per_m2=0.01, n_antennas=2)

    def as_seen(scenario, devices):
        found = solve("search", priority(n_antennas=2), devices)
        return found.positions, found.variables

    results = compare(["robust:samples=64", as_seen], room, episodes=12, jobs=1)
    assert results.rankings[0].rows[0].solver == "robust"
    sure = priority()
    devices = layouts(sure, 1)[0]
    assert solve("robust", sure, devices).value == solve("search", sure, devices).value


def test_best_known_needs_no_margin():
    room = priority(position_error_m=0.3)
    results = compare(["best-known:effort=0.1", "search"], room, episodes=3, jobs=1)
    told, blind = results.rankings[0].rows
    assert (told.solver, told.infeasible, blind.solver) == ("best-known", 0, "search")


def fails_in_the_left_half(scenario, devices):
    assert devices[0, 0] > 15
    return solve("uniform", scenario, devices)


@pytest.mark.slow
def test_every_file_keeps_what_it_takes_to_evaluate_an_episode_again(tmp_path):
    room = posed("sum_rate", n_devices=2, n_waveguides=3, n_antennas=1)
    policies = {
        "above": "above",
        "some": fails_in_the_left_half,
        "hybrid": "array:elements=4,chains=2",
    }
    results = compare(policies, room, episodes=4, jobs=1, out=tmp_path)
    devices = [each.devices for each in read_layouts(tmp_path / "layouts.csv")]
    assert 0 < results["some"].failures < 4
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        lines = {(row["policy"], int(row["layout"])): row for row in csv.DictReader(file)}
    stored = loadmat(tmp_path / "results.mat")
    assert stored["variable_beams"].shape == (4, 3, 2, 3, 1)
    for frame in (each.to_pandas(episodes=True) for each in (results, load_results(tmp_path))):
        for row in frame.itertuples():
            line = lines[row.policy, row.episode]
            if row.failed:
                assert (row.variable_beams, line["variable_beams"]) == (None, "")
                continue
            assert ast.literal_eval(line["variable_beams"]) == row.variable_beams.tolist()
            if row.policy == "hybrid":
                assert (row.variable_beams.shape, row.variable_phase_shifts.shape) == ((2, 2), (4,))
                continue
            beams = stored["variable_beams"][row.episode, ..., list(policies).index(row.policy), 0]
            assert (beams == row.variable_beams).all()
            again = evaluate(room, devices[row.episode], row.positions, variables={"beams": beams})
            assert again.value == pytest.approx(row.value, rel=1e-12)


def test_variables_that_change_their_shape_along_a_sweep():
    room = posed("wireless_powered")
    frame = sweep(["above"], {"n_devices": [1, 2]}, room, episodes=2, jobs=1).to_pandas(
        episodes=True
    )
    assert [len(each) for each in frame.variable_turns] == [1, 1, 2, 2]
    assert np.allclose([each.sum() for each in frame.variable_turns], 1)


def test_names_become_distinct_ones_that_matlab_takes():
    names = matlab_names(["variable_ρ", "variable_rho", "a." + "b" * 40, "a." + "b" * 41])
    assert (names[1], len(set(names))) == ("variable_rho", 4)
    assert all(each.isascii() and each.isidentifier() and len(each) < 32 for each in names)
