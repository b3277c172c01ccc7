"""The rules that learn nothing."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP
from numpy.testing import assert_allclose, assert_array_equal

import baselines
from baselines import make_policy, solve
from baselines.api import Baseline
from baselines.controls.move_features import AntennaMoves
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys, evaluate, project
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel
from pinch_env.presets import make_scenario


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


def test_the_feedback_control_leaves_a_shadow():
    env = gym.make_vec(CONTROL, 2000, n_devices=1, n_antennas=1, blockage_per_m2=0.01)
    policy = baselines.make_policy("feedback", env)
    obs, info = env.reset(seed=0, options={"devices": [[15, 4]]})
    assert np.mean(info["min_rate"] == 0) == pytest.approx(1 - np.exp(-0.01 * 25), abs=0.03)
    for _ in range(16):
        obs, *_, info = env.step(policy.predict(obs)[0])
    assert np.mean(info["min_rate"] == 0) < 0.02


def test_the_power_controls_near_the_bound_and_phase_policies_refuse():
    results = compare(["above", "probe", "filter"], preset="power", episodes=25, seed=1, jobs=1)
    shares = [results[name].share_of_bound for name in ("above", "probe", "filter")]
    assert shares[0] < 0.88 < 0.92 < shares[1] < 0.96 < shares[2]
    for name in ("feedback", "gradient", "pretrained"):
        with pytest.raises(ValueError, match="link phases"):
            compare([name], preset="power")


def test_feedback_predicts_its_way_past_the_latency():
    def earned(played, scored):
        keys = episode_keys(3, 10)
        return score(Rooms(scored, keys), Baseline("feedback").decide(Rooms(played, keys))).mean()

    late = PRESETS["delayed"].scenario
    prompt = dataclasses.replace(late, latency_s=0.0)
    assert earned(late, late) > 0.985 * earned(prompt, prompt) > 1.1 * earned(prompt, late)


def test_mapping_the_shadows_beats_hopping_out_of_them():
    results = compare(["pretrained-blocked"], preset="blocked", episodes=100, seed=1, jobs=1)
    assert results["mapper"].is_control
    for rival in ("feedback", "pretrained-blocked"):
        assert results.ratio("mapper", rival)[1][0] > 1.02


@pytest.mark.parametrize(
    "fields", [{}, {"n_waveguides": 2, "access": "mmse"}, {"position_error_m": 0.02}]
)
def test_mapper_needs_only_observations_episode_after_episode(fields):
    room = make_scenario(preset="blocked", **fields)
    env, scores = gym.make(CONTROL, scenario=room), []
    policy = make_policy("mapper", env)
    for key in episode_keys(0, 3):
        obs = env.reset(options={"keys": key})[0]
        for _ in range(16):
            obs, *_, info = env.step(policy.predict(obs)[0])
        scores.append(info["score"])
    assert compare(["mapper"], room, episodes=3, jobs=1)["mapper"].mean == pytest.approx(
        np.mean(scores)
    )
    with pytest.raises(ValueError, match="mapper maps the shadows"):
        solve("mapper", Scenario(), DEVICES)


@pytest.mark.parametrize("preset", ["paper", "uncertain", "delayed"])
def test_the_fringe_networks_features_do_its_work(preset):
    results = compare(["generalist"], preset=preset, episodes=4, seed=1, jobs=1)
    assert results["feature-sum"].is_control
    assert results.ratio("feature-sum", "generalist")[0] > 0.995


def test_feature_sum_is_tuned_for_obstacles():
    policies = {"for an empty room": "feature-sum:wavelengths=256", "tuned": "feature-sum"}
    results = compare(policies, preset="warehouse", episodes=100, seed=1, jobs=1)
    assert results.ratio("tuned", "for an empty room")[1][0] > 1.02


def test_an_antennas_view_is_the_plain_geometry():
    room = Scenario(3, 2, n_waveguides=2, access="mmse", waveguide_loss_db_per_m=0.2)
    obs = gym.make_vec(ONE_STEP, 1, scenario=room).reset(seed=0)[0]
    antennas = AntennaMoves.of(room, obs, np.array([-30.3, -0.2, 0, 0.2, 30.3]))
    changes, (devices, start, _) = antennas.features(2).changes[0], antennas.known
    terms = channel.terms(room, devices, start + antennas.offsets[:, None] * np.eye(4)[2])
    own, other, rest = terms[..., 2], terms[..., 3], np.abs(terms[..., :2].sum(axis=-1)) ** 2
    aligned = rest + (np.abs(own) + np.abs(other)) ** 2
    loss = 2 * np.abs(own * other) * (np.cos(np.angle(own / other)) - 1) / aligned[2]
    h = channel.matrix(room, terms)
    h /= np.linalg.norm(h, axis=1, keepdims=True)
    overlap = (np.abs(h.conj().swapaxes(1, 2) @ h) ** 2).sum(axis=2) - 1
    for index, plain in ((0, loss), (1, aligned / aligned[2]), (4, overlap)):
        assert_allclose(changes[:, index].T, plain - plain[2], atol=1e-5)
