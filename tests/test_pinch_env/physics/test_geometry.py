"""Guides that run anywhere and devices off the floor, against coordinates in three dimensions."""

import dataclasses

import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pinch_env import Scenario, differentiable, evaluate, evaluate_slots
from pinch_env.physics import channel, geometry

GUIDES = [(0, -2, 3, 30, -2, 3), (20, -5, 4, 20, 5, 4), (30, 5, 2.5, 6, -2, 3.5)]
BOXES = [(8, 12, -2, 0.5, 2.5, 20), (20, 24, 2, 3, 2.8, 30), (14, 17, -2.5, -2, 1, 10)]
POSITIONS = [4, 15, 2, 9.5, 3, 22]
WORKED = {"n_waveguides": 3, "n_antennas": 2, "waveguides": GUIDES, "waveguide_loss_db_per_m": 0.08}


@pytest.mark.parametrize(
    ("fields", "least", "total"),
    [
        ({}, 3.3953491, 18.5076949),
        ({"device_heights_m": (0, 1.2, 2)}, 3.6998633, 27.1110353),
        ({"device_heights_m": (0, 1.2, 2), "obstacles": BOXES}, 3.7502261, 27.0709878),
    ],
)
def test_the_worked_example(fields, least, total):
    for goal, expected in (({}, least), ({"access": "mmse", "objective": "sum"}, total)):
        room = Scenario(**WORKED, **fields, **goal)
        assert evaluate(room, DEVICES, POSITIONS).value == pytest.approx(expected, abs=1e-7)
        tensors = [torch.tensor([each], dtype=torch.float64) for each in (DEVICES, POSITIONS)]
        assert differentiable.score(room, *tensors).item() == pytest.approx(expected, abs=1e-7)


_POINT = st.tuples(st.floats(0, 30), st.floats(-5, 5), st.floats(2.5, 6))


@given(_POINT, _POINT, st.lists(st.floats(0, 2), min_size=3, max_size=3), st.floats(0, 1))
def test_a_distance_is_that_between_two_points_in_space(feed, end, heights, share):
    length = np.linalg.norm(np.subtract(end, feed))
    if length < 0.1:
        return
    room = Scenario(n_antennas=1, waveguides=[(*feed, *end)], device_heights_m=heights)
    antenna = feed + share * np.subtract(end, feed)
    expected = np.linalg.norm(np.column_stack([DEVICES, heights]) - antenna, axis=1)
    devices, positions = np.array(DEVICES, float), np.array([share * length])
    assert_allclose(channel.distances(room, devices, positions)[:, 0], expected, rtol=1e-9)
    assert expected.min() >= room.clearance - 1e-9
    assert_allclose(geometry.antenna_points(room, positions, 3)[0], antenna, atol=1e-9)
    plain = geometry.plainly(room, devices, room.device_heights)
    assert_allclose(geometry.of(room, devices), plain, atol=1e-9)


def test_the_gradient_is_that_of_the_score_even_in_line_with_a_guide():
    upright = (4, 1, 5, 4, 1, 2.5)  # it points at the first device
    room = Scenario(**{**WORKED, "waveguides": [*GUIDES[:2], upright]}, device_heights_m=1)
    positions = np.array([4, 15, 2, 9.5, 0.5, 2])
    given = torch.tensor(positions[None], requires_grad=True)
    differentiable.score(room, torch.tensor([DEVICES], dtype=torch.float64), given).backward()
    steps = 1e-7 * np.eye(6)
    ahead, behind = (evaluate(room, DEVICES, positions + each).score for each in (steps, -steps))
    assert_allclose(given.grad[0], (ahead - behind) / 2e-7, rtol=1e-4, atol=1e-4)


def test_raising_the_devices_is_lowering_the_guide():
    devices = layouts(Scenario(), 5)
    raised, lowered = Scenario(device_heights_m=1.2), Scenario(height=1.8)
    assert_allclose(*(evaluate(each, devices, [5, 15, 26]).rates for each in (raised, lowered)))


def test_slots_are_spread_along_each_guide_s_own_length():
    room = Scenario(**WORKED, n_slots=2)
    assert_allclose(room.slot_positions[:4], [7.5, 22.5, 2.5, 7.5])
    sliding = dataclasses.replace(room, n_slots=None)
    expected = evaluate(sliding, DEVICES, room.slot_positions).rates
    assert_allclose(evaluate_slots(room, DEVICES, np.ones(6, bool)).rates, expected)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"device_heights_m": 3}, "height of 3 m could touch guide 1"),
        ({**WORKED, "device_heights_m": (0, 0, 2.7)}, "height of 2.7 m could touch guide 3"),
        ({"waveguides": [(0, 5, 0, 30, 5, 3)]}, "height of 0 m could touch guide 1"),
        ({"device_heights_m": (1, 2)}, "one for each of n_devices=3"),
        ({"device_heights_m": -0.1}, "device_heights_m"),
        ({"device_heights_m": float("nan")}, "device_heights_m"),
        ({"waveguides": GUIDES}, "n_waveguides=1, got 3"),
        ({"waveguides": [(0, 0, 30, 0)]}, "feed x, y, z, far end x, y, z"),
        ({"waveguides": [(0, 0, 3, 31, 0, 3)]}, "guide 1 .* leaves the room"),
        ({"waveguides": [(5, 0, 3, 5, 0, 3)]}, "has no length"),
        ({"waveguides": [(5, 0, 3, 5.001, 0, 3)]}, "fits at most 1"),
        ({"waveguides": GUIDES[:1] * 2, "n_waveguides": 2}, "guide 2 .* is there twice"),
        ({**WORKED, "arrangement": "segments"}, "leave out arrangement"),
        ({**WORKED, "waveguide_y_m": (-1, 0, 1)}, "leave out arrangement and waveguide_y_m"),
        ({**WORKED, "slot_offsets_m": (1, 12)}, "slot_offsets_m"),
    ],
)
def test_a_faulty_geometry_is_refused_with_its_cause(fields, words):
    with pytest.raises(ValueError, match=words):
        Scenario(**fields)


def test_a_position_counts_from_its_own_feed_to_its_own_end():
    with pytest.raises(ValueError, match=r"10.5 m is off the waveguide.*\[0, 10\]"):
        evaluate(Scenario(**WORKED), DEVICES, [4, 15, 2, 10.5, 3, 22])
