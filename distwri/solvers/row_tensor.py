"""Put a derivative's entries in the order in which a stream reads them."""

from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array
from distwri.compiled import kernel
from distwri.solvers.frontal.tensors import RowTensor


def by_row(tensor: sparse.coo_array, dtype: Any) -> RowTensor:
    """In fixed types, so that kernels are compiled only once. `dtype` is the matrix's."""
    rows, columns, parameters = (axis.astype(np.int32, copy=False) for axis in tensor.coords)
    values = tensor.data.astype(np.result_type(dtype, tensor.dtype), copy=False)
    if (rows[1:] >= rows[:-1]).all():
        starts = np.searchsorted(rows, np.arange(tensor.shape[0] + 1, dtype=np.int32))
        return RowTensor(starts, columns, parameters, values, tensor.shape[2])
    starts = np.append(0, np.bincount(rows, minlength=tensor.shape[0]).cumsum())
    entries = _dealt(starts[:-1].copy(), rows, columns, parameters, values)
    return RowTensor(starts, *entries, tensor.shape[2])


@kernel
def _dealt(
    places: Array, rows: Array, columns: Array, parameters: Array, values: Array
) -> tuple[Array, Array, Array]:
    """A counting sort. A general one of a mesh's entries takes as long as the factorisation."""
    dealt = np.empty_like(columns), np.empty_like(parameters), np.empty_like(values)
    for entry, row in enumerate(rows):
        place = places[row]
        places[row] += 1
        dealt[0][place], dealt[1][place] = columns[entry], parameters[entry]
        dealt[2][place] = values[entry]
    return dealt
