"""An objective and a channel of a user's own: in the physics, and when they are wrong."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ONE_STEP, TRACKING, python
from gymnasium.utils.env_checker import check_env
from helpers import SLOTS, beam
from numpy.testing import assert_allclose

from baselines.parallel.packing import packed
from pinch_env import (
    Access,
    Objective,
    Scenario,
    episode_keys,
    evaluate,
    register_access,
    register_channel,
    register_objective,
)
from pinch_env.physics import channel
from pinch_env.physics.allocation import optimal_shares

pytestmark = pytest.mark.usefixtures("registered")
PLACED = DEVICES, [5, 15, 26]


def log_rates(rates):
    return np.log(rates).sum(-1)


@pytest.mark.parametrize(
    ("allocation", "like"),
    [(None, {}), ("sum", {"objective": "sum"}), ("equal", {"allocation": "equal"})],
)
def test_an_objective_gets_the_rates_of_its_allocation(allocation, like):
    register_objective("cost", Objective(lambda r: (1 / r).sum(-1), "Cost", "s", True), allocation)
    room = Scenario(objective=like.get("objective", "min"))
    rates = evaluate(room, *PLACED, like.get("allocation", "optimal")).rates
    found = evaluate(Scenario(objective="cost"), *PLACED)
    assert (found.value, found.score) == pytest.approx(((1 / rates).sum(), -(1 / rates).sum()))
    assert evaluate(Scenario(objective="cost"), [[DEVICES] * 2] * 3, PLACED[1]).value.shape == (
        3,
        2,
    )


def test_a_channel_multiplies_the_terms_and_gets_keys_only_in_an_episode():
    register_channel("beam", beam)
    room, key = Scenario(channel="beam"), episode_keys(0, 1)
    devices, positions = np.array([DEVICES], float), np.array([PLACED[1]], float)

    def expected(keys):
        terms = channel.terms(room, devices, positions) * beam(room, devices, positions, keys)
        gains = channel.combine(room, terms)[0]
        return (optimal_shares(gains) * np.log2(1 + gains / optimal_shares(gains))).min()

    assert evaluate(room, *PLACED).score == pytest.approx(expected(None))
    options = {"devices": DEVICES, "positions": PLACED[1], "keys": key}
    played = gym.make(CONTROL, scenario=room).reset(options=options)[1]["score"]
    assert played == pytest.approx(expected(key))
    assert played < expected(None)


def test_a_channel_sees_the_antennas_in_order_from_the_feed():
    def by_rank(scenario, devices, positions, keys):
        return np.sqrt(3 * 0.5 ** np.arange(1, 4)) * np.ones((*devices.shape[:2], 1))

    register_channel("by rank", by_rank)
    found = evaluate(Scenario(channel="by rank"), DEVICES, [26, 5, 15])
    assert found.score == pytest.approx(evaluate(Scenario(coupling=0.5), *PLACED).score)


@pytest.mark.parametrize(
    "env_id", [ONE_STEP, CONTROL, TRACKING, SLOTS, "PinchingDownlinkControl-v0"]
)
@pytest.mark.parametrize(
    "fields",
    [
        {"objective": "least-power", "coupling": 0.4},
        {"objective": "efficiency", "rician_factor_db": 3, "blockage_per_m2": 0.003},
        {"objective": "fair", "channel": "beam", "position_error_m": 0.01},
    ],
    ids=lambda fields: fields["objective"],
)
def test_every_environment_takes_each_objective_and_channel(env_id, fields):
    register_objective("fair", Objective(log_rates))
    register_channel("beam", beam)
    env, envs = gym.make(env_id, **fields), gym.make_vec(env_id, 2, **fields)
    check_env(env.unwrapped, skip_render_check=True)
    env.action_space.seed(0)
    action, first = env.action_space.sample(), env.reset(seed=1)[1]
    envs.reset(seed=0)
    obs, reward, *_, info = env.step(action)
    batch = envs.step(np.array([action, action]))
    assert_allclose(batch[0][1], obs, atol=1e-6)
    assert batch[1][1] == pytest.approx(reward)
    assert reward == pytest.approx(info["score"] - first["score"] * (env_id != TRACKING))
    assert info["value"] == info["score"] * (-1 if fields["objective"] == "least-power" else 1)
    assert first.keys() == info.keys()
    assert ("powers_mw" in info) == (fields["objective"] != "fair")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rates: np.log(rates).sum(), r"must return shape \(5,\).*got shape \(\)"),
        (lambda rates: rates.sum(0), r"must return shape \(5,\).*got shape \(3,\)"),
        (lambda rates: rates[:, 0] * np.nan, "returned nan"),
        (lambda rates: rates[:, 0] + np.random.default_rng().random(), "unseeded randomness"),
        (lambda rates: rates[:, 0] / rates.max(), "mixes the rows"),
        (lambda rates: None, "must return an array of real numbers, got None"),
        (lambda rates: rates[:, 7], "raised IndexError"),
    ],
)
def test_a_faulty_objective_is_named(function, message):
    register_objective("mine", Objective(function))
    with pytest.raises(ValueError, match=f"objective='mine' .*{message}"):
        evaluate(Scenario(objective="mine"), *PLACED)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda shape, keys: np.ones(shape[1:]), r"must return shape .*got shape \(3, 3\)"),
        (lambda shape, keys: np.full(shape, np.inf), "returned inf"),
        (lambda shape, keys: np.random.default_rng().random(shape), "unseeded randomness"),
        (lambda shape, keys: np.random.default_rng(0).random(shape), "mixes the rows"),
        (lambda shape, keys: np.ones(shape) * len(keys), "raised TypeError"),
    ],
)
def test_a_faulty_channel_is_named(function, message):
    register_channel("mine", lambda s, d, x, keys: function((*d.shape[:2], x.shape[1]), keys))
    with pytest.raises(ValueError, match=f"channel='mine' .*{message}"):
        evaluate(Scenario(channel="mine"), *PLACED)


def test_a_scheme_that_draws_unseeded_numbers_is_named():
    def share(gains, objective, allocation):
        return np.ones_like(gains), np.random.default_rng().random(gains.shape)

    register_access("dice", Access(share, takes_gains=True))
    with pytest.warns(UserWarning, match="access='dice' .*unseeded randomness"):
        evaluate(Scenario(access="dice"), *PLACED)
    with pytest.raises(ValueError, match="'least-power' with access='dice' is not modelled"):
        Scenario(access="dice", objective="least-power")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: register_objective("min", Objective(log_rates)), "built-in objective"),
        (lambda: register_objective("x", log_rates), "expected a pinch_env.Objective"),
        (
            lambda: register_objective("x", Objective(log_rates), "max"),
            "choose from min, sum, equal",
        ),
        (lambda: register_objective("x", Objective(log_rates, label=None)), "label and unit"),
        (lambda: register_channel("x", 3), "expected a function"),
        (lambda: Scenario(channel="x"), "unknown channel 'x'; register your own .* --load"),
    ],
)
def test_bad_registrations(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_scenario_takes_its_objective_and_channel_to_another_process(tmp_path):
    register_objective("fair", Objective(lambda rates: np.log(rates).sum(-1)))
    register_channel("beam", beam)
    room = Scenario(objective="fair", channel="beam")
    outcome = evaluate(room, *PLACED)
    (tmp_path / "room").write_bytes(packed(room))
    (tmp_path / "outcome").write_bytes(pickle.dumps(outcome))
    code = f"""
import pickle, pinch_env
print(pickle.load(open("outcome", "rb")).score)
print(pinch_env.evaluate(pickle.load(open("room", "rb")), *{PLACED}).score)
"""
    assert python(code, cwd=tmp_path).split() == [str(outcome.score)] * 2
