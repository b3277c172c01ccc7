"""The shapes of table that labs keep, and the places where they write a unit, in every format."""

import csv
import json
import re
import warnings

import numpy as np
import openpyxl
import pytest
from conftest import DEVICES
from numpy.testing import assert_allclose
from scipy.io import savemat

from pinch_bench import read_layouts

X, Y = np.array(DEVICES, float).T.tolist()
CM = [[400, 100], [1550, -300], [2700, 450]]
SECOND = [[5, 1], [6, 2], [7, 3]]
NAMES = ("desk", "printer", "door")


def saved(folder, suffix, content):
    path = folder / f"room.{suffix}"
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        for row in content:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
    elif suffix == "csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(content)
    elif suffix == "json":
        path.write_text(json.dumps(content))
    elif suffix == "mat":
        savemat(path, content)
    else:
        np.savez(path, **content)
    return path


def read(path, **options):
    """The layouts, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as said:
        return read_layouts(path, **options), "\n".join(str(each.message) for each in said)


def named(rows):
    return [[name, *row] for name, row in zip(NAMES, rows, strict=True)]


SHEETS = {
    "a title": [["Positions in cm"], ["x", "y"], *CM],
    "a title in words": [
        ["Lab 2, 30 m long"],
        ["All in millimetres."],
        [],
        ["x", "y"],
        *(10 * np.array(CM)).tolist(),
    ],
    "feet": [["Users (feet)"], ["User", "x", "y"], *named((np.array(DEVICES) / 0.3048).tolist())],
    "no unit at all": [["Users in hall 2, check-in"], ["x", "y"], *DEVICES],
    "a comment": [["# units: cm"], ["x", "y"], *CM],
    "a title and no header": [["Coordinates [cm]"], *CM],
    "a heading outranks it": [["Heights in cm"], ["x (m)", "y (m)"], *DEVICES],
    "two header rows": [["User", "Position (cm)"], ["", "x", "y"], *named(CM)],
    "a heading for each device": [
        ["User 1 (cm)", "", "User 2 (cm)", "", "User 3 (cm)"],
        ["x", "y"] * 3,
        np.ravel(CM).tolist(),
    ],
    "a unit column": [["x", "y", "Unit"], [400, 100, "cm"], [15.5, -3, "m"], [27000, 4500, "mm"]],
    "a unit written once": [["x", "y", "units"], [*CM[0], "cm"], *CM[1:]],
    "rows from pandas": [["", 0, 1, 2], ["x", *X], ["y", *Y]],
    "rows with names": [
        ["Users in cm"],
        ["", *NAMES],
        ["x", 400, 1550, 2700],
        ["y", 100, -300, 450],
    ],
    "bare rows": [["X (m)", *X], ["Y (m)", *Y]],
    "xu and yu": [["xu", "yu"], *DEVICES],
    "xu and yu in rows": [["x_u (cm)", 400, 1550, 2700], ["y_u (cm)", 100, -300, 450]],
    "one room in a row": [
        ["user1_x", "user1_y", "user2_x", "user2_y", "user3_x", "user3_y"],
        np.ravel(DEVICES).tolist(),
    ],
}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("kind", SHEETS)
def test_a_sheet_gives_the_room_without_a_word(tmp_path, suffix, kind):
    (room,), said = read(saved(tmp_path, suffix, SHEETS[kind]))
    assert_allclose(room.devices, DEVICES)
    assert (room.names, said) == (NAMES if "desk" in str(SHEETS[kind]) else (), "")


def points(rows):
    return [{"x": x, "y": y} for x, y in rows]


DOCUMENTS = {
    "nested points": [
        {"name": n, "position": p} for n, p in zip(NAMES, points(DEVICES), strict=True)
    ],
    "nested with a unit": {
        "users": [{"name": n, "pos_cm": p} for n, p in zip(NAMES, points(CM), strict=True)]
    },
    "by name": {n: {"location": p} for n, p in zip(NAMES, points(DEVICES), strict=True)},
    "a unit key": {"unit": "cm", "devices": CM},
    "units by axis": {"units": {"x": "cm", "y": "m"}, "x": [400, 1550, 2700], "y": Y},
    "a unit in each record": [p | {"unit": "centimeters"} for p in points(CM)],
    "a unit in a name": {"positions_cm": {"x": [400, 1550, 2700], "y": [100, -300, 450]}},
    "a description": {"description": "User positions in cm", "devices": CM},
    "a unit under meta": {"meta": {"unit": "cm"}, "devices": CM},
    "xu and yu": {"xu": X, "yu": Y},
    "numbered": {
        f"{axis}{m + 1}": v
        for m, xy in enumerate(DEVICES)
        for axis, v in zip("xy", xy, strict=True)
    },
}


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        *(("json", kind) for kind in DOCUMENTS),
        *((s, k) for s in ("mat", "npz") for k in ("a unit key", "xu and yu", "numbered")),
        *(("mat", kind) for kind in ("nested with a unit", "a unit in a name", "units by axis")),
    ],
)
def test_a_document_gives_the_room_without_a_word(tmp_path, suffix, kind):
    (room,), said = read(saved(tmp_path, suffix, DOCUMENTS[kind]))
    assert_allclose(room.devices, DEVICES)
    assert (room.names, said) == (NAMES if "desk" in str(DOCUMENTS[kind]) else (), "")


WIDE = ["x1", "y1", "x2", "y2", "x3", "y3"]
FLAT = [np.ravel(each).tolist() for each in (DEVICES, SECOND)]
MERGED = [
    [label, *xy] for label, xy in zip(["A", "", "", "B", "", ""], DEVICES + SECOND, strict=True)
]


@pytest.mark.parametrize(
    ("suffix", "content", "labels"),
    [
        ("csv", [WIDE, *FLAT], "12"),
        ("xlsx", [["trial", *WIDE], ["A", *FLAT[0]], ["B", *FLAT[1]]], "AB"),
        ("json", [dict(zip(WIDE, row, strict=True)) for row in FLAT], "12"),
        ("csv", [["room", "x", "y"], *MERGED], "AB"),
        ("xlsx", [["room", "x", "y"], *MERGED], "AB"),
    ],
)
def test_two_rooms(tmp_path, suffix, content, labels):
    rooms, said = read(saved(tmp_path, suffix, content))
    assert [room.devices.tolist() for room in rooms] == [DEVICES, SECOND]
    assert ("".join(room.label for room in rooms), said) == (labels, "")


def test_rooms_in_rows_and_merged_labels_survive_any_block_size(tmp_path, monkeypatch):
    monkeypatch.setattr("pinch_bench.layouts.sheets._CHUNK_ROWS", 2)
    rooms = read(saved(tmp_path, "csv", [WIDE, *FLAT, FLAT[0][:4]]))[0]
    assert [(room.label, len(room.devices)) for room in rooms] == [("1", 3), ("2", 3), ("3", 2)]
    rooms = read(saved(tmp_path, "csv", [["room", "x", "y"], *MERGED]))[0]
    assert [room.devices.tolist() for room in rooms] == [DEVICES, SECOND]


@pytest.mark.parametrize(
    ("heading", "values"),
    [("power (mW)", [10, 10, 100]), ("P (W)", [0.01, 0.01, 0.1]), ("Pt_dBW", [-20, -20, -10])],
)
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_powers_in_other_units(tmp_path, suffix, heading, values):
    columns = {"x": X, "y": Y, heading: values}
    content = columns if suffix == "json" else [list(columns), *zip(*columns.values(), strict=True)]
    (room,), said = read(saved(tmp_path, suffix, content))
    assert (room.tx_power_dbm, said) == (pytest.approx((10, 10, 20)), "")


@pytest.mark.parametrize(
    ("suffix", "content", "warning"),
    [
        ("csv", [["x", "y", "power"], *([*xy, 0.01] for xy in DEVICES)], "taken as dBm"),
        (
            "xlsx",
            [["User", "x", "y"], *named(DEVICES), [], ["By laser"]],
            "ignoring row 6, 'By laser'",
        ),
        ("csv", [["x", "y"], *DEVICES, ["Measured by", "hand"]], "ignoring row 5"),
        ("csv", [["Wavelength in cm"], ["x", "y"], *CM], "took the unit cm from row 1"),
        ("mat", {"x": X, "y": Y, "P_dBm": np.arange(0, 31, 5)}, "ignoring the variable 'P_dBm'"),
        ("npz", {"x": X, "y": Y, "P_dBm": [0, 10, 20]}, "looks like a sweep's"),
    ],
)
def test_what_is_assumed_or_unused_is_named(tmp_path, suffix, content, warning):
    (room,), said = read(saved(tmp_path, suffix, content))
    assert_allclose(room.devices, DEVICES)
    assert warning in said


def test_a_room_that_comes_out_far_too_small_gets_a_warning(tmp_path):
    said = read(saved(tmp_path, "json", (np.array(DEVICES) / 30).tolist()))[1]
    assert "no coordinate is above 0.9 m, in a room of 30 m" in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([["x", "y"], *CM, ["All in cm"]], "row 5 names the unit cm below the devices"),
        ([["x in cm, y in mm"], ["name", "x", "y"], *named(CM)], "names the units cm and mm"),
        ([["Positions in pixels"], ["x", "y"], *CM], "must be one of m, cm"),
        ([["x (m)", "y (m)", "unit"], [4, 1, "cm"]], "row 2: x is in 'cm', but must be in m"),
        ([["x", "y", "unit"], [4, 1, "m"], [5, 1, "paces"]], "row 3: 'paces' is no unit"),
        ([["x", "y", "P (mW)"], [4, 1, 0]], "row 2: a power .* must be above 0"),
        (
            [["x", "y"], [4, 1], ["Upstairs"], [5, 1]],
            "row 3: 'Upstairs' has no x and y, and devices follow",
        ),
        ([["x", "y"], [4, 1], ["n/a", "n/a"]], "row 3: x is 'n/a'"),
        ([WIDE, [4, 1, 5, "", 6, 1]], "row 2, device 2: y is empty"),
    ],
)
def test_a_sheet_that_cannot_be_told_names_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(saved(tmp_path, "csv", content))


@pytest.mark.parametrize(
    ("suffix", "content", "hint", "value"),
    [
        (
            "csv",
            [["x (mm)", "y (mm)"], ["4.000", "1.000"], ["15.500", "-3.000"], ["27.000", "4.500"]],
            "--decimal comma",
            "comma",
        ),
        ("csv", [["", 0, 1, 2], [0, *X], [1, *Y]], "--axes devices,xy or xy,devices", "xy,devices"),
        ("xlsx", [["Positions in cm"], *np.transpose(CM).tolist()], "--axes", "xy,devices"),
        ("csv", [["east", "north"], *DEVICES], "--variable X,Y", "east,north"),
        ("mat", {"east": X, "north": Y, "x": [1, 2]}, "--variable X,Y", "east,north"),
        ("json", [{"before": SECOND, "after": DEVICES, "day": 1}], "--variable", "after"),
    ],
)
def test_a_hint_works_when_it_is_followed(tmp_path, suffix, content, hint, value):
    path = saved(tmp_path, suffix, content)
    with pytest.raises(ValueError, match=hint):
        read(path)
    (room,), _ = read(path, **{re.match(r"--(\w+)", hint)[1]: value})
    assert_allclose(room.devices, DEVICES)
