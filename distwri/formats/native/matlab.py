"""MATLAB before version 7.3, where a variable can only be read whole."""

import numpy as np
from scipy.io import matlab

from distwri.formats.native import Shape
from distwri.formats.native.process import allow


def variables(path: str) -> list[tuple[str, Shape, str]]:
    """Each one's name, shape and class."""
    return matlab.whosmat(path)


def arrays_in(path: str, variable: str, size: int) -> dict[str, np.ndarray]:
    """An array of numbers by its name, or those of a struct by names such as model/vp."""
    allow(size)
    arrays, pending = {}, [(variable, matlab.loadmat(path, variable_names=[variable])[variable])]
    for name, value in pending:
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            pending += [(f"{name}/{field}", value.flat[0][field]) for field in value.dtype.names]
        elif value.dtype.kind in "biufc":
            arrays[name] = value
    return arrays
