"""What a stream needs, from low-rank factors: the methods of `Skeleton`, on every node.

A skeleton saves little in 3-D, where the fronts above a surface hold most of the factor.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from distwri.arrays import Array, Columns, Flags, Reals, Sparse, batches
from distwri.compiled import kernel
from distwri.solvers.frontal.rows import aligned_zeros, row_product
from distwri.solvers.frontal.skeleton import sampled, station_products
from distwri.solvers.frontal.tensors import Tensor, contract_fields, homes_of
from distwri.solvers.frontal.tree import pattern_of
from distwri.solvers.shared.piece import Piece
from distwri.threads import thread_count

GREENS_WIDTHS = 3  # Z is held whole, which saves two solves, if it is no wider than so many batches
_SUMMED_ROWS = 4096  # at a time in single precision; those sums are added in double


class Sweep(Protocol):
    def __call__(
        self,
        columns: Array,
        adjoint: bool,
        loaded: Array | None = None,
        wanted: Array | None = None,
    ) -> None:
        """Solve in place. Any `loaded` nodes are the only nonzero rows, and `wanted` ones read."""


@dataclass(eq=False)
class WholeFields:
    sweep: Sweep
    matrix: Sparse  # the exact A
    coupled: bool  # v is a load of u
    piece: Piece
    is_approximate: bool  # in single precision, with compressed factors; else accurate in double
    greens: Array | None = None  # the last Z, if `products` held it whole and it is approximate

    def restrict(self, columns: Sparse) -> Sparse:
        return sparse.csc_array(columns)

    def extend(self, values: Array) -> Array:
        return values.astype(complex)

    def multipliers(self, loads: Sparse) -> Array:
        return self._solve(loads, adjoint=True)

    def mixed_greens(self, mixes: Array) -> Array:
        """Z @ mixes, which takes a tenth of the time of a solve."""
        assert self.greens is not None
        fields = aligned_zeros(len(self.greens), mixes.shape[1], self.greens.dtype)
        np.matmul(self.greens, mixes.astype(fields.dtype), out=fields[:, : mixes.shape[1]])
        return fields

    def states(self, sources: Sparse, multipliers: Array | None = None) -> Array:
        if multipliers is None:
            return self._solve(sources, adjoint=False)
        states, entries = self._zeros_like(multipliers), sources.tocoo()
        states[...] = multipliers
        self.piece.as_load(states)[entries.coords] += entries.data
        self.sweep(states, adjoint=False)
        return states

    def products(self, loads: Sparse, others: Sparse, width: int) -> tuple[Array, Array]:
        """Return ZᴴZ (empty if v is no load of u) and Zᴴ others, for Z = A⁻ᴴ loads."""
        count, threads = loads.shape[1], 1 if self.piece.is_shared else thread_count()
        if self.coupled and count <= GREENS_WIDTHS * width * threads:
            greens = self.multipliers(loads)[:, :count]
            # Refined columns are only just within round-off, which a mix that cancels would not be.
            self.greens = greens if self.is_approximate else None
            return self._gram(greens), self.sample(others, greens).conj().T

        def of_batch(batch: slice) -> tuple[Array, Array]:
            fields, size = self.multipliers(loads[:, batch]), batch.stop - batch.start
            crossed = self.sample(others, fields[:, :size])
            if not self.coupled:
                return np.empty((0, size)), crossed
            self.sweep(self.piece.as_load(fields), adjoint=False, wanted=loads.indices)
            return self.sample(loads, fields[:, :size]), crossed

        return station_products(self.piece, of_batch, count, 2 * width)

    def sample(self, loads: Sparse, fields: Array) -> Array:
        return self.piece.sampled(sampled(loads, fields))

    def contract(
        self,
        tensor: Tensor,
        states: Array,
        multipliers: Array,
        mix: Reals,
        partners: Array | None = None,
    ) -> tuple[Array, Array]:
        weights = np.zeros(states.shape[1], states.dtype)
        weights[: len(mix)] = mix
        total = contract_fields(tensor, states, multipliers if partners is None else partners)
        return total, np.array([states @ weights, multipliers @ weights], complex)

    def excess(self, sources: Sparse, states: Array, multipliers: Array) -> float:
        """Re Σ vᴴ(q + v − Au), or without that v: to first order, what compression adds to φ."""
        if not self.is_approximate:
            return 0.0
        entries, shifts = sources.tocoo(), self.piece.as_load(np.full(len(states), self.coupled))
        emitted = np.vdot(multipliers[entries.coords], entries.data).real
        return emitted - _form(
            *pattern_of(self.matrix), self.matrix.data, shifts,
            homes_of(multipliers), homes_of(states), states[0],
        )  # fmt: skip

    def _gram(self, fields: Array) -> Array:
        herk = linalg.get_blas_funcs("herk", (fields,))
        own = np.zeros((fields.shape[1],) * 2, complex)
        for rows in batches(len(fields), _SUMMED_ROWS):
            own += herk(1.0, self.piece.as_load(fields[rows].copy(), rows).T)
        lower = self.piece.total(own).T  # Fortran saw the fields transposed
        return lower + np.tril(lower, -1).conj().T

    def _solve(self, loads: Sparse, adjoint: bool) -> Array:
        fields, entries = self._zeros_like(loads), loads.tocoo()
        fields[entries.coords] = entries.data
        self.sweep(fields, adjoint, entries.row)
        return fields

    def _zeros_like(self, columns: Columns) -> Array:
        dtype = np.complex64 if self.is_approximate else complex
        return aligned_zeros(columns.shape[0], columns.shape[1], dtype)


@kernel
def _form(
    indptr: Array,
    indices: Array,
    values: Array,
    shifts: Flags,
    multipliers: Array,
    states: Array,
    like: Array,
) -> float:
    """Re Σ vᴴ(Au − shifts · v), for fields that are given by their rows' addresses."""
    total = 0.0
    for row, home in enumerate(multipliers):
        total -= shifts[row] * row_product(like, home, home).real
        for entry in range(indptr[row], indptr[row + 1]):
            total += (values[entry] * row_product(like, home, states[indices[entry]])).real
    return total
