import minari
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP, TRACKING, python
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO

import agents
import baselines
from pinch_bench import Trained, datasets
from pinch_env import Beams, Problem, Scenario, register_objective

MINE = """
import gymnasium as gym, pinch_bench, pinch_env
def make_env(s):
    return pinch_env.PhaseTrim(gym.make("PinchingUplink-v0", scenario=s))
trimmed = pinch_bench.Trained(lambda obs: obs[::2], make_env)
def behind(s):
    return pinch_env.ChannelActions(gym.make("PinchingUplink-v0", scenario=s))
served = pinch_bench.Trained(lambda obs: [0, 0, 0, 0.5, 0.5, 0.5, 0], behind)
def broken(scenario, devices):
    return 1 / 0
"""


@pytest.mark.parametrize(
    ("flags", "env_id", "earns_as"),
    [
        ("--policy search", ONE_STEP, "search"),
        ("--policy mine.py:trimmed", ONE_STEP, "above-trim"),
        ("--policy mine.py:served", ONE_STEP, None),
        ("--policy feedback", CONTROL, "feedback"),
        ("--policy search --env control", CONTROL, "search"),
        ("--policy pretrained-mobile --preset mobile --horizon 5", TRACKING, None),
    ],
)
def test_a_dataset_replays_in_its_recovered_environment(
    flags, env_id, earns_as, pinch, tmp_path, monkeypatch
):
    (tmp_path / "mine.py").write_text(MINE)
    assert pinch(f"dataset {flags} --height 4 --episodes 3 --id lab/one-v0 --out sets").code == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    dataset = minari.load_dataset("lab/one-v0")
    env, episode = dataset.recover_environment(), dataset[2]
    assert (env.spec.id, dataset.storage.metadata["format_version"]) == (env_id, 4)
    seed = next(iter(dataset.storage.get_episode_metadata([2])))["seed"]
    assert_array_equal(env.reset(seed=int(seed))[0], episode.observations[0])
    assert_allclose([env.step(action)[1] for action in episode.actions], episode.rewards)
    assert np.logical_or(episode.terminations, episode.truncations).nonzero()[0] == [
        len(episode) - 1
    ]
    if earns_as:
        expected = baselines.solve(earns_as, Scenario(height=4), episode.infos["devices"][0])
        assert episode.infos["min_rate"][-1] == pytest.approx(expected.min_rate, abs=2e-3)


def test_plain_minari_recovers_it_and_nothing_is_overwritten_or_half_written(pinch, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    assert pinch("dataset --policy above --episodes 2 --out sets").code == 0
    code = (
        "import minari; print(minari.load_dataset('pinch/above-v0').recover_environment().spec.id)"
    )
    assert python(code, env={"MINARI_DATASETS_PATH": "sets"}) == f"{ONE_STEP}\n"
    before = set((tmp_path / "sets").rglob("*"))
    for flags, message in [
        ("--policy above", "exists; choose another --id"),
        ("--policy mine.py:broken", "ZeroDivisionError"),
        ("--policy conventional", "cannot be a policy"),
        ("--id ../up-v0", "id looks like"),
    ]:
        ran = pinch(f"dataset --episodes 2 --out sets {flags}")
        assert (ran.code, message in ran.err) == (2, True), ran.err
    assert set((tmp_path / "sets").rglob("*")) == before


def test_slot_episodes_end_where_the_policy_stops(pinch, monkeypatch):
    ran = pinch("dataset --policy greedy --n-slots 8 --n-antennas 8 --episodes 4 --out sets")
    assert ran.code == 0, ran.err
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    for episode in minari.load_dataset("pinch/greedy-v0"):
        assert (episode.actions[-1], episode.terminations[-1]) == (8, True)
        assert (episode.rewards[:-1] > 0).all()


@pytest.mark.parametrize("batched", [False, True])
def test_actions_after_the_first_stop_are_left_out(batched, tmp_path, monkeypatch):
    room, policy = Scenario(n_slots=16, n_antennas=16, position_error_m=0.02), "greedy"
    if batched:
        envs = agents.make_vec_env("PinchingUplinkSlots-v0", 4, scenario=room)
        model = PPO(agents.SwitchPolicy, envs, policy_kwargs={"scenario": room})
        weights = agents.load("pretrained-slots").weights
        model.policy.network.load_state_dict({k: torch.tensor(v) for k, v in weights.items()})
        policy = Trained(model, envs)
    datasets.write(policy, room, 12, dataset_id="lab/slots-v0", out=tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    stops = [(each.actions == 16).tolist() for each in minari.load_dataset("lab/slots-v0")]
    assert len(set(map(len, stops))) > 1
    assert all(each[-1] or len(each) == 17 for each in stops)
    assert not any(any(each[:-1]) for each in stops)


def test_a_dataset_of_a_problem_keeps_its_variables(registered, tmp_path, monkeypatch):
    problem = Problem(
        lambda state: abs((state.channel[..., 0] * state.variables["w"]).sum(1)),
        parameters={"unused": 1},
        variables=lambda scenario: {"w": Beams(2)},
    )
    register_objective("beamed", problem)
    room = Scenario(1, 1, n_waveguides=2, objective="beamed", parameters={"unused": 2})
    datasets.write("above", room, 2, dataset_id="lab/one-v0", out=tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset("lab/one-v0")
    assert dataset.recover_environment().unwrapped.scenario == room
    assert dataset[0].actions.shape == (1, 6)
    assert np.linalg.norm(dataset[0].infos["variable_w"][1]) == pytest.approx(1, abs=1e-3)
