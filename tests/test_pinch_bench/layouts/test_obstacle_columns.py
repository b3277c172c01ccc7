"""What changes the meaning of a box is read rightly, or refused."""

import json

import numpy as np
import pytest

from pinch_bench import compare, read_layouts, read_obstacles
from pinch_env import Scenario

HEAD = "x min,x max,y min,y max,height,loss"
BOX = (8, 12, -2, 1, 2.5, 20)


def read(tmp_path, text, name="boxes.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_obstacles(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "scales"),
    [
        (f"{HEAD},unit\n8,12,-2,1,2.5,20,ft", [0.3048] * 5),
        (f"{HEAD},Units\n8,12,-2,1,2.5,20,metres", [1] * 5),
        (HEAD.replace("height", 'height (")') + "\n8,12,-2,1,2.5,20", [1, 1, 1, 1, 0.0254]),
        (HEAD.replace("height", "height [′]") + "\n8,12,-2,1,2.5,20", [1, 1, 1, 1, 0.3048]),
        (f"Shelves (heights in cm)\n{HEAD}\n8,12,-2,1,2.5,20", [1, 1, 1, 1, 0.01]),
        (f"# all heights in cm\n{HEAD}\n8,12,-2,1,2.5,20", [1, 1, 1, 1, 0.01]),
        (f"Shelves (in cm)\n{HEAD}\n8,12,-2,1,2.5,20", [0.01] * 5),
        (f"# x and y in ft\n# heights in cm\n{HEAD}\n8,12,-2,1,2.5,20", [0.3048] * 4 + [0.01]),
        (f"% {HEAD}\n8,12,-2,1,2.5,20", [1] * 5),
    ],
)
def test_a_unit_reaches_the_columns_that_it_is_given_for(text, scales, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text), [np.multiply(BOX, [*scales, 1])])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{HEAD},z min\n8,12,-2,1,2.9,20,2.6", "cannot hang"),
        (f"{HEAD},Bottom (m)\n8,12,-2,1,2.9,20,2.6", "cannot hang"),
        (f"{HEAD},rotation\n8,12,-2,1,2.5,20,30", "run along x and y"),
        (f"{HEAD},angle (°)\n8,12,-2,1,2.5,20,90", "run along x and y"),
        ("x1,y1,x2,y2,thickness,height,loss\n2,-4,9,3,0.2,2.5,20", "no thickness"),
        (f"{HEAD} (%)\n8,12,-2,1,2.5,20", "loss is in %"),
        (f"{HEAD}%\n8,12,-2,1,2.5,20", "loss is in %"),
        (f"Loss in percent\n{HEAD}\n8,12,-2,1,2.5,20", "must be in dB"),
        (f"x and y in cm\n{HEAD}\n800,1200,-200,100,2.5,20", "leaves the height's unit open"),
        (f"{HEAD},unit\n8,12,-2,1,2.5,20,", "must be a unit of length"),
        (f"in cm\n{HEAD},unit\n8,12,-2,1,2.5,20,ft", "the table says cm"),
        (f"{HEAD},height unit\n8,12,-2,1,250,20,cm", "in its column's heading"),
        (f"{HEAD},remark\n8,12,-2,1,250,20,height in cm", "in its column's heading"),
        (f"{HEAD},active\n8,12,-2,1,2.5,20,no", "not in use"),
        (f"{HEAD}\n" + "8,12,-2,1,2.5,20\n" * 1025, "over 1024 boxes"),
        ("8 12 -2 1 2.5 20\n" * 100_000, "over 1024 boxes"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_a_box_cannot_mean_is_refused(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_every_unused_column_is_named(tmp_path):
    with pytest.warns(UserWarning, match="ignoring the column") as said:
        assert read(tmp_path, f"name,{HEAD},z min,rotation\nA,8,12,-2,1,2.5,20,0,0.0") == [BOX]
    assert [str(each.message).split("'")[1] for each in said] == ["name", "z min", "rotation"]


def test_a_key_of_a_later_box_counts_too(tmp_path):
    box = dict(zip(HEAD.split(","), BOX, strict=True))
    with pytest.raises(ValueError, match="cannot hang"):
        read(tmp_path, json.dumps([box, box | {"z_min": 2}]), "boxes.json")


@pytest.mark.parametrize(("top", "rate"), [(1.0, 8.5634), (1.4, 8.5634), (2.0, 2.2549)])
def test_raised_devices_see_over_low_boxes(top, rate, tmp_path):
    """The ray from (10, 4, 1.2) to (10, 0, 3) enters the box at a height of 1.425 m."""
    (tmp_path / "tag.csv").write_text("x,y,z\n10,4,1.2\n")
    rooms = read_layouts(tmp_path / "tag.csv", subtract_z=True)
    room = Scenario(n_devices=1, n_antennas=1, obstacles=[(9, 11, 2, 3.5, top, 20)])
    assert compare(["above"], room, layouts=rooms, jobs=1)["above"].mean == pytest.approx(
        rate, 1e-4
    )
