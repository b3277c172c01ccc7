"""Strategies, references and wrappers that several test files use."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
from conftest import DEVICES
from hypothesis import strategies as st

import baselines
from baselines import solve
from pinch_bench import compare
from pinch_env import PRESETS, Scenario, episode_keys
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.scorers import goal_of


def mean_rate(name, scenario, rooms, **options):
    return np.mean([solve(name, scenario, devices, **options).min_rate for devices in rooms])


SLOTS, EPISODES = "PinchingUplinkSlots-v0", 4


def small_room(kind):
    """The kind's own preset, with short episodes and few slots."""
    room = dataclasses.replace(PRESETS[kind.preset].scenario, tracking_steps=12)
    return room if room.antennas.slide else dataclasses.replace(room, n_slots=8, n_antennas=8)


def own_loop(env, act, count=EPISODES):
    """The mean value of a user's own loop, where `act` gets the observation and the info.

    If the scenario runs in time and the loop ends before it, the antennas stay where they are.
    """
    scores, room = [], env.unwrapped.scenario
    for key in episode_keys(0, count):
        obs, info = env.reset(options={"keys": key})
        earned, ends = [], ()
        while not any(ends):
            obs, _, *ends, info = env.step(act(obs, info))
            earned.append(info["score"])
        while room.runs_in_time and len(earned) < room.tracking_steps:
            earned.append(env.unwrapped.step(np.zeros(room.n_positions))[4]["score"])
        scores.append(np.mean(earned[: room.tracking_steps]) if room.runs_in_time else earned[-1])
    return goal_of(room).quantity.signed(np.mean(scores))


class Lookahead(gym.Wrapper):
    """Shows the next observation, which it reads from a second environment that is reset alike."""

    def twins_reset(self, seed, options):
        return {"seed": seed, "options": options}

    def reset(self, seed=None, options=None):
        observation, info = self.env.reset(seed=seed, options=options)
        twin = gym.make(self.unwrapped.spec)
        self.future, self.steps = [twin.reset(**self.twins_reset(seed, options))[0]], 0
        for _ in range(twin.spec.max_episode_steps):
            self.future.append(twin.step(np.zeros(twin.action_space.shape))[0])
        return self.shown(observation), info

    def shown(self, observation):
        return self.future[min(self.steps + 1, len(self.future) - 1)]

    def step(self, action):
        observation, *rest = self.env.step(action)
        self.steps += 1
        return self.shown(observation), *rest


def compared(policy, scenario, count=EPISODES, **more):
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


class SearchedStart(gym.Wrapper):
    def reset(self, seed=None, options=None):
        devices = self.env.reset(seed=seed, options=options)[1]["devices"]
        start = baselines.solve("search", self.unwrapped.scenario, devices).positions
        return self.env.reset(options={**(options or {}), "devices": devices, "positions": start})


COUNT = 20_000


def rooms_of(scenario, devices=DEVICES, count=COUNT):
    return Rooms(scenario, episode_keys(0, count), np.tile(np.array(devices, float), (count, 1, 1)))


def everywhere(positions, count=COUNT):
    return np.tile(np.array(positions, float), (count, 1))


EFFECTS = {"waveguide_loss_db_per_m": 0.08, "position_error_m": 0.02, "blockage_per_m2": 0.005}


@st.composite
def small_systems(draw):
    access, guides = (
        draw(st.sampled_from(["oma", "noma", "mmse", "tdma", "zf", "sdma"])),
        draw(st.integers(1, 2)),
    )
    return Scenario(
        draw(st.integers(1, guides if access == "zf" else 3)),
        draw(st.sampled_from([1, 2, 10])),
        n_slots=draw(st.integers(1, 10 // guides)),
        n_waveguides=guides,
        access=access,
        objective=draw(st.sampled_from(["min", "sum"])),
        arrangement=draw(st.sampled_from(["parallel", "segments"])),
        waveguide_loss_db_per_m=draw(st.sampled_from([0, 0.3])),
    )


def every_choice(room):
    choices = np.array(list(itertools.product([False, True], repeat=room.n_positions)))
    return choices[
        choices.reshape(len(choices), room.n_waveguides, -1).sum(axis=2).max(axis=1)
        <= room.n_antennas
    ]


WORKED = {
    "paper": (
        [168.6394583, 105.2363184, 198.1933168],
        [0.3257722772, 0.3581278909, 0.3160998319],
        2.938025121,
        2.769004617,
    ),
    "physical": (
        [347.8592611, 360.8187267, 61.55102333],
        [0.2934275312, 0.2916749854, 0.4148974834],
        2.996628724,
        2.512155121,
    ),
}


SCHEMES = ["oma", "noma", "mmse", "tdma", "zf", "sdma"]


@st.composite
def systems(draw):
    access, guides = draw(st.sampled_from(SCHEMES)), draw(st.integers(1, 3))
    return Scenario(
        draw(st.integers(1, guides if access == "zf" else 4)),
        draw(st.integers(1, 2)),
        n_waveguides=guides,
        access=access,
        objective=draw(st.sampled_from(["min", "sum"])),
        arrangement=draw(st.sampled_from(["parallel", "segments"])),
        tx_power_dbm=draw(st.sampled_from([-30, -12, 10, 40])),
        phase_convention=draw(st.sampled_from(["paper", "physical"])),
        waveguide_loss_db_per_m=draw(st.sampled_from([0, 0.3])),
        blockage_per_m2=draw(st.sampled_from([0, 0.02])),
    )


# The three systems of the worked examples, each with its placement.
PLACEMENTS = [
    ({}, [5, 15, 26]),
    ({"n_waveguides": 3, "n_antennas": 2}, [15, 16, 4, 5, 26, 27]),
    (
        {
            "n_waveguides": 3,
            "n_antennas": 1,
            "arrangement": "segments",
            "waveguide_loss_db_per_m": 0.08,
        },
        [5, 15, 26],
    ),
]


def beam(scenario, devices, positions, keys):
    """A user's channel: each antenna looks down its guide, and shadowing hides behind the keys."""
    factor = 1.5 * np.exp(-((devices[..., :1] - positions[:, None] - 2) ** 2) / 50) + 0j
    if keys is not None:
        factor *= np.array(
            [np.random.default_rng(key).uniform(0.7, 1, factor.shape[1:]) for key in keys]
        )
    return factor
