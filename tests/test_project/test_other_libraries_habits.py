"""What pickle, Gymnasium, Stable-Baselines3 and Numba expect, or leave behind."""

import os
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, ONE_STEP, needs_posix, python
from stable_baselines3 import PPO, SAC, TD3

import agents
import baselines
import pinch_env
from pinch_env import ChannelActions, Interval, LinkEstimates, PhaseTrim, Problem, Scenario
from pinch_env.scenario.tables import OBJECTIVES

pytestmark = pytest.mark.usefixtures("registered")


def register_constant():
    problem = Problem(
        lambda state: np.full(len(state.devices), state.scenario.parameters["k"]),
        parameters={"k": 1.0, "R": 2},
        variables=lambda scenario: {"p": Interval(0, 1, scenario.parameters["R"])},
    )
    pinch_env.register_objective("constant", problem)


def test_a_scenario_gives_a_problems_default_parameters():
    register_constant()
    room = Scenario(objective="constant")
    assert (room.n_actions, room.parameters.get("R"), room.parameters.get("other", 7)) == (5, 2, 7)
    assert dict(room.parameters) == {}
    assert pickle.loads(pickle.dumps(room)).parameters["k"] == 1
    assert baselines.solve("centred", room, [[4, 1], [9, 2], [20, 0]]).value == 1


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point", "sb3", "sb3 method"])
def test_a_curriculum_sets_a_problems_parameter(mode):
    register_constant()
    if "sb3" in mode:
        envs = agents.make_vec_env(ONE_STEP, 2, objective="constant")
    else:
        envs = gym.make_vec(ONE_STEP, 2, vectorization_mode=mode, objective="constant")
    assert list(envs.get_attr("parameters.k")) == [1, 1]
    if mode == "sb3 method":
        envs.env_method("set_wrapper_attr", "parameters.k", 2)
        assert envs.env_method("get_wrapper_attr", "parameters.k") == [2, 2]
    else:
        envs.set_attr("parameters.k", 2)
    envs.reset()
    assert envs.step(np.zeros((2, 5)))[1].tolist() == [2, 2]
    with pytest.raises(ValueError, match="unknown parameter 'typo'"):
        envs.set_attr("parameters.typo", 2)


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_an_environment_of_lambdas_can_be_pickled(env_id):
    register_constant()
    pinch_env.register_channel("flat", lambda s, d, x, keys: 1 + 0 * d[..., :1] * x[:, None])
    env = gym.make(env_id, objective="constant", channel="flat")
    env.reset(seed=0)
    pickled = pickle.dumps(env)
    del OBJECTIVES["constant"]
    assert pickle.loads(pickled).step(np.zeros(5))[4]["value"] == 1


@pytest.mark.slow
def test_spawned_workers_find_a_problem_by_its_name():
    code = f"""
import gymnasium as gym, numpy as np, pinch_env
pinch_env.register_objective("mine", pinch_env.Problem(lambda s: 0 * s.devices[:, 0, 0] + LEVEL))
LEVEL = 7
envs = gym.make_vec("{ONE_STEP}", 1, "async", {{"context": "spawn"}}, objective="mine")
envs.reset()
print(envs.step(np.zeros((1, 3)))[1][0])
envs.close()
"""
    assert float(python(code)) == 7


@pytest.mark.parametrize(
    ("wrapper", "env_id", "arguments"),
    [
        (ChannelActions, ONE_STEP, ()),
        (PhaseTrim, ONE_STEP, ()),
        (LinkEstimates, CONTROL, ()),
        (baselines.Regret, ONE_STEP, ("above",)),
    ],
)
def test_a_subclass_never_loses_its_methods_on_a_vector_environment(wrapper, env_id, arguments):
    class Renamed(wrapper):
        pass

    class Changed(wrapper):
        def step(self, action):
            return super().step(0 * action)

    assert Renamed(gym.make_vec(env_id, 2), *arguments).num_envs == 2
    with pytest.raises(ValueError, match=r"Changed has its own step.*wrappers=\[Changed\]"):
        Changed(gym.make_vec(env_id, 2), *arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(trace|Trace)")
@pytest.mark.parametrize("algo", [PPO, SAC, TD3])
def test_a_channel_policy_is_saved_and_its_network_exported(algo, tmp_path):
    room = Scenario(2, 2, access="tdma", objective="secrecy")
    fields = {"algo": algo.__name__.lower(), "steps": 64, "validation_episodes": 2}
    agents.train(agents.Settings(room, vary={"tx_power_dbm": [0, 20]}, **fields), tmp_path)
    policy = algo.load(tmp_path / "model.zip").policy
    policy.save(tmp_path / "policy.pt")
    env = gym.make("PinchingDownlink-v0", scenario=room)
    observation = env.reset(seed=0)[0]
    plain = policy.predict(observation, deterministic=True)[0]
    loaded = type(policy).load(tmp_path / "policy.pt")
    assert np.array_equal(loaded.predict(observation, deterministic=True)[0], plain)

    class Network(torch.nn.Module):  # as Stable-Baselines3's guide to exporting has it
        def __init__(self):
            super().__init__()
            self.policy = policy

        def forward(self, observations):
            found = self.policy(observations, deterministic=True)
            return found[0] if algo is PPO else found

    given = torch.tensor(observation[None])
    with pytest.warns(UserWarning, match="pass them to an environment in ChannelActions"):
        exported = torch.jit.trace(Network(), (given,))
    action = exported(given)[0].detach().numpy().clip(-1, 1)
    assert ChannelActions(env).action(action) == pytest.approx(plain, abs=1e-6)


@needs_posix
@pytest.mark.slow
def test_ctrl_c_in_a_kernel_is_a_keyboard_interrupt():
    code = """
import os, signal, threading
import baselines, pinch_env
signal.signal(signal.SIGINT, signal.default_int_handler)
room, devices = pinch_env.Scenario(5, 5), [[4, 1], [9, 2], [15, -3], [20, 0], [27, 4]]
pinch_env.kernels.compiling.compile_from_now_on()
baselines.solve("search", room, devices)
for attempt in range(24):
    try:
        threading.Timer(0.01 + attempt / 997, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            baselines.solve("search", room, devices)
    except BaseException as error:
        print(type(error).__name__)
"""
    assert python(code).split() == ["KeyboardInterrupt"] * 24


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_in_the_cache_is_compiled_anew(suffix, tmp_path):
    code = """
import numpy as np
from pinch_env.kernels import allocation, compiling
compiling.compile_from_now_on()
print(allocation.totals(np.ones((1, 3)))[1][0])
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(code, env=variables)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(b"")
    assert float(python(code, env=variables)) == 3
    assert path.stat().st_size
