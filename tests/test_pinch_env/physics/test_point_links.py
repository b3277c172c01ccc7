"""`State.links_to`, against the worked example, coordinates in space, and the state's own links."""

import dataclasses

import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from numpy.testing import assert_allclose

import baselines
from baselines.planners import fixed_arrays
from pinch_bench import compare
from pinch_env import (
    Problem,
    Scenario,
    State,
    differentiable,
    evaluate,
    register_channel,
    register_objective,
)
from pinch_env.physics import links
from pinch_env.physics.state import rows_of, state_of

pytestmark = pytest.mark.usefixtures("registered")
GUIDES = [(0, -2, 3, 30, -2, 3), (30, 5, 2.5, 6, -2, 3.5)]
EFFECTS = {
    "waveguide_loss_db_per_m": 0.08,
    "coupling": 0.3,
    "obstacles": [(8, 12, -2, 0.5, 2.5, 20), (14, 17, -2.5, -2, 1, 10)],
    "channel": "tilted",
    "device_heights_m": (0, 1.2, 2),
    "n_waveguides": 2,
}


def state_in(room, count=4):
    devices = layouts(room, count)
    unit = np.random.default_rng(0).random((count, room.n_positions))
    placed = room.antennas.spread(room, unit)
    terms = links.terms(room, devices, room.antennas.places(room, placed))
    return state_of(room, devices, placed, terms, {})


def with_effects(**fields):
    register_channel("tilted", lambda s, d, x, k: np.exp(1j * d[..., :1] - x[:, None] / 50), True)
    return Scenario(**EFFECTS, **fields)


def raised(state):
    return np.dstack([state.devices, np.broadcast_to([0, 1.2, 2], state.devices.shape[:2])])


def test_the_worked_example():
    room, devices, x = Scenario(), np.array([DEVICES], float), np.array([[5.0, 15, 26]])
    state = state_of(room, devices, x, links.terms(room, devices, x), {})
    expected = [5.4833553 - 3.3958004j, 13.0813185 - 3.2427313j]
    assert state.links_to([[[10, 2, 1]]]).sum() == pytest.approx(expected[0], abs=1e-6)
    assert state.links_to([[[10, 2, 1]]], 28.2e9).sum() == pytest.approx(expected[1], abs=1e-6)
    assert_allclose(state.links_to([[10, 2, 1]], [28e9, 28.2e9]).sum((2, 3)), [expected], atol=1e-6)


@pytest.mark.parametrize(
    "fields", [{"waveguides": GUIDES}, {"arrangement": "segments"}, {"n_slots": 8}]
)
def test_the_links_to_the_devices_are_their_own_at_any_carrier(fields):
    room = with_effects(min_spacing=0.01, **fields)
    state, other = state_in(room), state_in(dataclasses.replace(room, carrier_hz=31e9))
    assert_allclose(state.links_to(raised(state)), state.links, atol=1e-9)
    assert_allclose(state.links_to(raised(state), 31e9), other.links, atol=1e-9)
    assert_allclose(state.links_to(state.devices)[:, 0], state.links[:, 0], atol=1e-9)
    some = rows_of(state, np.array([2, 0]))
    assert_allclose(some.links_to(raised(some)), state.links[[2, 0]], atol=1e-9)


def test_each_placement_may_have_its_points_at_other_heights():
    state = state_in(with_effects())
    points = np.dstack([state.devices, np.random.default_rng(1).uniform(0, 2.9, (4, 3))])
    alone = [rows_of(state, np.array([b])).links_to(points[b]) for b in range(4)]
    assert_allclose(state.links_to(points), np.concatenate(alone))


@pytest.mark.parametrize("chains", [None, 2])
def test_an_array_has_no_guide_and_keeps_its_phase_shifts(chains):
    room = with_effects()
    elements = fixed_arrays.array(room, elements=4, axis="y", spacing=0.5, height=4)
    array = fixed_arrays.FixedArray(room, elements, chains)
    state = array.states(layouts(room, 2), None, np.random.default_rng(0).random((2, array.size)))
    assert_allclose(state.links_to(raised(state)), state.links, atol=1e-7)


def test_nothing_random_is_in_them():
    plain = Scenario(tx_power_dbm=(5, 20, 30))
    room = Scenario(tx_power_dbm=(5, 20, 30), blockage_per_m2=0.1, rician_factor_db=0)
    state = state_in(room)
    assert_allclose(state.links_to(state.devices), state_in(plain).links)


def test_tensors_give_the_same_links_with_gradients_by_antennas_and_points():
    def echo(state):
        spots = state.devices[:, :2] + 0.3
        return abs(state.links_to(spots, 28.1e9).sum((1, 2)) + state.links_to([[9, 5, 1]])[:, 0, 0])

    register_objective("echo", Problem(echo))
    room = Scenario(objective="echo", **(EFFECTS | {"channel": None}), waveguides=GUIDES)
    given = np.array(DEVICES, float), np.array([4.0, 15, 22, 2, 9.5, 20])
    tensors = [torch.tensor(each, requires_grad=True) for each in given]
    score = differentiable.score(room, *tensors)
    score.backward()
    assert score.item() == pytest.approx(evaluate(room, *given).score)
    steps = [1e-8 * np.random.default_rng(0).normal(size=each.shape) for each in given]
    ahead, behind = (
        evaluate(room, *(each + sign * step for each, step in zip(given, steps, strict=True))).score
        for sign in (1, -1)
    )
    slope = sum((each.grad.numpy() * step).sum() for each, step in zip(tensors, steps, strict=True))
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-3)


def test_search_finds_the_place_above_a_point_that_is_no_device():
    register_objective("spot", Problem(lambda state: abs(state.links_to([[22, 1, 2]]))[:, 0, 0]))
    found = baselines.solve("search", Scenario(n_antennas=1, objective="spot"), DEVICES)
    assert found.positions == pytest.approx([22], abs=0.02)


@pytest.mark.parametrize(
    ("points", "carrier", "words"),
    [
        (np.zeros((4097, 2)), None, "at most 4096 points × carriers"),
        (np.zeros((3, 2)), np.full(2000, 28e9), "at most 4096 points × carriers, got 3 × 2000"),
        (np.zeros((3, 3, 2)), None, r"shape \(4, P, 2\)"),
        ([1, 2], None, r"got shape \(2,\)"),
        ([[1, np.nan]], None, "must be finite"),
        ([[1, 1]], 28.2, "from 1e6 to 1e13 Hz"),
        ([[1, 1]], [], "from 1e6 to 1e13 Hz"),
    ],
)
def test_bad_points_and_carriers_are_refused(points, carrier, words):
    with pytest.raises(ValueError, match=words):
        state_in(Scenario()).links_to(points, carrier)


def test_a_point_on_an_antenna_and_a_state_made_by_hand_are_refused():
    state = state_in(Scenario())
    with pytest.raises(ValueError, match="lies on an antenna"):
        state.links_to([[*state.antennas[0, 0], 3]])
    with pytest.raises(ValueError, match="needs the state of a placement"):
        State(state.scenario, state.devices, state.antennas, state.links).links_to([[1, 1]])


def test_the_floor_below_a_raised_device_draws_a_warning(recwarn):
    state = state_in(Scenario(device_heights_m=(0, 1.2, 0)))
    assert_allclose(state.links_to(state.device_points), state.links, rtol=1e-9)
    state.links_to(state.devices[:, ::2])
    floor = state.links_to(state.device_points * [1, 1, 0])
    assert not recwarn
    with pytest.warns(UserWarning, match="pass state.device_points"):
        assert_allclose(state.links_to(state.devices), floor)


GAINS = np.array([1, 0.5, 0.1])


def by_device(scenario, devices, positions, keys):
    return GAINS[:, None] * np.exp(-abs(devices[..., :1] - positions[:, None]) / 50)


@pytest.mark.parametrize("hardware", ["above", "centred", "array:chains=1", "slots"])
@pytest.mark.parametrize(
    "fields",
    [
        {"tx_power_dbm": (10, -30, -20)},
        {"channel": "by-device"},
        {"channel": "by-device", "tx_power_dbm": (10, -30, -20), "device_heights_m": (0, 1, 2)},
    ],
)
def test_a_point_at_a_device_has_that_devices_power_and_channel(fields, hardware, registered):
    def check(state):
        points = state.device_points
        for picked in ([0, 1, 2], [2, 1, 0], [1]):
            assert np.allclose(state.links_to(points[:, picked]), state.links[:, picked])
        nearby = points[:, [1, 1, 2]] + 1e-9
        assert np.allclose(
            state.links_to(nearby, device=[1, 1, 2]), state.links[:, [1, 1, 2]], 1e-4
        )
        assert np.allclose(state.links_to(nearby), state.links_to(nearby, device=0))
        return abs(state.links).sum((1, 2))

    register_channel("by-device", by_device, on_arrays=True)
    register_objective("check", Problem(check))
    room = Scenario(objective="check", n_slots=4 if hardware == "slots" else None, **fields)
    policy = "above" if hardware == "slots" else hardware
    assert compare({"p": policy}, room, episodes=2, jobs=1)["p"].mean > 0


def test_devices_among_other_points_need_their_indices(registered):
    def value(state, **more):
        points = np.concatenate([state.devices, state.devices[:, :1] / 2], axis=1)
        return abs(state.links_to(points, **more)).sum((1, 2))

    def judged(function):
        register_objective("mixed", Problem(function))
        room = Scenario(objective="mixed", tx_power_dbm=(10, -30, -30))
        return evaluate(room, DEVICES, [5, 15, 26])

    with pytest.warns(UserWarning, match="pass device="):
        judged(value)
    with pytest.raises(ValueError, match="device must be an index below n_devices=3"):
        judged(lambda state: value(state, device=3))
