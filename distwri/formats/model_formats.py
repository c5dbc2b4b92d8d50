"""Read an array from any kind of model file. The kind follows from the contents and the name."""

import logging
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import zarr
from scipy.io import matlab

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.numpy_files import read_npy, require_numbers
from distwri.formats.seismic.opening import SUFFIXES, implausible_share, segy_order
from distwri.formats.seismic.volumes import read_volume
from distwri.formats.table import read_table
from distwri.formats.zarr_files import explaining_damage, read_zarr_array

log = logging.getLogger(__name__)

_USUAL_NAMES = ("velocity", "vp", "v", "m", "model")
_RSF_MARK, _RSF_HEADER_BYTES = b"\x0c\x0c\x04", 2**20
_RSF_TYPES = {"native_float": "<f4", "xdr_float": ">f4", "native_double": "<f8"}


@dataclass(frozen=True)
class Hints:
    """What the job file says about a model file."""

    shape: tuple[int, ...] | None = None
    variable: str | None = None
    dtype: str = "<f4"


def format_of(path: Path, hints: Hints) -> str:
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        start = file.read(4096)
    signatures = {
        b"\x93NUMPY": "npy",
        b"\x89HDF": "hdf5",
        b"MATLAB 7.3": "matlab-hdf5",
        b"MATLAB": "matlab",
    }
    suffixes = {
        ".npy": "npy",
        ".h5": "hdf5",
        ".hdf5": "hdf5",
        ".mat": "matlab",
        ".rsf": "rsf",
        ".hh": "rsf",
    }
    suffixes |= dict.fromkeys(SUFFIXES, "segy") | dict.fromkeys((".csv", ".tsv", ".txt"), "text")
    marked = (kind for signature, kind in signatures.items() if start.startswith(signature))
    if kind := next(marked, suffixes.get(path.suffix.lower())):
        return kind
    if start.startswith((b"\xff\xfe", b"\xfe\xff")) or not re.search(rb"[\0-\x08\x0e-\x19]", start):
        return "text"
    raw_bytes = hints.shape and math.prod(hints.shape) * np.dtype(hints.dtype).itemsize
    return "segy" if raw_bytes != path.stat().st_size and segy_order(path) else "raw"


def _read_raw(path: Path, hints: Hints, offset: int = 0) -> Array:
    dtype, size = np.dtype(hints.dtype), path.stat().st_size - offset
    if hints.shape is None or math.prod(hints.shape) * dtype.itemsize != size:
        claim = (
            f"{math.prod(hints.shape):,} would fill the shape {hints.shape}"
            if hints.shape
            else "`shape` must give its shape"
        )
        raise InputError(
            f"holds {size / dtype.itemsize:,.12g} raw values of type {dtype.str}, but {claim}"
        )
    require_numbers(hints.shape, dtype)
    values = np.fromfile(path, dtype, offset=offset)
    if implausible_share(values) > 0.1 + implausible_share(values.byteswap()):
        raise InputError(f'has the other byte order; set dtype = "{dtype.newbyteorder().str}"')
    return values.reshape(hints.shape)


def _read_rsf(path: Path, hints: Hints) -> Array:
    """Each program appends to the header, so the last value of a key counts."""
    with path.open("rb") as file:
        header, mark, _ = file.read(_RSF_HEADER_BYTES).partition(_RSF_MARK)
    pairs = re.findall(r'(\w+)=("[^"\n]*"|\S+)', header.decode(errors="replace"))
    keys = {key: value.strip('"') for key, value in pairs}
    counts = [keys.get(f"n{axis}", "1") for axis in (3, 2, 1)]
    dtype = _RSF_TYPES.get(keys.get("data_format", "native_float"))
    if "n1" not in keys or dtype is None or not all(count.isdecimal() for count in counts):
        raise InputError(f"is not an RSF header with n1, n2 and one of {', '.join(_RSF_TYPES)}")
    layout = Hints(tuple(map(int, counts)), dtype=dtype)
    if mark:
        return _read_raw(path, layout, len(header) + len(mark))
    named = path.parent / keys.get("in", "")
    for binary in (named, path.parent / named.name):  # the pair may have been moved together
        if binary.is_file():
            return _read_raw(binary, layout)
    raise InputError(f"its binary file {keys.get('in')!r} is missing")


def _read_hdf5(path: Path, hints: Hints) -> Array:
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        shapes = {
            name: file[name].shape or () for name in names if isinstance(file[name], h5py.Dataset)
        }
        dataset = file[_choose(shapes, hints)]
        require_numbers(dataset.shape, dataset.dtype)
        return np.asarray(dataset[()])


def _read_matlab(path: Path, hints: Hints) -> Array:
    try:
        shapes = {
            name: shape
            for name, shape, kind in matlab.whosmat(path)
            if kind not in ("cell", "struct", "char", "sparse")
        }
        name = _choose(shapes, hints)
        require_numbers(shapes[name], np.dtype(float))
        return np.asarray(matlab.loadmat(path, variable_names=[name], mat_dtype=True)[name])
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, matlab.MatReadError, zlib.error) as error:
        raise InputError(f"is truncated, or not a MATLAB file ({error})") from None


@explaining_damage()
def _read_zarr(path: Path, hints: Hints) -> Array:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return read_zarr_array(node)
    arrays = dict(node.arrays())
    return read_zarr_array(
        arrays[_choose({name: array.shape for name, array in arrays.items()}, hints)]
    )


def _choose(shapes: Mapping[str, tuple[int, ...]], hints: Hints) -> str:
    """The array that the job names; else the only grid, or the only one with a usual name."""
    grids = [name for name, shape in shapes.items() if math.prod(shape) >= 3]
    usual = [name for name in grids if name.lower() in _USUAL_NAMES]
    found = (
        [name for name in shapes if name == hints.variable] if hints.variable else usual or grids
    )
    if len(found) != 1:
        raise InputError(
            f"choose one of its arrays with `variable`: {', '.join(grids[:20]) or 'it has none'}"
        )
    if not hints.variable and len(grids) > 1:
        log.info("reading the array %r; `variable` chooses another", found[0])
    return found[0]


READERS: dict[str, Callable[[Path, Hints], Array]] = {
    "npy": lambda path, hints: read_npy(path),
    "text": lambda path, hints: read_table(path),
    "segy": lambda path, hints: read_volume(path),
    "raw": _read_raw,
    "rsf": _read_rsf,
    "hdf5": _read_hdf5,
    "matlab": _read_matlab,
    "matlab-hdf5": lambda path, hints: _read_hdf5(path, hints).T,  # stored column by column
    "zarr": _read_zarr,
}
DEPTH_FASTEST = ("segy", "rsf")  # by these formats' convention
