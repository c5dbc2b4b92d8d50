"""Wells from tables and LAS files."""

import logging
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distwri
from distwri.formats.job_file import checked_tables
from distwri.formats.wells.course import minimum_curvature
from distwri.job.frame import Line
from tests.formats.model_jobs import model_from, warnings_in

FOOT, NAN = 0.3048, np.nan
PLAIN = "x,depth,vp\n300,100,2000\n300,110,2500\n300,120,2000\n"
CUBE = {"shape": [21, 21, 21]}
LAS = """\
~Version
VERS. 2.0 : CWLS
WRAP. NO :
~Well
STRT.M 125.0 :
NULL. -1.5 :
WELL. 15/9-F : name
~Curve
DEPT.M : along the hole
GR.GAPI :
DT.US/F : sonic
~Parameter
EKB.M 25.0 : kelly bushing
~A DEPT GR DT
125.0 50 152.4
135.0 60 -1.5
145.0 70 121.92
"""


def wells_from(folder, text, entry=None, name="a.csv", **keys):
    (folder / name).write_text(text, encoding="utf-8")
    keys = {"velocity": 2200, "shape": [21, 21], "spacing": 50} | keys
    return model_from(folder, wells={"file": name} | (entry or {}), **keys).wells


def las_well(folder, *edits, entry=None, **keys):
    text = LAS
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return wells_from(folder, text, {"x": 300} | (entry or {}), "a.las", **keys)[0]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        (PLAIN, {}),
        ("Well A\nvp (km/s);X;TVD\n2;300;120\n2,5;300;110\n2;300;100\n", {}),
        ("x,depth,vp\n300,110,2500\n300,100,2000\n300,120,2000\n", {}),
        ("x,y,elevation,DTCO\nm,m,m,us/m\n300,7,-100,500\n,,-110,400\n,,-120,500\n", {}),
        ("md dt_us_ft gr\n100 152.4 a\n110 121.92 b\n120 152.4 c\n", {"x": 300}),
        ("x,depth,dt\n9,130,500\n9,140,400\n9,150,500\n", {"x": 300, "top": -30, "units": "us/m"}),
        ("x,md,tvdss,vp\n300,1,-100,2000\n300,11,-110,2500\n300,21,-120,2000\n", {}),
        ("x,z,vp,Edited\n300,100,1,2000\n300,110,1,2500\n300,120,1,2000\n", {"curve": "EDITED"}),
    ],
)
def test_one_log_in_many_spellings(tmp_path, text, entry):
    (well,) = wells_from(tmp_path, text, entry)
    assert_allclose(well.positions, [(100, 300), (110, 300), (120, 300)])
    assert_allclose(well.velocity, [2000, 2500, 2000])
    assert well.name == "a"


def test_feet(tmp_path):
    (well,) = wells_from(tmp_path, "x (ft),depth (ft),vp (ft/s)\n900,300,7000\n900,330,8000\n")
    assert_allclose(well.positions / FOOT, [(300, 900), (330, 900)])
    assert_allclose(well.velocity / FOOT, [7000, 8000])


def test_gaps_become_nan(tmp_path, caplog):
    readings = {0: 2000, 1: "", 2: "NULL", 3: -999.25, 4: 0, 5: 2100, 25: 2200, 26: 2300}
    rows = "".join(f"300,{depth},{speed}\n" for depth, speed in readings.items())
    (well,) = wells_from(tmp_path, "x,depth,vp\n" + rows)
    assert_array_equal(well.positions[:, 0], [0, 1, 2, 3, 4, 5, 15, 25, 26])
    assert_array_equal(well.velocity, [2000, NAN, NAN, NAN, NAN, 2100, NAN, 2200, 2300])
    assert ["vp = 0" in each for each in warnings_in(caplog)] == [True]


def test_several_wells_in_one_table(tmp_path, caplog):
    places = {"N 1": 100, "far": 9000, "2": 500}
    rows = (f"{name},{x},10,2000\n,{x},20,2100\n" for name, x in places.items())
    text = "well,x,depth,vp\n" + "".join(rows)
    found = {well.name: well.positions[0, 1] for well in wells_from(tmp_path, text)}
    assert found == {"N 1": 100, "2": 500}
    assert "'far'" in warnings_in(caplog)[0]
    assert [well.name for well in wells_from(tmp_path, text, {"name": "2"})] == ["2"]


def test_a_name_is_one_printable_line():
    assert (
        distwri.Well([(0, 0), (1, 0)], [1, 2], "a\x1b[2J\n" + "b" * 99).name == "a [2J " + "b" * 74
    )


def test_minimum_curvature_follows_a_circle_and_then_goes_straight_on():
    radius, heading = 400.0, np.radians(30)
    arcs = radius * np.radians([0, 20, 75])
    at = np.array([-5, 40, 100, 170, 400, 100 + arcs[-1] + 50])
    found = minimum_curvature(100 + arcs, np.array([0, 20, 75]), np.full(3, 30), at)
    angles, straight = (at - 100).clip(0, arcs[-1]) / radius, np.maximum(at - 100 - arcs[-1], 0)
    down = np.minimum(at, 100) + radius * np.sin(angles) + straight * np.cos(angles)
    away = radius * (1 - np.cos(angles)) + straight * np.sin(angles)
    assert_allclose(found.T, [down, away * np.cos(heading), away * np.sin(heading)], atol=1e-9)


SLANTED = [(80, 360), (160, 420), (240, 480)]  # sin = 0.6
SLANT = np.degrees(np.arcsin(0.6))
BY_LENGTH = "depth,vp\n100,2000\n200,2100\n300,2200\n"


@pytest.mark.parametrize(
    ("deviation", "entry"),
    [
        (f"MD,INC,AZI\n0,{SLANT},90\n250,{SLANT},90\n", {"x": 300}),
        (
            f"md,incl (deg),azimuth\n0,{SLANT},200\n400,{SLANT},200\n",
            {"x": 300, "line_azimuth": 200},
        ),
        ("md,x,y,tvd\n0,300,5,0\n500,600,5,400\n", {}),
        ("md,x\n500,600\n0,300\n", {}),
        ("well,md,tvd,dx\nb,0,0,0\nb,9,9,0\na,0,0,0\na,500,400,300\n", {"x": 300}),
    ],
)
def test_a_deviation_in_a_file_of_its_own(tmp_path, deviation, entry):
    (tmp_path / "dev.csv").write_text(deviation)
    (well,) = wells_from(tmp_path, BY_LENGTH, {"deviation": "dev.csv"} | entry)
    assert_allclose(well.positions, SLANTED)


def test_a_hole_that_levels_out_keeps_its_order(tmp_path):
    points = [(100, 300), (200, 350), (250, 450), (245, 550)]
    rows = "".join(f"{z},{x},2000\n" for z, x in reversed(points))
    assert_allclose(wells_from(tmp_path, "depth,x,vp\n" + rows)[0].positions, points)


def test_a_turned_grid_takes_a_well_on_the_map(tmp_path):
    text = f"md,inc,azi,vp\n0,{SLANT},0,2000\n100,{SLANT},0,2100\n"
    keys = CUBE | {"azimuth": 0, "origin": [0, 6e6, 4e5]}  # x runs north, and y west
    (well,) = wells_from(tmp_path, text, {"x": 4e5 - 200, "y": 6e6 + 300}, **keys)
    assert_allclose(well.positions - (0, 6e6, 4e5), [(0, 200, 300), (80, 200, 360)], atol=1e-5)


@pytest.mark.parametrize(
    ("column", "depth_from", "first"),
    [("depth", None, 230), ("depth", "datum", 100), ("z", None, 100)],
)
def test_on_land_a_depth_is_below_the_ground(tmp_path, column, depth_from, first):
    (tmp_path / "ground.csv").write_text("x,z\n0,100\n1000,200\n")
    text = f"x,{column},vp\n300,100,2000\n300,200,2100\n"
    (well,) = wells_from(tmp_path, text, surface="ground.csv", depth_from=depth_from)
    assert well.positions[0, 0] == pytest.approx(first)


@pytest.mark.parametrize(
    "edits",
    [
        (),
        ("WRAP. NO", "WRAP. YES", ".0 50", ".0\n50", ".0 60", ".0\n60", ".0 70", ".0\n70"),
        ("VERS. 2.0", "VERS. 1.2", "15/9-F : name", "WELL : 15/9-F"),
        (
            *("VERS. 2.0", "VERS. 3.0\nDLM. COMMA", "~Curve", "~Log_Definition"),
            *("~A DEPT", "~Log_Data |", " 50 ", ",a b,", " 60 -1.5", ",,", " 70 ", ",70,"),
        ),
        ("60 -1.5", "60.0-999.25"),
        ("EKB.M 25.0", "EKB.M 0\nAPD.M 25\nPDAT. MSL"),
        ("EKB.M 25.0", "EKB.M 26\nEDF.M 25\nEGL.M -90\nLMF. DF"),
        ("EKB.M 25.0", f"EREF.F {25 / FOOT}"),
        ("~Version", "https://example.invalid/a.las\n~Version"),
    ],
)
def test_a_las_file_counts_from_its_bushing(tmp_path, caplog, edits):
    caplog.set_level(logging.INFO, "distwri")
    well = las_well(tmp_path, *edits)
    assert_allclose(well.positions, [(100, 300), (110, 300), (120, 300)])
    assert_allclose(well.velocity, [2000, NAN, 2500])
    assert (well.name, warnings_in(caplog)) == ("15/9-F", [])
    assert "count from z = -25 m" in caplog.text


def test_a_las_file_in_feet_with_its_own_place_and_vertical_depths(tmp_path):
    text = LAS.replace(".M", ".F").replace("GR.GAPI", "TVD.").replace("WELL.", "X.M 300 :\nWELL.")
    (well,) = wells_from(tmp_path, text, name="log.txt")
    assert_allclose(well.positions, [(FOOT * z, 300) for z in (25, 35, 45)])


@pytest.mark.parametrize(
    ("keys", "first"),
    [
        ({}, 120),  # the model's datum is the ground
        ({"origin": [-900, 0]}, -725),  # it is sea level
        ({"surface": "ground.csv"}, 160),
        ({"entry": {"top": 3}}, 128),
    ],
)
def test_a_las_file_on_high_ground(tmp_path, keys, first):
    (tmp_path / "ground.csv").write_text("x,z\n0,40\n1000,40\n")
    well = las_well(tmp_path, "EKB.M 25.0", "EGL.M 845 :\nEKB.M 850", **keys)
    assert well.positions[0, 0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("EKB.M 25.0", "EKB.M 850"), "top = ..."),
        (("DT.US/F", "DT."), "no unit for dt"),
        (("DT.US/F", "DTS.US/F"), "only DEPT, GR, DTS"),
        (("DEPT.M", "DEPT.S"), "no length"),
        (("135.0 60", "135.0"), "line 16 has 2 values"),
        (("121.92", "12x"), "line 17: '12x' is not a number"),
        (("~A", "~O"), "cut short"),
        (("~Version", "LASF"), "lidar"),
        (("GR.GAPI", "DEVI.DEG"), "no azimuth"),
        (("GR.GAPI :\n", "GR.GAPI :\n" * 1001), "past the limit"),
    ],
)
def test_a_las_file_is_refused_with_its_fault(tmp_path, edits, words):
    with pytest.raises(distwri.InputError, match=r"a\.las: .*" + re.escape(words)):
        las_well(tmp_path, *edits)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (PLAIN.replace("300", "3000"), {}, "no reading inside the model"),
        (PLAIN, CUBE, "gives no y"),
        (BY_LENGTH, {}, "gives no x"),
        ("x,y,depth,vp\n300,0,9,2000\n300,400,500,2000\n", {}, "line_azimuth"),
        ("x,depth,vp\n300,9,2.1\n300,19,2.2\n", {}, "is in km/s"),
        ("x,depth,vp\n300,9,140\n300,19,130\n", {}, "is in us/ft"),
        ("x,depth,vp\n300,9,7000\n300,19,7500\n", {}, "is in ft/s"),
        ("x,depth,vp (m/s)\n300,9,2.1\n300,19,2.2\n", {}, "cannot be in 'm/s'"),
        ("x,depth (ft),vp\n300,9,2000\n300,19,2100\n", {}, "no unit for vp"),
        (PLAIN + "700,100,2000\n700,120,2000\n", {}, "add a column `well`"),
        (PLAIN + "700,130,2000\n700,140,2000\n", {}, "add a column `well`"),
        ("well,x,depth,vp\nA,300,9,2000\nA,300,19,2000\nB,9,9,2000\n", {}, "'B' needs two"),
        ("300,9,2000\n300,19,2100\n", {}, "no header row"),
        ("x,depth,vp\n300,9,\n300,19,\n", {}, "two or more"),
    ],
)
def test_a_table_is_refused_with_its_fault(tmp_path, text, keys, words):
    with pytest.raises(distwri.InputError, match=r"a\.csv: .*" + re.escape(words)):
        wells_from(tmp_path, text, **keys)


def test_an_entry_takes_units_and_names_a_slip():
    entries = ["a.csv", {"file": "b.las", "x": "1 km", "top": "-100 ft"}]
    _, entry = checked_tables({"model": {"wells": entries}, "survey": {"file": "s"}})["model"].wells
    assert (entry.x, entry.top) == (1000, -30.48)
    with pytest.raises(distwri.InputError, match="did you mean 'deviation'"):
        checked_tables({"model": {"wells": {"file": "a", "deviaton": "b"}}})


def test_a_well_on_the_map_is_projected_on_the_line(tmp_path, caplog):
    line = Line(452_000, 6_781_000, 0.8, 0.6)
    text = "easting,northing,depth,vp\n452400,6781300,100,2000\n452390,6781480,400,2100\n"
    (well,) = wells_from(tmp_path, text, line=line)
    assert_allclose(well.positions, [(100, 500), (400, 600)])
    assert "leaves the line by up to 150 m" in warnings_in(caplog)[0]
    assert_allclose(wells_from(tmp_path, PLAIN, line=line)[0].positions[:, 1], 300)
    with pytest.raises(distwri.InputError, match="m off the survey's line"):
        wells_from(tmp_path, PLAIN, {"y": 0}, line=line)
