import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from conftest import CONTROL, DEVICES, ENV_IDS, ONE_STEP, TRACKING, python
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import vector as wrappers
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common import env_checker

import baselines
from pinch_env import LinkEstimates, PhaseTrim, Scenario, evaluate
from pinch_env.physics import channel

EFFECTS = {"waveguide_loss_db_per_m": 0.08, "position_error_m": 0.02, "blockage_per_m2": 0.005}


def short(env_id):
    return {} if env_id == ONE_STEP else {"horizon": 3}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("effects", [{}, EFFECTS])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_both_checkers_pass_without_a_warning(env_id, effects):
    check_env(gym.make(env_id, n_devices=2, n_antennas=4, **effects).unwrapped)
    env_checker.check_env(gym.make(env_id, **effects))


def test_a_step_is_the_worked_example():
    env = gym.make(ONE_STEP)
    obs, info = env.reset(options={"devices": DEVICES})
    assert_allclose(obs, [4 / 15 - 1, 0.2, 0.5 / 15, -0.6, 0.8, 0.9], atol=1e-7)
    assert_array_equal(info["devices"], DEVICES)
    action = np.array([26, 5, 15]) / 15 - 1
    _, reward, terminated, truncated, info = env.step(action)
    assert (reward, terminated, truncated) == (pytest.approx(2.938025121), True, False)
    assert_allclose(info["positions"], [5, 15, 26])
    assert (
        set(info)
        == set(env.reset()[1])
        == {"devices", "positions", "shares", "rates", "min_rate", "sum_rate", "score"}
    )
    equal = gym.make(ONE_STEP, allocation="equal")
    equal.reset(options={"devices": DEVICES})
    assert equal.step(action)[1] == pytest.approx(2.769004617)


def test_actions_are_clipped_and_spaced():
    env = gym.make(ONE_STEP, min_spacing=1).unwrapped
    env.reset(seed=0)
    assert_allclose(env.step([0, 7, 0])[4]["positions"], [14.5, 15.5, 30])


def test_spawned_workers_need_no_import():
    code = f"""
import functools, gymnasium as gym
make = functools.partial(gym.make, "pinch_env:{ONE_STEP}")
env = gym.vector.AsyncVectorEnv([make, make], context="spawn")
print(env.reset(seed=3)[0][1].tolist())
env.close()
"""
    assert python(code).strip() == str(gym.make(ONE_STEP).reset(seed=4)[0].tolist())


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_copies_go_on_as_the_original(env_id):
    env = gym.make(env_id, render_mode="rgb_array", **EFFECTS)
    env.reset(seed=1)
    env.render()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    action = env.action_space.sample()
    expected = env.step(action), env.reset()
    for twin in twins:
        assert data_equivalence((twin.step(action), twin.reset()), expected, exact=True)


def test_layouts_are_uniform_and_not_the_action_spaces_numbers():
    env = gym.make_vec(ONE_STEP, 4000)
    env.action_space.seed(0)
    obs, _ = env.reset(seed=0)
    assert_allclose(np.quantile(obs, [0.1, 0.5, 0.9], axis=0).T, [[-0.8, 0, 0.8]] * 6, atol=0.05)
    together = np.corrcoef(np.hstack([obs, env.action_space.sample(), env.reset()[0]]).T)
    assert np.abs(together - np.eye(15)).max() < 0.06


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan, 0], "finite, got nan"),
        ([0, 0], r"shape \(3,\).*\(2,\)"),
        ("up", "real numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(env_id, action, message):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step([0.1] * 3), twin.step([0.1] * 3), exact=True)


def test_bad_arguments_are_named():
    for arguments, message in [
        ({"n_device": 3}, "unknown scenario field 'n_device'"),
        ({"preset": "windy"}, "'windy'; choose from paper"),
        ({"preset": "mobile"}, TRACKING),
        ({"allocation": "best"}, "optimal, equal"),
    ]:
        with pytest.raises(ValueError, match=message):
            gym.make(ONE_STEP, **arguments)
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(ONE_STEP, frameskip=1)
    with pytest.raises(ValueError, match="unknown reset option 'device'"):
        gym.make(ONE_STEP).reset(options={"device": DEVICES})


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_frames_show_antennas_and_devices(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.float32([-0.9, 0, 0.9]))
    frame = env.render()
    assert frame.dtype == np.uint8
    assert (frame != before).any()
    for colour in ([0xD5, 0x5E, 0], [0, 0x72, 0xB2]):
        assert (frame[60:] == colour).all(axis=-1).sum() > 50  # below the legend


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode)[:2])
@pytest.mark.parametrize("effects", [{}, EFFECTS])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_native_vector_env_matches_gymnasiums_loop(env_id, effects, mode):
    settings = {"n_devices": 2, **short(env_id), **effects}
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **settings)
    looped = gym.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **settings)
    assert native.metadata["autoreset_mode"] is mode

    def same(ours, theirs):
        assert ours.keys() == theirs.keys()
        for key, value in ours.items():
            if isinstance(value, dict):
                same(value, theirs[key])
            else:
                assert_allclose(value, np.stack(theirs[key]), atol=1e-6)

    assert_array_equal(native.reset(seed=11)[0], looped.reset(seed=11)[0])
    for _ in range(9):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), looped.step(actions)
        same(dict(enumerate(ours)), dict(enumerate(theirs)))
        same(our_info, their_info)


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_vector_wrappers_work(mode):
    env = wrappers.RecordEpisodeStatistics(gym.make_vec(ONE_STEP, 4, autoreset_mode=mode))
    if mode == "next-step":  # Gymnasium's observation wrappers accept no other
        env = wrappers.NormalizeObservation(env)
    env = wrappers.DictInfoToList(wrappers.ClipAction(wrappers.NormalizeReward(env)))
    env.reset(seed=0)
    infos = env.step(np.zeros((4, 3), np.float32))[4]
    for info in infos:
        assert info["episode"]["r"] == info.get("final_info", info)["min_rate"] > 0


def test_the_control_return_is_the_gain_in_min_rate_and_the_end_truncates():
    env = gym.make(CONTROL, horizon=5, start="uniform").unwrapped
    _, first = env.reset(seed=2)
    assert_allclose(first["positions"], [5, 15, 25])
    steps = [env.step(env.action_space.sample()) for _ in range(5)]
    last = steps[-1][4]
    assert [step[2:4] for step in steps] == [(False, False)] * 4 + [(False, True)]
    assert sum(step[1] for step in steps) == pytest.approx(last["min_rate"] - first["min_rate"])
    assert last["min_rate"] == evaluate(Scenario(), last["devices"], last["positions"]).min_rate
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(3))


def test_moves_span_a_sliver_of_a_wavelength_to_metres():
    env, wavelength = gym.make(CONTROL), Scenario().wavelength
    env.reset(options={"positions": [5, 15, 25]})
    moved = env.step(np.float32([0.02, -0.19, 1]))[4]["positions"] - [5, 15, 25]
    assert_allclose(moved / wavelength, [1 / 26, -1 / 2, 256], rtol=0.01)


def test_the_control_observation_is_as_documented():
    scenario, devices, x = Scenario(n_antennas=2), np.array(DEVICES), np.array([5.0, 20])
    obs, _ = gym.make(CONTROL, scenario=scenario).reset(
        options={"devices": devices, "positions": x}
    )
    terms = channel.terms(scenario, devices, x)
    total = terms.sum(axis=1, keepdims=True)
    against = [3 * terms * np.exp(-1j * np.angle(sums)) for sums in (total, total - terms)]
    cosines = (x - devices[:, :1]) / channel.distances(scenario, devices, x)
    pairs = np.stack([part for each in against for part in (each.real, each.imag)] + [cosines], -1)
    snr = np.log10(channel.gains(scenario, devices, x)) / 10
    assert_allclose(obs[6:], [*(x / 15 - 1), *snr, *pairs.ravel(), -1], atol=1e-6)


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


def test_a_step_may_be_tried_again_and_what_it_returns_may_be_changed():
    edited, plain = gym.make(ONE_STEP).unwrapped, gym.make(ONE_STEP).unwrapped
    np.testing.assert_equal(edited.reset(seed=0), plain.reset(seed=0))
    for action in np.random.default_rng(0).uniform(-1.2, 1.2, (70, 3)):
        for each in (action, action[[0, 0, 1]]):  # the second needs the projection
            first = edited.step(each)
            np.testing.assert_equal(first, plain.step(each))
            first[-1]["devices"][:] = first[-1]["positions"][:] = first[0][:] = 0
        np.testing.assert_equal(edited.task.last_scored(), plain.task.last_scored())
        np.testing.assert_equal(edited.reset(), plain.reset())


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize(
    ("env_id", "settings", "wrap"),
    [
        (ONE_STEP, {"position_error_m": 0.02}, PhaseTrim),
        (CONTROL, {"preset": "blocked", "horizon": 3, "start": "random"}, None),
        (CONTROL, {"preset": "power", "horizon": 3}, LinkEstimates),
        (TRACKING, {"preset": "delayed", "horizon": 4}, LinkEstimates),
        ("PinchingUplinkSlots-v0", {"n_slots": 3, "position_error_m": 0.02, "horizon": 4}, None),
    ],
)
def test_some_episodes_may_be_reset_as_in_gymnasiums_loop(env_id, settings, wrap, mode):
    native = (wrap or (lambda env: env))(gym.make_vec(env_id, 4, autoreset_mode=mode, **settings))
    looped = gym.make_vec(
        env_id, 4, "sync", {"autoreset_mode": mode}, [wrap] if wrap else [], **settings
    )

    def same(ours, theirs):
        for one, other in zip(ours[:-1], theirs[:-1], strict=True):
            assert_allclose(one, other, atol=1e-5)
        for name in theirs[-1].keys() - {"final_obs", "final_info"}:
            assert_allclose(ours[-1][name], theirs[-1][name], atol=1e-5, err_msg=name)

    rng = np.random.default_rng(0)
    native.action_space.seed(0)
    same(native.reset(seed=3), looped.reset(seed=3))
    for step in range(14):
        actions = native.action_space.sample()
        same(result := native.step(actions), looped.step(actions))
        rows = rng.random(4) < 0.25
        rows |= (result[2] | result[3]) & (mode is gym.vector.AutoresetMode.DISABLED)
        if rows.any():
            more = {"devices": DEVICES} if step % 3 == 0 else {}
            seed = step if step % 4 == 1 else None
            same(
                *(
                    e.reset(seed=seed, options={"reset_mask": rows, **more})
                    for e in (native, looped)
                )
            )


def test_without_autoreset_an_ended_episode_must_be_reset():
    env = gym.make_vec(ONE_STEP, 2, autoreset_mode="disabled")
    with pytest.raises(gym.error.ResetNeeded, match="first reset"):
        env.reset(options={"reset_mask": np.array([True, False])})
    env.reset()
    env.step(np.zeros((2, 3)))
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded, match="1 episode"):
        env.step(np.zeros((2, 3)))
    with pytest.raises(ValueError, match="reset_mask must be 2 truth values"):
        env.reset(options={"reset_mask": [0, 1]})


def test_the_mask_in_info_is_one_that_the_action_space_takes():
    env = gym.make("PinchingUplinkSlots-v0", n_slots=4, n_antennas=1)
    assert env.reset(seed=0)[1]["action_mask"].all()
    mask = env.step(2)[4]["action_mask"]
    assert {env.action_space.sample(mask=mask) for _ in range(50)} == {2, 4}
    envs = gym.make_vec("PinchingUplinkSlots-v0", 2, n_slots=4, n_antennas=1)
    envs.reset(seed=0)
    masks = envs.step([2, 0])[4]["action_mask"]
    assert_array_equal(masks, envs.unwrapped.action_masks())
    assert envs.action_space.sample(mask=tuple(masks))[1] in (0, 4)
