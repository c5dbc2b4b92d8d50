"""NetCDF: the classic form, and version 4, which is HDF5."""

from distwri.formats.containers import CLASSIC_NETCDF, WIDE_NETCDF, open_arrays, read_model
from distwri.formats.format import Format

FORMAT = Format(
    "NetCDF",
    (".nc", ".nc4", ".cdf"),
    signatures=(*CLASSIC_NETCDF, WIDE_NETCDF),
    read_model=read_model,
    open_arrays=open_arrays,
)
