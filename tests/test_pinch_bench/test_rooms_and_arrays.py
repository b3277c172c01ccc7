"""Fixed arrays in the same world as the pinching antennas, and rooms from flags and files."""

import itertools
import json

import numpy as np
import openpyxl
import pytest
from conftest import DEVICES, layouts

import baselines
from pinch_bench import compare, load_results, read_obstacles, sweep
from pinch_env import PRESETS, Scenario, evaluate, register_channel, register_layout
from pinch_env.physics.outcome import outcome_of_gains

pytestmark = pytest.mark.usefixtures("registered")
BOXES = [(8, 12, -2, 0.5, 2.5, 20), (20, 24, 2, 3, 2.8, 30)]
ETA = (299792458 / 28e9 / 4 / np.pi) ** 2 * 1e10


def squares(elements):
    return ((np.array(DEVICES)[:, None] - elements) ** 2).sum(-1) + 9


def test_an_array_is_where_its_options_put_it():
    found = baselines.solve("array", Scenario(), DEVICES, elements=2, x=0, y=3, axis="y", spacing=2)
    gains = ETA * (1 / squares([[0, 2], [0, 4]])).sum(1)
    assert found.min_rate == pytest.approx(outcome_of_gains(gains, None).min_rate)
    room = Scenario(3, 2, n_waveguides=2, access="mmse")
    usual, centred = (baselines.solve(name, room, DEVICES).rates for name in ("array", "centred"))
    assert np.array_equal(usual, centred)
    for option in ({"axis": "z"}, {"x": 31}, {"elements": 0}, {"spacing": 0}):
        with pytest.raises(ValueError, match=next(iter(option))):
            baselines.solve("array", Scenario(), DEVICES, **option)


def test_boxes_and_a_users_channel_act_on_an_array_as_on_one_antenna_a_guide():
    def tilt(scenario, devices, positions, keys):
        ys = np.repeat(scenario.guides[:, 1], scenario.n_antennas)
        return 1 / (1 + abs(devices[..., 1:] - ys) + positions[:, None] / 30)

    register_channel("tilt", tilt, on_arrays=True)
    room = {"channel": "tilt", "obstacles": BOXES, "access": "mmse"}
    found = baselines.solve("array", Scenario(**room), DEVICES, x=14, axis="y", spacing=4)
    guides = Scenario(3, 1, n_waveguides=3, waveguide_y_m=(-4, 0, 4), **room)
    np.testing.assert_allclose(found.rates, evaluate(guides, DEVICES, [14] * 3).rates, rtol=1e-6)


@pytest.mark.parametrize("axis", "xy")
def test_an_array_is_blocked_as_one_line_along_either_axis(axis):
    room = Scenario(1, 2, blockage_per_m2=0.02)
    rooms = np.tile([[10.0, 1.0]], (1500, 1, 1))
    results = compare([f"array:axis={axis},y=-2"], room, layouts=rooms, outage=1e-3, jobs=1)
    assert results.outages[0].probability == pytest.approx(1 - np.exp(-0.02 * 43), abs=0.04)


def test_an_array_without_the_users_channel_warns_and_says_so_everywhere(tmp_path, recwarn):
    def half(scenario, devices, positions, keys):
        return np.full((*devices.shape[:2], positions.shape[1]), 0.5)

    register_channel("half", half)
    room = Scenario(channel="half")
    with pytest.warns(UserWarning, match="on_arrays"):
        results = sweep(
            ["above", "centred"],
            {"height": [3, 4]},
            room,
            episodes=3,
            jobs=1,
            outage=3,
            out=tmp_path,
        )
    for name in (
        "results.csv",
        "report.html",
        *(f"tables/{each.name}" for each in (tmp_path / "tables").iterdir()),
    ):
        assert "leave out channel" in (tmp_path / name).read_text(encoding="utf-8"), name
    legend = results.figure().axes[0].get_legend()
    assert any("without the custom channel" in each.get_text() for each in legend.get_texts())
    recwarn.clear()
    rates = []
    for on_arrays in (False, True):
        register_channel("half", half, on_arrays=on_arrays)
        rates.append(baselines.solve("centred", room, DEVICES).min_rate)
    quiet = Scenario(tx_power_dbm=10 + 20 * np.log10(0.5))
    wanted = [baselines.solve("centred", each, DEVICES).min_rate for each in (Scenario(), quiet)]
    assert (rates, len(recwarn)) == (pytest.approx(wanted), 0)


def test_search_plans_around_boxes_and_the_bound_holds():
    room = Scenario(2, 2, obstacles=PRESETS["warehouse"].scenario.obstacles)
    grid = np.array(list(itertools.combinations(np.linspace(0, 30, 240), 2)))
    devices = layouts(room, 6)
    found = baselines.solve("search", room, devices, jobs=1).value
    assert (found > [0.999 * evaluate(room, each, grid).value.max() for each in devices]).all()
    assert (found <= baselines.upper_bound(room, devices)).all()


@pytest.mark.slow
def test_workers_agree_on_a_users_layout():
    register_layout("wall", lambda s, rng: rng.uniform([0, 4], [30, 5], (s.n_devices, 2)))
    one, two = (compare(["above"], Scenario(layout="wall"), episodes=60, jobs=n) for n in (1, 2))
    assert (
        one["above"].mean
        == two["above"].mean
        < compare(["above"], episodes=60, jobs=1)["above"].mean
    )
    assert not two["above"].messages


NAMES = ["x_from", "x_to", "y_from", "y_to", "height_m", "loss_db"]
FROM_A_GERMAN_SHEET = (
    "Hall 3\n\nName;Loss (dB);X Min;X Max;Y Min;Y Max;Height\r\n"
    "A;20;8;12;−2;0,5;2,5\r\n;;\r\nB;30;20;24;2;3;2,8"
)
IN_CENTIMETRES = (
    "All in cm\nx1\tx2\ty1\ty2\th\tloss\n"
    "800\t1200\t-200\t50\t250\t20\n2000\t2400\t200\t300\t280\t30"
)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.csv", "8,12,-2,0.5,2.5,20\n20,24,2,3,2.8,30", "utf-8"),
        ("a.txt", "# shelves\n8  12 -2 0.5 2.5 20\n\n20 24 2 3 2.8 30\n", "utf-16"),
        ("a.csv", FROM_A_GERMAN_SHEET, "utf-8-sig"),
        ("a.csv", "id,x0,x1,y0,y1,h,loss\n#1,8,12,-2,0.5,2.5,20\n#2,20,24,2,3,2.8,30", "utf-8"),
        ("a.tsv", IN_CENTIMETRES, "utf-8"),
        ("a.json", json.dumps({"obstacles": BOXES}), "utf-8"),
        ("a.json", json.dumps([dict(zip(NAMES, box, strict=True)) for box in BOXES]), "utf-8"),
        ("a.xlsx", "", ""),
    ],
)
def test_files_of_boxes_as_people_save_them(name, text, encoding, tmp_path):
    if text:
        (tmp_path / name).write_bytes(text.encode(encoding))
    else:
        book = openpyxl.Workbook()
        for row in (
            ["Shelves"],
            [],
            ["x from", "x to", "y from", "y to", "height", "loss"],
            *BOXES,
        ):
            book.active.append(row)
        book.save(tmp_path / name)
    np.testing.assert_allclose(read_obstacles(tmp_path / name), BOXES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,width,depth,height,loss\n8,1,2,2,2,20", "row 1 is neither"),
        ("x0,x1,y0,y1,height\n8,12,0,1,2", "names no loss"),
        ("8,12,-2,0.5,2.5,20\n20,24,2,3,2.8", "row 2: its loss"),
        ("8,12,-2,0.5,2.5\n20,24,2,3,2.8,30", "row 1 is neither"),
        ("8,12,-2,0.5,2.5,20\n20,24,2,3,2,8,30", "row 2 has 7 cells"),
        ("x0,x1,y0,y1,height,loss\n8,12,-2,0,5,2,5,20", "row 2 has 8 cells"),
        ("x0;x1;y0;y1;h (mm);loss\n8;12;0;1;2,500;20", "thousands or decimals"),
        ("name,x0,x1,y0,y1,h,loss\nA,8,12,0,1,2,20\nTotal,8,12,0,1,2,20", "row 3 reads like a sum"),
        ("x0,x1,y0,y1,h,loss\n#DIV/0!,12,0,1,2,20\n8,12,0,1,2,20", "row 2: its x from"),
        ("", "it needs the columns"),
    ],
)
def test_an_unclear_file_of_boxes_is_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_obstacles(tmp_path / "a.csv")


def test_boxes_by_flag_and_by_file_reach_the_results_and_the_pictures(pinch, tmp_path):
    (tmp_path / "boxes.csv").write_text("20,24,2,3,2.8,30\n")
    (tmp_path / "room.csv").write_text("x,y\n4,1\n15.5,-3\n27,4.5\n")
    flags = "--obstacles 8,12,-2,0.5,2.5,20 --obstacles boxes.csv"
    ran = pinch(
        f"compare {flags} --policy above --policy array:axis=y --episodes 2 --jobs 1 --out c"
    )
    assert ran.code == 0, ran.err
    assert load_results(tmp_path / "c").scenarios == [Scenario(obstacles=BOXES)]
    ran = pinch(f"solve room.csv {flags} --policy array:axis=y --plot a.png --no-title")
    assert (ran.code, "Their y (m)" in ran.out) == (0, True), ran.err
    assert "X_FROM" in pinch("solve room.csv --obstacles 1,2,3").err
    assert "no file of obstacles" in pinch("solve room.csv --obstacles missing.csv").err
    assert "use --layouts" in pinch("compare --layout room.csv").err


@pytest.mark.slow
def test_a_file_s_heights_and_the_flag_s_guides_reach_the_ranking_and_its_files(pinch, tmp_path):
    rows = "a,4,1,0\na,15.5,-3,120\na,27,4.5,200\nb,9,2,50\nb,21,-1,50\n"
    (tmp_path / "tags.csv").write_text("room,x,y,z (cm)\n" + rows)
    flags = "--waveguides 20,-5,4,20,5,4 --waveguides 0,-2,3,30,-2,3 --policy uniform --jobs 1"
    fields = {"n_waveguides": 2, "waveguides": [(20, -5, 4, 20, 5, 4), (0, -2, 3, 30, -2, 3)]}
    rooms = (([[4, 1], [15.5, -3], [27, 4.5]], (0, 1.2, 2)), ([[9, 2], [21, -1]], 0.5))
    expected = np.mean(
        [
            baselines.solve("uniform", Scenario(len(xy), device_heights_m=z, **fields), xy).value
            for xy, z in rooms
        ]
    )
    for file, out in (("tags.csv", "a"), ("a/layouts.csv", "b")):
        ran = pinch(f"compare --layouts {file} {flags} --out {out}")
        assert "z = 0 to 2 m" in ran.out
        assert load_results(tmp_path / out)["uniform"].mean == pytest.approx(expected)
    assert "sca " not in pinch("compare --layouts tags.csv --jobs 1").out
    assert (
        "both set and in the file" in pinch("compare --layouts tags.csv --device-heights-m 1").err
    )
    assert "cannot be varied" in pinch("sweep --layouts tags.csv --vary device_heights_m=0,1").err
    (tmp_path / "tags.csv").write_text("room,x,y,z\n" + rows)
    assert "check the unit of z" in pinch("solve tags.csv --layout a").err
