"""Other people's agents earn in `compare` what they earn in a plain rollout."""

import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from conftest import CONTROL, DATA, DEVICES, ONE_STEP, TRACKING, needs_posix
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import agents
import baselines
from agents.networks.actors import torch_threads
from pinch_bench import Trained, compare, sweep
from pinch_env import PRESETS, PhaseTrim, Scenario, episode_keys

COUNT, ROOM = 5, Scenario()


MOBILE = PRESETS["mobile"].scenario


def rollout(env, act, mean_over_time=False):
    rates = []
    for key in episode_keys(0, COUNT):
        obs, _ = env.reset(options={"keys": key})
        earned, ends = [], ()
        while not any(ends):
            obs, _, *ends, info = env.step(act(obs))
            earned.append(info["min_rate"])
        rates.append(np.mean(earned) if mean_over_time else earned[-1])
    return np.mean(rates)


def vec_rollout(env, model):
    rates = []
    for key in episode_keys(0, COUNT):
        env.set_options({"keys": key})
        obs, done = env.reset(), [False]
        while not done[0]:
            obs, _, done, infos = env.step(model.predict(obs, deterministic=True)[0])
        rates.append(infos[0]["min_rate"])
    return np.mean(rates)


def scores(policies, scenario=ROOM, **more):
    results = compare(policies, scenario, episodes=COUNT, **{"jobs": 1, **more})
    assert results.failures == 0, results
    return results


def lively(env):
    """An untrained model whose actions depend strongly on what it sees."""
    model = PPO("MlpPolicy", env, seed=0, n_steps=8, batch_size=8, n_epochs=1)
    model.policy.action_net.weight.data *= 40
    return model


def acting(model):
    return torch_threads(1)(lambda obs: model.predict(obs, deterministic=True)[0])


def make(env_id, wrap=lambda env: env, **arguments):
    return lambda scenario: wrap(gym.make(env_id, scenario=scenario, **arguments))


class OneAtATime:
    """On a batch this would mix rooms up without an error."""

    def predict(self, observation):
        return observation[::2], None


class BatchesOnly:
    def predict(self, observations):
        return observations[:, ::2], None


class Counting:
    """Moves by the number of steps so far, which it keeps in its recurrent state."""

    env_id = CONTROL

    def predict(self, observation, state=None, episode_start=None):
        count = 0 if episode_start[0] else state
        return np.full(3, count / 40), count + 1


class OwnLayout(gym.Wrapper):
    def reset(self, seed=None, options=None):
        self.env.reset(seed=seed)
        return self.env.reset(options={"devices": DEVICES})


class UnpacksOne:
    def predict(self, observation):
        x1, _, x2, _, x3, _ = observation
        return np.array([x1, x2, x3]), None


SLOTS = "PinchingUplinkSlots-v0"


@pytest.mark.parametrize(
    ("make_env", "control"),
    [
        (make(ONE_STEP, lambda env: PhaseTrim(env, 2)), "above-trim (wavelengths=2)"),
        (make(ONE_STEP, allocation="equal"), None),
        (make(ONE_STEP, PhaseTrim, allocation="equal"), "above-trim (allocation=equal)"),
        (make(CONTROL, allocation="equal"), "feedback (allocation=equal)"),
        (make(CONTROL, start="uniform"), "feedback (start=uniform)"),
        (make(CONTROL, horizon=3), "gradient (horizon=3)"),
        (make(CONTROL, max_episode_steps=4), "feedback (horizon=4)"),
        (
            make(ONE_STEP, lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
            None,
        ),
        (make(CONTROL, lambda env: wrappers.FrameStackObservation(env, 3)), "feedback"),
    ],
)
def test_wrappers_and_arguments_count(make_env, control):
    model = lively(make_env(ROOM))
    results = scores({"model": model, "trained": Trained(model, make_env)})
    expected = rollout(make_env(ROOM), acting(model))
    for name in ("model", "trained"):
        assert (results[name].mean, results[name].remarks) == (pytest.approx(expected), [])
    assert results[control].is_control if control else len(results.rankings[0].rows) == 2


def test_an_equal_share_control_is_scored_with_equal_shares():
    env = gym.make(CONTROL, allocation="equal")
    expected = rollout(env, acting(baselines.make_policy("gradient", env)))
    assert scores([lively(env)])["gradient (allocation=equal)"].mean == pytest.approx(expected)


def test_a_models_environment_is_copied_to_each_room_and_left_alone(tmp_path):
    model = lively(make_vec_env(ONE_STEP, 2, wrapper_class=PhaseTrim, monitor_dir=tmp_path))
    logs = [path.read_text() for path in tmp_path.iterdir()]
    results = sweep({"model": model}, {"height": [3, 4]}, episodes=COUNT, jobs=1)
    for height, ranking in zip((3, 4), results.rankings, strict=True):
        expected = rollout(PhaseTrim(gym.make(ONE_STEP, height=height)), acting(model))
        assert ranking["model"].mean == pytest.approx(expected, abs=1e-3)
    assert "Trained with {'height': 3.0}" in str(results)
    assert [path.read_text() for path in tmp_path.iterdir()] == logs


@needs_posix
def test_a_model_in_subprocesses(tmp_path):
    env = make_vec_env(
        f"pinch_env:{CONTROL}",
        2,
        env_kwargs={"horizon": 3},
        monitor_dir=tmp_path,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "fork"},
    )
    model = lively(env)
    expected = rollout(gym.make(CONTROL, horizon=3), acting(model))
    assert scores({"model": model})["model"].mean == pytest.approx(expected, abs=1e-3)
    assert env.reset().shape == (2, 58)
    env.close()
    assert "subprocesses are closed" in str(scores([model]))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_normalised_models_use_their_frozen_statistics_or_are_refused(algorithm, tmp_path):
    def plain(scenario):
        return DummyVecEnv([lambda: gym.make(ONE_STEP, scenario=scenario)])

    small = {"n_steps": 64} if algorithm is PPO else {"buffer_size": 64}
    env, zip_file = VecNormalize(plain(ROOM)), tmp_path / "model.zip"
    model = algorithm("MlpPolicy", env, seed=0, **small).learn(64)
    model.save(zip_file)
    for bare in (zip_file, algorithm.load(zip_file)):
        with pytest.raises(ValueError, match="statistics are missing"):
            compare([bare])
    with pytest.raises(ValueError, match="new and has no statistics"):
        compare([Trained(algorithm.load(zip_file), lambda s: VecNormalize(plain(s)))])
    (tmp_path / "model").mkdir()
    env.save(file := tmp_path / "model/vecnormalize.pkl")
    loaded = Trained(algorithm.load(zip_file), lambda s: VecNormalize.load(file, plain(s)))
    count = env.obs_rms.count
    results = scores(
        {"model": model, "zip": zip_file, "loaded": loaded, "same": Trained(model, lambda s: env)}
    )
    assert (env.obs_rms.count, env.training) == (count, True)
    env.training = False
    expected = vec_rollout(env, model)
    assert [row.mean for row in results.rankings[0].rows] == pytest.approx([expected] * 4)
    assert "vecnormalize.pkl" in results["zip"].remarks[0]
    assert "but nothing in make" in str(scores([Trained(model, plain)]))


@pytest.mark.parametrize("env_id", [ONE_STEP, CONTROL])
def test_a_bare_zip_is_not_taken_for_a_normalised_one_and_says_what_is_assumed(env_id, tmp_path):
    model = TD3("MlpPolicy", gym.make(env_id), seed=0, buffer_size=40).learn(40)
    model.save(tmp_path / "td3")
    row = scores([tmp_path / "td3.zip"])["td3.zip"]
    assert row.mean == pytest.approx(rollout(gym.make(env_id), acting(model)))
    assert row.remarks[0].startswith(f"Assumed: {env_id}")


def test_zips_that_show_a_wrapper_are_refused(tmp_path):
    rescaled = wrappers.RescaleAction(gym.make(ONE_STEP), np.float32(0), np.float32(1))
    for env in (rescaled, VecFrameStack(make_vec_env(ONE_STEP), 2)):
        lively(env).save(tmp_path / "model")
        with pytest.raises(ValueError, match=r"wrapper.*pinch_bench\.Trained"):
            compare([tmp_path / "model.zip"])


def test_our_own_zips_play_as_they_were_trained(tmp_path):
    old = DATA / "b1ee725/trimmed/model.zip"
    expected = rollout(PhaseTrim(gym.make(ONE_STEP)), acting(PPO.load(old)))
    results = scores({"old": old})
    assert results["old"].mean == pytest.approx(expected)
    assert results["above-trim"].is_control
    settings = agents.Settings(
        algo="sac", env="control", horizon=3, steps=128, validation_episodes=2
    )
    agents.train(settings, tmp_path / "run")
    shutil.copy(tmp_path / "run/model.zip", tmp_path / "alone.zip")
    env = gym.make(CONTROL, horizon=3)
    model = SAC.load(tmp_path / "alone.zip", env=env)
    results = scores({"zip": tmp_path / "alone.zip", "model": model})
    for name in ("zip", "model"):
        assert results[name].mean == pytest.approx(rollout(env, acting(model)))
    assert np.abs(model.learn(4).replay_buffer.actions[:4]).max() <= 1
    assert np.abs(model.predict(env.reset()[0])[0]).max() <= 0.06 + 1e-6


def test_functions_modules_and_other_manners():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(58, 3), torch.nn.Dropout(), torch.nn.Tanh())
    policies = {"function": lambda obs: obs[::2], "one": OneAtATime(), "batches": BatchesOnly()}
    results = scores({**policies, "module": module, "counting": Counting()})
    for name in policies:
        assert results[name].mean == rollout(gym.make(ONE_STEP), lambda obs: obs[::2])
    assert module.training
    module.eval()
    expected = rollout(gym.make(CONTROL), lambda obs: module(torch.tensor(obs)).detach().numpy())
    assert results["module"].mean == pytest.approx(expected)
    moves = iter(list(range(16)) * COUNT)
    expected = rollout(gym.make(CONTROL), lambda obs: np.full(3, next(moves) / 40))
    assert results["counting"].mean == pytest.approx(expected)


def test_a_tracking_policy_is_scored_on_the_scenarios_episode():
    class Drifting:
        env_id = TRACKING

        def predict(self, observation):
            return np.ones(3), None

    expected = rollout(gym.make(TRACKING, scenario=MOBILE), lambda obs: np.ones(3), True)
    assert scores([Drifting()], MOBILE)["Drifting"].mean == pytest.approx(expected)
    short = make(TRACKING, horizon=7)
    results = scores({"short": Trained(Drifting(), short)}, ROOM)
    assert results["short"].mean == pytest.approx(rollout(short(ROOM), lambda obs: np.ones(3)))
    assert "only its last placement counts" in str(results)
    assert results[f"feedback (env={TRACKING}, horizon=7)"].is_control


def test_a_one_step_model_follows_moving_devices():
    results = scores({"mine": Trained(OneAtATime(), make(ONE_STEP)), "above": "above"}, MOBILE)
    assert results["mine"].mean == pytest.approx(results["above"].mean, abs=1e-3)


@pytest.mark.parametrize(
    "make_env",
    [
        make(ONE_STEP, OwnLayout),
        make(ONE_STEP, lambda env: wrappers.TransformReward(env, lambda reward: 99)),
        lambda scenario: gym.make_vec(ONE_STEP, 3, scenario=scenario),
        lambda scenario: gym.make_vec(ONE_STEP, 3, "sync", scenario=scenario),
        lambda scenario: agents.make_vec_env(ONE_STEP, 3, scenario=scenario),
    ],
)
def test_the_test_episodes_and_our_physics_count_whatever_the_wrappers_do(make_env):
    expected = rollout(gym.make(ONE_STEP), lambda obs: obs[::2])
    assert scores({"mine": Trained(OneAtATime(), make_env)})["mine"].mean == expected


def test_a_make_env_that_ignores_its_scenario_is_refused():
    with pytest.raises(ValueError, match=r"made a room with \{'height': 3.0\}"):
        compare([Trained(OneAtATime(), lambda scenario: gym.make(ONE_STEP))], Scenario(height=4))


@pytest.mark.slow
def test_a_trained_in_a_file_runs_on_workers_and_solves(pinch, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import gymnasium as gym, pinch_bench, pinch_env\n"
        f"def make_env(s):\n    return pinch_env.PhaseTrim(gym.make({ONE_STEP!r}, scenario=s))\n"
        "agent = pinch_bench.Trained(lambda obs: obs[::2], make_env)\n"
    )
    (tmp_path / "room.csv").write_text("x,y\n4,1\n15.5,-3\n27,4.5\n")
    expected = rollout(PhaseTrim(gym.make(ONE_STEP)), lambda obs: obs[::2])
    ran = pinch(f"compare --policy mine.py:agent --episodes {COUNT} --jobs 2")
    assert ran.out.count(f" {expected:.3f} [") == 2  # beside its control, which it equals
    rate = baselines.solve("above-trim", ROOM, DEVICES).min_rate
    assert f"Min rate {rate:.2f}" in pinch("solve room.csv --policy mine.py:agent").out


def test_a_bound_policy_takes_each_room_of_a_sweep():
    policy = baselines.make_policy("search", gym.make(ONE_STEP))
    policies = {"search": "search", "made": policy, "trained": Trained(policy, make(ONE_STEP))}
    for ranking in sweep(policies, {"height": [3, 4]}, episodes=COUNT, jobs=1).rankings:
        assert [row.ratio for row in ranking.rows] == pytest.approx([1, 1, 1])


def test_predicting_in_another_room_warns(recwarn):
    low, high = gym.make(ONE_STEP), gym.make(ONE_STEP, height=4)
    policy, obs = baselines.make_policy("search", low), low.reset(seed=0)[0]
    other = high.reset(seed=0)[0]
    policy.predict(obs)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"room with \{'height': 4.0\}"):
        policy.predict(other)
    with pytest.warns(UserWarning, match="assumes the one it was trained in"):
        agents.load("pretrained").predict(other)


def test_users_policies_of_every_kind(pinch, tmp_path):
    (tmp_path / "my_solvers.py").write_text(
        "def over(scenario, devices):\n    return devices[:, 0]\n"
    )
    models = {
        "ppo": PPO("MlpPolicy", gym.make(CONTROL)),
        "sac": SAC("MlpPolicy", gym.make(ONE_STEP), buffer_size=1),
    }
    for name, model in models.items():
        model.save(tmp_path / name)
    policies = {"above": "above", "module": "my_solvers:over", "object": UnpacksOne(), **models}
    results = compare(
        {**policies, "ppo file": "ppo.zip", "sac file": "sac.zip"}, episodes=8, jobs=1
    )
    assert results.failures == 0
    for name in ("module", "object"):
        assert results[name].ratio == pytest.approx(1, abs=1e-3)
    for name in models:
        assert results[f"{name} file"].mean == results[name].mean
    assert results["gradient"].is_control
    for flags, message in [
        ("--policy sac.zip --n-devices 4", "observations of shape (6,)"),
        ("--policy my_solvers:under", "has no attribute 'under'"),
        ("--policy scaa", "unknown policy 'scaa'; choose from sca,"),
        ("--policy above --policy above", "given twice"),
        ("--policy above --episodes 0", "episodes must be from 1"),
        ("--policy above --reference sca", "unknown reference 'sca'"),
    ]:
        ran = pinch(f"compare --out out {flags}")
        assert (ran.code, message in ran.err) == (2, True), ran.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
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
