"""An edit of a user's model, or a slip in it, is never a number."""

import json

import gymnasium as gym
import numpy as np
import pytest
from conftest import ONE_STEP, layouts

import agents
import baselines
import pinch_env
from pinch_bench import compare, load_results, sweep
from pinch_env import Objective, Problem, Scenario, evaluate

pytestmark = pytest.mark.usefixtures("registered")


def snr(state):
    return abs(state.channel[:, 0, 0]) ** 2


def rate(state):
    return np.log2(1 + snr(state))


def near(state):
    """Broken where device 0 is in the far tenth of the room, whatever the antennas do."""
    return state.parameters["reach"] - state.devices[:, 0, 0]


def posed(value=rate, **more):
    arguments = {"parameters": {"reach": 27.0}, "constraints": {"near": near}} | more
    pinch_env.register_objective("mine", Problem(value, **arguments))
    return Scenario(n_devices=1, n_antennas=1, objective="mine")


def scaled(factor):
    return lambda state: rate(state) * np.where(state.devices[:, 0, 0] < 3, factor, 1)


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ({"worst": -10}, "worst was 0.0 and is now -10.0"),
        ({"parameters": {"reach": 26.0}}, "parameters.reach was 27.0 and is now 26.0"),
        ({"value": scaled(2)}, "value has other code"),
        ({"constraints": {}}, "constraints.near was"),
    ],
)
@pytest.mark.slow
def test_an_edited_problem_is_played_anew(edit, said, tmp_path):
    run = {"episodes": 100, "jobs": 1}
    old = compare(["above"], posed(scaled(1)), out=tmp_path, **run)
    assert compare(["above"], posed(scaled(1)), out=tmp_path, **run).reused == 100
    assert load_results(tmp_path).definitions["objective=mine"]["parameters"] == {"reach": 27}
    room = posed(**{"value": scaled(1)} | edit)
    with pytest.warns(UserWarning, match=said):
        new = compare(["above"], room, out=tmp_path, **run)
    assert new["above"].mean == compare(["above"], room, **run)["above"].mean != old["above"].mean
    assert load_results(tmp_path / "replaced-1")["above"].mean == old["above"].mean


def test_an_edit_of_a_channel_spares_the_points_without_it(tmp_path):
    def run(gain):
        def factor(scenario, devices, positions, keys):
            return np.full((len(devices), 3, 3), gain)

        pinch_env.register_channel("mine", factor, on_arrays=True)
        return sweep(["above"], {"channel": [None, "mine"]}, episodes=4, jobs=1, out=tmp_path)

    run(1.0)
    with pytest.warns(UserWarning, match="in channel=mine, function has other code"):
        assert run(0.5).reused == 4


def test_training_does_not_resume_on_an_edited_problem(tmp_path):
    settings = agents.Settings(posed(), network="mlp", steps=64, validation_episodes=2)
    agents.train(settings, tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["definitions"]["objective=mine"]
    posed(worst=-1)
    with pytest.raises(ValueError, match=r"worst was 0\.0 and is now -1\.0"):
        agents.train(settings, tmp_path, resume=True)


def never(state):
    return -1 - snr(state)


def large(state):
    return 1e9 + 0 * snr(state)


NOISE = np.random.default_rng(0)
SLIPS = {
    "a share of the largest": {"value": lambda s: snr(s) / snr(s).max()},
    "a share of the smallest": {"value": lambda s: snr(s) / snr(s).min()},
    "noise behind a constraint": {
        "value": lambda s: rate(s) + NOISE.random(len(s.devices)),
        "constraints": {"never": never},
    },
    "a mean behind a constraint": {
        "value": lambda s: rate(s) - rate(s).mean(),
        "constraints": {"never": never},
    },
    "watts beside a large margin": {
        "value": lambda s: 1e-12 * (snr(s) + snr(s).mean()),
        "constraints": {"large": large},
    },
    "a small margin beside a large one": {
        "constraints": {"two": lambda s: np.column_stack([large(s), 1e-9 * snr(s) / snr(s).sum()])}
    },
    "a masked array": {"value": lambda s: np.ma.log(snr(s) - 1e9), "constraints": {}},
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_a_problem_is_refused_at_once(slip):
    with pytest.raises(ValueError, match=r"objective='mine' (gives|returned a masked entry)"):
        gym.make(ONE_STEP, scenario=posed(**SLIPS[slip]))


def test_a_slip_that_only_good_placements_show_is_found_in_play():
    def value(state):
        is_above = abs(state.antennas[:, 0, 0] - state.devices[:, 0, 0]) < 1e-3
        return np.where(is_above, snr(state) / snr(state).max(), 0)

    with pytest.raises(ValueError, match="mixes the rows"):
        compare(["above"], posed(value, constraints={}), episodes=8, jobs=1)


@pytest.mark.parametrize("reduce", [np.max, np.min, np.mean])
def test_objectives_and_channels_may_not_mix_rows(reduce):
    def factor(scenario, devices, positions, keys):
        return np.tile((positions / reduce(positions))[:, None], (1, 3, 1))

    pinch_env.register_objective("mine", Objective(lambda rates: rates.sum(-1) / reduce(rates)))
    pinch_env.register_channel("mine", factor)
    for room in (Scenario(objective="mine"), Scenario(channel="mine")):
        with pytest.raises(ValueError, match="'mine' gives a row other numbers alone"):
            evaluate(room, layouts(room, 1)[0], [5, 15, 26])


def test_a_masked_entry_is_no_fault_where_the_placement_is_infeasible():
    room = posed(lambda state: np.ma.sqrt(near(state)), worst=-1)
    assert evaluate(room, [[[2, 0]], [[28, 0]]], [5]).value.tolist() == [5, -1]


def is_rare(devices):
    return devices[:, 0, 0] == RARE[0, 0]


RARE = layouts(Scenario(n_devices=1), 40, seed=0)[31]


@pytest.mark.parametrize("where", ["value", "constraint", "exception", "channel"])
def test_a_fault_on_a_rare_layout_stops_the_run_and_names_it(where):
    def nan_there(state):
        if where == "exception" and is_rare(state.devices).any():
            raise ZeroDivisionError
        return np.where(is_rare(state.devices), np.nan, 1)

    name = "objective='mine'"
    room = posed(nan_there, constraints={})
    if where == "constraint":
        name = "the constraint 'odd'"
        room = posed(constraints={"odd": nan_there})
    if where == "channel":
        name = "channel='mine'"
        pinch_env.register_channel(
            "mine", lambda _, devices, x, keys: np.where(is_rare(devices), np.nan, 1)[:, None, None]
        )
        room = Scenario(n_devices=1, n_antennas=1, channel="mine")
    with pytest.raises(ValueError, match=f"{name}.* at episode 31") as caught:
        compare(["above"], room, episodes=40, jobs=1)
    assert str(RARE.tolist()) in str(caught.value)


def test_a_problem_that_reads_no_rates_has_none(tmp_path):
    isac = pinch_env.PRESETS["isac"].scenario
    for devices in (layouts(isac, 2), layouts(isac, 1)[0]):
        outcome = baselines.solve("above", isac, devices)
        assert (outcome.rates, outcome.shares, outcome.min_rate, outcome.sum_rate) == (None,) * 4
        assert np.shape(outcome.value) == devices.shape[:-2]
    compare(["above"], isac, episodes=3, jobs=1, out=tmp_path)
    assert "tdma" not in load_results(tmp_path).figure().axes[0].get_title()
    reading = posed(lambda state: state.rates[:, 0], constraints={})
    outcome = evaluate(reading, [[4, 1]], [5])
    assert outcome.rates.tolist() == [outcome.value]


def test_an_array_has_a_limit_under_a_problem_and_a_large_one_is_right():
    room = pinch_env.PRESETS["secrecy"].scenario
    devices = layouts(room, 1)[0]
    with pytest.raises(ValueError, match="radio chains must be from 1 to 4096"):
        baselines.solve("array", room, devices, elements=65536)
    x = room.length / 2 + (np.arange(100) - 49.5) * room.wavelength / 2
    r = np.sqrt((devices[:, :1] - x) ** 2 + devices[:, 1:] ** 2 + room.height**2)
    h, *others = (
        np.sqrt(room.gain_scale[0] * room.n_antennas) / r * np.exp(2j * np.pi * r / room.wavelength)
    )
    heard = np.eye(100) + sum(np.outer(g, g.conj()) for g in others)
    best = np.linalg.eigvals(np.linalg.solve(heard, np.eye(100) + np.outer(h, h.conj()))).real.max()
    found = baselines.solve("array", room, devices, elements=100).value
    assert found == pytest.approx(np.log2(best), rel=1e-5)
