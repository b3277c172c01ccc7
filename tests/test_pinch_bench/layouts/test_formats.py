import json

import numpy as np
import pytest
from conftest import DEVICES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from baselines import solve, upper_bound
from pinch_bench import read_layouts
from pinch_env import Scenario

CLEAN = "x,y\n4,1\n15.5,-3\n27,4.5\n"
ROOMS = np.array([DEVICES, DEVICES[::-1], DEVICES, DEVICES[::-1]])


def read(tmp_path, content, name="room.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_layouts(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        "name,x,y\nKüche,4,1\nb,15.5,–3\nc,27,4.5".encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\nx;y\n4;1\n15,5;-3\n27;4,5\n",
        '"x","y"\n"4","1"\n"15,5","−3"\n"27","4,5"\n',
        "X (m), Y [m]\n4, 1\n15.5, -3\n27, 4.5\n",
        "x_mm,y_cm\n4000,100\n15500,-300\n27000,450\n",
        "y,x\n1,4\n-3,15.5\n4.5,27\n",
        "4,1\n15.5,-3\n27,4.5\n",
        "4;1\n15,5;-3\n27;4,5\n",
        "# x y\n4.0e+00  1\n 15.5 -3\n27\t4.5\n",
        "Lab, second floor\n\n,x,y,\n,4,1,\n,,,\n,15.5,-3,\n,27,4.5,\n\n",
        "Positions x and y of lab 2\n4,1\n15.5,-3\n27,4.5\n",
        "x,y,z\nm,m,m\n4,1,0\n15.5,-3,0\nx,y,z\n27 m,4.5 m,0\n",
    ],
)
@pytest.mark.filterwarnings("ignore:not UTF-8")
def test_saved_forms_read_as_the_clean_file(content, tmp_path):
    (layout,) = read(tmp_path, content)
    assert_allclose(layout.devices, DEVICES)


def test_layouts_names_and_powers(tmp_path):
    a, b = read(tmp_path, "Layout,Name,x,y,Tx Power (dBm)\nA,desk,1,2,5\nB,,3,4,\nA,door,5,-1,7\n")
    assert (a.label, a.names, a.tx_power_dbm) == ("A", ("desk", "door"), (5, 7))
    assert (a.devices.tolist(), b.devices.tolist()) == ([[1, 2], [5, -1]], [[3, 4]])
    assert b.scenario(Scenario()) == Scenario(n_devices=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no devices"),
        ("x,y\n4,1\n\n5,abc\n", "row 4: y is 'abc'"),
        ("x,y\n4,1\n5,nan\n", "row 3: y is 'nan'"),
        ("x,y\n4,1\n5\n", "row 3: y is empty"),
        ("x,y\n4,1\n15,5,-3\n", "row 3: 3 values for 2 columns.*decimal commas"),
        ("1,4,1\n1,5,2\n", "row 1: with no header, 3 columns are ambiguous"),
        ("a,4,1\na,5,2\n", "may be layout or name"),
        ("east,north\n4,1\n", "row 1: 'east, north' is neither"),
        ("4,l\n5,2\n", "row 1"),
        ("x,y,X\n1,2,3\n", "more than one column means x"),
        ("x (px),y\n1,2\n", "unit of 'x \\(px\\)'"),
        ("x,y,power (dB)\n1,2,3\n", "must be one of dbm"),
        ("x,y,z\n1,2,-1.5\n", "row 2: z is -1.5"),
        ("x,y,z\n1,2,1.5\n3,4,\n", "row 3: z is empty"),
        ("layout,x,y\nA,1,2\nA,2,2\n,3,4\n", "row 4: layout is empty"),
        ("x,y,tx_power_dbm\n1,2,5\n3,4,\n", "row 3: tx_power_dbm is empty"),
        ("#DIV/0!,1\n5,2\n", "row 1: '#DIV/0!, 1' is neither"),
        ("name,x,y\n#1,4,\n#2,5,2\n", "row 2: y is empty"),
        ("name,x,y\na,4,1\nb,5,2\nTotal,9,3\n", "row 4 looks like a sum"),
        ("layout,x,y\nhall,4,1\nHall.,5,2\n", "row 3: .* may be one room"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_wrong_or_ambiguous_files_name_the_row_and_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=f"room.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.filterwarnings("ignore:ignoring")
@given(st.text('xy,;\t\n" 1.5-#', max_size=30), st.sampled_from(["csv", "json", "npy", "mat"]))
def test_any_text_is_read_or_refused(tmp_path_factory, content, suffix):
    try:
        found = read(tmp_path_factory.mktemp("any"), content, f"room.{suffix}")
    except ValueError as error:
        assert f"room.{suffix}" in str(error)
    else:
        assert all(np.isfinite(layout.devices).all() for layout in found)


@pytest.mark.parametrize(
    ("node", "count"),
    [
        (DEVICES, 1),
        ({"devices": DEVICES, "tx_power_dbm": [1, 2, 3], "names": ["a", "b", "c"]}, 1),
        ([{"Y": y, "X (m)": x} for x, y in DEVICES], 1),
        ({"x": [4, 15.5, 27], "y": [1, -3, 4.5]}, 1),
        (ROOMS.tolist(), 4),
        (
            {
                "layouts": [
                    {"name": f"room {k}", "devices": r} for k, r in enumerate(ROOMS.tolist())
                ]
            },
            4,
        ),
    ],
)
def test_json(node, count, tmp_path):
    found = read(tmp_path, json.dumps(node).encode("utf-16"), "room.JSON")
    assert_array_equal([layout.devices for layout in found], ROOMS[:count])


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"devices": DEVICES}, 1),
        ({"anything": np.transpose(DEVICES)}, 1),
        ({"room": {"X": ROOMS[0, :, 0], "Y": ROOMS[0, :, 1:]}}, 1),
        ({"x": ROOMS[..., 0], "y": ROOMS[..., 1], "tx_power_dbm": 3}, 4),
        ({"devices": ROOMS}, 4),
        ({"devices": ROOMS.transpose(1, 2, 0)}, 4),
    ],
)
def test_matlab(variables, count, tmp_path):
    savemat(tmp_path / "room.mat", variables)
    assert_array_equal(
        [each.devices for each in read_layouts(tmp_path / "room.mat")], ROOMS[:count]
    )


def test_arrays_that_are_ambiguous_or_pickled_are_refused(tmp_path):
    np.save(tmp_path / "good.npy", ROOMS)
    assert_array_equal([each.devices for each in read_layouts(tmp_path / "good.npy")], ROOMS)
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    savemat(tmp_path / "either.mat", {"devices": ROOMS[:, :2]})
    for name, message in (
        ("pickled.npy", "not a plain"),
        ("either.mat", "may be layouts × devices"),
    ):
        with pytest.raises(ValueError, match=message):
            read_layouts(tmp_path / name)


def test_solve_prints_one_json_object_whatever_the_policy_prints(pinch, tmp_path):
    (tmp_path / "room.csv").write_text("x,y,colour\n4,1,red\n20,-2,blue\n")
    (tmp_path / "loud.py").write_text(
        "import os, baselines\nprint('hello')\n"
        "def place(s, d):\n    os.write(1, b'raw')\n    return baselines.solve('search', s, d)\n"
    )
    ran = pinch("solve room.csv --policy loud.py:place --json --plot room.png")
    answer, room = json.loads(ran.out), (Scenario(n_devices=2), [[4, 1], [20, -2]])
    assert list(answer) == [
        "positions",
        "shares",
        "rates",
        "min_rate",
        "sum_rate",
        "score",
        "upper_bound",
        "value",
        "label",
        "unit",
        "lower_is_better",
    ]
    assert answer["min_rate"] == pytest.approx(solve("search", *room).min_rate)
    assert answer["upper_bound"] == upper_bound(*room)
    assert (tmp_path / "room.png").read_bytes().startswith(b"\x89PNG")
    assert "room.png exists" in pinch("solve room.csv --plot room.png").err
    for policy in ("pretrained", "per-slot", "gradient", "conventional"):
        assert "% of the upper bound" in pinch("solve room.csv --policy", policy).out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("x,y\n3,1\n-11,2\n", "", "row 3: the device at (-11, 2) is outside"),
        ("x,y\n3,1\n-11,2\n", "", "centred on the room"),
        ("1,20\n-3,8\n", "", "x and y swapped"),
        (CLEAN, "--n-devices 4", "has 3 devices"),
        ("layout,x,y\na,1,1\nb,2,2\n", "", "holds 2 layouts"),
        (CLEAN, "--height -1", "height must be a positive number"),
    ],
)
def test_solve_explains_what_is_wrong(content, flags, message, pinch, tmp_path):
    (tmp_path / "room.csv").write_text(content)
    ran = pinch(f"solve room.csv --json {flags}")
    assert (ran.code, ran.out, message in ran.err) == (2, "", True), ran.err
