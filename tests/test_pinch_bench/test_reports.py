"""Pages, tables and figures."""

import csv
import itertools
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from conftest import layouts
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.io import loadmat

import baselines
from agents.shipped import SHIPPED
from pinch_bench import compare, sweep
from pinch_bench.paper.claims import _verdict
from pinch_bench.report import line_styles, style, words
from pinch_bench.report.figures import rooms_figure
from pinch_bench.statistics.intervals import leave_one_out
from pinch_env import Scenario, evaluate

NAMES = ["<script>document.title='run'</script>", "_a_b & $c^$ 5% {\\x}", "=1+2|[b]"]


class Contents(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.texts, self.tags, self.links = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def tool(*names):
    """The first of these programs that is installed. CI must have one."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None and not os.environ.get("CI"):
        pytest.skip(f"{names[0]} is not installed")
    assert found, f"{names[0]} is not installed"
    return found


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    policies = dict(zip(NAMES, ["search", "pretrained", lambda s, d: 1 / 0], strict=True))
    compare(policies, episodes=10, jobs=1, out=out)
    return out


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A sweep's folder, its results, its figures as they were saved, and the warnings."""
    out, figures, save = tmp_path_factory.mktemp("sweep"), [], style.save
    policies = {"λ/2 α=0.5": "above", "模 " + "long/" * 20: "random", "search": "search"}
    vary = {"tx_power_dbm": range(0, 21, 2), "n_devices+n_antennas": [2, 3]}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning) as said:
        patch.setattr(
            style, "save", lambda figure, *more: figures.append(figure) or save(figure, *more)
        )
        results = sweep(policies, vary, episodes=3, jobs=1, out=out)
    return out, results, figures, " ".join(str(each.message) for each in said)


@pytest.mark.slow
def test_the_page_is_offline_and_names_stay_text(report):
    page = Contents((report / "report.html").read_text(encoding="utf-8"))
    assert set(NAMES) <= set(page.texts)
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    for name in ("ranking", "cdf", "speed", "learning", "worst-1"):
        assert (report / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert imread(report / f"figures/{name}.png").shape[1] == 3.5 * 300


@pytest.mark.slow
def test_the_page_shows_in_a_browser(report, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1200,1600 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    files = [f"--user-data-dir={tmp_path}", f"--screenshot={tmp_path / 'page.png'}"]
    command = [tool("chromium", "chromium-browser", "google-chrome"), *flags.split(), *files]
    shown = subprocess.run(
        [*command, (report / "report.html").as_uri()], capture_output=True, timeout=90, check=True
    )
    assert "<title>Comparison of policies" in shown.stdout.decode()
    blue = np.abs(imread(tmp_path / "page.png")[..., :3] - [0, 0.447, 0.698]).max(axis=-1) < 0.1
    assert blue.sum() > 50  # only the figures have this colour


def test_names_stay_text_in_csv_and_markdown(report):
    for path in ("results.csv", "tables/ranking.csv"):
        rows = list(csv.DictReader((report / path).read_text(encoding="utf-8").splitlines()))
        assert {NAMES[0], NAMES[1], "'" + NAMES[2]} <= {row["policy"] for row in rows}
    markdown = (report / "tables/ranking.md").read_text(encoding="utf-8")
    assert "<script>" not in markdown
    assert r"\_a\_b &amp; \$c^\$" in markdown
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in lines}) == 1


@pytest.mark.slow
def test_latex_tables_fit_an_ieee_column_and_page(report, swept, tmp_path):
    ranking, long = ((out / "tables/ranking.tex").read_text("utf-8") for out in (report, swept[0]))
    head = r"\documentclass[journal]{IEEEtran}\usepackage{booktabs}\begin{document}"
    body = rf"\begin{{table}}\caption{{A}}{ranking}\end{{table}}{long}\end{{document}}"
    (tmp_path / "t.tex").write_text(f"{head}\n{body}", encoding="utf-8")
    command = [tool("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=90)
    log = done.stdout.decode(errors="replace")
    assert (done.returncode, "Overfull" in log, "too large" in log) == (0, False, False), log
    assert r"$\lambda$/2 $\alpha$=0.5" in long


def test_a_sweeps_figures_speak_in_words_and_share_their_scale(swept):
    _, _, (first, second), said = swept
    assert first.axes[0].get_xlabel() == "Transmit power (dBm)"
    assert [each.get_suptitle() for each in (first, second)] == [
        f"M = {n}, N = {n}, d = 3 m" for n in (2, 3)
    ]
    assert first.axes[0].get_ylim() == second.axes[0].get_ylim()
    assert "font has no '模'" in said
    assert "missing from font" not in said
    assert set(words.NAMES) == set(Scenario.__dataclass_fields__)


def test_a_policy_looks_the_same_in_any_company():
    names = [*baselines.SOLVERS, *SHIPPED, "mine", "yours"]
    together = line_styles.of(names)
    assert all(line_styles.of([name])[name] == together[name] for name in names)
    marks = {(each["color"], each["marker"], each["markerfacecolor"]) for each in together.values()}
    assert len(marks) == len(names)


def test_results_reach_pandas_a_notebook_and_matlab(swept):
    out, results, *_ = swept
    table = results.to_pandas().set_index(["tx_power_dbm", "n_devices", "policy"])
    assert table.loc[(20, 3, "search"), "mean"] == results.rankings[-1]["search"].mean
    assert Contents(results._repr_html_()).tags.count("tr") == len(table) + 1
    stored = loadmat(out / "results.mat")
    positions, scenario = stored["positions"][:, :, 2, -2], results.scenarios[-2]
    assert np.isnan(positions[:, 2]).all()
    rates = evaluate(scenario, layouts(scenario, 3, seed=0), positions[:, :2]).min_rate
    assert rates == pytest.approx(stored["min_rate"][:, 2, -2])


def test_labels_in_a_crowded_room_do_not_overlap():
    devices = np.random.default_rng(0).uniform([10, -1], [13, 1], (10, 2))
    outcome = baselines.solve("above", Scenario(10), devices)
    with style.journal():
        figure = rooms_figure([("", Scenario(10), devices, outcome, list("abcdefghij"), True)])
        FigureCanvasAgg(figure).draw()
        boxes = [Text.get_window_extent(label) for label in figure.axes[0].texts]
    assert len(boxes) == 10
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_verdicts_need_the_whole_interval():
    noise = leave_one_out(np.linspace(-4, 4, 10))
    verdicts = [_verdict([noise + 5, noise + shift]) for shift in (3, 0.5, -3)]
    assert verdicts == ["agrees", "not resolved", "disagrees"]


@pytest.mark.slow
def test_paper_draws_the_figures_and_measures_the_gain(pinch, tmp_path):
    ran = pinch("paper --episodes 3 --seed 7 --jobs 1 --out out")
    assert ran.code == 0, ran.err
    assert len(list((tmp_path / "out/figures").glob("fig[23]*.p[dn][fg]"))) == 8
    gains = dict(
        row[:2] for row in csv.reader((tmp_path / "out/tables/gains.csv").open(encoding="utf-8"))
    )
    gain, rooms = float(gains["search"].split()[0]), layouts(Scenario(2, 2), 3)

    def mean(name, power):
        scenario = Scenario(2, 2, tx_power_dbm=power)
        return np.mean([baselines.solve(name, scenario, devices).min_rate for devices in rooms])

    assert mean("conventional", 9.9 + gain) < mean("search", 10) < mean("conventional", 10.1 + gain)
    assert "Placement matters more than allocation" in ran.out
    assert "vary height themselves" in pinch("paper --height 5 --out other").err


@pytest.mark.slow
def test_the_leaderboard_has_every_policy(pinch, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.dynamic.index.ROUNDS", 1)
    names = "blocked", "power", "slots", "fading", "traffic", "age"
    presets = " ".join(f"--preset {name}" for name in names)
    assert pinch(f"leaderboard {presets} --episodes 2 --jobs 1 --out out").code == 0
    page = (tmp_path / "out/leaderboard.md").read_text(encoding="utf-8")
    assert "FAILED" not in page
    shipped = "pretrained", "pretrained-blocked", "pretrained-slots", "pretrained-age"
    for name in (*baselines.SOLVERS.keys() - {"exact", "array", "constant-weights"}, *shipped):
        assert f"| {name} " in page
    numbers = pd.read_csv(tmp_path / "out/leaderboard.csv")
    assert tuple(numbers.preset.unique()) == names
    own = pd.read_csv(tmp_path / "out/traffic/tables/ranking.csv")
    assert list(numbers[numbers.preset == "traffic"].win_rate) == list(own.win_rate)
