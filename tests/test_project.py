"""The layers, the documents and the promises."""

import ast
import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys

import gymnasium as gym
import pytest
import typer
from conftest import DATA, DEVICES, ROOT, python
from numpy.testing import assert_allclose

import agents
import baselines
import pinch_bench
from pinch_bench.cli import app
from pinch_env import PRESETS, Scenario
from pinch_env.moved import MOVED

LAYERS = ["pinch_env", "baselines", "agents", "pinch_bench"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            assert not {n.split(".")[0] for n in names} & set(LAYERS[LAYERS.index(layer) + 1 :]), (
                path
            )


# Each package's parts, from the lowest up. The longest name that a module starts with counts.
PARTS = {
    "pinch_env": """checks moved tables storage processes packing kernels scenario draws
        physics.channel physics.factors physics.links physics.placement physics.slots physics.access
        physics.objectives physics presets grids episodes.effects episodes.rooms episodes.encoding
        episodes.slot_encoding episodes.scorers episodes.recording episodes.sensing episodes.tasks
        episodes wrappers policy rendering env_base envs vector""",
    "baselines": "kernels coherent batches solver planners paper controls bounds table api",
    "agents": "networks.table settings networks shipped agent run_folder sb3 training",
    "pinch_bench": """layouts policies running statistics report.latex report.words report.table
        report.rankings report.exports results report comparison one_room datasets leaderboard paper
        cli __main__""",
}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down_inside_a_package(package):
    parts = PARTS[package].split()

    def height(module):
        path = f"{module.removeprefix(package)}."
        return parts.index(max((each for each in parts if path.startswith(f".{each}.")), key=len))

    for path in set((ROOT / package).rglob("*.py")) - {ROOT / package / "__init__.py"}:
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == package:
                for name in (f"{node.module}.{each.name}" for each in node.names):
                    assert height(name) <= height(own), f"{own} imports {name}"


@pytest.mark.parametrize("layer", LAYERS)
def test_no_module_is_imported_by_its_old_name(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
                assert not names & MOVED.keys(), path


@pytest.mark.parametrize("layer", [*LAYERS, "perf", "scripts", "examples"])
def test_no_package_reaches_for_anothers_underscored_names(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                package, *parts = node.module.split(".")
                if package in LAYERS and package != layer:
                    parts += [each.name for each in node.names]
                    assert not [p for p in parts if re.match("_[^_]", p)], path


def test_the_environment_loads_no_heavy_library():
    code = """
import sys, gymnasium as gym, pinch_env
env = gym.make("PinchingUplink-v0")
env.reset()
env.step(env.action_space.sample())
print(sorted({"torch", "cvxpy", "matplotlib"} & set(sys.modules)))
"""
    assert python(code) == "[]\n"


def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    # Files stand where the cache folders would go, which stops even root.
    shutil.copytree(ROOT / "pinch_env", tmp_path / "pinch_env", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "pinch_env/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    code = f"""
import pinch_env
print(pinch_env.evaluate(pinch_env.Scenario(), {DEVICES}, [5, 15, 26]).min_rate)
print(pinch_env.kernels.channel.gains.stats.cache_path)
"""
    rate, cache = python(code, cwd=tmp_path, env={"HOME": str(tmp_path / "home")}).split()
    assert (float(rate), cache) == (pytest.approx(2.938025121), "None")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_documented_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert len(names) > 1


def test_the_readmes_commands_run(pinch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    lines = [
        line for b in blocks(PAGES[0], "sh") for line in b.splitlines() if line[:6] == "pinch "
    ]
    brief = {"train": "--steps 256 --validation-episodes 4", "solve": ""}
    assert len(lines) >= 4
    for line in lines:
        words = shlex.split(line, comments=True)[1:]
        if words[0] != "paper":  # which has a test of its own
            ran = pinch(" ".join(words), *brief.get(words[0], "--episodes 2 --jobs 1").split())
            assert ran.code == 0, ran.err


def test_documented_flags_and_links_exist():
    commands = typer.main.get_command(app).commands
    for page in PAGES:
        text = page.read_text(encoding="utf-8").replace("\\\n", " ")
        for command, rest in re.findall(r"(?m)(?:^|`)pinch ([a-z]+)([^`\n#]*)", text):
            known = {flag for parameter in commands[command].params for flag in parameter.opts}
            assert set(re.findall(r"--[a-z][a-z0-9-]*", rest)) <= known, (page, command)
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / link).exists(), (page, link)
    assert (ROOT / "docs/tracking.gif").stat().st_size < 1e6


@pytest.mark.parametrize(
    ("script", "arguments", "name"),
    [
        ("train_with_sb3.py", ["4000"], "my agent"),
        ("score_a_wrapped_model.py", ["1"], "rebuilt"),
        ("own_access_scheme.py", [], "centred"),
        ("benchmark_your_policy.py", [], "best\\_of"),
    ],
)
def test_examples_run(script, arguments, name, tmp_path):
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"| {name}" in done.stdout
    assert "FAILED" not in done.stdout


def test_help_is_whole_and_grouped(pinch):
    assert "Figs. 2 and 3, and test its claims." in pinch("--help").out
    own, scenario = pinch("compare --help").out.split("Scenario:")
    assert ("--policy" in own, "--height" in own, "--height" in scenario) == (True, False, True)


def test_the_presets_are_frozen():
    paper = {
        "n_devices": 3, "n_antennas": 3, "length": 30, "width": 10, "height": 3,
        "carrier_hz": 28e9, "refractive_index": 1.4, "min_spacing": None, "tx_power_dbm": 10,
        "noise_dbm": -90, "phase_convention": "paper", "waveguide_loss_db_per_m": 0,
        "position_error_m": 0, "pilot_symbols": 1, "blockage_per_m2": 0, "shadow_width_m": 1,
        "device_speed_mps": 0, "antenna_speed_mps": 1.5, "step_seconds": 0.04,
        "tracking_steps": 50,
    }  # fmt: skip
    # The settings, the seed, and the mean of `above` on the first episodes, which pins the draws.
    frozen = {
        "paper": ({}, 1001, 2.55330),
        "lossy": ({"waveguide_loss_db_per_m": 0.08}, 1002, 2.85975),
        "uncertain": ({"position_error_m": 0.02}, 1003, 2.94527),
        "blocked": ({"blockage_per_m2": 0.01}, 1004, 0.66989),
        "mobile": ({"device_speed_mps": 1}, 1005, 2.89271),
    }
    multi = {"n_waveguides": 4, "n_antennas": 2, "n_devices": 4}
    segments = {"n_waveguides": 6, "arrangement": "segments", "n_antennas": 1, "length": 60}
    frozen |= {
        "large": ({"n_devices": 8, "n_antennas": 8}, 1006, 1.07518),
        "multi": (multi | {"access": "mmse"}, 1007, 9.12009),
        "segments": (segments | {"waveguide_loss_db_per_m": 0.08}, 1008, 3.72019),
        "downlink": (multi | {"access": "zf", "objective": "sum"}, 1009, 31.61168),
        "slots": ({"n_slots": 64, "n_antennas": 64}, 1010, 2.99925),
        "power": ({"sensing": "power", "position_error_m": 0.05}, 1011, 2.97475),
        "delayed": (
            {"device_speed_mps": 1, "latency_s": 0.02, "position_error_m": 0.02},
            1012,
            3.00198,
        ),
    }
    assert list(frozen) == list(PRESETS)
    for name, (changes, seed, mean) in frozen.items():
        assert dataclasses.asdict(PRESETS[name].scenario).items() >= (paper | changes).items()
        assert PRESETS[name][1:] == (seed, 500)
        results = pinch_bench.compare(["above"], preset=name, episodes=5, jobs=1)
        assert results["above"].mean == pytest.approx(mean, abs=1e-4)
    assert_allclose(
        gym.make("PinchingUplink-v0").reset(seed=0)[0][:2], [-0.041739, 0.318334], atol=1e-6
    )


def test_a_version_1_run_loads_and_resumes(pinch, tmp_path):
    shutil.copytree(DATA / "v1/run", tmp_path / "run")
    assert_allclose(
        agents.load("run").solve(Scenario(), DEVICES).positions,
        [15.03264, 15.05512, 15.08692],
        atol=1e-4,
    )
    assert pinch("train --resume --steps 128 --out run").code == 0
    assert [row["steps"] for row in agents.load("run").history] == [0, 32, 64, 96, 128]


def test_version_1_results_open(pinch, tmp_path):
    shutil.copytree(DATA / "v1/results", tmp_path / "out")
    stored = pinch_bench.load_results("out")
    expected = [
        baselines.solve("above", Scenario(), layout.devices).min_rate
        for layout in pinch_bench.read_layouts("out/layouts.csv")
    ]
    assert stored["above"].mean == pytest.approx(sum(expected) / 3)
    assert pinch("compare --policy above --episodes 3 --out out").code == 0
    resumed = pinch_bench.load_results("out")
    assert (resumed["above"].mean, resumed["above"].seconds) == (
        stored["above"].mean,
        stored["above"].seconds,
    )


def test_freshly_compiled_and_cached_code_agree_to_the_bit(tmp_path):
    code = """
from baselines import search
from pinch_env import Scenario
from pinch_env.episodes import draws
rooms = draws.layouts(Scenario(), draws.episode_keys(0, 100))
print([search.place(Scenario(), devices).tolist() for devices in rooms])
"""
    fresh, cached = (python(code, env={"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh == cached


def test_everything_runs_with_numba_switched_off():
    code = f"""
import warnings
import gymnasium as gym, agents, baselines, pinch_env

warnings.simplefilter("error", RuntimeWarning)
two = {DEVICES[:2]}
for fields in ({{}}, {{"n_waveguides": 2, "access": "mmse", "blockage_per_m2": 0.01}}):
    env = gym.make("PinchingUplinkControl-v0", n_devices=2, n_antennas=2, **fields)
    agent = agents.load("generalist", env)
    print(env.step(agent.predict(env.reset(seed=0)[0])[0])[4]["score"])
room = pinch_env.Scenario(2, 2, position_error_m=0.02)
print(baselines.upper_bound(room, two, budget=3))
print(baselines.solve("above-trim", room, two).score)
print(baselines.solve("search", room, two, effort=0.1).score)
print(baselines.solve("robust", room, two, samples=16).score)
"""
    compiled, plain = (
        python(code, env=os.environ | {"NUMBA_DISABLE_JIT": off}).split() for off in "01"
    )
    assert_allclose(list(map(float, plain)), list(map(float, compiled)), rtol=1e-3)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_private_part_of_a_library_is_imported(layer):
    allowed = {"numba.core", "_ecos"}  # each behind a fallback
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            for name in {each for each in names if each.split(".")[0] not in LAYERS} - allowed:
                assert not re.search(r"(^|\.)_[^_]|^(numba|cvxpy|tensorboard)\.", name), path
