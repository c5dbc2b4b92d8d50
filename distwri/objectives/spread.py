"""How each source of a moving spread records, given the field at R receivers that all share.

Those are the stations themselves where shots have them in common. Where every trace has a place
of its own they are the grid's nodes that any trace touches, and so no more for all the scatter.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Sparse


@dataclass(frozen=True, eq=False)
class Spread:
    """For B sources with L traces each. Its columns are sources, as in a load."""

    matrix: Sparse  # real (B L, B R), with one block for each source
    traces: int  # L
    receivers: int  # R

    @classmethod
    def of(cls, taps: Sparse, recorded: Flags) -> Self:
        """`taps` has a row of R weights for each of the (B, L) traces that were recorded."""
        (count, traces), receivers = recorded.shape, taps.shape[1]
        lengths = np.zeros(recorded.shape, np.int64)
        lengths[recorded] = np.diff(taps.indptr)
        columns = taps.indices + (receivers * np.arange(count)).repeat(lengths.sum(axis=1))
        entries = taps.data, columns, np.append(0, lengths.cumsum())
        matrix = sparse.csr_array(entries, (count * traces, count * receivers))
        return cls(_with_short_indices(matrix), traces, receivers)

    def part(self, batch: slice | Array) -> Self:
        count = self.matrix.shape[0] // self.traces
        if len(chosen := np.arange(count)[batch]) == count:
            return self
        rows = self.matrix[(self.traces * chosen[:, None] + np.arange(self.traces)).ravel()]
        shifts = (self.receivers * (chosen - np.arange(len(chosen)))).astype(rows.indices.dtype)
        columns = rows.indices - shifts.repeat(np.diff(rows.indptr[:: self.traces]))
        shape = rows.shape[0], len(chosen) * self.receivers
        return replace(self, matrix=sparse.csr_array((rows.data, columns, rows.indptr), shape))

    def of_source(self, source: int) -> Sparse:
        """(L, R)."""
        return self.part(slice(source, source + 1)).matrix

    def at_traces(self, values: Array) -> Array:
        """From (R, B) to (L, B)."""
        return _times(self.matrix, values.T.reshape(-1, 1)).reshape(-1, self.traces).T

    def at_receivers(self, values: Array) -> Array:
        """The transpose of that."""
        return _times(self.matrix.T, values.T.reshape(-1, 1)).reshape(-1, self.receivers).T

    def gram_of(self, source: int, gram: Array) -> Array:
        """A source's own (L, L) part of a Hermitian (R, R) matrix."""
        taps = self.of_source(source)
        return _times(taps, _times(taps, gram).T).T


def _times(matrix: Sparse, columns: Array) -> Array:
    """Real and imaginary parts side by side, or SciPy would copy the matrix as complex."""
    columns = np.ascontiguousarray(columns, np.result_type(columns, float))
    return (matrix @ columns.view(float)).view(columns.dtype)


def _with_short_indices(matrix: Sparse) -> Sparse:
    if max(matrix.nnz, matrix.shape[1]) <= np.iinfo(np.int32).max:
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    return matrix
