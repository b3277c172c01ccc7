"""`PhaseTrim` and `LinkEstimates`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP, TRACKING
from helpers import compared, own_loop

import agents
import baselines
from pinch_bench import Trained, compare
from pinch_env import PRESETS, LinkEstimates, PhaseTrim, Scenario, episode_keys
from pinch_env.presets import make_scenario

DELAYED = make_scenario(preset="delayed", tracking_steps=8)


POWER = PRESETS["power"].scenario


def test_phase_trim_stays_in_its_window_and_never_hurts():
    plain = gym.make_vec(ONE_STEP, 40)
    trimmed, single = PhaseTrim(gym.make_vec(ONE_STEP, 40), 2), PhaseTrim(gym.make(ONE_STEP), 2)
    plain.action_space.seed(0)
    actions = plain.action_space.sample()
    for env in (plain, trimmed, single):
        env.reset(seed=5)
    before, after = plain.step(actions), trimmed.step(actions)
    assert (after[1] > before[1] - 1e-3).all()
    assert after[1].mean() > 1.1 * before[1].mean()
    assert (
        np.abs(after[4]["positions"] - before[4]["positions"]).max() < 2.001 * Scenario().wavelength
    )
    assert single.step(actions[0])[1] == pytest.approx(after[1][0])
    with pytest.raises(ValueError, match="PhaseTrim wraps"):
        PhaseTrim(gym.make(CONTROL))


def test_above_behind_phase_trim_is_the_control():
    env = PhaseTrim(gym.make(ONE_STEP))
    obs, info = env.reset(seed=0)
    reward = env.step(baselines.make_policy("above", env).predict(obs)[0])[1]
    assert reward == pytest.approx(
        baselines.solve("above-trim", Scenario(), info["devices"]).min_rate
    )
    assert pickle.loads(pickle.dumps(env)).step([0, 0.3, 0.6])[1] == env.step([0, 0.3, 0.6])[1]


@pytest.mark.parametrize("room", [DELAYED, POWER])
@pytest.mark.parametrize("way", ["copied", "made", "bound", "unbound"])
def test_links_are_estimated_once_and_for_the_room_that_is_played(way, room):
    env_id = TRACKING if room is DELAYED else CONTROL
    name = "pretrained-delayed" if room is DELAYED else "generalist"
    bare = gym.make(env_id, scenario=room)
    agent = agents.load(name, bare)
    expected = own_loop(bare, lambda obs, info: agent.predict(obs)[0], 2)

    def make_env(scenario):
        return LinkEstimates(gym.make(env_id, scenario=scenario))

    if way in ("copied", "made"):
        elsewhere = make_env(make_scenario(room, latency_s=0, sensing="links"))
        trained = Trained(agents.load(name), elsewhere if way == "copied" else make_env)
        found = compared(trained, room, 2)["mine"].mean
    else:
        env = make_env(room)
        agent = agents.load(name, env if way == "bound" else bare)
        found = own_loop(env, lambda obs, info: agent.predict(obs)[0], 2)
    assert found == pytest.approx(expected, abs=2e-3)


def test_estimates_and_policies_forget_the_last_episode():
    env, key = LinkEstimates(gym.make(TRACKING, scenario=DELAYED)), {"keys": episode_keys(0, 1)}
    first = env.reset(options=key)[0]
    env.step(np.zeros(3))
    assert np.array_equal(env.reset(options=key)[0], first)

    env = gym.make(TRACKING, scenario=DELAYED)
    policy = baselines.make_policy("feedback", env)
    first = policy.predict(env.reset(options=key)[0])[0]
    policy.predict(env.step(first)[0])
    assert np.array_equal(policy.predict(env.reset(options=key)[0], None, [True])[0], first)


def test_what_cannot_sit_behind_estimates_or_be_copied_is_refused():
    env = LinkEstimates(gym.make(CONTROL, scenario=POWER))
    with pytest.raises(ValueError, match="has LinkEstimates already"):
        LinkEstimates(env)
    with pytest.raises(ValueError, match="filter reads the measurements"):
        baselines.make_policy("filter", env)
    with pytest.raises(ValueError, match="other observations or actions"):
        compare([Trained(lambda obs: np.zeros(3), gym.make(CONTROL))], POWER)
