"""The devices' heights, as files really give them."""

import json
import warnings

import numpy as np
import pytest
from conftest import DEVICES
from scipy.io import savemat

import pinch_env
from baselines import solve
from pinch_bench import compare, read_layouts
from pinch_env import Problem, Scenario

TAGS = "x,y,z\n4,1,1.2\n15.5,-3,1.2\n27,4.5,1.2\n"


def read(tmp_path, content, **options):
    """The first device's x, y and z, and all that was said."""
    (tmp_path / "room.csv").write_text(content)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        room = read_layouts(tmp_path / "room.csv", **options)[0]
    return [*room.devices[0], room.heights[0]], " ".join(str(each.message) for each in said)


@pytest.mark.parametrize(
    ("content", "point", "warning"),
    [
        (
            "x (ft),y (ft),z\n50,10,5\n",
            [15.24, 3.048, 1.524],
            "z names no unit, so it is taken in ft",
        ),
        ("x (ft),y (ft),z (m)\n50,10,1\n", [15.24, 3.048, 1], ""),
        ("x (m),y (m),z\n4,1,1.2\n", [4, 1, 1.2], ""),
        ("x,y,z (cm)\n4,1,120\n", [4, 1, 1.2], ""),
        ("Heights in cm\nx,y,z\n4,1,120\n", [4, 1, 1.2], ""),
        ("Positions in mm; heights in cm\nx,y,z\n4000,1000,120\n", [4, 1, 1.2], ""),
        ("Positions in mm\nHeights in cm\nx,y,z\n4000,1000,120\n", [4, 1, 1.2], ""),
        ("Positions and heights in cm\nx,y,z\n400,100,120\n", [4, 1, 1.2], ""),
        ("Positions in cm\nx,y,z\n400,100,120\n", [4, 1, 1.2], ""),
        ("xu,yu,zu\n4,1,1.2\n", [4, 1, 1.2], ""),
        ("x,y,z\n4,1,-0.0004\n9,2,1\n", [4, 1, 0], "taken as the floor"),
        ("A0,4,1,1.2\nA1,15.5,-3,0.8\n", [4, 1, 1.2], "for x, y and z"),
        ("4 1 1.2\n15.5 -3 1.2\n27 4.5 1.2\n9 2 1.2\n", [4, 1, 1.2], "for x, y and z"),
    ],
)
def test_a_height_is_read_in_its_own_unit(content, point, warning, tmp_path):
    found, said = read(tmp_path, content)
    assert found == pytest.approx(point)
    assert warning in said if warning else not said


def test_short_names_and_chosen_names_keep_the_heights_in_every_format(tmp_path):
    columns = {"xu": [4, 9.0], "yu": [1, 2.0], "zu": [1.2, 0.8]}
    savemat(tmp_path / "room.mat", columns)
    (tmp_path / "room.json").write_text(json.dumps(columns))
    for name in ("room.mat", "room.json"):
        assert read_layouts(tmp_path / name)[0].device_heights_m == (1.2, 0.8)
    assert read(tmp_path, "e,n,u\n4,1,1.2\n", variable="e,n,u") == ([4, 1, 1.2], "")


@pytest.mark.parametrize(
    ("content", "remedy"),
    [("x,y,z\n4,1,-1.8\n", "add their height to every z"), ("A0,4,1,10\n", "add a header row")],
)
def test_what_is_no_height_is_refused_with_a_remedy(content, remedy, tmp_path):
    with pytest.raises(ValueError, match=remedy):
        read(tmp_path, content)


def test_sca_takes_devices_of_one_height_as_a_lower_guide(pinch, tmp_path):
    expected = solve("sca", Scenario(height=1.8), DEVICES).value
    (tmp_path / "tags.csv").write_text(TAGS)
    (tmp_path / "floor.csv").write_text(TAGS.replace(",1.2", "").replace(",z", ""))
    for line in ("tags.csv", "tags.csv --subtract-z", "floor.csv --device-heights-m 1.2"):
        found = json.loads(pinch(f"solve {line} --policy sca --json").out)["value"]
        assert found == pytest.approx(expected, rel=1e-6)
    assert (
        "both set and in the file" in pinch("solve tags.csv --subtract-z --device-heights-m 1").err
    )
    with pytest.raises(ValueError, match="is for the paper's system"):
        solve("sca", Scenario(device_heights_m=(1, 1, 2)), DEVICES)


def test_subtracting_z_changes_no_value(tmp_path, registered):
    def at_a_shelf(state):
        return np.log2(1 + abs(state.links_to([[9, 1, 2]]).sum((1, 2))) ** 2)

    pinch_env.register_objective("shelf", Problem(at_a_shelf))
    (tmp_path / "tags.csv").write_text(TAGS)
    plain = read_layouts(tmp_path / "tags.csv")
    with pytest.warns(UserWarning, match="--subtract-z changes nothing"):
        flagged = read_layouts(tmp_path / "tags.csv", subtract_z=True)
    for objective in ("shelf", "min"):
        policies = {"array": "array:height=3", "above": "above"}
        one, other = (
            compare(policies, Scenario(objective=objective), layouts=rooms, jobs=1)
            for rooms in (plain, flagged)
        )
        assert [one[name].mean for name in policies] == [other[name].mean for name in policies]
    assert other["array"].mean == pytest.approx(3.230, abs=1e-3)


def test_subtracting_a_negative_z_raises_the_guide(tmp_path):
    (tmp_path / "low.csv").write_text(TAGS.replace("1.2", "-1"))
    with pytest.warns(UserWarning, match="raises the guides"):
        rooms = read_layouts(tmp_path / "low.csv", subtract_z=True)
    found = compare(["above"], layouts=rooms, jobs=1)["above"].mean
    assert found == pytest.approx(solve("above", Scenario(height=4), DEVICES).value)
