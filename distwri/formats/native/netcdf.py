"""Classic NetCDF, versions 1 and 2."""

from typing import Any

import numpy as np
from scipy.io import netcdf_file

from distwri.formats.native import ATTRIBUTES, Contents, Description
from distwri.formats.native.process import allow


def contents(path: str) -> Contents:
    with netcdf_file(path, mmap=True) as file:
        variables = file.variables.items()
        shapes = {name: each.shape for name, each in variables if each.typecode() != "c"}
        return Contents(shapes, list(file._attributes))


def describe(path: str, name: str) -> Description:
    with netcdf_file(path, mmap=True) as file:
        if (variable := file.variables.get(name)) is None:
            value = np.asarray(file._attributes[name])
            return Description(value.shape, value.dtype, {}, [])
        attributes = {
            key: value for key, value in variable._attributes.items() if key in ATTRIBUTES
        }
        dtype = variable.data.dtype.newbyteorder("=")
        return Description(variable.shape, dtype, attributes, list(variable.dimensions))


def values(path: str, name: str, index: Any, size: int) -> np.ndarray:
    allow(size)
    with netcdf_file(path, mmap=True) as file:
        if (variable := file.variables.get(name)) is None:
            return np.asarray(file._attributes[name])
        return np.array(variable.data[index], variable.data.dtype.newbyteorder("="))
