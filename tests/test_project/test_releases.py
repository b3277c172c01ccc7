"""The two promises, against the records of each release."""

import dataclasses
import importlib
import json
import pickle
import shutil
import zipfile

import gymnasium as gym
import minari
import numpy as np
import pytest
import release
import release_69092b2
import release_a080697
import release_e7bebc2
import release_f5cc265
from conftest import DATA, DEVICES, ROOT
from numpy.testing import assert_allclose
from stable_baselines3 import PPO, SAC, TD3

import agents
import baselines
import pinch_bench
import pinch_env
from pinch_env import PRESETS, Scenario
from pinch_env.policy import Policy

RELEASES = ("b1ee725", "a080697", "69092b2", "f5cc265", "e7bebc2")
STORED, LATER, THIRD, FOURTH, FIFTH = (DATA / each for each in RELEASES)
RECORD, LATER_RECORD, THIRD_RECORD, FOURTH_RECORD, FIFTH_RECORD = RECORDS = [
    json.loads((DATA / each / "release.json").read_text()) for each in RELEASES
]
PUBLIC = {name.partition(":")[0] for name in FIFTH_RECORD["names"]}
every_record = pytest.mark.parametrize("record", RECORDS, ids=RELEASES)


@every_record
def test_every_name_is_there_and_takes_its_old_arguments(record):
    for name, old in record["names"].items():
        module, _, path = name.partition(":")
        value = importlib.import_module(module)
        for part in path.split("."):
            value = getattr(value, part)
        if not old or module not in PUBLIC:  # an internal name only has to stay importable
            continue
        new = release.parameters(value)
        positional = [[p[0] for p in each if p[1][:10] == "POSITIONAL"] for each in (old, new)]
        assert positional[1][: len(positional[0])] == positional[0], name
        assert {p[0] for p in old} <= {p[0] for p in new}, name
        required = [{p[0] for p in each if p[2] and p[1][:3] != "VAR"} for each in (old, new)]
        assert required[1] <= required[0], name


@every_record
def test_every_flag_is_there(record):
    flags = release.flags()
    for command, old in record["flags"].items():
        assert set(old) <= set(flags[command])


def test_seeded_results_are_unchanged():
    results = release.seeded_results()
    for name, old in RECORD["results"].items():
        if name in ("solve search", "solve per-slot", "solve robust"):  # may have become better
            assert results[name][0] > old[0] * (1 - 3e-4), name
            continue
        if name.startswith("compare"):  # under error or blockage, another fringe is another draw
            del old[3], results[name][3]
        # Another processor may tip a network's or a cone solver's last bits.
        tolerance = 1e-3 if name.startswith(("compare", "solve pretrained", "solve sca")) else 1e-6
        assert_allclose(results[name], old, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(("run", "algorithm"), [("trimmed", PPO), ("graph", PPO), ("sac", SAC)])
def test_stored_runs_and_their_zips_open(run, algorithm):
    agent, model = agents.load(STORED / run), algorithm.load(STORED / run / "model.zip")
    env = gym.make(agent.settings.env)
    assert env.action_space.contains(model.predict(env.reset(seed=0)[0])[0])
    assert agent.solve(Scenario(), DEVICES).min_rate > 0


def test_stored_specs_and_presets_open():
    spec = pickle.loads((STORED / "spec.pickle").read_bytes())
    for env in map(gym.make, (spec, type(spec).from_json((STORED / "spec.json").read_text()))):
        assert (type(env).__name__, env.unwrapped.scenario) == ("PhaseTrim", Scenario(height=4))
    assert pickle.loads((STORED / "preset.pickle").read_bytes()) == PRESETS["lossy"]


def test_an_unfinished_run_with_a_numpy_learning_rate_goes_on(pinch):
    shutil.copytree(STORED / "unfinished-run", "run")
    before = agents.load("run").history
    assert pinch("train --resume --out run").code == 0
    after = agents.load("run").history
    assert (after[: len(before)], after[-1]["steps"]) == (before, 256)


def test_an_agent_that_an_old_numpy_wrote_opens(tmp_path):
    with (
        np.load(STORED / "graph/agent.npz") as stored,
        zipfile.ZipFile(tmp_path / "agent.npz", "w") as new,
    ):
        for name, array in {**stored, "allow_pickle": np.array(False)}.items():
            with new.open(f"{name}.npy", "w") as file:
                np.save(file, array)
    old, new = (
        agents.load(each).solve(Scenario(), DEVICES) for each in (STORED / "graph", tmp_path)
    )
    assert old.min_rate == new.min_rate


def test_an_unfinished_sweep_goes_on(pinch, tmp_path):
    shutil.copytree(STORED / "unfinished-sweep", "out")
    shutil.copy(STORED / "mine.py", "mine.py")
    kept = {path: path.read_bytes() for path in (tmp_path / "out/chunks").iterdir()}
    line = "sweep --policy mine.py:place --policy search --vary height=3,4 --episodes 30 --jobs 1"
    for folder in ("out", "new"):
        assert pinch(f"{line} --out {folder}").code == 0
    old, new = (pinch_bench.load_results(folder).rankings for folder in ("out", "new"))
    for resumed, fresh in zip(old, new, strict=True):
        assert_allclose([row.mean for row in resumed.rows], [row.mean for row in fresh.rows])
    # `search` has changed since, so its chunks are set aside, and the results say so.
    assert "came out differently on replay: search" in pinch_bench.load_results("out").notes[0]
    for path, content in kept.items():
        aside = tmp_path / "out/replaced-1/chunks" / path.name
        assert (aside if aside.exists() else path).read_bytes() == content
    assert pinch_bench.load_results("out").reused > 0


def test_version_2_folders_open_and_resume(pinch):
    shutil.copytree(DATA / "v2", ".", dirs_exist_ok=True)
    stored = pinch_bench.load_results("results")
    assert (stored.rankings[0].objective, stored.scenarios[0].n_waveguides) == ("sum", 4)
    assert (
        pinch("compare --preset downlink --policy above --episodes 3 --jobs 1 --out results").code
        == 0
    )
    resumed = pinch_bench.load_results("results")
    assert (resumed.reused, resumed["above"].mean) == (3, stored["above"].mean)
    assert agents.load("run").settings.vary == {"n_devices": [2, 3]}
    assert pinch("compare --policy run/model.zip --episodes 2 --jobs 1").code == 0
    assert pinch("train --resume --steps 128 --out run").code == 0
    assert agents.load("run").history[-1]["steps"] == 128


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recorder", "record"),
    [
        (release_a080697, LATER_RECORD),
        (release_69092b2, THIRD_RECORD),
        (release_f5cc265, FOURTH_RECORD),
        (release_e7bebc2, FIFTH_RECORD),
    ],
    ids=RELEASES[1:],
)
@pytest.mark.parametrize(
    ("kinds", "compute", "tolerance"),
    [
        (("trace",), "traces", 1e-6),
        (("solve", "bound"), "solutions", 1e-3),
        (("compare",), "comparisons", 1e-3),
    ],
)
def test_the_results_of_later_releases_are_unchanged(
    recorder, record, kinds, compute, tolerance, registered
):
    results = getattr(recorder, compute)()
    recorded = {k: v for k, v in record["results"].items() if k.startswith(kinds)}
    assert len(recorded) > 8
    gains = [results[k][0] - old[0] for k, old in recorded.items() if k.startswith("solve search")]
    assert sum(gains) > -tolerance
    for name, old in recorded.items():
        if name.startswith("solve search"):  # it may take other fringes, or have become better
            assert (results[name][0] - old[0]) / abs(old[0]) > -2e-3, name
        elif name.startswith("compare search"):
            gains = np.subtract(results[name], old) * (-1 if "least-power" in name else 1)
            assert (gains > -2e-3 * np.abs(old) - tolerance).all(), name
        else:
            assert_allclose(results[name], old, 1e-7, tolerance, err_msg=name)


@pytest.mark.parametrize("run", ["fringe", "delayed", "switch", "graph", "td3"])
def test_the_runs_and_zips_of_a080697_open_and_play(run):
    agent, file = agents.load(LATER / run), LATER / run / "model.zip"
    assert (TD3 if run == "td3" else PPO).load(file).num_timesteps >= 128
    results = pinch_bench.compare([agent, file], agent.settings.scenario, episodes=1, jobs=1)
    assert results.failures == 0


def test_the_other_files_of_a080697_open():
    spec = pickle.loads((LATER / "spec.pickle").read_bytes())
    for env in map(gym.make, (spec, type(spec).from_json((LATER / "spec.json").read_text()))):
        assert (type(env).__name__, env.unwrapped.scenario.latency_s) == ("LinkEstimates", 0.02)
    assert pickle.loads((LATER / "preset.pickle").read_bytes()) == PRESETS["downlink"]
    outcome = pickle.loads((LATER / "outcome.pickle").read_bytes())
    assert outcome.score == pytest.approx(7.2584956)
    assert PPO.load(LATER / "plain-ppo.zip").policy.scenario == Scenario(height=4)


@pytest.mark.parametrize(
    ("folder", "name"),
    [(LATER, "greedy"), (THIRD, "maxweight"), (FOURTH, "above"), (FIFTH, "above")],
)
def test_a_stored_dataset_replays(folder, name, tmp_path, monkeypatch):
    shutil.copytree(folder / "datasets", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(f"pinch/{name}-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert_allclose([env.step(action)[1] for action in episode.actions], episode.rewards)


@pytest.mark.slow
def test_the_unfinished_work_of_a080697_goes_on(pinch):
    shutil.copytree(LATER, ".", dirs_exist_ok=True)
    assert pinch("train --resume --out unfinished-run").code == 0
    assert agents.load("unfinished-run").history[-1]["steps"] == 128

    line = "sweep --policy fringe --policy above --vary objective=min,sum --episodes 30 --jobs 1"
    for folder in ("unfinished-sweep", "new"):
        assert pinch(f"{line} --out {folder}").code == 0
    old, new = map(pinch_bench.load_results, ("unfinished-sweep", "new"))
    assert old.reused > 100
    assert_allclose(old.to_pandas()["mean"], new.to_pandas()["mean"])

    stored = pinch_bench.load_results("results")
    line = "compare --policy generalist --policy sca --preset blocked --episodes 3 --jobs 1"
    assert pinch(f"{line} --out results").code == 0
    again = pinch_bench.load_results("results")
    for row in stored.rankings[0].rows:
        assert (again[row.policy].mean, again[row.policy].seconds) == (row.mean, row.seconds)


@pytest.mark.parametrize("record", RECORDS[2:], ids=RELEASES[2:])
def test_every_id_preset_baseline_and_agent_is_there(record):
    for kind, names in release_69092b2.choices().items():
        assert set(record["choices"][kind]) <= set(names)


@pytest.mark.parametrize("run", ["queue", "traffic-mlp", "least-power"])
def test_the_runs_and_zips_of_69092b2_open_and_play(run):
    agent, file = agents.load(THIRD / run), THIRD / run / "model.zip"
    assert PPO.load(file).num_timesteps >= 128
    results = pinch_bench.compare([agent, file], agent.settings.scenario, episodes=1, jobs=1)
    assert results.failures == 0


def test_the_other_files_of_69092b2_open():
    spec = pickle.loads((THIRD / "spec.pickle").read_bytes())
    for env in map(gym.make, (spec, type(spec).from_json((THIRD / "spec.json").read_text()))):
        env.reset(seed=0)
        assert [env.step(np.zeros(3))[3] for _ in range(140)] == [False] * 139 + [True]
    assert pickle.loads((THIRD / "preset.pickle").read_bytes()) == PRESETS["traffic"]
    outcome = pickle.loads((THIRD / "outcome.pickle").read_bytes())
    assert outcome.value == pytest.approx(10 * np.log10(outcome.powers_mw.sum()))


def test_results_with_a_users_model_open_without_it(tmp_path):
    shutil.copytree(THIRD / "own-results", tmp_path / "out")
    stored = pinch_bench.load_results(tmp_path / "out")
    assert (stored.rankings[0].quantity.label, len(stored.outages)) == ("Fairness", 1)
    assert pinch_bench.redraw(tmp_path / "out")["above"].mean == stored["above"].mean


@pytest.mark.slow
def test_the_unfinished_work_of_69092b2_goes_on(pinch):
    shutil.copytree(THIRD, ".", dirs_exist_ok=True)
    assert pinch("train --resume --out unfinished-run").code == 0
    assert agents.load("unfinished-run").history[-1]["steps"] >= 128

    room = "--preset traffic --tracking-steps 12 --seed 0 --jobs 1"
    line = f"sweep --policy anticipate --policy above --vary traffic_load=1,2 --episodes 30 {room}"
    for folder in ("unfinished-sweep", "new"):
        assert pinch(f"{line} --out {folder}").code == 0
    old, new = map(pinch_bench.load_results, ("unfinished-sweep", "new"))
    assert old.reused > 60
    assert_allclose(old.to_pandas()["mean"], new.to_pandas()["mean"])

    stored = pinch_bench.load_results("results")
    line = f"compare --policy queue --policy plain-ppo.zip --policy still --episodes 3 {room}"
    assert pinch(f"{line} --out results").code == 0
    again = pinch_bench.load_results("results")
    for row in stored.rankings[0].rows:
        assert (again[row.policy].mean, again[row.policy].seconds) == (row.mean, row.seconds)


@pytest.mark.slow
def test_search_is_no_worse_than_in_earlier_releases():
    for name, scores in release_f5cc265.searches().items():
        for old in filter(None, (each["results"].get(name) for each in RECORDS)):
            gains = np.subtract(
                scores, old
            )  # other fringes gain on some layouts and lose on others
            chance = 2 * gains.std(ddof=1) / np.sqrt(len(gains))
            assert gains.mean() > -chance - 1e-3 * abs(np.mean(old)), name


@pytest.mark.slow
@pytest.mark.parametrize("run", ["secrecy", "posed", "posed-control"])
def test_the_runs_and_zips_of_f5cc265_step_the_plain_environment(run, registered):
    exec(release_f5cc265.PROBLEM_FILE, {})
    agent, file = agents.load(FOURTH / run), FOURTH / run / "model.zip"
    env = gym.make(agent.settings.env, scenario=agent.settings.scenario)
    for policy in (agent, PPO.load(file, env=env)):
        assert np.isfinite(env.step(policy.predict(env.reset(seed=0)[0])[0])[1])
    results = pinch_bench.compare([agent, file], agent.settings.scenario, episodes=1, jobs=1)
    assert results.failures == 0


def test_the_other_files_of_f5cc265_open():
    spec = pickle.loads((FOURTH / "spec.pickle").read_bytes())
    for env in map(gym.make, (spec, type(spec).from_json((FOURTH / "spec.json").read_text()))):
        assert env.unwrapped.scenario == PRESETS["warehouse"].scenario
    assert pickle.loads((FOURTH / "preset.pickle").read_bytes()) == PRESETS["isac"]
    assert pickle.loads((FOURTH / "outcome.pickle").read_bytes()).variables["beams"].shape == (2, 2)
    sets = pickle.loads((FOURTH / "sets.pickle").read_bytes())
    assert [each.size for each in sets.values()] == [8, 2, 1]
    stored = pinch_bench.load_results(FOURTH / "results")
    frame = stored.to_pandas(episodes=True)
    assert frame[frame.policy == "above"].value.mean() == pytest.approx(stored["above"].mean)


@pytest.mark.slow
def test_the_unfinished_work_of_f5cc265_goes_on(pinch, registered):
    shutil.copytree(FOURTH, ".", dirs_exist_ok=True)
    for run in ("unfinished-posed", "unfinished-posed-control"):
        assert pinch(f"train --load mine.py --resume --out {run}").code == 0
        assert agents.load(run).history[-1]["steps"] >= 128

    room = "--load mine.py --objective stored --n-devices 2 --n-antennas 1 --n-waveguides 2"
    line = f"sweep --policy posed --policy centred --vary parameters.floor=0.01,0.5 {room}"
    for folder in ("unfinished-sweep", "new"):
        assert pinch(f"{line} --episodes 30 --jobs 1 --out {folder}").code == 0
    old, new = map(pinch_bench.load_results, ("unfinished-sweep", "new"))
    assert old.reused >= 60
    assert_allclose(old.to_pandas()["mean"], new.to_pandas()["mean"])


@pytest.mark.slow
@pytest.mark.parametrize("run", ["channel", "channel-sac", "observed", "crossed"])
def test_the_runs_and_zips_of_e7bebc2_open_and_play(run, registered):
    exec(release_e7bebc2.PROBLEM_FILE, {})
    agent, file = agents.load(FIFTH / run), FIFTH / run / "model.zip"
    assert (SAC if "sac" in run else PPO).load(file).num_timesteps >= 128
    results = pinch_bench.compare([agent, file], agent.settings.scenario, episodes=1, jobs=1)
    assert results.failures == 0


def test_the_other_files_of_e7bebc2_open():
    spec = pickle.loads((FIFTH / "spec.pickle").read_bytes())
    for env in map(gym.make, (spec, type(spec).from_json((FIFTH / "spec.json").read_text()))):
        assert (env.wavelengths, env.unwrapped.scenario) == (8, PRESETS["crossed"].scenario)
    assert pickle.loads((FIFTH / "preset.pickle").read_bytes()) == PRESETS["crossed"]
    assert pickle.loads((FIFTH / "scenario.pickle").read_bytes()) == PRESETS["secrecy"].scenario
    assert pickle.loads((FIFTH / "outcome.pickle").read_bytes()).variables["beams"].shape == (2, 2)
    sets = pickle.loads((FIFTH / "sets.pickle").read_bytes())
    assert [each.size for each in sets.values()] == [8, 2, 1]
    for name in ("results", "slot-results", "raised-results"):
        stored = pinch_bench.load_results(FIFTH / name)
        frame = stored.to_pandas(episodes=True)
        assert frame[frame.policy == "above"].value.mean() == pytest.approx(stored["above"].mean)


@pytest.mark.slow
def test_the_unfinished_work_of_e7bebc2_goes_on(pinch, registered):
    shutil.copytree(FIFTH, ".", dirs_exist_ok=True)
    assert pinch("train --load mine.py --resume --out unfinished-run").code == 0
    assert agents.load("unfinished-run").history[-1]["steps"] >= 128

    room = "--load mine.py --objective weighted --n-devices 2 --n-antennas 1 --n-waveguides 2"
    line = f"sweep --policy channel --policy centred --vary parameters.scale=1,50 {room}"
    for folder in ("unfinished-sweep", "new"):
        assert pinch(f"{line} --episodes 30 --jobs 1 --out {folder}").code == 0
    old, new = map(pinch_bench.load_results, ("unfinished-sweep", "new"))
    assert old.reused >= 60
    assert_allclose(old.to_pandas()["mean"], new.to_pandas()["mean"])


def test_a_policy_that_overrides_plan_as_in_the_fourth_release_still_plans():
    class Planner(Policy):
        def plan(self, scenario, layouts, notes=None):
            return np.tile([5.0, 15, 26], (len(layouts), 1))

    class Refined(Policy):
        def actor(self, task, *, notes=None):
            return lambda observations: np.tile([-2 / 3, 0, 2 / 3], (len(observations), 1))

        def plan(self, scenario, layouts, notes=None):
            return super().plan(scenario, layouts, notes) + np.array([0, 0, 1])

    for policy in (Planner(), Refined()):
        assert policy.solve(Scenario(), DEVICES).min_rate == pytest.approx(2.938, abs=1e-3)
    policies = {"class": Planner(), "function": lambda scenario, devices: [5, 15, 26]}
    results = pinch_bench.compare(policies, episodes=3, jobs=1)
    assert results["class"].mean == pytest.approx(results["function"].mean, rel=1e-3)


def in_turn(preset):
    """A policy for a preset in time that stays where it is, and lets the devices send in turn."""
    env = gym.make("PinchingUplinkDynamic-v0", preset=preset)

    def act(observation):
        action = np.zeros(env.action_space.shape)
        senders = action[env.unwrapped.action_parts["sender"]]
        senders[round(60 * observation[-1]) % len(senders)] = 1
        return action

    return pinch_bench.Trained(act, env)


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
    least = {"access": "mmse", "objective": "least-power", "target_rate": np.log2(101)}
    frozen |= {
        "least-power": (multi | least, 1013, 6.05909),
        "fading": ({"rician_factor_db": 3}, 1014, 2.80252),
    }
    queues = {"n_devices": 8, "n_antennas": 1, "n_waveguides": 3, "tx_power_dbm": -10}
    queues |= {"traffic_load": 1.8, "step_seconds": 0.2, "tracking_steps": 120}
    frozen["traffic"] = (queues | {"burst_seconds": 5, "duty_cycle": 0.2}, 1015, 1.27067)
    secrecy = {"n_antennas": 4, "access": "tdma", "objective": "secrecy"}
    isac = {"n_devices": 2, "n_antennas": 1, "n_waveguides": 4, "length": 40, "width": 20}
    isac |= {"carrier_hz": 299_792_458 / 0.05, "tx_power_dbm": 40, "noise_dbm": -60}
    halves = (-5, -1), (1, 5)
    shelves = tuple((x - 0.5, x + 0.5, *y, 2.5, 20) for x in (5, 10, 15, 20, 25) for y in halves)
    frozen |= {
        "secrecy": (secrecy, 1016, 5.40862),
        "isac": (isac | {"access": "tdma", "objective": "isac"}, 1017, 10.89062),
        "warehouse": ({"obstacles": shelves}, 1018, 2.95752),
        "noisy": (frozen["delayed"][0] | {"position_noise_m": 0.005}, 1019, 2.87891),
        "sdma": (multi | {"access": "sdma", "objective": "sum"}, 1020, 31.57678),
    }
    along = (0, -2.5, 3, 30, -2.5, 3), (30, 2.5, 3, 0, 2.5, 3)
    across = (10, -5, 3.5, 10, 5, 3.5), (20, 5, 3.5, 20, -5, 3.5)
    crossed = {"waveguides": along + across, "device_heights_m": (0.8, 1, 1.2, 1.5)}
    frozen["crossed"] = (multi | crossed | {"access": "mmse"}, 1021, 8.33728)
    a_metre = {"n_antennas": 2, "antenna_speed_mps": 1, "step_seconds": 1, "tracking_steps": 60}
    frozen["age"] = (a_metre | {"n_devices": 6, "objective": "age"}, 1022, 12.96444)
    frozen["battery"] = (a_metre | {"n_devices": 4, "objective": "battery"}, 1023, 1.26582)
    assert list(frozen) == list(PRESETS)
    for name, (changes, seed, mean) in frozen.items():
        assert dataclasses.asdict(PRESETS[name].scenario).items() >= (paper | changes).items()
        assert PRESETS[name][1:] == (seed, 2000 if name == "traffic" else 500)
        above = "above:device=0" if name == "secrecy" else "above"  # plain `above` earns 0 there
        above = above if PRESETS[name].scenario.kind.takes_plans else in_turn(name)
        results = pinch_bench.compare({"above": above}, preset=name, episodes=5, jobs=1)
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


def test_one_version_reaches_everything(pinch, tmp_path):
    version = pinch_env.__version__
    assert pinch("--version").out == f"pinch-env {version}\n"
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert pinch("compare --policy above --episodes 2 --jobs 1 --out report").code == 0
    assert pinch_bench.load_results(tmp_path / "report").versions["pinch-env"] == version
    page = (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert f"<dt>pinch-env</dt><dd>{version}</dd>" in page
