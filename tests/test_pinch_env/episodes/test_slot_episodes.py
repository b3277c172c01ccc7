"""What the slot environments show and allow."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from conftest import layouts
from numpy.testing import assert_allclose, assert_array_equal

from pinch_env import (
    Scenario,
    evaluate_slots,
)
from pinch_env.episodes.encoding import slot_encoding
from pinch_env.physics import channel

SLOTS = "PinchingUplinkSlots-v0"


def test_the_observation_shows_each_switchs_reward_and_the_masks_what_may_be_switched():
    env = gym.make(SLOTS, n_slots=5, n_antennas=2, n_waveguides=2, access="mmse").unwrapped
    active = np.isin(range(10), [0, 3, 6])
    for action in range(10):
        obs, before = env.reset(seed=0, options={"active": active})
        shown = slot_encoding.parts(env.scenario, obs[None]).change[0, action]
        is_allowed = env.action_masks()[action]
        _, reward, terminated, _, after = env.step(action)
        assert (is_allowed, terminated) == (action not in (1, 2, 4), False)
        assert_array_equal(after["active"] != active, (np.arange(10) == action) & is_allowed)
        assert (
            reward
            == after["score"] - before["score"]
            == pytest.approx(shown / (1 - abs(shown)), abs=1e-5)
        )
    assert env.step(10)[1:4] == (0, True, False)
    env.reset()
    for bad in (11, 0.5, [1, 2], np.nan):
        with pytest.raises(ValueError, match="a slot from 0 to 9, or 10 to stop"):
            env.step(bad)


@pytest.mark.parametrize("guides", [1, 2])
def test_the_slots_compiled_observation_is_the_plain_formula(guides):
    room = Scenario(2, 3, n_slots=5, n_waveguides=guides, access="mmse", tx_power_dbm=[5, 12])
    rng, devices = np.random.default_rng(0), layouts(room, 30)
    active = rng.random((30, guides, 5)).argsort(axis=-1) < rng.integers(0, 4, (30, guides, 1))
    terms = channel.terms(room, devices, room.slot_positions)
    observed = slot_encoding.encode(room, devices, active.reshape(30, -1), terms, "optimal")
    shown, links = slot_encoding.parts(room, observed), terms.reshape(30, 2, guides, 5)

    sums = (links * active[:, None]).sum(axis=-1, keepdims=True)
    strongest = np.take_along_axis(links, np.abs(links).argmax(axis=-1)[..., None], -1)
    against = np.where(sums == 0, strongest, sums)
    pairs = (room.height * links * against.conj() / np.abs(against)).reshape(30, 2, -1)
    assert_allclose(shown.pairs[..., 0] + 1j * shown.pairs[..., 1], pairs, atol=1e-6)

    active, room_for_all = active.reshape(30, -1), dataclasses.replace(room, n_antennas=5)
    flipped = active[:, None] ^ np.eye(5 * guides, dtype=bool)
    before = evaluate_slots(room, devices, active).score[:, None]
    change = evaluate_slots(room_for_all, devices[:, None], flipped).score - before
    change *= flipped.reshape(30, -1, guides, 5).sum(axis=-1).max(axis=-1) <= 3
    assert_allclose(shown.change, change / (1 + np.abs(change)), atol=1e-6)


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
