"""What a model file says about itself: packing, the names of its axes, and its grid."""

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import distwri
from distwri.formats.grid_output import write_on_grid
from distwri.formats.kinds import matlab
from tests.formats.model_jobs import model_from, warnings_in
from tests.support import data_file

GRID = distwri.Grid((5, 7), (10, 25), (100, 500))
Z, X = GRID.coordinates().values()
VELOCITY = 1500 + np.add.outer(Z, X / 25)


def write_zarr(path, version=3):
    array = xarray.DataArray(VELOCITY, GRID.coordinates(), name="speed").T
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1000.0, "_FillValue": -9999}
    array.to_zarr(path, encoding={"speed": packing}, zarr_format=version, consolidated=False)


def write_netcdf(path):
    with h5py.File(path, "w") as file:
        speed = file.create_dataset("speed", data=(2 * VELOCITY[::-1].T - 2000).astype("i2"))
        speed.attrs.update(scale_factor=[0.5], add_offset=np.float32(1000))
        for dimension, name, values in zip(speed.dims, ("x", "height"), (X, -Z[::-1]), strict=True):
            file[name] = values / 1000
            file[name].attrs["units"] = np.bytes_("km")
            file[name].make_scale(name)
            dimension.attach_scale(file[name])


def write_rsf(path, keys=""):
    header = f'n1=5 d1=0.01 o1=0.1 unit1="km" n2=7 d2=25 o2=500 data_format="xdr_float" {keys}'
    path.write_bytes(header.encode() + b"\n\x0c\x0c\x04" + VELOCITY.T.astype(">f4").tobytes())


WRITERS = {
    "a.zarr": write_zarr,
    "old.zarr": lambda path: write_zarr(path, version=2),
    "a.nc": write_netcdf,
    "a.npz": lambda path: np.savez(path, Speed=VELOCITY.T, x=X, z=Z, title="a model"),
    "a.mat": lambda path: savemat(path, {"m": {"grid": {"speed": VELOCITY, "x": X, "z": Z}}}),
    "a.rsf": write_rsf,
    "a.sgy": lambda path: write_on_grid(path, VELOCITY, GRID, "velocity"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_header_gives_the_grid_unless_the_job_does(tmp_path, caplog, name):
    WRITERS[name](tmp_path / name)
    for keys in ({}, {"spacing": [10, 25], "origin": [100, 500], "shape": [5, 7]}):
        model = model_from(tmp_path, file=name, **keys)
        np.testing.assert_array_equal(model.values, VELOCITY)
        np.testing.assert_allclose([model.grid.spacing, model.grid.origin], [(10, 25), (100, 500)])
    assert not warnings_in(caplog)
    assert model_from(tmp_path, file=name, spacing=10).grid == distwri.Grid((5, 7), 10)
    spacing, origin = warnings_in(caplog)
    assert "spacing = [10, 25], but the job's [10, 10]" in spacing
    assert "origin = [100, 500], but the job's [0, 0]" in origin
    finer = model_from(tmp_path, file=name, spacing=[5, 25], shape=[9, 7])
    np.testing.assert_allclose(finer.values[::2], VELOCITY)


def test_a_volume_in_segy_has_its_grid_too(tmp_path):
    grid = distwri.Grid((3, 4, 5), (50, 20, 12.5), (-30, 6e6, 5e5))
    write_on_grid(tmp_path / "a.sgy", np.full(grid.shape, 2000), grid, "velocity")
    assert model_from(tmp_path, file="a.sgy", shape=[4, 5, 3]).grid == grid


@pytest.mark.parametrize("version", [2, 3])
def test_a_fill_value_is_no_velocity(tmp_path, version):
    array = xarray.DataArray(
        np.where(VELOCITY == 1620, np.nan, VELOCITY), dims=("z", "x"), name="v"
    )
    encoding = {"v": {"_FillValue": 9999.0}}
    array.to_zarr(tmp_path / "a.zarr", encoding=encoding, zarr_format=version, consolidated=False)
    with pytest.raises(distwri.InputError, match=r"is nan at index \(0, 0\)"):
        model_from(tmp_path, file="a.zarr", spacing=10)


@given(order=st.permutations("zyx"), by_labels=st.booleans())
def test_named_axes_of_a_cube_are_followed(tmp_path_factory, order, by_labels):
    folder, values = tmp_path_factory.mktemp("cube"), 1500.0 + np.arange(27).reshape(3, 3, 3)
    with h5py.File(folder / "a.h5", "w") as file:
        file["v"] = values.transpose(["zyx".index(axis) for axis in order])
        if by_labels:
            for dimension, axis in zip(file["v"].dims, order, strict=True):
                dimension.label = axis.upper()
        else:
            file["v"].attrs["dimensions"] = order
    np.testing.assert_array_equal(model_from(folder, file="a.h5", spacing=1).values, values)


def test_the_job_overrides_names_and_uneven_coordinates_are_named(tmp_path, caplog):
    write_zarr(tmp_path / "a.zarr")
    assert model_from(tmp_path, file="a.zarr", axes=["z", "x"]).values.shape == (7, 5)
    np.savez(tmp_path / "a.npz", v=VELOCITY, x=X, z=Z**3)
    with pytest.raises(distwri.InputError, match="needs the key 'spacing'"):
        model_from(tmp_path, file="a.npz")
    names, uneven = warnings_in(caplog)
    assert "names its axes (x, z)" in names
    assert "'z' are not evenly spaced" in uneven


def test_rsf_from_a_big_endian_machine(tmp_path):
    write_rsf(tmp_path / "a.rsf")  # a `dtype` that is meant for another file does no harm
    np.testing.assert_array_equal(model_from(tmp_path, file="a.rsf", dtype="<f8").values, VELOCITY)
    write_rsf(tmp_path / "a.rsf", 'data_format="native_float"')
    with pytest.raises(distwri.InputError, match='set dtype = ">f4"'):
        model_from(tmp_path, file="a.rsf")
    np.testing.assert_array_equal(model_from(tmp_path, file="a.rsf", dtype=">f4").values, VELOCITY)


@pytest.mark.parametrize("compressed", [False, True])
def test_fields_of_a_struct(tmp_path, monkeypatch, compressed):
    contents = {"model": {"vp": VELOCITY, "rho": 2 * VELOCITY, "name": "test"}, "dx": 10}
    savemat(tmp_path / "a.mat", contents, do_compression=compressed)
    for variable in (None, "model/vp", "model.vp"):
        keys = {"variable": variable, "density": "a.mat:model/rho", "spacing": 10}
        model = model_from(tmp_path, file="a.mat", **keys)
        np.testing.assert_array_equal([model.values, model.density / 2], [VELOCITY] * 2)
    monkeypatch.setattr(matlab, "MOST_STRUCT_BYTES", 2 * VELOCITY.nbytes)
    with pytest.raises(distwri.InputError, match="unpacks to more than the limit"):
        model_from(tmp_path, file="a.mat", spacing=10)


@given(
    name=st.sampled_from(["a.npz", "a.rsf"]), place=st.floats(0, 0.999), byte=st.integers(0, 255)
)
def test_a_damaged_file_is_refused_or_read(tmp_path_factory, name, place, byte):
    path = tmp_path_factory.mktemp("damaged") / name
    WRITERS[name](path)
    contents = bytearray(path.read_bytes())
    contents[int(place * len(contents))] = byte
    path.write_bytes(contents)
    try:
        model = model_from(path.parent, file=name, spacing=10)
    except distwri.InputError:
        return
    assert model.values.size == VELOCITY.size


def raw_warning(folder, caplog, stored, shape):
    caplog.clear()
    stored.astype("<f4").tofile(folder / "a.bin")
    model_from(folder, file="a.bin", shape=shape, spacing=10)
    return "".join(warnings_in(caplog))


@pytest.mark.parametrize("shape", [(31, 61), (20, 200), (120, 30), (24, 9, 40)])
@pytest.mark.parametrize("kind", ["gradient", "layers", "blob"])
def test_raw_values_in_the_wrong_order(tmp_path, caplog, shape, kind):
    places = np.meshgrid(*(np.linspace(-1, 1, count) for count in shape), indexing="ij")
    values = (
        2000
        + 300
        * {
            "gradient": places[0],
            "layers": np.floor(2 * places[0] + places[-1] / 3),
            "blob": np.exp(-4 * sum(each**2 for each in places)),
        }[kind]
    )
    assert not raw_warning(tmp_path, caplog, values, shape)
    assert f"shape = {list(shape[::-1])}" in raw_warning(tmp_path, caplog, values.T, shape)


def test_the_order_of_a_public_raw_model(tmp_path, caplog):
    stored = np.fromfile(data_file("models/marmousi_II_marine.vp"), "<f4")
    assert 'axes = ["x", "z"]' in raw_warning(tmp_path, caplog, stored, [174, 500])
    assert not raw_warning(tmp_path, caplog, stored, [500, 174])
    assert not raw_warning(tmp_path, caplog, stored.reshape(500, 174).T, [174, 500])
