"""Files as MATLAB, Excel and pandas write them."""

import json
import warnings
import zipfile

import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import DEVICES
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from baselines import solve
from pinch_bench import load_results, read_layouts
from pinch_bench.cli.sweep_settings import values
from pinch_bench.layouts import options
from pinch_env import Scenario

ROOM = np.array(DEVICES)
X, Y = ROOM.T
ROOMS = np.array([ROOM + k / 10 for k in range(5)])
FLOOR = np.column_stack([ROOM, np.zeros(3)])


def mat73(path, variables):
    path.unlink(missing_ok=True)
    hdf5storage.savemat(
        str(path), {k: np.asarray(v) for k, v in variables.items()}, store_python_metadata=False
    )


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def frame(variables):
    return pd.DataFrame({key: np.ravel(value) for key, value in variables.items()})


WRITERS = {
    "csv": lambda path, v: frame(v).to_csv(path),
    "xlsx": lambda path, v: frame(v).to_excel(path),
    "mat": savemat,
    "73.mat": mat73,
    "struct.mat": lambda path, v: savemat(path, {"users": frame(v).to_records(index=False)}),
    "npz": lambda path, v: np.savez(path, **v),
    "npy": lambda path, v: np.save(path, frame(v).to_records(index=False)),
    "jsonl": lambda path, v: frame(v).to_json(path, orient="records", lines=True),
    **{
        f"{orient}.json": lambda path, v, orient=orient: frame(v).to_json(path, orient=orient)
        for orient in ("columns", "records", "index", "split", "table")
    },
}


def read(path, **settings):
    """The layouts, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_layouts(path, **settings)
    return found, "\n".join(str(each.message) for each in caught)


def devices(path, **settings):
    return np.array([each.devices for each in read(path, **settings)[0]])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_heading_means_the_same_in_every_format(kind, tmp_path):
    path, write = tmp_path / f"room.{kind}", WRITERS[kind]
    write(path, {"x_user_cm": 100 * X, "Y": Y, "z": 0 * X, "P_dBm": [0.0, 5, 20], "snr": X})
    (room,), said = read(path)
    assert_allclose(room.devices, ROOM)
    assert room.tx_power_dbm == (0, 5, 20)
    assert len(said.splitlines()) == 1
    assert "'snr'; we read x, y, z, tx_power_dbm" in said

    write(path, {"trial": np.repeat([1, 2], 3), "x": np.tile(X, 2), "y": np.r_[Y, -Y]})
    assert_allclose(devices(path), [ROOM, ROOM * [1, -1]])

    write(path, {"x": X, "y": Y, "z": np.array([0, 1.25, 2])})
    assert read_layouts(path)[0].device_heights_m == (0, 1.25, 2)


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n4.0,1.0\n15.5,-3.0\n27.0,4.5\n",
        ",0,1\n0,4.0,1.0\n1,15.5,-3.0\n2,27.0,4.5\n",
        "Var1,Var2\n4,1\n15.5,-3\n27,4.5\n",
        "pos1,pos2,pos3\n4,1,0\n15.5,-3,0\n27,4.5,0\n",
        "4,0 1,0\n15,5 -3,0\n27,0 4,5\n",
        "   4.0e+00   1.0e+00   0.0e+00\n   1.55e+01  -3.0e+00 0\n   2.7e+01   4.5e+00 0\n",
        "UserX,UserY\n4,1\n15.5,-3\n27,4.5\n",
        "x,y\ncm,mm\n400,1000\n1550,-3000\n2700,4500\n",
        'x (mm),y (mm)\n"4,000.0","1,000"\n"15,500","-3,000"\n"27,000","4,500"\n',
        "x (cm);y (cm)\n400,0;100\n1.550;-300\n2.700;450\n",
    ],
)
def test_text_from_other_programs(content, tmp_path):
    (tmp_path / "room.mat").write_text(content)  # as `save -ascii` names it
    assert_allclose(devices(tmp_path / "room.mat"), [ROOM])


@pytest.mark.parametrize(
    ("content", "message", "settled"),
    [
        (
            'x (cm),y (cm)\n400,100\n"1,550",-300\n"2,700",450\n',
            "--decimal point for 1550",
            {"decimal": "point"},
        ),
        (
            "x (cm);y (cm)\n400;100\n1.550;-300\n2.700;450\n",
            "--decimal comma for 1550",
            {"decimal": ","},
        ),
        ("4 15.5 27\n1 -3 4.5\n", "--axes", {"axes": "xy,devices"}),
        ("0,1\n4,1\n15.5,-3\n", "may be a device or pandas' numbered header", None),
    ],
)
def test_ambiguous_text_names_what_settles_it(content, message, settled, tmp_path):
    (path := tmp_path / "room.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_layouts(path)
    if settled:
        assert_allclose(devices(path, **settled), [ROOM])


@pytest.mark.parametrize("write", [savemat, mat73, lambda path, v: np.savez(path.open("wb"), **v)])
def test_arrays_and_their_axes(write, tmp_path):
    path = tmp_path / "room.mat"
    for array, expected, settled in [
        (FLOOR, [ROOM], None),
        (ROOMS, ROOMS, None),
        (ROOMS[:, :1], ROOMS[:, :1], None),
        (FLOOR[:2], [ROOM[:2]], "devices,xy"),
        (FLOOR[:2], [FLOOR[:2].T], "xy,devices"),
        (ROOMS.T, ROOMS, "xy,devices,layouts"),
    ]:
        write(path, {"pos": array, "N": 4})
        if settled:
            with pytest.raises(ValueError, match=f"--axes {settled}"):
                read_layouts(path)
        assert_allclose(devices(path, axes=settled), expected)
        assert "'N'; if it is the scenario's n_antennas" in read(path, axes=settled)[1]


def test_matlab_workspaces(tmp_path):
    path, cells = tmp_path / "room.mat", np.empty(2, object)
    savemat(
        path,
        {
            "x": ROOMS[..., 0].T,
            "y": ROOMS[..., 1].T,
            "P_dBm": np.arange(15).reshape(3, 5),
            "trials": 5,
        },
    )
    assert "--axes devices,layouts" in read(path)[1]
    rooms, said = read(path, axes="devices,layouts")
    assert_allclose([each.devices for each in rooms], ROOMS)
    assert (rooms[1].tx_power_dbm, "'trials'" in said) == ((1, 6, 11), True)

    cells[:] = [{"x": X, "y": Y, "P_dBm": 3}, {"x": X[:2], "y": Y[:2], "P_dBm": [1, 2]}]
    savemat(path, {"rooms": cells})
    assert [each.tx_power_dbm for each in read_layouts(path)] == [(3, 3, 3), (1, 2)]

    savemat(path, {"a": ROOM, "b": ROOM[::-1]})
    with pytest.raises(ValueError, match="choose one with --variable"):
        read_layouts(path)
    assert_array_equal(devices(path, variable="b"), [ROOM[::-1]])


def test_workbooks(tmp_path):
    table = [
        ["Lab survey"],
        [],
        [None, "Name", "X (cm)", "Y (cm)"],
        [None, 7, 400, 1.125],
        [None, "b", 1550, -300],
    ]
    path = workbook(tmp_path / "a.xlsx", Notes=[["measured in May"]], Lab=table)
    (room,), said = read(path)
    assert_allclose(room.devices, [[4, 0.01125], [15.5, -3]])
    assert (room.names, room.places[1], "sheet 'Notes'" in said) == (("7", "b"), "row 5", True)
    workbook(path, Lab=table, Hall=[["x", "y"], *DEVICES])
    with pytest.raises(ValueError, match="Lab, Hall all hold devices; choose one with --sheet"):
        read_layouts(path)
    for sheet in ("hall", 2):
        assert_array_equal(devices(path, sheet=sheet), [ROOM])


def test_limits_apply_to_the_unpacked_data(tmp_path, monkeypatch):
    zeros = np.zeros((14_000_000, 2))
    savemat(tmp_path / "a.mat", {"devices": zeros}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("x.npy", zeros.data.cast("B"))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(options, "MAX_ROWS", 100)
    (tmp_path / "a.csv").write_text("1,2\n" * 200)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="the limit is"):
            read_layouts(path)


@pytest.mark.filterwarnings("ignore:no coordinate is above")
@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 9))
def test_rooms_survive_any_order_and_any_block_size(tmp_path_factory, seed, block):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("any") / "rooms.csv"
    table = pd.DataFrame(
        {"drop": rng.integers(4, size=20), "x": rng.random(20), "y": rng.random(20)}
    )
    table.to_csv(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pinch_bench.layouts.sheets._CHUNK_ROWS", block)
        found = read_layouts(path)
    for room, (label, rows) in zip(found, table.groupby("drop", sort=False), strict=True):
        assert (room.label, list(room.places)) == (str(label), [f"row {i + 2}" for i in rows.index])
        assert_array_equal(room.devices, rows[["x", "y"]])


JSON = st.recursive(
    st.sampled_from([0, 1.5, "a", None, True]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["x", "y", "z", "devices", "name", "layout", "power", "0", "1"]),
            inner,
            max_size=4,
        )
    ),
    max_leaves=12,
)


@settings(max_examples=400)
@given(JSON)
def test_any_json_is_read_or_refused(tmp_path_factory, node):
    (path := tmp_path_factory.getbasetemp() / "any.json").write_text(json.dumps(node))
    try:
        assert all(np.isfinite(each.devices).all() for each in read(path)[0])
    except ValueError as error:
        assert "any.json" in str(error)


@pytest.mark.parametrize(("origin", "shift"), [("centre", [-20, 0]), ("corner", [0, 5])])
def test_the_origin_moves_and_commands_say_what_they_read(origin, shift, pinch):
    np.savetxt("room.txt", ROOM + shift)
    assert f"--origin {origin}" in pinch("solve room.txt --length 40").err
    ran = pinch(f"solve room.txt --length 40 --json --origin {origin}")
    assert json.loads(ran.out)["min_rate"] == solve("search", Scenario(length=40), ROOM).min_rate
    assert "Read room.txt: 1 room of 3 devices, without powers." in ran.err


def test_a_sweep_varies_the_power_on_a_comparisons_layouts(pinch):
    assert pinch("compare --policy above --episodes 3 --jobs 1 --out a").code == 0
    ran = pinch(
        "sweep --policy above --layouts a/layouts.csv --vary tx_power_dbm=0:10:10 --jobs 1 --out b"
    )
    for text in (
        "3 rooms of 3 devices, with powers",
        "replace the layouts' 10 dBm",
        "tx_power_dbm = 0, 10",
    ):
        assert text in ran.err
    low, same = (each["above"].mean for each in load_results("b").rankings)
    assert low < same == load_results("a")["above"].mean


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("0:5:20", "0:20:5"),
        ("5:5:20", "5:20:5"),
        ("20:-5:0", "20:0:-5"),
        ("-20:5:10", "-20:10:5"),
        ("2:5", "2:5:1"),
    ],
)
def test_matlabs_ranges_are_refused_with_the_right_spelling(text, right):
    with pytest.raises(ValueError, match=right):
        values(text)
    assert len(values(right)) > 3
