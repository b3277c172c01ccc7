"""`compare` equals a user's own loop, or corrects itself, or says why not."""

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, ONE_STEP, python
from gymnasium import wrappers
from helpers import NeverOff, SearchedStart, compared, own_loop, small_room
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from pinch_bench import Trained, load_results
from pinch_bench.running.cross_check import PLAIN_NOTE
from pinch_env import LinkEstimates, PhaseTrim, Scenario
from pinch_env.episodes.tasks import KINDS
from pinch_env.presets import make_scenario

FEW_SLOTS = Scenario(n_slots=8, n_antennas=8)


DELAYED = make_scenario(preset="delayed", tracking_steps=8)


SCRIPT = """
import warnings
import numpy as np
import baselines, pinch_bench, pinch_env
from baselines.parallel import batches
{outside}
def share(channel, objective, allocation):
    {inside}
    rates = np.log2(1 + helper.GAIN * (abs(channel) ** 2).sum(axis=1)) / 3
    return np.ones_like(rates), rates

def script():
    import helper
    helper.GAIN = 0.1
    pinch_env.register_access("mine", pinch_env.Access(share))
    room = pinch_env.Scenario(access="mine")
    rooms = np.random.default_rng(0).uniform(0, 5, (2000, 3, 2))
    batches._WORTH_A_POOL_SECONDS = 0
    for jobs in (1, 2):
        with warnings.catch_warnings(record=True) as said:
            print(pinch_bench.compare(["above"], room, episodes=30, jobs=jobs)["above"].mean)
            print(baselines.solve("above", room, rooms, jobs=jobs).score.mean())
        print(len(said))

script()
"""


class Remembering(gym.ObservationWrapper):
    """Mixes in the first observation that it ever made, so it outlasts a reset."""

    first = None

    def observation(self, observation):
        self.first = observation if self.first is None else self.first
        return (observation + self.first) / 2


class DroppingOptions(gym.Wrapper):
    """Passes on only what `own_loop` needs, and resets twice."""

    def reset(self, seed=None, options=None):
        self.env.reset(seed=seed)
        return self.env.reset(options={"keys": (options or {}).get("keys")})


class Repeating(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if any(result[2:4]) else self.env.step(action)


def flat_stack(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))


def scaled(env):
    return wrappers.TransformObservation(env, lambda obs: obs / 2, env.observation_space)


class EndingOnLuck(gym.Wrapper):
    """Terminates at a step that depends on the episode."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["score"] * 1e3 % 1 > 0.8, truncated, info


def limited(env):
    return wrappers.TimeLimit(env, 3)


ANYWHERE = [
    DroppingOptions, Remembering, flat_stack, scaled, Monitor, wrappers.NormalizeReward, limited,
    EndingOnLuck,
]  # fmt: skip
# A room that hides more than the kind's preset does, and a wrapper that suits only that kind.
SPECIAL = {
    "one-step": (make_scenario(preset="uncertain"), PhaseTrim),
    "control": (Scenario(blockage_per_m2=0.005), SearchedStart),
    "tracking": (DELAYED, LinkEstimates),
    "slots": (FEW_SLOTS, NeverOff),
}


@pytest.mark.slow
@pytest.mark.parametrize("where", ["outside", "inside"])
def test_workers_see_what_the_script_set_or_are_not_used(where, tmp_path):
    (tmp_path / "helper.py").write_text("GAIN = 1000\n")
    imports = {"outside": "", "inside": "", where: "import helper"}
    here, there = np.reshape(python(SCRIPT.format(**imports), cwd=tmp_path).split(), (2, 3))
    assert here[:2].tolist() == there[:2].tolist()
    assert (here[2], there[2]) == ("0", "0" if where == "outside" else "2")


@pytest.mark.slow
def test_what_outlasts_a_reset_is_played_in_order_and_resumes(tmp_path):
    def make_env(scenario):
        return Remembering(gym.make(ONE_STEP, scenario=scenario))

    expected = own_loop(make_env(None), lambda obs, info: obs[::2], 30)
    agent = Trained(lambda obs: obs[::2], make_env)
    with pytest.warns(UserWarning, match="played one episode at a time"):
        assert compared(agent, None, 30, out=tmp_path)["mine"].mean == pytest.approx(expected)
    compared(agent, None, 30, out=tmp_path)
    again = load_results(tmp_path)
    assert (again.reused, again["mine"].messages) == (30, {PLAIN_NOTE: 30})


def test_an_unseeded_policy_is_named():
    def make_env(scenario):
        return gym.make(ONE_STEP, scenario=scenario)

    agent = Trained(lambda obs: np.random.default_rng().uniform(-1, 1, 3), make_env)
    assert "mine scores one episode differently each time" in str(compared(agent, None))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:mine is played one episode at a time")
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@settings(max_examples=8)
@given(st.booleans(), st.booleans(), st.data())
def test_compare_is_the_users_loop_for_any_stack_of_wrappers(kind, is_sb3, is_copied, data):
    env_id = kind.env_id("up")
    room, special = SPECIAL.get(kind.name, (small_room(kind), scaled))
    plain = gym.make(env_id, scenario=room).unwrapped
    others = list(ANYWHERE)
    if not plain.task.is_discrete:
        others.append(wrappers.ClipAction)
    if not (plain.task.terminates or kind.runs_in_time):  # `own_loop` must see each scored step
        others.append(Repeating)
    stack = data.draw(st.lists(st.just(special), max_size=1))
    stack += data.draw(st.lists(st.sampled_from(others), max_size=3, unique=True))
    # Together, these make the user's own loop depend on an episode that nobody chose.
    assume(not {Remembering, DroppingOptions} <= set(stack))

    def single(scenario):
        env = gym.make(env_id, scenario=scenario, **({"horizon": 4} if env_id == CONTROL else {}))
        for wrap in stack:
            env = wrap(env)
        return env

    def make_env(scenario):
        return DummyVecEnv([lambda: single(scenario)] * 3) if is_sb3 else single(scenario)

    env = single(room)
    env.action_space = plain.action_space
    model = PPO("MlpPolicy", env, seed=0, n_steps=2, batch_size=2, policy_kwargs={"net_arch": [4]})
    model.policy.action_net.weight.data *= 30
    expected = own_loop(single(room), lambda obs, info: model.predict(obs, deterministic=True)[0])
    agent = Trained(model, make_env(room) if is_copied else make_env)
    assert compared(agent, room)["mine"].mean == pytest.approx(expected, rel=1e-3)
