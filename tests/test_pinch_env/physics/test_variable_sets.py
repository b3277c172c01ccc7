"""Each set of variables: its names, its plain numbers and those that follow the channel."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from conftest import DEVICES, ONE_STEP, layouts
from hypothesis import given
from hypothesis import strategies as st

import pinch_env
from pinch_env import (
    Beams,
    Binary,
    ChannelActions,
    Choice,
    Interval,
    Order,
    Phases,
    Power,
    Problem,
    Scenario,
    Simplex,
    evaluate,
    register_objective,
)
from pinch_env.physics.variables import VariableSet
from pinch_env.search.surfaces import state_as_seen

pytestmark = pytest.mark.usefixtures("registered")
ROOM = Scenario(3, 2, n_waveguides=4, access="tdma")


def gains(state):
    return (abs(state.channel) ** 2).sum(1)


def paths(state):
    links = state.links_to([[15, 5, 1], [15.1, 5, 1], [15.3, 5, 1]])
    incoming = links.reshape(len(links), 3, state.scenario.n_waveguides, -1).sum(-1)
    return incoming.mT[:, :, None] * np.exp(1j * state.devices[:, None, :, :1] * [1, 2, 3])


SETS = {
    "power": (Power("device"), (3,)),
    "power of links": (Power(("guide", "device")), (4, 3)),
    "power with a gain": (Power(2, gain=lambda state: gains(state)[:, :2]), (2,)),
    "beams": (Beams(("guide", "device")), (4, 3)),
    "beams in rows": (Beams(("device", "antenna")), (3, 8)),
    "one beam": (Beams("guide"), (4,)),
    "phases": (Phases(3, paths=paths), (3,)),
    "order": (Order("device"), (3,)),
    "interval": (Interval(-2, 3, "device"), (3,)),
    "decades": (Interval(1e-6, 1, "device", log=True), (3,)),
    "shares": (Simplex("device", "guide"), (4, 3)),
    "pairing": (Choice("guide", "device"), (3,)),
    "choice": (Choice("device", 5), (5,)),
    "binary": (Binary("device"), (3,)),
}


def state_in(room, count=4):
    devices = layouts(room, count)
    return state_as_seen(room, devices, room.antennas.above(room, devices))


def posed(variables, value=lambda state: gains(state).min(1), room=ROOM, **arguments):
    register_objective("mine", Problem(value, variables=variables, **arguments))
    return dataclasses.replace(room, objective="mine")


def test_every_public_set_is_tested():
    public = (getattr(pinch_env, name) for name in pinch_env.__all__)
    kinds = {each for each in public if isinstance(each, type) and issubclass(each, VariableSet)}
    assert kinds == {type(each) for each, _ in SETS.values()}


@pytest.mark.parametrize("name", SETS)
@given(seed=st.integers(0, 2**32 - 1), at_ends=st.booleans())
def test_both_kinds_of_numbers_give_members_of_the_set(name, seed, at_ends):
    declared, shape = SETS[name]
    each = declared.bound(ROOM, "x")
    state = state_in(ROOM)

    def numbers(size):
        found = np.random.default_rng(seed).uniform(-1, 1, (4, size))
        return found.round() if at_ends else found

    plain = each.decoded(numbers(each.size))
    following = each.rule.values(state, each.rule.parameters(numbers(each.rule.size)))
    for values in (plain, following):
        assert (values.shape, each.violated(values)) == ((4, *shape), "")
        np.testing.assert_allclose(1.0 * each.decoded(each.encoded(values)), values, atol=1e-9)
    own = numbers(each.rule.size)
    np.testing.assert_allclose(each.rule.numbers(each.rule.parameters(own)), own, atol=1e-9)


@pytest.mark.parametrize("name", SETS)
def test_the_wrapper_plays_each_set_by_its_own_rule(name):
    room = posed({"x": SETS[name][0]})
    rule = room.goal.variables_in(room).sets["x"].rule
    env = ChannelActions(gym.make("PinchingDownlink-v0", scenario=room))
    env.reset(seed=1)
    env.action_space.seed(1)
    action = env.action_space.sample() / 2
    info = env.step(action)[-1]
    state = state_as_seen(room, info["devices"][None], info["positions"][None])
    wanted = rule.values(state, rule.parameters(action[None, -rule.size :]))[0]
    np.testing.assert_allclose(1.0 * info["variable_x"], wanted, atol=5e-3)


def with_parts(rule, **parts):
    parameters = np.zeros((4, rule.size))
    for name, value in parts.items():
        parameters[:, rule.parts[name]] = value
    return parameters


def test_powers_arrive_as_the_weakest_does_or_at_given_snrs():
    state, rule = state_in(ROOM), Power("device").bound(ROOM, "p").rule
    full = gains(state)
    assert full * rule.values(state, with_parts(rule)) == pytest.approx(
        full.min(1, keepdims=True).repeat(3, 1)
    )
    doubling = rule.values(state, with_parts(rule, absolute=1, slope=np.log(2)))
    assert np.take_along_axis(full * doubling, full.argsort(1), 1) == pytest.approx(
        np.tile([1, 2, 4], (4, 1))
    )
    assert rule.values(state, with_parts(rule, sent=1, level=-1)) == pytest.approx(np.exp(-1))


def test_beams_are_regularised_zero_forcing_and_can_keep_sinrs():
    state, rule = state_in(ROOM), Beams(("guide", "device")).bound(ROOM, "w").rule
    h = state.channel
    wanted = h.conj() @ np.linalg.inv(3 * np.eye(3) + h.mT @ h.conj())
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True) * 3**0.5
    np.testing.assert_allclose(rule.values(state, with_parts(rule)), wanted, atol=1e-9)
    for nulls in (-2, 0, 10):
        parts = with_parts(rule, received=1, absolute=1, nulls=nulls, powers=np.log([2, 1, 0.5]))
        heard = abs(h.mT @ rule.values(state, parts)) ** 2
        own = np.einsum("bmm->bm", heard)
        assert own / (1 + heard.sum(-1) - own) == pytest.approx(np.tile([2, 1, 0.5], (4, 1)))


def test_phases_line_up_with_the_direct_link_of_one_device():
    room = Scenario(1, 2)
    state, rule = state_in(room), Phases(3, paths=paths).bound(room, "x").rule
    direct, added = state.channel[:, 0, 0], paths(state)[:, 0, 0]
    total = direct + (added * rule.values(state, with_parts(rule))).sum(1)
    assert abs(total) == pytest.approx(abs(direct) + abs(added).sum(1))


def test_an_order_begins_with_the_strongest_and_its_numbers_reach_every_order():
    state, order = state_in(ROOM), Order("device").bound(ROOM, "x")
    assert (order.rule.values(state, with_parts(order.rule)) == (-gains(state)).argsort(1)).all()
    every = np.array(list(itertools.permutations(range(3))))
    assert (order.decoded(order.encoded(every)) == every).all()


def test_a_logarithmic_interval_has_the_geometric_mean_in_the_middle():
    assert Interval(1e-4, 1, log=True).decoded(np.zeros((1, 1))) == pytest.approx([1e-2])


def test_a_role_is_an_axis_whose_size_follows_the_scenario():
    room = posed({"w": Beams(("guide", "user"))}, roles=("target", "user"))
    for count in (2, 5):
        own = dataclasses.replace(room, n_devices=count)
        beams = own.goal.variables_in(own).sets["w"]
        assert beams.shape == (4, count - 1)
    state = state_in(dataclasses.replace(ROOM, n_devices=3))
    rule = room.goal.variables_in(room).sets["w"].rule
    heard = abs(state.channel.mT @ rule.values(state, with_parts(rule, nulls=15))) ** 2
    assert (heard.argmax(1) == [1, 2]).all()
    assert heard[:, 0].max() < 1e-6


def later(state):
    return state.variables["after"]


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (lambda: Power("devices"), "'x'.*no axis 'devices'; choose from device, guide, antenna"),
        (lambda: Choice("user", "guide"), "'x'.*no axis 'user'"),
        (lambda: Interval([0, 0], 1, "device"), "'x'.*ends must fit"),
        (lambda: Power("device", lambda s: gains(s)[:, :2]), r"gain of the variable 'x'.*shape"),
        (lambda: Power("device", lambda s: -gains(s)), "variable 'x' must not be negative"),
        (lambda: Power("device", lambda s: gains(s) * np.nan), "variable 'x' returned nan"),
        (lambda: Power("device", lambda s: gains(s) / gains(s).sum()), "'x'.*mixes the rows"),
        (lambda: Power("device", later), "'x'.*declared before it"),
        (lambda: Beams(("guide", 3), lambda s: s.channel.mT), "channel of the variable 'x'.*shape"),
        (lambda: Phases(4, paths), "paths of the variable 'x'.*shape"),
        (lambda: Phases(4, measured=True), "'x'.*needs something to follow"),
        (lambda: Power("device", gain=3), "gain must be a function"),
        (lambda: Interval(0, 1, log=True), "above 0"),
    ],
)
def test_a_wrong_declaration_is_named(declared, message):
    with pytest.raises(ValueError, match=message):
        gym.make("PinchingDownlink-v0", scenario=posed({"x": declared(), "after": Power("device")}))


@pytest.mark.parametrize(
    ("declared", "values", "message"),
    [
        (Order("device"), [0, 1, 1], "each whole number from 0 to 2 once"),
        (Phases(2), [1, 0.5j], "size 1"),
        (Power("device", measured=True), [0, 1, 2], "must lie from 0"),
    ],
)
def test_evaluate_refuses_what_is_outside_a_set(declared, values, message):
    room = posed({"x": declared}, room=Scenario())
    with pytest.raises(ValueError, match=f"'x'.*{message}"):
        evaluate(room, DEVICES, [5, 15, 26], variables={"x": values})


@pytest.mark.parametrize("env_id", [ONE_STEP, "PinchingUplinkControl-v0"])
def test_measured_powers_follow_the_true_channel(env_id):
    def spread(state):
        return np.ptp(state.variables["p"] * gains(state), axis=1)

    room = Scenario(position_error_m=0.1)
    room = posed({"p": Power("device", measured=True)}, spread, room)
    env = gym.make(env_id, scenario=room)
    env.reset(seed=0)
    info = env.step(np.zeros(env.action_space.shape))[-1]
    assert (info["value"], info["variable_p"].max()) == pytest.approx((0, 1), abs=1e-6)
    assert info["variable_p"].min() < 0.9


def test_names_are_never_guessed_and_sizes_are_guessed_aloud(recwarn):
    room = Scenario(3, 4, access="tdma")

    def wrapped(declared):
        own = posed({"x": declared}, room=room)
        return ChannelActions(gym.make("PinchingDownlink-v0", scenario=own))

    assert (wrapped(Phases(4)).action_space.shape, len(recwarn)) == ((4 + 3 + 1 + 1 + 4,), 0)
    with pytest.warns(UserWarning, match="'x'"):
        wrapped(Beams(4))


def test_fairness_helps_the_weakest():
    room = posed({"p": Power("device")}, room=Scenario(6, 4))

    def weakest(fairness):
        env = ChannelActions(gym.make_vec(ONE_STEP, 32, scenario=room))
        env.reset(seed=0)
        actions = np.zeros(env.action_space.shape)
        actions[:, 4:10], actions[:, 11] = 0.5, fairness
        return np.log(env.step(actions)[-1]["value"]).mean()

    assert weakest(-1) + 0.5 < weakest(0) < weakest(0.7) - 0.1


def test_a_surfaces_weight_takes_the_antennas_to_it():
    room = posed({"x": Phases(3, paths=paths)}, room=Scenario(1, 2))
    env = ChannelActions(gym.make(ONE_STEP, scenario=room))
    for weights, x in (([0.5, 0], 3), ([0, 0.5], 15.1)):
        env.reset(seed=0, options={"devices": [[3, 1]]})
        assert env.step([0, 0, *weights, 0, 0, 0, 0])[-1]["positions"] == pytest.approx(x, abs=0.7)
