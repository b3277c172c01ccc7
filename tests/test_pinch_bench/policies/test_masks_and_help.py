"""A wrapper's masks count, and the table shows its help."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP
from helpers import SLOTS, NeverOff, SearchedStart, compared, own_loop
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import baselines
from pinch_bench import Trained, compare
from pinch_env import PRESETS, Scenario

FEW_SLOTS = Scenario(n_slots=8, n_antennas=8)


class ThreeMoves(gym.ActionWrapper):
    """Control, with one discrete action for all antennas."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(3)

    def action(self, action):
        return np.full(3, 0.1 * (action - 1), np.float32)

    def action_masks(self):
        return np.array([True, False, False])


def last_allowed(masks):
    return len(masks) - 1 - int(np.argmax(masks[::-1]))


class Named:
    def predict(self, observation, action_masks=None):
        return last_allowed(action_masks), None


class Keywords:
    def predict(self, observation, **kwargs):
        return last_allowed(kwargs.get("action_masks", [1])), None


class Module(torch.nn.Module):
    def forward(self, observation, action_masks):
        return torch.arange(action_masks.shape[-1]).masked_fill(~action_masks, -1).argmax(-1)


class FromInfo(gym.Wrapper):
    """Adds something to the observation."""

    def __init__(self, env, read):
        super().__init__(env)
        self.read = read

    def reset(self, **arguments):
        obs, info = self.env.reset(**arguments)
        return obs + self.read(self.env, info), info

    def step(self, action):
        obs, *rest, info = self.env.step(action)
        return obs + self.read(self.env, info), *rest, info


@pytest.mark.parametrize("policy", [Named(), Keywords(), Module()])
@pytest.mark.parametrize("vector", [None, "sb3", "sync"])
@pytest.mark.parametrize(
    ("env_id", "room", "wrap"), [(SLOTS, FEW_SLOTS, NeverOff), (CONTROL, Scenario(), ThreeMoves)]
)
def test_the_outermost_masks_count(env_id, room, wrap, vector, policy):
    def single(scenario):
        return wrap(gym.make(env_id, scenario=scenario))

    def make_env(scenario):
        loop = DummyVecEnv if vector == "sb3" else gym.vector.SyncVectorEnv
        return loop([lambda: single(scenario)] * 2) if vector else single(scenario)

    env = single(room)
    expected = own_loop(env, lambda obs, info: last_allowed(env.action_masks()))
    assert compared(Trained(policy, make_env), room)["mine"].mean == pytest.approx(expected)


def test_masks_are_not_forced_on_keywords_that_go_to_another_model():
    env = gym.make(SLOTS, scenario=FEW_SLOTS)
    model = PPO("MlpPolicy", env, seed=0)

    class Handing:
        def predict(self, observation, **kwargs):
            return model.predict(observation, **kwargs)

    expected = own_loop(env, lambda obs, info: model.predict(obs, deterministic=True)[0])
    assert compared(Trained(Handing(), env), FEW_SLOTS)["mine"].mean == pytest.approx(expected)


def test_controls_get_the_start_that_a_wrapper_chooses():
    def make_env(scenario):
        return SearchedStart(gym.make(CONTROL, scenario=scenario))

    results, env = compared(Trained(lambda obs: np.zeros(3), make_env), Scenario()), make_env(None)
    feedback = baselines.make_policy("feedback", env)
    expected = own_loop(env, lambda obs, info: feedback.predict(obs)[0])
    assert results["feedback (start=mine's)"].mean == pytest.approx(expected)
    assert results["feedback (start=mine's)"].mean >= results["mine"].mean - 1e-6
    controls = {row.policy for row in results.rankings[0].rows if row.is_control}
    assert controls == {"feedback (start=mine's)", "gradient (start=mine's)"}


@pytest.mark.parametrize(
    ("preset", "read", "knows"),
    [
        ("power", lambda env, info: info["devices"][0, 0], True),
        ("power", lambda env, info: env.unwrapped.task.rooms.devices[0, 0, 0], True),
        ("blocked", lambda env, info: info["score"], True),
        ("blocked", lambda env, info: info["devices"][0, 0], False),
        ("power", lambda env, info: info["positions"][0], False),
        ("paper", lambda env, info: info["score"], False),
    ],
)
def test_a_policy_that_is_shown_the_truth_is_marked(preset, read, knows):
    def make_env(scenario):
        return FromInfo(gym.make(CONTROL, scenario=scenario, horizon=2), read)

    results = compared(Trained(lambda obs: np.zeros(3), make_env), PRESETS[preset].scenario, 1)
    assert (results["mine"].knows_truth, "mine ‡" in str(results)) == (knows, knows)


@pytest.mark.parametrize(
    ("name", "knows"), [("backlogs", False), ("sending", False), ("score", False), ("rates", True)]
)
def test_queues_are_no_secret_in_a_room_that_hides_its_fading(name, knows):
    def make_env(scenario):
        env = gym.make("PinchingUplinkTraffic-v0", scenario=scenario)
        return FromInfo(env, lambda env, info: np.float32(np.sum(info[name])))

    room = dataclasses.replace(PRESETS["traffic"].scenario, rician_factor_db=3, tracking_steps=20)
    assert (
        compared(Trained(lambda obs: np.zeros(3), make_env), room, 1)["mine"].knows_truth == knows
    )


def test_a_wrapper_that_changes_the_room_is_refused():
    class Louder(gym.Wrapper):
        def reset(self, **arguments):
            self.unwrapped.task.scenario = Scenario(tx_power_dbm=30)
            return self.env.reset(**arguments)

    with pytest.raises(ValueError, match="a wrapper changes the room"):
        compare([Trained(lambda obs: obs[::2], lambda s: Louder(gym.make(ONE_STEP, scenario=s)))])
