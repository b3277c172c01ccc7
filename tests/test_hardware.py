"""Switched slots, power-only sensing and latency."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, TRACKING, layouts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
from baselines import make_policy, solve, upper_bound
from baselines.api import Baseline
from baselines.planners import exact
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys, evaluate, evaluate_slots
from pinch_env.episodes import slot_encoding
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel

SLOTS = "PinchingUplinkSlots-v0"
SIXTEEN = Scenario(n_slots=16, n_antennas=16)


@st.composite
def small_systems(draw):
    access, guides = (
        draw(st.sampled_from(["oma", "noma", "mmse", "tdma", "zf"])),
        draw(st.integers(1, 2)),
    )
    return Scenario(
        draw(st.integers(1, guides if access == "zf" else 3)),
        draw(st.sampled_from([1, 2, 10])),
        n_slots=draw(st.integers(1, 10 // guides)),
        n_waveguides=guides,
        access=access,
        objective=draw(st.sampled_from(["min", "sum"])),
        arrangement=draw(st.sampled_from(["parallel", "segments"])),
        waveguide_loss_db_per_m=draw(st.sampled_from([0, 0.3])),
    )


def every_choice(room):
    choices = np.array(list(itertools.product([False, True], repeat=room.n_positions)))
    return choices[
        choices.reshape(len(choices), room.n_waveguides, -1).sum(axis=2).max(axis=1)
        <= room.n_antennas
    ]


def test_the_worked_example_and_the_same_antennas_sliding():
    on = np.isin(range(16), [2, 7, 8, 14])
    outcome = evaluate_slots(SIXTEEN, DEVICES, on)
    assert outcome.score == pytest.approx(2.7486551, abs=1e-7)
    assert_allclose(
        outcome.rates, evaluate(Scenario(3, 4), DEVICES, outcome.positions[outcome.active]).rates
    )
    own = Scenario(n_antennas=4, slot_offsets_m=outcome.positions[on][::-1])
    assert evaluate_slots(own, DEVICES, [1, 1, 1, 1]).score == pytest.approx(outcome.score)
    assert evaluate_slots(SIXTEEN, DEVICES, 0 * on).score == 0
    with pytest.raises(ValueError, match="4 slots of one guide are on, but n_antennas=3"):
        evaluate_slots(Scenario(n_slots=16), DEVICES, on)


@given(small_systems(), st.integers(0, 999))
def test_exact_is_plain_enumeration_and_gives_the_bound(room, seed):
    devices = layouts(room, 1, seed)[0]
    best = evaluate_slots(room, devices, every_choice(room)).score.max()
    assert solve("exact", room, devices).score == pytest.approx(best, rel=1e-9, abs=1e-12)
    assert upper_bound(room, devices) == pytest.approx(best, rel=1e-7, abs=1e-12)
    for name in ("search", "greedy", "above", "uniform", "random"):
        found = solve(name, room, devices)
        assert (
            evaluate_slots(room, devices, found.active).score
            == found.score
            <= best * (1 + 1e-9) + 1e-12
        )


@settings(max_examples=40)
@given(small_systems(), st.integers(0, 999), st.sampled_from([0, 0.01]))
def test_the_bound_beyond_exacts_limits_holds(room, seed, blockage):
    room, choices = dataclasses.replace(room, blockage_per_m2=blockage), every_choice(room)
    keys = episode_keys(seed, 1).repeat(len(choices))
    rooms = Rooms(room, keys)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "refusal", lambda scenario: "too large")
        assert score(rooms, choices[:, None]).max() <= upper_bound(room, rooms.devices[0]) < np.inf


def test_exact_takes_500_slots_for_one_device_and_refuses_beyond_its_limits():
    room = Scenario(1, 500, n_slots=500)
    assert (
        solve("exact", room, [[9, 2]]).score
        >= solve("search", room, [[9, 2]], effort=0.2).score - 1e-9
    )
    assert not exact.refusal(Scenario(4, 1, n_waveguides=4, n_slots=31, access="mmse"))
    assert not exact.refusal(Scenario(8, 20, n_slots=20))
    with pytest.raises(ValueError, match=r"exact tries every choice.*n_slots=64"):
        solve("exact", PRESETS["slots"].scenario, DEVICES)


def test_search_nears_exact_and_beats_greedy():
    rooms, many = layouts(SIXTEEN, 12), PRESETS["slots"].scenario
    assert (
        solve("search", SIXTEEN, rooms).score.mean()
        >= 0.998 * solve("exact", SIXTEEN, rooms).score.mean()
    )
    assert (
        solve("search", many, rooms).score.mean()
        >= 1.01 * solve("greedy", many, rooms).score.mean()
    )


def test_the_observation_shows_each_switchs_reward_and_the_masks_what_may_be_switched():
    env = gym.make(SLOTS, n_slots=5, n_antennas=2, n_waveguides=2, access="mmse").unwrapped
    active = np.isin(range(10), [0, 3, 6])
    for action in range(10):
        obs, before = env.reset(seed=0, options={"active": active})
        shown = slot_encoding.parts(env.scenario, obs[None]).change[0, action]
        is_allowed = env.action_masks()[action]
        _, reward, terminated, _, after = env.step(action)
        assert (is_allowed, terminated) == (action not in (1, 2, 4), False)
        assert_array_equal(after["active"] != active, (np.arange(10) == action) & is_allowed)
        assert (
            reward
            == after["score"] - before["score"]
            == pytest.approx(shown / (1 - abs(shown)), abs=1e-5)
        )
    assert env.step(10)[1:4] == (0, True, False)
    env.reset()
    for bad in (11, 0.5, [1, 2], np.nan):
        with pytest.raises(ValueError, match="a slot from 0 to 9, or 10 to stop"):
            env.step(bad)


def test_a_planner_switches_to_its_plan_and_stops():
    env = gym.make(SLOTS, scenario=Scenario(n_slots=12), start="above")
    policy, (obs, info), terminated = make_policy("exact", env), env.reset(seed=0), False
    while not terminated:
        obs, _, terminated, truncated, info = env.step(policy.predict(obs)[0])
        assert not truncated
    assert info["score"] == pytest.approx(
        solve("exact", env.unwrapped.scenario, info["devices"]).score
    )


def test_the_sb3_adapter_is_a_dummy_vec_env_for_slots():
    fields = {"n_slots": 3, "n_antennas": 2, "horizon": 4}
    ours, theirs = (
        agents.make_vec_env(SLOTS, 4, **fields),
        DummyVecEnv([lambda: gym.make(SLOTS, **fields)] * 4),
    )
    for env in (ours, theirs):
        env.seed(3)
        env.reset()
    for actions in np.random.default_rng(0).integers(4, size=(20, 4)):
        (*a, infos), (*b, others) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal([a, infos, ours.reset_infos], [b, others, theirs.reset_infos])
        assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))


def test_a_plain_dqn_trains_and_is_scored_as_it_plays(tmp_path):
    room = Scenario(n_slots=6, n_antennas=6)
    model = DQN("MlpPolicy", gym.make(SLOTS, scenario=room), learning_starts=50, seed=0).learn(200)
    model.save(tmp_path / "dqn.zip")
    env, scores = gym.make(SLOTS, scenario=room), []
    for key in episode_keys(0, 4):
        obs, ended = env.reset(options={"keys": key})[0], False
        while not ended:
            obs, _, terminated, truncated, info = env.step(
                model.predict(obs, deterministic=True)[0]
            )
            ended = terminated or truncated
        scores.append(info["score"])
    policies = {
        "model": model,
        "zip": tmp_path / "dqn.zip",
        "all": lambda scenario, devices: [1] * 6,
    }
    results = compare(policies, room, episodes=4, jobs=1, out=tmp_path / "out")
    assert results["model"].mean == results["zip"].mean == pytest.approx(np.mean(scores))
    assert (results.failures, results["greedy"].is_control) == (0, True)


def test_with_power_sensing_nothing_observed_comes_from_a_true_phase(monkeypatch):
    def observed():
        fields = {"n_waveguides": 2, "access": "mmse", "pilot_symbols": 10**9}
        return gym.make_vec(CONTROL, 8, preset="power", **fields).reset(seed=0)

    obs, real = observed()[0], Rooms.terms

    def scrambled(rooms, *arguments):
        """Other phases throughout: mirrored within each guide, and turned for each device."""
        turns = np.random.default_rng(0).random((8, 3, 2)).repeat(3, axis=2)
        return real(rooms, *arguments).conj() * np.exp(2j * np.pi * turns)

    monkeypatch.setattr(Rooms, "terms", scrambled)
    assert obs.shape == (8, 6 + 6 + 6 + 1)
    assert_allclose(observed()[0], obs, atol=1e-4)


def test_the_measured_power_has_the_receivers_noise():
    room = Scenario(sensing="power", pilot_symbols=4, tx_power_dbm=-20)
    env = gym.make_vec(CONTROL, 20_000, scenario=room)
    obs, info = env.reset(seed=0, options={"devices": DEVICES})
    gains = Rooms(room, episode_keys(0, 1), info["devices"][:1]).gains(info["positions"][:1])[0]
    assert_allclose((10 ** (10 * obs[:, 9:12])).mean(axis=0), gains + 1 / 4, rtol=0.03)
    assert (env.step(np.zeros((20_000, 3)))[0][:, 9:12] != obs[:, 9:12]).mean() > 0.99


def test_the_power_controls_near_the_bound_and_phase_policies_refuse():
    results = compare(["above", "probe", "filter"], preset="power", episodes=25, seed=1, jobs=1)
    shares = [results[name].share_of_bound for name in ("above", "probe", "filter")]
    assert shares[0] < 0.88 < 0.92 < shares[1] < 0.96 < shares[2]
    for name in ("feedback", "gradient", "pretrained"):
        with pytest.raises(ValueError, match="link phases"):
            compare([name], preset="power")


def test_latency_scores_later_in_the_same_walk():
    def walk(**fields):
        env = gym.make(TRACKING, **fields)
        env.reset(seed=0)
        return [env.step(np.zeros(3)) for _ in range(4)]

    now, late = walk(), walk(latency_s=0.04)
    for step in range(3):
        assert_array_equal(late[step][0], now[step][0])
        assert_allclose(late[step][-1]["devices"], now[step + 1][-1]["devices"])
        assert late[step][1] == pytest.approx(now[step + 1][1])


def test_search_loses_about_8_percent_by_5_ms():
    keys, room = episode_keys(3, 300), Scenario(device_speed_mps=1, latency_s=0.005)
    outcome = solve("search", room, Rooms(room, keys).devices)
    assert (
        0.89
        < score(Rooms(room, keys), outcome.positions[:, None]).mean() / outcome.score.mean()
        < 0.95
    )


def test_feedback_predicts_its_way_past_the_latency():
    def earned(played, scored):
        keys = episode_keys(3, 10)
        return score(Rooms(scored, keys), Baseline("feedback").decide(Rooms(played, keys))).mean()

    late = PRESETS["delayed"].scenario
    prompt = dataclasses.replace(late, latency_s=0.0)
    assert earned(late, late) > 0.985 * earned(prompt, prompt) > 1.1 * earned(prompt, late)


@pytest.mark.parametrize("guides", [1, 2])
def test_the_slots_compiled_observation_is_the_plain_formula(guides):
    room = Scenario(2, 3, n_slots=5, n_waveguides=guides, access="mmse", tx_power_dbm=[5, 12])
    rng, devices = np.random.default_rng(0), layouts(room, 30)
    active = rng.random((30, guides, 5)).argsort(axis=-1) < rng.integers(0, 4, (30, guides, 1))
    terms = channel.terms(room, devices, room.slot_positions)
    observed = slot_encoding.encode(room, devices, active.reshape(30, -1), terms, "optimal")
    shown, links = slot_encoding.parts(room, observed), terms.reshape(30, 2, guides, 5)

    sums = (links * active[:, None]).sum(axis=-1, keepdims=True)
    strongest = np.take_along_axis(links, np.abs(links).argmax(axis=-1)[..., None], -1)
    against = np.where(sums == 0, strongest, sums)
    pairs = (room.height * links * against.conj() / np.abs(against)).reshape(30, 2, -1)
    assert_allclose(shown.pairs[..., 0] + 1j * shown.pairs[..., 1], pairs, atol=1e-6)

    active, room_for_all = active.reshape(30, -1), dataclasses.replace(room, n_antennas=5)
    flipped = active[:, None] ^ np.eye(5 * guides, dtype=bool)
    before = evaluate_slots(room, devices, active).score[:, None]
    change = evaluate_slots(room_for_all, devices[:, None], flipped).score - before
    change *= flipped.reshape(30, -1, guides, 5).sum(axis=-1).max(axis=-1) <= 3
    assert_allclose(shown.change, change / (1 + np.abs(change)), atol=1e-6)
