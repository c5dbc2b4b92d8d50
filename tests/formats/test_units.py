"""The units, packing and fill values that files state."""

import pickle

import h5py
import numpy as np
import pytest
import xarray

import distwri
from distwri.formats.surface_file import read_surface
from distwri.formats.units import size_of, to_speeds
from tests.formats.damage import (
    SURVEY,
    TRACES,
    VELOCITY,
    model_dataset,
    survey_dataset,
    write_hdf5,
)
from tests.formats.model_jobs import model_from, warnings_in
from tests.formats.record_bytes import gathers_of, segy_bytes

WRITERS = {
    "a.zarr": lambda data, path, **keys: data.to_zarr(path, consolidated=False, **keys),
    "2.zarr": lambda data, path, **keys: data.to_zarr(
        path, consolidated=False, zarr_format=2, **keys
    ),
    "a.nc": lambda data, path, **keys: data.to_netcdf(path, engine="scipy", **keys),
}


@pytest.mark.parametrize(
    ("text", "measure", "size"),
    [
        ("Millimetres", "length", 1e-3),
        ("µm", "length", 1e-6),
        ("US survey feet", "length", 1200 / 3937),
        ("picoseconds", "time", 1e-12),
        ("MHz", "frequency", 1e6),
        ("1/s", "frequency", 1),
        ("km s-1", "speed", 1e3),
        ("m.s^-1", "speed", 1),
        ("feet per second", "speed", 0.3048),
        ("mm/µs", "speed", 1e3),
        ("ms", "length", None),
        ("degrees_east", "length", None),
        ("seconds since 1970-01-01", "time", None),
        ("10 m", "length", None),
    ],
)
def test_spellings(text, measure, size):
    assert size_of(text, measure) == (size and pytest.approx(size))


def test_slownesses_become_speeds():
    assert to_speeds("us/ft")(100.0) == pytest.approx(3048)
    assert to_speeds("s²/km²")(0.25) == pytest.approx(2000)
    assert to_speeds("kg/m3") is to_speeds("m") is to_speeds("s") is None


@pytest.mark.parametrize("name", [*WRITERS, "a.h5"])
def test_a_survey_follows_its_attributes(tmp_path, name):
    data, traces = survey_dataset(), TRACES / 100
    traces[0, 1] = np.nan
    data["traces"] = ("time", "shot", "receiver"), traces.transpose(2, 0, 1)
    data["sample_interval"] = (), 4.0, {"units": "ms"}
    data["source_x"] = "shot", [10e3, 50e3], {"units": "mm"}
    data["source_z"] = "shot", [-5.0, -5.0], {"positive": "up"}
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -9999}
    encoding = {"traces": packing, "receiver_x": packing | {"add_offset": 20.0}}
    if name in WRITERS:
        WRITERS[name](data, tmp_path / name, encoding=encoding)
    else:
        WRITERS["a.nc"](data, tmp_path / "a.nc", encoding=encoding)
        write_hdf5(tmp_path / name, xarray.load_dataset(tmp_path / "a.nc", decode_cf=False))
        with h5py.File(tmp_path / name, "r+") as file:
            file["traces"].attrs["dimensions"] = data["traces"].dims
    survey = pickle.loads(pickle.dumps(distwri.load_survey(tmp_path / name)))
    np.testing.assert_allclose(gathers_of(survey), traces, rtol=1e-6)
    np.testing.assert_allclose(survey.sources, [(5, 10), (5, 50)])
    np.testing.assert_allclose(survey.receivers[:, 1], SURVEY["receiver_x"])
    assert survey.records.sample_interval == pytest.approx(0.004)


@pytest.mark.parametrize(
    ("name", "unit", "advice"),
    [("source_x", "degrees_east", "project the degrees"), ("sample_interval", "m", "s or ms")],
)
def test_a_survey_in_units_of_something_else_is_refused(tmp_path, name, unit, advice):
    (data := survey_dataset())[name].attrs["units"] = unit
    WRITERS["a.zarr"](data, tmp_path / "a.zarr")
    with pytest.raises(distwri.InputError, match=f"'{name}' has the units '{unit}'.*{advice}"):
        distwri.load_survey(tmp_path / "a.zarr")


def write_model(path, length, speed, scale=1.0):
    data = model_dataset() * scale
    data["vp"].attrs["units"] = speed
    data["x"].attrs["units"] = data["z"].attrs["units"] = length
    if path.suffix == ".rsf":
        header = f'n1=5 n2=7 d1=10 d2=10 label1="Depth ({length})" unit2="{length}" unit="{speed}"'
        path.write_bytes(
            header.encode() + b"\x0c\x0c\x04" + data["vp"].values.T.astype("<f4").tobytes()
        )
    elif path.suffix == ".h5":
        write_hdf5(path, data)
    else:
        WRITERS[path.name](data, path)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.h5", "a.rsf"])
@pytest.mark.parametrize(
    ("length", "speed", "scale", "step", "factor"),
    [
        ("ft", "ft/s", 1, 3.048, 0.3048),
        ("feet", "", 1, 3.048, 0.3048),
        ("mm", "mm/us", 1e-3, 0.01, 1),
    ],
)
def test_a_model_follows_its_units(tmp_path, caplog, name, length, speed, scale, step, factor):
    write_model(tmp_path / name, length, speed, scale)
    model = model_from(tmp_path, file=name)
    np.testing.assert_allclose(model.values, factor * VELOCITY, rtol=1e-6)
    np.testing.assert_allclose(model.grid.spacing, step)
    assert len(warnings_in(caplog)) == (not speed)  # that they are taken as ft/s


def test_a_segy_model_in_feet_unless_the_job_says_otherwise(tmp_path, caplog):
    headers = [{181: ("i", 25 * n)} for n in range(7)]
    binary = {3217: ("H", 25), 3255: ("h", 2)}
    (tmp_path / "a.sgy").write_bytes(segy_bytes(VELOCITY.T, headers, binary=binary))
    np.testing.assert_allclose(model_from(tmp_path, file="a.sgy").values, 0.3048 * VELOCITY)
    assert "taken as ft/s" in warnings_in(caplog)[0]
    np.testing.assert_array_equal(model_from(tmp_path, file="a.sgy", units="m/s").values, VELOCITY)


@pytest.mark.parametrize("name", ["a.nc", "a.rsf"])
@pytest.mark.parametrize("unit", ["ms", "degrees_east"])
def test_axes_that_are_no_lengths_need_the_job_s_spacing(tmp_path, caplog, name, unit):
    write_model(tmp_path / name, unit, "m/s")
    with pytest.raises(distwri.InputError, match=f"has an axis in '{unit}', which is no length"):
        model_from(tmp_path, file=name)
    assert model_from(tmp_path, file=name, spacing=5).grid.spacing == (5, 5)
    assert "the job's spacing is used" in warnings_in(caplog)[0]


def test_a_unit_of_values_that_cannot_be_right(tmp_path, caplog):
    write_model(tmp_path / "a.rsf", "m", "km/s")
    np.testing.assert_array_equal(model_from(tmp_path, file="a.rsf").values, VELOCITY)
    assert "can only be m/s" in warnings_in(caplog)[0]
    write_model(tmp_path / "a.rsf", "m", "kg/m3")
    with pytest.raises(distwri.InputError, match="'kg/m3', which is no speed"):
        model_from(tmp_path, file="a.rsf")


def test_the_widest_classic_netcdf_is_refused_by_its_name(tmp_path):
    (tmp_path / "a").write_bytes(b"CDF\5" + bytes(100))
    with pytest.raises(distwri.InputError, match="CDF-5"):
        model_from(tmp_path, file="a")


@pytest.mark.parametrize(
    "header",
    [
        "depth (ft),vp [ft/s]",
        "depth_ft,vp_ft_s",
        "depth,vp\nft,ft/s",
        "# depth (ft),vp (ft s-1)",
        '"depth\n(ft)",vp (feet/sec)',
    ],
)
def test_a_log_in_feet(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n0,5000\n100,6000")
    model = model_from(tmp_path, file="a.csv", shape=[3, 3], spacing=15.24)
    np.testing.assert_allclose(model.values[:, 0], 0.3048 * np.array([5000, 5500, 6000]))


def test_tables_in_millimetres(tmp_path):
    (path := tmp_path / "a.csv").write_text("x (mm),elevation_cm,x (ft) old\n0,-1,0\n40,-2,0")
    np.testing.assert_allclose(
        read_surface(path, distwri.Grid((5, 5), 0.01)), [(0.01, 0), (0.02, 0.04)]
    )
    path.write_text("frequency,source_z,source_x,receiver_z,receiver_x\nMHz,mm,mm,mm,mm\n2,1,2,3,4")
    survey = distwri.load_survey(path)
    np.testing.assert_allclose([*survey.frequencies, *survey.receivers[0]], [2e6, 0.003, 0.004])


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
def test_a_line_break_in_a_quoted_cell(tmp_path, mark):
    def read(*notes):
        rows = [("x", "note", "z"), *zip("024", notes, "135", strict=False), ("6", "a", "oops")]
        (tmp_path / "a.csv").write_text("\r\n".join(mark.join(row) for row in rows[:-1]))
        points = read_surface(tmp_path / "a.csv", distwri.Grid((7, 5), 1)).tolist()
        (tmp_path / "a.csv").write_text("\n".join(mark.join(row) for row in rows))
        with pytest.raises(distwri.InputError, match=f"line {5 + ''.join(notes).count(chr(10))}"):
            read_surface(tmp_path / "a.csv", distwri.Grid((7, 5), 1))
        return points

    assert read('"weak; ""very""\n\n# checked, 2 times"', "a", '"b\n"') == [[1, 0], [3, 2], [5, 4]]


def test_ditto_marks_swallow_no_rows(tmp_path):
    (tmp_path / "a.csv").write_text('x,z,note\n0,1,clay\n2,3,"\n4,5,"\n')
    assert len(read_surface(tmp_path / "a.csv", distwri.Grid((7, 5), 1))) == 3


@pytest.mark.parametrize(
    "text", ["x,z\n-,-\n0,1\n4,5", "```\nx,z\n0,1\n4,5\n```", "x,z\n０，１\n4,5"]
)
def test_other_ways_to_type_a_table(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read_surface(tmp_path / "a.csv", distwri.Grid((7, 5), 1)).tolist() == [[1, 0], [5, 4]]
