import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import distwri
from distwri.formats.grid_output import write_on_grid
from distwri.formats.model_file import read_model
from distwri.formats.model_table import ModelTable
from tests.support import command, data_file, small_job


def read(path, **keys):
    table = ModelTable(file=path.name, spacing=10, **keys)
    return read_model(table, lambda name: path.parent / name, distwri.Physics(), None)[0]


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["spacing"], file["grids/speed"] = [10, 10], values


def write_rsf(path, values):
    traces = np.moveaxis(values, 0, -1)
    sizes = " ".join(f"n{axis}={count}" for axis, count in enumerate(traces.shape[::-1], 1))
    path.write_text(f'n1=999 in="stdin"\n{sizes} data_format="xdr_float" in="/moved/{path.name}@"')
    traces.astype(">f4").tofile(f"{path}@")


WRITERS = {
    "a.npy": np.save,
    "a.zarr": lambda path, values: zarr.create_array(path, data=values),
    "a.bin": lambda path, values: values.astype("<f4").tofile(path),
    "a.h5": write_hdf5,
    "a.mat": lambda path, values: savemat(path, {"speed": values, "dx": 10}, do_compression=True),
    "a.rsf": write_rsf,
    "a.sgy": lambda path, values: write_on_grid(
        path, values, distwri.Grid(values.shape, 10), "speed"
    ),
}


def written(folder, name, shape):
    """Return the file, its values, and the keys that it needs."""
    values = np.random.default_rng(0).integers(1500, 5000, shape).astype(float)
    WRITERS[name](folder / name, values)
    keys = {}
    if name == "a.bin":
        keys = {"shape": shape}
    if name == "a.sgy" and len(shape) == 3:
        keys = {"shape": [*shape[1:], shape[0]]}
    return folder / name, values, keys


@given(
    name=st.sampled_from(list(WRITERS)), shape=st.lists(st.integers(3, 7), min_size=2, max_size=3)
)
def test_every_format_gives_the_same_model(tmp_path_factory, name, shape):
    path, values, keys = written(tmp_path_factory.mktemp("model"), name, shape)
    np.testing.assert_array_equal(read(path, **keys).values, values)


@given(name=st.sampled_from(sorted(set(WRITERS) - {"a.zarr"})), share=st.floats(0, 0.9))
def test_a_cut_file_is_refused_or_still_right(tmp_path_factory, name, share):
    path, values, keys = written(tmp_path_factory.mktemp("cut"), name, (20, 3))
    cut = path.with_name("a.rsf@") if name == "a.rsf" else path
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    try:
        model = read(path, **keys)
    except distwri.InputError:
        return
    np.testing.assert_array_equal(model.values, values)


def test_doubtful_files_name_the_key_that_settles_them(tmp_path):
    values = np.full((4, 5), 1500.0)
    values.astype(">f4").tofile(tmp_path / "a.bin")
    savemat(tmp_path / "a.mat", {"first": values, "rho": 2 * values})
    cases = [
        ("a.bin", {}, "`shape`"),
        ("a.bin", {"shape": [4, 5]}, '">f4"'),
        ("a.mat", {}, "first, rho"),
    ]
    for name, keys, message in cases:
        with pytest.raises(distwri.InputError, match=message):
            read(tmp_path / name, **keys)
    assert (read(tmp_path / "a.bin", shape=[4, 5], dtype=">f4").values == 1500).all()
    assert (read(tmp_path / "a.mat", variable="first", density="a.mat:rho").density == 3000).all()


MARMOUSI = {"shape": [500, 174], "axes": ["x", "z"], "density": "marmousi_II_marine.rho"}


@pytest.mark.parametrize(
    ("name", "keys", "shape", "extremes"),
    [
        ("overthrust_25.dat", {}, (201, 801), None),
        ("overthrust_model.h5", {"units": "s2/km2"}, (121, 401), None),
        ("marmousi_II_marine.vp", MARMOUSI, (174, 500), (1500, 4767)),
        ("marm2.hh", {}, (120, 681), (1028, 4700)),
        ("marmousi2-model-true.mat", {"axes": ["x", "z"]}, (68, 202), (1500, 4698)),
        ("SEGmodel2Dsalt.dat", {}, (128, 256), (1500, 4480)),
        ("xhlayr.vp", {}, (200, 100), (2000, 4000)),
    ],
)
def test_public_models(name, keys, shape, extremes):
    values = read(data_file(f"models/{name}"), **keys).values
    assert values.shape == shape
    assert values[:5].mean() < values[-5:].mean()
    if extremes:
        np.testing.assert_allclose((values.min(), values.max()), extremes, atol=1)


def test_a_result_is_exported_and_starts_another_job(tmp_path):
    run = distwri.invert(small_job(), tmp_path / "run.zarr")
    assert command("export", run.location, "--out", tmp_path / "a.sgy").returncode == 0
    distwri.export(run.location, tmp_path / "a.npy", iteration=2)
    np.testing.assert_allclose(read(tmp_path / "a.sgy").values, run.velocity, rtol=1e-7)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), run.models[2])
    np.testing.assert_array_equal(read(tmp_path / "run.zarr").values, run.velocity)
    with pytest.raises(distwri.InputError, match="exists"):
        distwri.export(run.location, tmp_path / "a.npy")
