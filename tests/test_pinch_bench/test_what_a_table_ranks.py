"""A table says so where it answers another question than its reader may have asked."""

import contextlib
import io

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP, TRACKING

import agents
from pinch_bench import Trained, compare, sweep
from pinch_env import Scenario
from pinch_env.scenario.conditions import IdleSettingWarning

WALKING = Scenario(device_speed_mps=1, tracking_steps=10)


class Battery(gym.Wrapper):
    def reset(self, **arguments):
        self.charge = 4.0
        return self.env.reset(**arguments)

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.charge -= np.abs(action).sum()
        return observation, reward * (self.charge > 0), *rest


class Toll(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 10 * bool(np.any(action)), *rest


def remarks(wrapper, env_id, room, **policies):
    def make_env(scenario):
        return wrapper(gym.make(env_id, scenario=scenario))

    trained = {name: Trained(act, make_env) for name, act in policies.items()}
    results = compare(trained, room, episodes=12, jobs=1)
    return {name: " ".join(results[name].remarks) for name in policies}


def test_a_battery_in_a_wrapper_is_named():
    found = remarks(Battery, TRACKING, WALKING, busy=lambda o: o[:3], still=lambda o: np.zeros(3))
    assert "order the episodes otherwise than the score" in found["busy"]
    assert "order the episodes" not in found["still"]


def test_a_cost_that_only_reorders_the_policies_is_named():
    found = remarks(Toll, ONE_STEP, Scenario(), above=lambda o: o[::2], none=lambda o: np.zeros(3))
    assert all("order the policies otherwise" in each for each in found.values())


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_scaled_rewards_need_no_remark(env_id):
    def scaled(env):
        return gym.wrappers.TransformReward(env, lambda reward: 100 * reward - 7)

    assert "rewards" not in remarks(scaled, env_id, Scenario(), mine=lambda o: o[:3] / 9)["mine"]


def test_training_that_added_nothing_is_named(pinch):
    ran = pinch(
        "train --network mlp --steps 64 --set n_envs=8 --set n_steps=8 --set batch_size=64 "
        "--set learning_rate=1e-12 --validation-episodes 4 --out run"
    )
    assert "Training added nothing" in ran.out
    agent = agents.load("run")
    wrapped = Trained(agent, lambda scenario: gym.make(ONE_STEP, scenario=scenario))
    results = compare({"a": "run", "b": wrapped}, episodes=2, jobs=1)
    assert all("Training added nothing" in results[name].remarks[0] for name in "ab")
    agent.history[-1]["score"] += 1
    assert not agent.remarks(Scenario())


def test_a_speed_beyond_the_actions_reach_is_named(recwarn):
    gym.make(TRACKING, antenna_speed_mps=2.7, step_seconds=1)
    gym.make("PinchingUplinkTraffic-v0", antenna_speed_mps=10, step_seconds=1)
    assert not recwarn
    with pytest.warns(IdleSettingWarning, match="acts only up to 2.74 m/s"):
        gym.make_vec(TRACKING, 2, antenna_speed_mps=10, step_seconds=1)
    room = Scenario(device_speed_mps=1, tracking_steps=3, step_seconds=1, carrier_hz=140e9)
    results = sweep(["above"], {"antenna_speed_mps": [0.1, 2]}, room, episodes=2, jobs=1)
    assert "acts only up to 0.548 m/s" in str(results)
    assert "acts only up to" in agents.Settings(room).idle_settings()[0]


@pytest.mark.parametrize("encoding", ["cp936", "cp437", "ascii", "utf-8"])
def test_printed_results_are_plain_text_in_any_code_page(encoding):
    room = Scenario(position_error_m=0.02)
    results = compare({"my_agent ☃": "above", "b": "best-known"}, room, episodes=3, jobs=1)
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream):
        print(results)
    printed = stream.buffer.getvalue().decode(encoding)
    assert ("my_agent ☃" if encoding == "utf-8" else r"my_agent \u2603") in printed
    assert r"my\_agent" in results.table().markdown()
