"""An expert inside the episode."""

import csv

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP
from gymnasium.utils.env_checker import check_env

import baselines
from baselines import Regret
from pinch_bench import compare
from pinch_env import GroupBaseline, episode_keys
from pinch_env.episodes.tasks import KINDS
from pinch_env.presets import make_scenario

ROOMS = {
    "slots": {"n_slots": 6, "n_antennas": 3},
    "tracking": {"tracking_steps": 5, "latency_s": 0.02},
    "traffic": {"tracking_steps": 12},
}
EXPERTS = {"slots": "greedy", "traffic": "mpc", "tracking": "feedback"}
MODES = ("next-step", "same-step", "disabled")


def room_of(kind):
    return make_scenario(preset=kind.preset, **ROOMS.get(kind.name, {}))


def played(env, act, **reset):
    observation, info = env.reset(**reset)
    steps = []
    while not steps or not any(steps[-1][2:4]):
        steps.append(env.step(act(observation, info)))
        observation, *_, info = steps[-1]
    return [step[1] for step in steps], [step[4] for step in steps]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_expert_earns_nothing_and_an_agent_its_shortfall(kind):
    name = EXPERTS.get(kind.name, "search")
    plain = gym.make(kind.env_id("up"), scenario=room_of(kind))
    policy = baselines.make_policy(name, plain)
    own = played(plain, lambda observation, info: policy.predict(observation)[0], seed=3)[0]
    env = Regret(gym.make(kind.env_id("up"), scenario=room_of(kind)), name, reward=True)
    rewards, infos = played(env, lambda observation, info: info["expert_action"], seed=3)
    assert (np.any(rewards), np.any(own)) == (False, True)
    assert [info["expert_reward"] for info in infos] == own

    action = 6 if kind.name == "slots" else np.full(3, 0.2)  # with slots it stops at once
    rewards, infos = played(env, lambda *_: action, seed=3)
    assert sum(rewards) == pytest.approx(
        sum(played(plain, lambda *_: action, seed=3)[0]) - sum(own)
    )
    assert rewards == [-info["regret"] for info in infos]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_vector_environment_agrees_with_single_ones(kind, mode):
    name = {"slots": "greedy", "traffic": "anticipate"}.get(kind.name, "above")
    arguments = {"scenario": room_of(kind)} | (
        {"horizon": 4} if "horizon" in kind.arguments else {}
    )
    native = Regret(
        gym.make_vec(kind.env_id("up"), 3, autoreset_mode=mode, **arguments), name, True
    )
    singles = gym.vector.SyncVectorEnv(
        [lambda: Regret(gym.make(kind.env_id("up"), **arguments), name, True)] * 3,
        autoreset_mode=native.metadata["autoreset_mode"],
    )
    native.action_space.seed(0)
    for env in (native, singles):
        env.reset(seed=0)
    for _ in range(14):
        actions = native.action_space.sample()
        mine, theirs = native.step(actions), singles.step(actions)
        np.testing.assert_allclose(mine[1], theirs[1], atol=1e-9)
        np.testing.assert_allclose(mine[4]["regret"], -mine[1])
        np.testing.assert_allclose(mine[4]["expert_action"], theirs[4]["expert_action"], atol=1e-6)
        if mode == "disabled" and (ended := mine[2] | mine[3]).any():
            for env in (native, singles):
                env.reset(options={"reset_mask": ended})


@pytest.mark.parametrize("name", ["centred", "best-known"])
@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_an_expert_without_actions_gives_its_rewards(env_id, name):
    room = make_scenario(position_error_m=0.05, objective="least-power", n_devices=2, n_antennas=1)
    env = Regret(gym.make(env_id, scenario=room), name)
    key = {"options": {"keys": episode_keys(0, 1)}}
    start = env.reset(**key)[1]["score"]
    infos = played(env, lambda *_: np.zeros(1), **key)[1]
    value = compare([name], room, episodes=1, jobs=1)[name].mean
    assert start + sum(info["expert_reward"] for info in infos) == pytest.approx(-value)
    assert "expert_action" not in infos[0]


def test_it_passes_the_checker_and_refuses_wrappers_that_change_its_meaning():
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(Regret(gym.make(CONTROL, horizon=3), "above"), skip_render_check=True)
    for env in (
        gym.wrappers.NormalizeReward(gym.make(ONE_STEP)),
        gym.wrappers.RescaleAction(gym.make(ONE_STEP), np.float32(0), np.float32(1)),
        GroupBaseline(gym.make_vec(ONE_STEP, 4)),
    ):
        with pytest.raises(ValueError, match="put Regret inside"):
            Regret(env, "above")
    with pytest.raises(ValueError, match="--preset traffic"):
        Regret(gym.make(ONE_STEP), "anticipate")


@pytest.mark.parametrize(
    ("flags", "expert"),
    [("--network mlp", "search"), ("--preset traffic --tracking-steps 8", "anticipate")],
)
def test_training_against_an_expert_logs_the_regret(flags, expert, pinch, tmp_path):
    ran = pinch(f"train {flags} --against {expert} --steps 64 --validation-episodes 6 --out run")
    assert (ran.code, "regret" in ran.out) == (0, True), ran.err
    with (tmp_path / "run/progress.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    room = make_scenario(preset="traffic", tracking_steps=8) if "traffic" in flags else None
    results = compare([expert], room, episodes=6, split="validation", jobs=1)
    score = results.rankings[0].quantity.signed(results[expert].mean)
    assert float(row["regret"]) == pytest.approx(score - float(row["score"]))
