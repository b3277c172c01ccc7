"""Figures to restyle, data frames of episodes, splits, and methods of several seeds."""

import dataclasses
import warnings

import numpy as np
import pytest
from conftest import DATA
from matplotlib import pyplot
from matplotlib.figure import Figure

import baselines
from pinch_bench import compare, load_results, sweep
from pinch_bench.report import exports, style
from pinch_bench.statistics import seeds
from pinch_bench.statistics.intervals import mean_interval
from pinch_env import Scenario, draws, episode_keys


@pytest.fixture(scope="module")
def swept():
    vary = {"height": [3, 4, 5], "tx_power_dbm": [0, 30]}
    return sweep({"A $5 $6": "above", "u": "uniform"}, vary, episodes=6, jobs=1, outage=0.2)


def test_a_figure_has_the_means_and_can_be_restyled(swept, tmp_path):
    figure = swept.figure(along="height", at={"tx_power_dbm": 30})
    (axes,) = figure.axes
    line = next(each for each in axes.get_lines() if each.get_label() == "u")
    assert line.get_ydata().tolist() == [each["u"].mean for each in swept.rankings[1::2]]
    axes.plot([3, 5], [4, 3], label="closed form")
    axes.set(ylabel=r"$R_{\min}$", title="Mine")
    names = [text.get_text() for text in axes.legend().get_texts()]
    assert names == [r"A \$5 \$6", "u", "bound", "closed form"]
    assert (figure.legends, figure.get_suptitle(), axes.yaxis.label.get_parse_math()) == (
        [],
        "",
        True,
    )
    figure.savefig(tmp_path / "figure.pdf")


def test_a_figure_takes_axes_and_overlays_what_is_left_open(swept):
    mine = Figure()
    left, right = mine.subplots(1, 2)
    assert swept.figure("tx_power_dbm", ax=right, title="") is mine
    assert (left.has_data(), right.get_title(), right.get_xlabel()) == (
        False,
        "",
        "Transmit power (dBm)",
    )
    assert "d = 4 m" in [text.get_text() for text in right.get_legend().get_texts()]
    compare(["above", "uniform"], episodes=3, jobs=1).figure(ax=left)
    assert [each.get_text() for each in left.get_yticklabels()] == ["uniform", "above"]
    for wrong in ({"along": "width"}, {"at": {"height": 9}}, {"outage": 3}):
        with pytest.raises(ValueError, match=r"width|height=9|outage"):
            swept.figure(**wrong)


def test_outage_arrows_at_one_point_stand_apart(swept):
    axes = swept.figure(at={"tx_power_dbm": 30}, outage=0.2).axes[0]
    marks = [each for each in axes.get_lines() if not each.get_clip_on()]
    places = {tuple(each.get_transform().transform(each.get_xydata())[0].round()) for each in marks}
    assert len(places) == len(marks) == 2 * 2 * 3


def test_the_command_line_sets_or_leaves_out_the_title(pinch, monkeypatch):
    titles = []
    monkeypatch.setattr(
        style, "save", lambda figure, *_: titles.append(figure.get_suptitle()) or b""
    )
    pinch("sweep --vary height=3,4 --policy above --episodes 2 --jobs 1 --out s --title Mine")
    pinch("report s --no-title")
    pinch("report s")
    assert titles == ["Mine", "", "M = 3, N = 3, transmit power 10 dBm"]


def test_a_data_frame_has_every_episode(swept, tmp_path):
    table = swept.to_pandas(episodes=True)
    assert len(table) == 6 * 2 * 6
    rows = table.query("policy == 'u' and height == 4 and tx_power_dbm == 0")
    room = Scenario(height=4, tx_power_dbm=0)
    wanted = baselines.solve("uniform", room, draws.layouts(room, episode_keys(0, 6))).value
    np.testing.assert_allclose(rows.value, wanted, rtol=1e-4)
    made = compare({"pair": ["random", "random:seed=1"]}, episodes=3, jobs=1, out=tmp_path)
    assert made.to_pandas(episodes=True).equals(load_results(tmp_path).to_pandas(episodes=True))


@pytest.mark.parametrize(
    "path", sorted(DATA.rglob("summary.json")), ids=lambda p: str(p.relative_to(DATA))
)
def test_results_of_every_release_give_figures_and_episodes(path):
    results = load_results(path.parent)
    table = results.to_pandas(episodes=True)
    assert len(table) == results.episodes * len(results.policies) * len(results.points)
    assert results.figure().axes[0].has_data()


@pytest.mark.slow
def test_the_splits_share_no_episode_and_the_report_names_its_own(pinch, tmp_path):
    line = "compare --policy above --episodes 20 --jobs 1"
    assert "validation episodes" in pinch(f"{line} --split validation --out v").out
    assert "validation" not in pinch(f"{line} --out t").out
    test, validation = (load_results(tmp_path / name) for name in "tv")
    assert (test.split, validation.split) == ("test", "validation")
    assert not set(test.to_pandas(True).value) & set(validation.to_pandas(True).value)
    assert "of the validation split" in (tmp_path / "v/report.html").read_text(encoding="utf-8")
    assert "split was 'validation'" in pinch(f"{line} --out v").err
    assert "unknown split" in pinch(f"{line} --split training").err
    with pytest.raises(ValueError, match="same in both splits"):
        compare(["above"], layouts=np.full((2, 3, 2), 4.0), split="validation")


def test_policies_under_one_name_are_one_method(pinch):
    def starting_at(x):
        return lambda scenario, devices: x + np.array([0.0, 2, 4])

    lists = {"mine": [starting_at(x) for x in (0, 6, 13)], "above": "above"}
    results = compare(lists, episodes=100, jobs=1, reference="above")
    row = results["mine"]
    alone = [
        compare([each], episodes=100, jobs=1).rankings[0].rows[0].mean for each in lists["mine"]
    ]
    assert (row.policy, row.seed_means) == ("mine", pytest.approx(alone))
    assert all(f"{mean:.3f}" in str(results) for mean in alone)
    table = results.to_pandas(episodes=True).query("policy == 'mine'")
    low, high = mean_interval(table.groupby("episode").value.mean().to_numpy())
    assert row.mean_interval[0] < low < high < row.mean_interval[1]
    assert results.ratio("mine", "mine") == (1, (1, 1))
    ran = pinch("compare --policy r=random --policy r=random:seed=1 --episodes 3 --jobs 1 --out r")
    assert ran.code == 0
    assert [len(each.members) for each in load_results("r").rankings[0].rows] == [2]
    assert dataclasses.replace(results, by_episode=None) == results


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("spread", [0, 0.03, 0.3])
def test_intervals_cover_a_methods_mean_over_seeds_and_episodes(count, spread):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        luck = rng.gamma(4, 0.25, 80)
        one, other = (
            mean + luck + spread * rng.normal(size=(count, 1)) + 0.3 * rng.normal(size=(count, 80))
            for mean in (2, 1)
        )
        found = (
            seeds.of_seeds(one),
            seeds.difference_of_seeds(one, other),
            seeds.ratio_of_seeds(one, other),
        )
        covered.append(
            [low <= true <= high for (low, high), true in zip(found, (3, 1, 1.5), strict=True)]
        )
    assert np.mean(covered, axis=0).min() >= (0.92 if count > 2 else 0.88)
    assert np.mean(covered, axis=0)[0] < 0.995


def test_a_users_figure_saves_shows_and_names_every_policy(tmp_path):
    policies = {
        "_ours": "above",
        "uniform": "uniform",
        "centred": "centred",
        "paper": "conventional",
    }
    policies |= {f"{n} elements": f"array:elements={n}" for n in (2, 4, 8)}
    figure = sweep(policies, {"height": [3, 4]}, episodes=3, jobs=1).figure()
    (axes,) = figure.axes
    assert "_ours" in [each.get_text() for each in axes.get_legend().get_texts()]
    lines, _ = axes.get_legend_handles_labels()
    assert len({line.get_color() for line in lines[:7]}) == 7
    assert "_" not in {line.get_marker() for line in lines}
    for name, mark in (("rate.pdf", b"/Type3"), ("rate.eps", b"/FontType 3 ")):
        figure.savefig(tmp_path / name)
        assert mark not in (tmp_path / name).read_bytes()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with warnings.catch_warnings(action="ignore"):  # the tests' backend has no window
        figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("writer", "lost"),
    [("write_results_mat", "results.mat"), ("write_results_csv", "results.csv")],
)
def test_no_one_export_costs_the_others(writer, lost, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, writer, lambda *_: 1 / 0)
    with pytest.raises(ValueError, match=f"cannot write {lost} .ZeroDivisionError"):
        compare(["above"], episodes=3, jobs=1, out=tmp_path)
    files = {"summary.json", "results.csv", "results.mat", "layouts.csv", "report.html"}
    assert files - {path.name for path in tmp_path.iterdir()} == {lost}
