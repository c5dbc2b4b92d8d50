"""Models, images and gathers, as other programs read them."""

import meshio
import numpy as np
import pytest
import segyio
from segyio import BinField, TraceField

import distwri
from distwri.formats.grid_output import require_writable_on_grid, write_on_grid
from distwri.job.frame import Frame, Line
from tests.formats.model_jobs import model_from

EAST, NORTH, SINE, COSINE = 452_000.0, 6_781_000.0, 3**0.5 / 2, 0.5  # at an azimuth of 60°
SECTION = distwri.Grid((4, 5), (40, 25), (-80, 100)), Line(EAST, NORTH, SINE, COSINE)
CUBE = distwri.Grid((4, 3, 5), (12.5, 20, 25), (-25, NORTH, EAST)), Frame(60, NORTH, EAST)
BOTH = pytest.mark.parametrize(("grid", "place"), [SECTION, CUBE], ids=["line", "cube"])


def nodes_on_map(grid):
    """Rows of easting, northing and elevation."""
    z, *across = np.meshgrid(*grid.coordinates().values(), indexing="ij")
    y, x = (0, *across) if len(across) == 1 else (across[0] - NORTH, across[1] - EAST)
    places = [EAST + x * SINE - y * COSINE, NORTH + x * COSINE + y * SINE, -z]
    return np.stack(places, axis=-1).reshape(-1, 3)


def numbered(*shape):
    return np.arange(np.prod(shape), dtype=float).reshape(shape) - 7


def positions(file, x, y):
    scalars = file.attributes(TraceField.SourceGroupScalar)[:]
    return np.transpose([file.attributes(field)[:] / -scalars for field in (x, y)])


@BOTH
def test_segy_opens_as_a_cube_at_its_true_place_and_is_read_back(tmp_path, grid, place):
    values = 2000 + numbered(*grid.shape)
    write_on_grid(tmp_path / "a.sgy", values, grid, "velocity in m/s", place)
    with segyio.open(tmp_path / "a.sgy") as file:
        assert (file.ilines[0], list(file.xlines)) == (1, [1, 2, 3, 4, 5])
        np.testing.assert_array_equal(segyio.cube(file).squeeze(), np.moveaxis(values, 0, -1))
        expected = nodes_on_map(grid)[: file.tracecount, :2]
        for fields in ((181, 185), (73, 77), (81, 85)):
            np.testing.assert_allclose(positions(file, *fields), expected, rtol=0, atol=0.0051)
    model = model_from(tmp_path, file="a.sgy", shape=[*grid.shape[1:], grid.shape[0]])
    assert model.grid == grid
    np.testing.assert_array_equal(model.values, values)


@pytest.mark.parametrize(
    ("step", "first", "interval", "unit", "metres"),
    [
        (12.5, -25, 12500, "mm", 1),
        (0.5, -610.5, 500, "mm", 1),
        (40, 120, 40, "m", 1000),
        (37.5, 75, 3750, "cm", 10),
        (0.00025, 0.002, 250, "micrometres", 0.001),
    ],
)
def test_the_depth_step_and_the_first_depth_fit(tmp_path, step, first, interval, unit, metres):
    grid = distwri.Grid((4, 3), step, (first, 0))
    write_on_grid(tmp_path / "a.sgy", np.ones(grid.shape), grid, "image")
    with segyio.open(tmp_path / "a.sgy") as file:
        assert file.bin[BinField.Interval] == interval
        assert f"gives it in {unit} " in file.text[0].decode()
        np.testing.assert_allclose(metres * file.samples, grid.coordinates()["z"], atol=1e-9)


@BOTH
def test_vtk_opens_in_meshio(tmp_path, grid, place):
    values = numbered(*grid.shape)
    write_on_grid(tmp_path / "a.vtk", values, grid, "velocity in m/s", place, values / 64)
    mesh, upwards = meshio.read(tmp_path / "a.vtk"), nodes_on_map(grid).reshape(4, -1, 3)[::-1]
    np.testing.assert_allclose(mesh.points, upwards.reshape(-1, 3), rtol=0, atol=1e-6)
    assert len(mesh.cells[0]) == np.prod(np.subtract(grid.shape, 1))
    np.testing.assert_array_equal(mesh.point_data["velocity"].ravel(), values[::-1].ravel())
    np.testing.assert_array_equal(mesh.point_data["coverage"].ravel(), values[::-1].ravel() / 64)


@BOTH
@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.XYZ", " ")])
def test_a_table_leaves_out_the_air(tmp_path, grid, place, name, delimiter):
    values = numbered(*grid.shape)
    write_on_grid(tmp_path / name, values, grid, "image", place, values / 64, air=values < -1)
    table = np.genfromtxt(tmp_path / name, delimiter=delimiter, names=True)
    assert table.dtype.names == ("easting", "northing", "elevation", "image", "coverage")
    expected = np.c_[nodes_on_map(grid), values.ravel(), values.ravel() / 64][6:]
    np.testing.assert_allclose(table.tolist(), expected, rtol=0, atol=1e-3)


@BOTH
def test_gathers_are_sorted_by_cdp_and_then_by_offset(tmp_path, grid, place):
    values, offsets = numbered(2, *grid.shape), [-100, 300]
    for name in ("a.sgy", "a.npy", "a.npz"):
        write_on_grid(tmp_path / name, values, grid, "image gathers", place, offsets=offsets)
    with segyio.open(tmp_path / "a.sgy") as file:
        assert list(file.offsets) == offsets
        assert list(file.attributes(TraceField.CDP)[:4]) == [1, 1, 2, 2]
        gather = [file.gather[1, 3, offset] for offset in offsets]
        np.testing.assert_array_equal(gather, values.reshape(2, 4, -1)[..., 2])
        spans = positions(file, 81, 85) - positions(file, 73, 77)
        np.testing.assert_allclose(spans[:2], np.outer(offsets, [SINE, COSINE]), atol=0.011)
    with np.load(tmp_path / "a.npz") as saved:
        np.testing.assert_array_equal([saved["gathers"], np.load(tmp_path / "a.npy")], [values] * 2)
        assert (list(saved["offsets"]), list(saved["z"])) == (offsets, [*grid.coordinates()["z"]])
        np.testing.assert_allclose(saved["easting"].ravel()[:5], nodes_on_map(grid)[:5, 0])


def test_offsets_of_millimetres_stay_apart(tmp_path):
    grid = distwri.Grid((3, 3), 0.00025)
    write_on_grid(tmp_path / "a.sgy", numbered(2, 3, 3), grid, "image", offsets=[0.004, 0.012])
    with segyio.open(tmp_path / "a.sgy") as file:
        assert list(file.offsets) == [4, 12]
        assert "byte 37, which is in mm" in file.text[0].decode()


def test_a_format_without_gathers_is_refused(tmp_path):
    require_writable_on_grid(tmp_path / "a.vtk", overwrite=False)
    with pytest.raises(distwri.InputError, match=r"gathers are exported as \.npy, \.npz, \.sgy or"):
        require_writable_on_grid(tmp_path / "a.vtk", overwrite=False, gathers=True)
