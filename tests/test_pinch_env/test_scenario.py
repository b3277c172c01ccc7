"""What a scenario refuses."""

import dataclasses
import math

import numpy as np
import pytest

from pinch_env import PRESETS, Scenario


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"height": 0}, "height must be a positive number.*got 0"),
        ({"length": math.nan}, "length.*nan"),
        ({"n_devices": 2.5}, "n_devices must be a whole number"),
        ({"n_antennas": 0}, "n_antennas must be from 1"),
        ({"n_antennas": 5, "min_spacing": 10}, "need 40 m.*at most 4"),
        ({"tx_power_dbm": [1, 2]}, "one for each of n_devices=3"),
        ({"phase_convention": "mine"}, "'mine'; choose from paper, physical"),
        ({"position_error_m": -1}, "position_error_m.*got -1"),
    ],
)
def test_bad_scenarios_name_the_value(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**fields)


def test_scenarios_are_frozen_values():
    assert len({Scenario(tx_power_dbm=np.array([1, 2, 3])), Scenario(tx_power_dbm=(1, 2, 3))}) == 1
    assert dataclasses.replace(Scenario(), carrier_hz=14e9).spacing == 2 * Scenario().spacing
    with pytest.raises(dataclasses.FrozenInstanceError):
        Scenario().height = 4


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"access": "zf"}, "needs a feed for each device"),
        ({"access": "tdma", "tx_power_dbm": [0, 5, 10]}, "base station's total"),
        ({"access": "noma", "n_waveguides": 2, "n_devices": 11}, "at most 10 devices"),
        ({"arrangement": "segments", "waveguide_y_m": [0]}, "segments all lie at y = 0"),
        ({"n_waveguides": 2, "waveguide_y_m": [1]}, "one value for each of n_waveguides"),
        ({"n_waveguides": 2, "waveguide_y_m": [1, 1]}, "two guides in one place"),
        ({"n_slots": 8, "device_speed_mps": 1}, "devices that stand still"),
        ({"n_slots": 8, "sensing": "power"}, "slots need sensing"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(fields, reason):
    with pytest.raises(ValueError, match=reason):
        Scenario(**fields)


@pytest.mark.parametrize("preset", PRESETS)
def test_no_array_that_a_scenario_keeps_is_writable(preset):
    scenario = PRESETS[preset].scenario
    values = [getattr(scenario, name, None) for name in dir(scenario) if not name.startswith("_")]
    arrays = [each for each in values if isinstance(each, np.ndarray)]
    arrays.append(scenario.goal.variables_in(scenario).middle)
    assert len(arrays) > 4
    assert not any(each.flags.writeable for each in arrays)
