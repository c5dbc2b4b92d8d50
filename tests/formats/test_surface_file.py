import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.formats import surface_file
from distwri.formats.bundle import identity, read_bundle, write_bundle
from tests.formats.model_jobs import model_from, warnings_in
from tests.support import data_file, write_small_job

GRID = {"velocity": 2000, "shape": [9, 11], "spacing": 10, "origin": [-50, 0]}


def surface(folder, text, **keys):
    (folder / "ground.csv").write_text(text, encoding="utf-8")
    return model_from(folder, surface="ground.csv", **GRID | keys).surface


@given(
    points=st.dictionaries(st.integers(0, 400), st.integers(-160, 80), min_size=2, max_size=8),
    order=st.permutations(range(3)),
    marks=st.sampled_from([",.", ";,", "\t.", " .", "|."]),
    height=st.sampled_from(["z", "Z (m)", "depth", "elevation", "Elevation [m]", "elev_m"]),
    before=st.sampled_from(["", "# ", "Line 7\n\n"]),
)
def test_every_dialect_gives_the_same_ground(
    tmp_path_factory, points, order, marks, height, before
):
    sign = -1 if height.lower().startswith("e") else 1
    rows = [("station", "X", height)]
    rows += [(f"S{x}", f"{x / 4:.2f}", f"{sign * z / 4:.2f}") for x, z in points.items()]
    lines = [marks[0].join(row[i].replace(".", marks[1]) for i in order) for row in rows]
    found = surface(tmp_path_factory.mktemp("ground"), before + "\n".join(lines))
    np.testing.assert_array_equal(4 * found, [(z, x) for x, z in sorted(points.items())])


@given(st.lists(st.sampled_from([*'xyz,;\t\n\n #"-.0159e', "elevation", "nan", "1e308", "x,z\n"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    with suppress(distwri.InputError):
        assert np.isfinite(surface(tmp_path_factory.mktemp("ground"), "".join(pieces))).all()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0 30\n100 20", {}, r'surface_columns = \["x", "elevation"\]'),
        ("x (deg),z (km)\n0,0\n1,0", {}, "project the degrees"),
        ("x,y\n0,30\n100,20", {}, "y is never a height"),
        ("x,z,elevation\n0,30,30\n100,20,20", {}, "keep only one"),
        ("x,z\n0,0\n50,0\n50,-30\n100,0", {}, "different heights at x = 50"),
        ("x,z\n500000,0\n500100,9", {}, "one frame"),
        ("x,z\n0,600\n100,610", {}, "correct its sign"),
        ("x,z\n0,0\n100,", {}, "line 3"),
        ("0 30\n100 20", {"surface_columns": ["x", "y", "z"]}, "has 2 columns"),
        ("0 30\n100 nan", {"surface_columns": ["x", "z"]}, "row 2: z must be finite"),
        ("x,z\n0,0\n100,0", {"shape": [9, 4, 11], "origin": None}, "column y"),
        ("x,z\n0,0\n100,0", {"shape": [9], "origin": None}, "free_surface"),
    ],
)
def test_a_doubtful_surface_is_refused(tmp_path, text, keys, message):
    with pytest.raises(distwri.InputError, match=message):
        surface(tmp_path, text, **keys)


def test_its_limits(tmp_path, monkeypatch):
    with pytest.raises(distwri.InputError, match="limit of 16 MiB"):
        surface(tmp_path, "x,z\n" + " " * surface_file.MOST_SURFACE_BYTES)
    monkeypatch.setattr(surface_file, "MOST_SURFACE_POINTS", 2)
    with pytest.raises(distwri.InputError, match="3 points, past the limit"):
        surface(tmp_path, "x,z\n0,0\n1,0\n2,0")


def test_three_dimensions_and_a_surface_that_ends_early(tmp_path, caplog):
    text, keys = "x,y,elevation\n0,0,5\n100,0,6\n0,30,7\n100,30,8", {"origin": [-50, 0, 0]}
    found = surface(tmp_path, text, shape=[9, 4, 11], **keys)
    np.testing.assert_array_equal(found, [(-5, 0, 0), (-6, 0, 100), (-7, 30, 0), (-8, 30, 100)])
    assert not warnings_in(caplog)
    surface(tmp_path, text, shape=[9, 8, 11], **keys)
    assert "covers y = 0 to 30 m, but the model 0 to 70 m" in warnings_in(caplog)[0]


def test_a_measured_line_without_a_header(tmp_path):
    text = data_file("measured/refraction/topography.txt").read_text()
    found = surface(tmp_path, text, origin=[-610, 0], surface_columns=["X", "Elevation"])
    np.testing.assert_array_equal(found[:2], [(-606.457, 0), (-605.464, 5)])


def test_the_surface_and_bounds_from_files_travel_in_an_upload(tmp_path):
    keys = 'surface = "ground.csv"\nbounds = [1000, "highest.csv"]\n[survey]'
    path = write_small_job(tmp_path, "[survey]", keys, '"five-point"', '"compact"')
    (tmp_path / "ground.csv").write_text("x,z\n0,1\n325,4")
    (tmp_path / "highest.csv").write_text("depth,velocity\n0,3000\n200,4000")
    write_bundle(path, packed := io.BytesIO())
    (tmp_path / "job.zip").write_bytes(packed.getvalue())
    job = read_bundle(tmp_path / "job.zip", None, 1e9)
    np.testing.assert_array_equal(job.model.surface, [(1, 0), (4, 325)])
    assert job.model.node_bounds[1, 1, 0] == 3095
    assert identity(job) == identity(distwri.load_job(path))


@pytest.mark.parametrize("header", ["x（m）,z（m）", "X ［m］,z", "x（m）,Depth （m）"])
def test_a_column_whose_unit_is_in_full_width_brackets_is_kept(tmp_path, header):
    found = surface(tmp_path, f"{header}\n0,-30\n100,-20")
    np.testing.assert_array_equal(found, [(-30, 0), (-20, 100)])
