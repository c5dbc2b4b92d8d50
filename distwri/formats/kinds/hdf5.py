"""HDF5: named arrays, in groups, and attributes."""

from distwri.formats.containers import open_arrays, read_model
from distwri.formats.format import Format

FORMAT = Format(
    "HDF5",
    (".h5", ".hdf5"),
    signatures=(b"\x89HDF",),
    read_model=read_model,
    open_arrays=open_arrays,
)
