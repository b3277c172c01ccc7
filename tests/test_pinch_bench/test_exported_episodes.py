"""What results.csv, results.mat and a data frame keep of an episode."""

import shutil
import subprocess

import numpy as np
import pandas
import pytest
from conftest import layouts
from scipy.io import loadmat

import pinch_env
from pinch_bench import load_results, sweep
from pinch_bench.report import mat_files, words
from pinch_env import Interval, Problem, Scenario, episode_keys, evaluate, evaluate_slots
from pinch_env.episodes import rollout
from pinch_env.episodes.rooms import Rooms

pytestmark = pytest.mark.usefixtures("registered")
TEXTS = ["µW", "Büro", "", "plain", "天线 📡"]


def frames(room, folder, policy="above"):
    """The episodes as a run returns them, and as they are read from its folder."""
    results = sweep([policy], {"height": [3]}, room, episodes=3, jobs=1, out=folder)
    return [each.to_pandas(episodes=True) for each in (results, load_results(folder))]


def test_positions_are_there_without_variables(tmp_path):
    room = Scenario()
    for frame in frames(room, tmp_path):
        again = evaluate(room, layouts(room, 3, 0), np.stack(frame.positions))
        assert again.value == pytest.approx(frame.value.to_numpy(), rel=1e-12)


def test_slots_say_which_guide_they_are_on(tmp_path):
    room = Scenario(3, 2, n_waveguides=3, n_slots=4)
    stored = [np.stack(frame.active) for frame in frames(room, tmp_path, "search")]
    table = pandas.read_csv(tmp_path / "results.csv")
    for active in [*stored, [list(map(int, text.split())) for text in table.active]]:
        again = evaluate_slots(room, layouts(room, 3, 0), active)
        assert again.value == pytest.approx(table.value.to_numpy(), rel=1e-12)


@pytest.mark.parametrize("fields", [{"device_speed_mps": 1}, {"traffic_load": 4}])
def test_an_episode_in_time_has_its_whole_path(fields, tmp_path):
    room = Scenario(tracking_steps=7, **fields)
    for frame in frames(room, tmp_path, "uniform"):
        again = rollout.score(Rooms(room, episode_keys(0, 3)), np.stack(frame.path))
        assert again == pytest.approx(frame.score.to_numpy(), rel=1e-12)


def test_variables_that_matlab_would_spell_alike_are_both_kept(tmp_path):
    sets = {"θ": Interval(0, 1), "theta": Interval(5, 6)}
    problem = Problem(lambda s: s.variables["θ"] + s.variables["theta"], variables=lambda _: sets)
    pinch_env.register_objective("angles", problem)
    for frame in frames(Scenario(objective="angles"), tmp_path):
        assert np.allclose([*frame["variable_θ"], *frame["variable_theta"]], [1] * 3 + [6] * 3)


def written(folder):
    texts = np.array(TEXTS, object)
    variables = {"a": np.ones(2), "unit": "µW", "names": texts, "grid": texts[:4].reshape(2, 2)}
    mat_files.write(folder / "texts.mat", variables)
    return folder / "texts.mat"


def test_scipy_reads_our_texts_whole(tmp_path):
    found = loadmat(written(tmp_path))
    assert ["".join(each) for each in found["names"][:, 0]] == TEXTS
    assert (found["unit"][0], found["grid"][0, 1][0], found["a"].shape) == ("µW", "Büro", (2, 1))


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_our_texts_whole(tmp_path):
    script = f"load {written(tmp_path).name}; printf('%s|', unit, names{{:}}, grid{{1, 2}})"
    done = subprocess.run(["octave", "-q", "--eval", script], capture_output=True, cwd=tmp_path)
    assert done.stdout.decode().split("|") == ["µW", *TEXTS, "Büro", ""]


@pytest.mark.parametrize(
    ("name", "heading", "title"),
    [
        ("α", "α", "α 2"),
        ("R", "R", "R 2"),
        ("p_max_mw", "p max (mW)", "p max 2 mW"),
        ("SINR_db", "SINR (dB)", "SINR 2 dB"),
        ("rate_floor", "Rate floor", "rate floor 2"),
    ],
)
def test_a_symbol_keeps_its_letter_case(name, heading, title):
    field = f"parameters.{name}"
    assert (words.axis([field]), words.setting(field, 2)) == (heading, title)
