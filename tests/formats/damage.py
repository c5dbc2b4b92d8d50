"""A small sound file of every kind that is read, and seeded ways to damage it."""

import io
import math
import shutil
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numcodecs
import numpy as np
import xarray
import zarr
from scipy.io import savemat

import distwri
from distwri.formats.bundle import read_bundle, write_bundle
from distwri.formats.surface_file import read_surface
from tests.formats.model_jobs import model_from
from tests.formats.record_bytes import at, gathers_of, packed, seg2_bytes, segy_bytes
from tests.support import SMALL_JOB_FILE, small_job, with_settings, write_small_job

Z, X = 10.0 * np.arange(5), 10.0 * np.arange(7)
VELOCITY = 1500 + np.add.outer(Z, X)
TRACES = np.random.default_rng(0).integers(1, 99, (2, 3, 16)).astype("f4")
SURVEY = {
    "traces": TRACES,
    "sample_interval": 0.004,
    "source_z": [5.0, 5.0],
    "source_x": [10.0, 50.0],
    "receiver_z": [5.0, 5.0, 5.0],
    "receiver_x": [20.0, 30.0, 40.0],
}
AXES = {"traces": ("shot", "receiver", "time"), "sample_interval": ()}
HEADERS = [at(5, 10 * n, 1, n, 11 + n % 2) | {117: ("H", 4000), 181: ("i", n)} for n in (1, 2, 3)]
STRINGS = [
    [f"RECEIVER_LOCATION {n} 0 2.5", f"CHANNEL_NUMBER {n}", "RECEIVER HYDROPHONE", "DELAY 0.01"]
    for n in (1, 2, 3)
]
COMMON = ["SOURCE_LOCATION 0", "SAMPLE_INTERVAL 0.001", "UNITS FEET", "STACK 2", "DATUM 3"]
POSITIONS = b"source_z,source_x,receiver_z,receiver_x,"
WELL = b"well,x,md,tvd (ft),dt (us/m)\nA,20,5,16,500\nA,21,9,29,\nA,24,15,45,450\nA,26,19,55,440\n"
LAS = (
    b"~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -9:\nWELL. A:\n~C\nDEPT.F:\nDT.US/F:\nDEVI.:\nHAZI.:\n"
    b"~P\nEKB.M 9:\nEGL.M 5:\n~A\n50 150 2 80\n60 -9 5 85\n70 140 9 90\n80 145 9 90\n"
)
NOTABLE_WORDS = (
    b"\0",
    b"\1",
    b"\xff",
    b"\x7f",
    b"\x80",
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    bytes(8),
)
NOTABLE_TEXTS = (b"9", b"-", b"0", b'"', b",", b"\n", b"1e308", b"nan", b"99999999999", b"null")


@dataclass(frozen=True)
class Sample:
    write: Callable[[Path], object]
    read: Callable[[Path], object]


def as_model(path):
    return model_from(path.parent, file=path.name, spacing=10)


def as_own_grid(path):
    return model_from(path.parent, file=path.name)


def as_filling(path):
    return model_from(path.parent, file=path.name, spacing=10, shape=[5, 7])


def as_records(path, **keys):
    survey = distwri.load_survey(path, **keys)
    return survey if survey.records is None else gathers_of(survey)


def as_spectra(path):
    return as_records(path, frequencies=[5.0])


def as_nodes(path):
    return as_records(path, dimensions=3, reciprocal=True)


def as_geometry(path):
    (shot := path.with_name("shot.sg2")).write_bytes(seg2_bytes(TRACES[0], STRINGS, common=COMMON))
    return distwri.load_survey(shot, geometry=path)


def as_surface(*shape):
    return lambda path: read_surface(path, distwri.Grid(shape, 5))


def as_wells(path, **keys):
    entry = {"file": path.name, "x": 20} | keys
    return model_from(path.parent, velocity=2000, spacing=10, shape=[5, 7], wells=entry)


def as_deviation(path):
    (log := path.with_name("log.csv")).write_text("md,vp\n10,2000\n30,2100\n")
    return as_wells(log, deviation=path.name)


def as_upload(path):
    return read_bundle(path, Path, math.inf)


def as_run(path):
    run = distwri.open_run(path)
    distwri.export(path, path.with_name("out.npy"), overwrite=True)
    assert np.isfinite(run.models).all()
    return run.job, run.history, run.log, run.state, run.verdict


def as_checked_job(model, survey):
    """Numbers that are absurd, yet numbers, must not trip the planner either."""

    def read(path):
        tables = f"[model]\n{model}\n[survey]\n{survey}\n".replace("FILE", path.name)
        np.savez(path.with_name("sound.npz"), **SURVEY)
        path.with_name("job.toml").write_text(tables)
        return distwri.check(path.with_name("job.toml"), workers=0)

    return read


def as_resumed_run(path):
    shutil.rmtree(copy := path.with_name("copy.zarr"), ignore_errors=True)
    return distwri.invert(with_settings(small_job(), iterations=2), shutil.copytree(path, copy))


def holding(content):
    return lambda path: path.write_bytes(content)


def model_dataset():
    coordinates = {axis: (axis, nodes, {"units": "m"}) for axis, nodes in (("z", Z), ("x", X))}
    return xarray.Dataset({"vp": (("z", "x"), VELOCITY, {"units": "m/s"})}, coordinates)


def survey_dataset():
    by_name = {"source": "shot", "receiver": "receiver"}
    return xarray.Dataset(
        {
            name: (AXES[name] if name in AXES else by_name[name[:-2]], values)
            for name, values in SURVEY.items()
        }
    )


def write_hdf5(path, dataset, version="earliest"):
    """With dimension scales, as NetCDF 4 has them."""
    with h5py.File(path, "w", libver=version) as file:
        for name, variable in dataset.variables.items():
            packing = {"compression": "gzip", "chunks": (1, *variable.shape[1:])}
            file.create_dataset(name, data=variable.values, **packing if variable.ndim > 1 else {})
            file[name].attrs.update(variable.attrs)
        for axis in dataset.coords:
            file[axis].make_scale(axis)
        for name, variable in dataset.data_vars.items():
            for place, axis in enumerate(variable.dims):
                if axis in dataset.coords:
                    file[name].dims[place].attach_scale(file[axis])


def write_matlab_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in SURVEY.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_blosc(path):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    for name, values in SURVEY.items():
        group.create_array(name, data=np.asarray(values), compressors=numcodecs.Blosc())


def write_upload(path):
    write_bundle(small_job(), stored := io.BytesIO())
    with zipfile.ZipFile(stored) as source, zipfile.ZipFile(path, "w") as archive:
        for number, name in enumerate(source.namelist()):
            archive.writestr(name, source.read(name), zipfile.ZIP_DEFLATED * (number % 2))


def write_job_file(path):
    write_small_job(path.parent)
    path.write_text(SMALL_JOB_FILE)


def uneven_segy():
    parts = [segy_bytes([TRACES[0, 0, : 9 + 3 * n]], [HEADERS[n]], code=3) for n in range(3)]
    return parts[0] + b"".join(part[3600:] for part in parts[1:])


REVISION_2 = segy_bytes(
    TRACES[0],
    [header | {169: ("h", 2)} for header in HEADERS],
    code=3,
    binary={3501: ("B", 2), 3507: ("I", 1), 3273: ("d", 12.5)},
    extra=packed(240, {97: ("d", 1.5), 233: ("8s", b"SEG00001")}),
)
RSF = b'n1=5 n2=7 d1=5 d2=5 o1=0 unit1="m" in="stdin" esize=4\n\x0c\x0c\x04'
STRUCT = {"model": {"vp": VELOCITY, "name": "a", "parts": [[1, "b"]]}}
BY_TRACE = b"file,shot,chan,sx,gx,r_elev (ft)\nshot,0,1,0,5,1\n,,2,,6,2\n,,3,,7,3"

# These are read by a helper process, which starts anew after each refusal.
NATIVE = {
    "model.h5": Sample(lambda path: write_hdf5(path, model_dataset()), as_own_grid),
    "model-4.nc": Sample(lambda path: write_hdf5(path, model_dataset(), "latest"), as_own_grid),
    "model.nc": Sample(lambda path: model_dataset().to_netcdf(path, engine="scipy"), as_own_grid),
    "model.mat": Sample(lambda path: savemat(path, {"v": VELOCITY, "x": X, "z": Z}), as_own_grid),
    "model-4.mat": Sample(lambda path: savemat(path, {"v": VELOCITY}, format="4"), as_model),
    "struct.mat": Sample(lambda path: savemat(path, STRUCT), as_model),
    "survey.h5": Sample(lambda path: write_hdf5(path, survey_dataset()), as_records),
    "survey.nc": Sample(lambda path: survey_dataset().to_netcdf(path, engine="scipy"), as_records),
    "survey.mat": Sample(lambda path: savemat(path, SURVEY), as_records),
    "packed.mat": Sample(lambda path: savemat(path, SURVEY, do_compression=True), as_spectra),
    "survey-7.3.mat": Sample(write_matlab_hdf5, as_records),
}
SAMPLES = NATIVE | {
    "model.npy": Sample(lambda path: np.save(path, VELOCITY), as_model),
    "model.npz": Sample(lambda path: np.savez(path, v=VELOCITY, x=X, z=Z), as_own_grid),
    "model.zarr": Sample(
        lambda path: model_dataset().to_zarr(path, consolidated=False), as_own_grid
    ),
    "model.rsf": Sample(holding(RSF + VELOCITY.T.astype("<f4").tobytes()), as_own_grid),
    "model.bin": Sample(holding(VELOCITY.astype("<f4").tobytes()), as_filling),
    "model.sgy": Sample(holding(segy_bytes(100 * TRACES[0], HEADERS, code=2)), as_model),
    "model.su": Sample(holding(segy_bytes(100 * TRACES[0], HEADERS)[3600:]), as_model),
    "model.txt": Sample(holding(b"# a\n" + b"1500 1600.5 1.7e3\n" * 3), as_model),
    "profile.csv": Sample(holding(b"depth (ft),vp\n,km/s\n0,1.5\n150,2\n"), as_filling),
    "surface.csv": Sample(holding(b"x,elevation\n0,-5\n20,-6\n40,-7"), as_surface(9, 9)),
    "surface.txt": Sample(holding(b"x y z\n0 0 5\n9 0 6\n0 9 7\n"), as_surface(4, 4, 4)),
    "well.csv": Sample(holding(WELL), as_wells),
    "well.las": Sample(holding(LAS), as_wells),
    "deviation.csv": Sample(holding(b"md,inc,azi\n0,0,0\n15,9,80\n40,30,95\n"), as_deviation),
    "survey.npz": Sample(lambda path: np.savez(path, **SURVEY), as_spectra),
    "packed.npz": Sample(lambda path: np.savez_compressed(path, **SURVEY), as_records),
    "survey.zarr": Sample(
        lambda path: survey_dataset().to_zarr(path, consolidated=False), as_records
    ),
    "blosc.zarr": Sample(write_blosc, as_records),
    "survey.csv": Sample(
        holding(POSITIONS + b'frequency,real,imag,a\n0,0,0,9,5,1,2,"b\nc"'), as_records
    ),
    "picks.csv": Sample(holding(POSITIONS + b"time,error\n0,0,0,9,0.1,0.01"), as_records),
    "picks.sgt": Sample(holding(b"2\n#x y\n0 1\n5 2\n1\n#s g t err\n1 2 0.1 0.01"), as_records),
    "shot.seg2": Sample(holding(seg2_bytes(TRACES[0], STRINGS, common=COMMON)), as_spectra),
    "nodes.seg2": Sample(holding(seg2_bytes(TRACES[0], STRINGS, ">", 3, COMMON)), as_nodes),
    "shot.sgy": Sample(holding(segy_bytes(TRACES[0], HEADERS, code=1)), as_spectra),
    "nodes.sgy": Sample(holding(REVISION_2), as_nodes),
    "uneven.sgy": Sample(holding(uneven_segy()), as_records),
    "shot.su": Sample(holding(segy_bytes(TRACES[0], HEADERS, order="<")[3600:]), as_spectra),
    "traces.csv": Sample(holding(BY_TRACE), as_geometry),
    "stations.csv": Sample(
        holding(b"kind;id;x;z\nS;0;0,5;1\nR;1;5;0\nR;2;6;0\nR;3;7;0"), as_geometry
    ),
    "edited.toml": Sample(write_job_file, distwri.load_job),
    "upload.zip": Sample(write_upload, as_upload),
    "run.zarr": Sample(
        lambda path: distwri.invert(with_settings(small_job(), iterations=1), path), as_run
    ),
}

_UNIFORM = "velocity = 500\nshape = [9, 15]\nspacing = 5\norigin = [-10, -5]"
_MODEL, _SURVEY = (
    as_checked_job('file = "FILE"', 'file = "sound.npz"\nfrequencies = [9]'),
    as_checked_job(_UNIFORM, 'file = "FILE"'),
)
_WAVES = np.diff(np.exp(-(((np.arange(49) - np.c_[[12, 17, 22]]) / 3) ** 2)))
_LINE = [header | {29: ("h", 1)} for header in HEADERS]
_SGT = "8\n#x y\n" + "".join(f"{8 * n} 0\n" for n in range(8)) + "64\n#s g t\n"
_SGT += "".join(f"{s + 1} {g + 1} {abs(s - g) / 60:.4f}\n" for s, g in np.ndindex(8, 8))
# These go on to a command. They are too slow for a test.
FOLLOWED_UP = {
    "checked.rsf": Sample(
        holding(RSF.replace(b"=5 d2=5", b"=10 d2=10") + VELOCITY.T.astype("<f4").tobytes()), _MODEL
    ),
    "checked.sgy": Sample(holding(segy_bytes(_WAVES, _LINE)), _SURVEY),
    "checked.seg2": Sample(holding(seg2_bytes(_WAVES, STRINGS, common=COMMON)), _SURVEY),
    "checked.csv": Sample(SAMPLES["survey.csv"].write, _SURVEY),
    "checked.sgt": Sample(holding(_SGT.encode()), _SURVEY),
    "resumed.zarr": Sample(SAMPLES["run.zarr"].write, as_resumed_run),
    "reported.zarr": Sample(
        SAMPLES["run.zarr"].write, lambda path: distwri.write_report(path, path.with_name("report"))
    ),
}


def damaged(whole, random):
    """Cut, blanked, shifted, or with a few bytes changed, mostly where the file is not blank."""
    content, filled = bytearray(whole), np.flatnonzero(np.frombuffer(whole, np.uint8))

    def place():
        near = random.choice(filled) + random.integers(-3, 4) if len(filled) else 0
        return int(np.clip(near, 0, max(len(content) - 1, 0)))

    start, way = place(), random.integers(12)
    length = int(2 ** random.integers(10))
    if way == 0:
        return whole[:start]
    if way == 1:
        return whole[:start].ljust(len(whole), b"\0")
    if way == 2:
        return whole[:start] + whole[start + length :]
    if way == 3:
        return (whole[:start] + bytes(length) + whole[start + length :])[: len(whole)]
    is_text = whole.isascii() and b"\0" not in whole
    for _ in range(random.integers(1, 4)):
        words = (*(NOTABLE_TEXTS if is_text else NOTABLE_WORDS), *map(random.bytes, (1, 1, 1, 2)))
        start, word = place(), words[random.integers(len(words))]
        content[start : start + (1 if is_text else len(word))] = word
    return bytes(content)


def damage_in_turn(path, count, seed):
    """Damage a sound file or folder, yield the part that was changed, and put it back."""
    random = np.random.default_rng(seed)
    parts = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    for _ in range(count):
        root = path / "zarr.json"
        part = (
            root if root in parts and random.random() < 0.3 else parts[random.integers(len(parts))]
        )
        whole = part.read_bytes()
        if path.is_dir() and random.random() < 0.1:
            part.unlink()
        else:
            part.write_bytes(damaged(whole, random))
        yield part
        part.write_bytes(whole)


def write_crashing_matlab(path):
    """SciPy looks the type of an array's numbers up in a table, and does not check it."""
    savemat(path, SURVEY)
    content = path.read_bytes()
    tag = content.index(np.array([7, TRACES.nbytes], "u4").tobytes())
    path.write_bytes(content[:tag] + b"\xff\x7f" + content[tag + 2 :])


def write_hanging_hdf5(path):
    """An object of no size in the heap of strings keeps the library on the spot."""
    dataset = survey_dataset()
    dataset["source_x"].attrs["units"] = "m"
    write_hdf5(path, dataset)
    content = path.read_bytes()
    first = content.index(b"GCOL") + 16
    path.write_bytes(content[:first] + bytes(16) + content[first + 16 :])
