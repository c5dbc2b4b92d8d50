"""What a stream needs, from low-rank factors: the methods of `Skeleton`, on every node.

A skeleton saves little in 3-D, where the fronts above a surface hold most of the factor.
"""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Reals, Sparse, batches
from distwri.compiled import kernel
from distwri.solvers.frontal.branches import RowTensor, contract_rows
from distwri.solvers.frontal.rows import aligned_zeros, row_product
from distwri.solvers.frontal.skeleton import sampled, shares
from distwri.solvers.frontal.tree import pattern_of
from distwri.solvers.low_rank.engine import LowRankEngine
from distwri.threads import in_parallel, thread_count

_SUMMED_ROWS = 4096  # at a time in single precision; those sums are added in double


class WholeFields:
    def __init__(self, engine: LowRankEngine, matrix: Sparse, coupled: bool) -> None:
        """`matrix` is the exact A, and `coupled` says that v is a load of u."""
        self._engine, self._matrix, self._coupled = engine, matrix, coupled

    def restrict(self, columns: Sparse) -> Sparse:
        return sparse.csc_array(columns)

    def extend(self, values: Array) -> Array:
        return values.astype(complex)

    def multipliers(self, loads: Sparse) -> Array:
        return self._solve(loads, adjoint=True)

    def states(self, sources: Sparse, multipliers: Array | None = None) -> Array:
        if multipliers is None:
            return self._solve(sources, adjoint=False)
        states, entries = _zeros_like(multipliers), sources.tocoo()
        states[...] = multipliers
        states[entries.coords] += entries.data
        self._engine.sweep(states, adjoint=False)
        return states

    def products(self, loads: Sparse, others: Sparse, width: int) -> tuple[Array, Array]:
        """Return ZᴴZ (empty if v is no load of u) and Zᴴ others, for Z = A⁻ᴴ loads."""
        count = loads.shape[1]
        if self._coupled and count <= 2 * width * thread_count():  # no more than u and v take
            greens = self.multipliers(loads)
            parts = (greens[rows, :count] for rows in batches(len(greens), _SUMMED_ROWS))
            gram = sum((part.conj().T @ part for part in parts), np.zeros((count, count), complex))
            return (gram + gram.conj().T) / 2, self.sample(others, greens)[:, :count].conj().T

        def of_batch(batch: slice) -> tuple[Array, Array]:
            fields, size = self.multipliers(loads[:, batch]), batch.stop - batch.start
            crossed = self.sample(others, fields)[:, :size].conj().T
            if not self._coupled:
                return np.empty((0, size)), crossed
            self._engine.sweep(fields, adjoint=False, wanted=loads.indices)
            return self.sample(loads, fields)[:, :size], crossed

        grams, crosses = zip(*in_parallel(of_batch, shares(count, 2 * width)), strict=True)
        gram = np.hstack(grams)
        return (gram + gram.conj().T) / 2 if gram.size else gram, np.vstack(crosses)

    def sample(self, loads: Sparse, fields: Array) -> Array:
        return sampled(sparse.csr_array(loads.conj().T), fields)

    def contract(
        self,
        tensor: RowTensor,
        states: Array,
        multipliers: Array,
        mix: Reals,
        partners: Array | None = None,
    ) -> tuple[Reals, Array]:
        weights = np.zeros(states.shape[1], states.dtype)
        weights[: len(mix)] = mix
        homes = np.array([_homes(states), _homes(multipliers if partners is None else partners)])
        nodes, total = np.arange(len(states)), np.zeros(tensor.parameter_count)
        contract_rows(np.zeros_like(nodes), nodes, homes, tensor, weights, total)
        return total, np.array([states @ weights, multipliers @ weights], complex)

    def excess(self, sources: Sparse, states: Array, multipliers: Array) -> float:
        """Re Σ vᴴ(q + v − Au), or without that v: to first order, what compression adds to φ."""
        entries = sources.tocoo()
        emitted = np.vdot(multipliers[entries.coords], entries.data).real
        return emitted - _form(
            *pattern_of(self._matrix), self._matrix.data, float(self._coupled),
            _homes(multipliers), _homes(states), states[0],
        )  # fmt: skip

    def error_of(self, unmet: Array) -> Array:
        """Of one state with this residual: the step that would refine it."""
        return self._engine.solve(unmet[:, None], adjoint=False)[:, 0]

    def _solve(self, loads: Sparse, adjoint: bool) -> Array:
        fields, entries = _zeros_like(loads), loads.tocoo()
        fields[entries.coords] = entries.data
        self._engine.sweep(fields, adjoint, entries.row)
        return fields


def _zeros_like(columns: Columns) -> Array:
    return aligned_zeros(columns.shape[0], columns.shape[1], np.complex64)


def _homes(fields: Array) -> Array:
    """The address of each row."""
    return fields.ctypes.data + fields.strides[0] * np.arange(len(fields))


@kernel
def _form(
    indptr: Array,
    indices: Array,
    values: Array,
    shift: float,
    multipliers: Array,
    states: Array,
    like: Array,
) -> float:
    """Re Σ vᴴ(Au − shift · v), for fields that are given by their rows' addresses."""
    total = 0.0
    for row, home in enumerate(multipliers):
        total -= shift * row_product(like, home, home).real
        for entry in range(indptr[row], indptr[row + 1]):
            total += (values[entry] * row_product(like, home, states[indices[entry]])).real
    return total
