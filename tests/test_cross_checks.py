"""`compare` equals a user's own loop whatever the wrappers, or corrects itself, or says why not."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP, TRACKING, python
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import baselines
from pinch_bench import Trained, compare, load_results
from pinch_bench.running.cross_check import PLAIN_NOTE
from pinch_env import PRESETS, LinkEstimates, PhaseTrim, Scenario, episode_keys
from pinch_env.presets import make_scenario

SLOTS, COUNT = "PinchingUplinkSlots-v0", 4
FEW_SLOTS = Scenario(n_slots=8, n_antennas=8)
DELAYED = make_scenario(preset="delayed", tracking_steps=8)
POWER = PRESETS["power"].scenario


def own_loop(env, act, count=COUNT):
    """`act` gets the observation and the info."""
    scores = []
    for key in episode_keys(0, count):
        obs, info = env.reset(options={"keys": key})
        earned, ends = [], ()
        while not any(ends):
            obs, _, *ends, info = env.step(act(obs, info))
            earned.append(info["score"])
        scores.append(np.mean(earned) if "Tracking" in env.unwrapped.spec.id else earned[-1])
    return np.mean(scores)


def compared(policy, scenario, count=COUNT, **more):
    results = compare({"mine": policy}, scenario, episodes=count, **{"jobs": 1, **more})
    assert results.failures == 0, results
    return results


class NeverOff(gym.Wrapper):
    def action_masks(self):
        return np.append(~self.active, self.active.sum() > 2)

    def reset(self, **arguments):
        obs, info = self.env.reset(**arguments)
        self.active = info["active"]
        return obs, info

    def step(self, action):
        *rest, info = self.env.step(action)
        self.active = info["active"]
        return *rest, info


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


SCRIPT = """
import warnings
import numpy as np
import baselines, pinch_bench, pinch_env
from baselines import batches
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


@pytest.mark.parametrize("where", ["outside", "inside"])
def test_workers_see_what_the_script_set_or_are_not_used(where, tmp_path):
    (tmp_path / "helper.py").write_text("GAIN = 1000\n")
    imports = {"outside": "", "inside": "", where: "import helper"}
    here, there = np.reshape(python(SCRIPT.format(**imports), cwd=tmp_path).split(), (2, 3))
    assert here[:2].tolist() == there[:2].tolist()
    assert (here[2], there[2]) == ("0", "0" if where == "outside" else "2")


class SearchedStart(gym.Wrapper):
    def reset(self, seed=None, options=None):
        devices = self.env.reset(seed=seed, options=options)[1]["devices"]
        start = baselines.solve("search", self.unwrapped.scenario, devices).positions
        return self.env.reset(options={**(options or {}), "devices": devices, "positions": start})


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


def test_a_wrapper_that_changes_the_room_is_refused():
    class Louder(gym.Wrapper):
        def reset(self, **arguments):
            self.unwrapped.task.scenario = Scenario(tx_power_dbm=30)
            return self.env.reset(**arguments)

    with pytest.raises(ValueError, match="a wrapper changes the room"):
        compare([Trained(lambda obs: obs[::2], lambda s: Louder(gym.make(ONE_STEP, scenario=s)))])


class Remembering(gym.ObservationWrapper):
    """Mixes in the first observation that it ever made, so it outlasts a reset."""

    first = None

    def observation(self, observation):
        self.first = observation if self.first is None else self.first
        return (observation + self.first) / 2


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


def test_failing_on_every_episode_is_no_success(pinch, tmp_path):
    (tmp_path / "mine.py").write_text("def place(scenario, devices):\n    return [1, 1, 1]\n")
    for line in ("compare", "sweep --vary height=3,4"):
        ran = pinch(f"{line} --policy mine.py:place --policy above --episodes 2 --jobs 1")
        assert (ran.code, "above" in ran.out) == (1, True)
        assert "mine.py:place failed on every episode" in ran.err


def test_a_folder_takes_further_policies_and_keeps_its_work(tmp_path):
    grid = {"episodes": 3, "jobs": 1, "out": tmp_path}
    before = compare(["above"], **grid)["above"]
    after = compare(["search", "above"], **grid)
    assert (after.reused, after["above"].seconds) == (3, before.seconds)
    assert after["search"].mean == compare(["search"], episodes=3, jobs=1)["search"].mean
    with pytest.raises(ValueError, match="other settings"):
        compare(["search"], **grid)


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


ANYWHERE = [DroppingOptions, Remembering, flat_stack, scaled, Monitor, wrappers.NormalizeReward]
SLIDING = [*ANYWHERE, wrappers.ClipAction]
STACKS = {
    ONE_STEP: (make_scenario(preset="uncertain"), [PhaseTrim], SLIDING),
    CONTROL: (Scenario(blockage_per_m2=0.005), [SearchedStart], [*SLIDING, Repeating]),
    TRACKING: (DELAYED, [LinkEstimates], SLIDING),
    SLOTS: (FEW_SLOTS, [NeverOff], [*ANYWHERE, lambda env: wrappers.TimeLimit(env, 3)]),
}


@pytest.mark.filterwarnings("ignore:mine is played one episode at a time")
@settings(max_examples=30)
@given(st.sampled_from(list(STACKS)), st.booleans(), st.booleans(), st.data())
def test_compare_is_the_users_loop_for_any_stack_of_wrappers(env_id, is_sb3, is_copied, data):
    room, innermost, others = STACKS[env_id]
    stack = data.draw(st.lists(st.sampled_from(innermost), max_size=1))
    stack += data.draw(st.lists(st.sampled_from(others), max_size=3, unique=True))

    def single(scenario):
        env = gym.make(env_id, scenario=scenario, **({"horizon": 4} if env_id == CONTROL else {}))
        for wrap in stack:
            env = wrap(env)
        return env

    def make_env(scenario):
        return DummyVecEnv([lambda: single(scenario)] * 3) if is_sb3 else single(scenario)

    env = single(room)
    env.action_space = gym.spaces.Box(-1, 1, (3,)) if env_id != SLOTS else env.action_space
    model = PPO("MlpPolicy", env, seed=0, n_steps=2, batch_size=2, policy_kwargs={"net_arch": [4]})
    model.policy.action_net.weight.data *= 30
    expected = own_loop(single(room), lambda obs, info: model.predict(obs, deterministic=True)[0])
    agent = Trained(model, make_env(room) if is_copied else make_env)
    assert compared(agent, room)["mine"].mean == pytest.approx(expected, rel=1e-3)
