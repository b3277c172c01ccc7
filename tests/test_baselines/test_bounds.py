"""No placement beats the bound, and the bound is near the best."""

import dataclasses
import itertools

import numpy as np
import pytest
from conftest import layouts
from helpers import every_choice, small_systems, systems
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from baselines import coherent, solve, upper_bound
from baselines.bounds.amplitudes import amplitude_tables
from baselines.planners import exact
from pinch_env import Scenario, episode_keys, evaluate, project
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.physics import channel, placement
from pinch_env.physics.outcome import outcome_of_gains

scenarios = st.builds(
    Scenario,
    st.integers(1, 6),
    st.integers(1, 6),
    length=st.sampled_from([0.5, 30, 300]),
    height=st.sampled_from([0.3, 3]),
    carrier_hz=st.sampled_from([3e9, 28e9]),
    tx_power_dbm=st.sampled_from([-60, -20, 10, 60]),
    phase_convention=st.sampled_from(["paper", "physical"]),
    waveguide_loss_db_per_m=st.sampled_from([0, 0.08, 1]),
)


def coherent_rate(scenario, devices, x):
    aligned = np.abs(channel.terms(scenario, devices, x))
    return outcome_of_gains(channel.combine(scenario, aligned), x).min_rate


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("power", [-25, 10])
@pytest.mark.parametrize("n_antennas", [1, 2])
def test_the_bound_is_just_above_brute_force(n_antennas, power, loss):
    scenario = Scenario(3, n_antennas, tx_power_dbm=power, waveguide_loss_db_per_m=loss)
    line = np.linspace(0, 30, 151 if n_antennas == 2 else 30_001)
    grid = np.array(list(itertools.combinations_with_replacement(line, n_antennas)))
    for devices in layouts(scenario, 3):
        start = grid[coherent_rate(scenario, devices, grid).argmax()]
        best = -minimize(
            lambda x, devices=devices: -coherent_rate(scenario, devices, x),
            start,
            method="Nelder-Mead",
            bounds=[(0, 30)] * n_antennas,
            options={"xatol": 1e-6, "fatol": 1e-10},
        ).fun
        assert best <= upper_bound(scenario, devices) <= 1.003 * best


@given(scenarios, st.integers(0, 999), st.sampled_from([1, 3, None]))
def test_nothing_exceeds_the_bound_on_any_budget(scenario, seed, budget):
    devices, rng = layouts(scenario, 1, seed)[0], np.random.default_rng(seed)
    ceiling, best = (
        upper_bound(scenario, devices, budget=budget),
        solve("search", scenario, devices),
    )
    nearby = best.positions + rng.normal(0, scenario.height / 20, (300, scenario.n_antennas))
    tries = np.vstack([nearby, rng.uniform(0, scenario.length, nearby.shape), best.positions])
    assert best.min_rate <= ceiling < np.inf
    assert coherent_rate(scenario, devices, tries.clip(0, scenario.length)).max() <= ceiling


@settings(max_examples=25)
@given(scenarios, st.integers(0, 999))
def test_the_raised_table_covers_the_amplitudes_between_its_points(scenario, seed):
    devices = layouts(scenario, 1, seed)[0]
    raised = amplitude_tables(scenario, devices, 24)[0][0]
    points, x = (
        coherent.position_grids(scenario, devices, 24)[0],
        np.linspace(0, scenario.length, 50_001),
    )
    chords = np.array([np.interp(x, points, row) for row in raised])
    assert (np.abs(channel.terms(scenario, devices, x)) <= chords * (1 + 1e-12)).all()


def test_the_bound_meets_its_tolerance_in_a_long_room_or_gives_its_gap():
    scenario = Scenario(length=1e4, height=1)
    rooms = layouts(scenario, 6)
    ceilings, gaps = upper_bound(scenario, rooms, with_gap=True)
    found = solve("search", scenario, rooms).score
    assert (found <= ceilings).all()
    assert (ceilings <= found * (1 + gaps) * 1.001).all()
    assert np.median(gaps) <= 1.001e-3
    hurried = upper_bound(Scenario(4, 4), layouts(Scenario(4, 4), 9), budget=1, with_gap=True)
    assert hurried.gap.max() > 1.001e-3


@settings(max_examples=50)
@given(systems(), st.integers(0, 999), st.sampled_from([1, 200]))
def test_no_placement_beats_the_bound(room, seed, budget):
    devices, rng = layouts(room, 1, seed)[0], np.random.default_rng(seed)
    best = solve("search", room, devices, effort=0.2).positions
    nearby = project(
        room, best + rng.normal(0, 1, (300, len(best))) * rng.choice([1e-4, 0.3], (300, 1))
    )
    tries = np.vstack([best, nearby, placement.spread(room, rng.random(nearby.shape))])
    blocked = score(
        Rooms(room, episode_keys(seed, 601), np.tile(devices, (601, 1, 1))), tries[:, None]
    )
    assert (
        max(evaluate(room, devices, tries).score.max(), blocked.max())
        <= upper_bound(room, devices, budget=budget)
        < np.inf
    )


@settings(max_examples=40)
@given(small_systems(), st.integers(0, 999), st.sampled_from([0, 0.01]))
def test_the_bound_beyond_exacts_limits_holds(room, seed, blockage):
    room, choices = dataclasses.replace(room, blockage_per_m2=blockage), every_choice(room)
    keys = episode_keys(seed, 1).repeat(len(choices))
    rooms = Rooms(room, keys)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "refusal", lambda scenario: "too large")
        assert score(rooms, choices[:, None]).max() <= upper_bound(room, rooms.devices[0]) < np.inf
