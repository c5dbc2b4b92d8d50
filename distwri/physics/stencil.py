"""The compact scheme's entries as a linear map of its coefficients, which is never stored.

θ has the mass coefficient c m of each of the grid's nodes, and then the buoyancy of each edge, axis
by axis, and then the fields of any added terms. An entry has up to ten terms, so in 3-D a table of
them would outweigh the factor.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, dense, sparse_tensor
from distwri.compiled import lean_kernel
from distwri.physics.compact import Compact
from distwri.physics.derivative import TensorDerivative, row_products
from distwri.physics.grid import kronecker
from distwri.physics.paths import Paths
from distwri.physics.separable import Separable, band
from distwri.solvers.frontal.pointers import pointer_to, pointers_to
from distwri.solvers.frontal.tensors import RowTensor, Tensor

_Box: TypeAlias = tuple[slice, ...]
_NO_PARAMETERS = np.empty(0, np.int32)
# Along one axis, with their signs: the edge between two nodes, and those on either side of one.
_SHARED_EDGE, _OWN_EDGES = [(slice(1, -1), 1)], [(slice(-1), -1), (slice(1, None), -1)]


class _Diagonal(NamedTuple):
    """One of A's, as lines along the last axis.

    Each term of an entry is a weight times the sum of two coefficients of one field.
    """

    entries: Array  # its places among A's entries
    mirrored: Array  # and those of its mirror image
    firsts: Array  # (lines, terms): where the two coefficients of a line's first entry lie
    seconds: Array
    across: Array  # (lines, terms): a weight is the product of this,
    along: Array  # and of a factor for each (place in the line, term)


def _term(field: Array, first: _Box, second: _Box, factors: list[Array]) -> tuple[Array, ...]:
    """`field` has the coefficients' places, and the weight has a factor along each axis."""
    across = reduce(np.multiply.outer, factors[:-1], np.ones(1, complex)).ravel()
    starts = (field[box][..., :1].ravel() for box in (first, second))
    return *starts, across, factors[-1].astype(complex)


@lean_kernel
def _relate(diagonal: _Diagonal, coefficients: Array, values: Array, is_transposed: bool) -> None:
    """Set A's `values` on a diagonal, or else add the transposed map of them to `coefficients`."""
    own, field, entries = pointers_to(diagonal), pointer_to(coefficients), pointer_to(values)
    (lines, terms), length = diagonal.across.shape, len(diagonal.along)
    for line in range(lines):
        firsts, seconds = own.firsts + line * terms, own.seconds + line * terms
        for step in range(length):
            place, mirror = own.entries[line * length + step], own.mirrored[line * length + step]
            total = entries[place] if is_transposed else 0j
            if is_transposed and mirror != place:
                total += entries[mirror]
            for term in range(terms):
                weight = own.across[line * terms + term] * own.along[step * terms + term]
                if is_transposed:
                    field[firsts[term] + step] += weight * total
                    field[seconds[term] + step] += weight * total
                else:
                    total += weight * (field[firsts[term] + step] + field[seconds[term] + step])
            if not is_transposed:
                entries[place] = entries[mirror] = total


@dataclass(frozen=True, eq=False)
class Stencil:
    scheme: Compact
    added: Separable | None = None

    def matrix(self, coefficients: Array) -> Sparse:
        masses, edges, added = np.split(coefficients, [self.scheme.grid.size, self._own_count])
        own = np.concatenate([masses.take(self._nearest), edges], dtype=complex)
        pattern, values = self._pattern, np.zeros(self._pattern.nnz, complex)
        for diagonal in self._diagonals:
            _relate(diagonal, own, values, False)
        if self.added is not None:
            values += self.added.entries(added)
        if self._finishing is not None:
            values = self._finishing @ values
        return sparse.csr_array((values, pattern.indices, pattern.indptr))

    def transposed(self, products: Array) -> Array:
        """Σ ∂A/∂θ times one number for each of A's entries."""
        if self._finishing is not None:
            products = products @ self._finishing
        sums, products = np.zeros(self._field_sizes.sum(), complex), dense(products, complex)
        for diagonal in self._diagonals:
            _relate(diagonal, sums, products, True)
        masses, edges = np.split(sums, self._field_sizes[:1])
        added = [] if self.added is None else [self.added.transposed(products)]
        return np.concatenate([self._to_nodes @ masses, edges, *added])

    @cached_property
    def entry_tensor(self) -> RowTensor:
        """With which a stream finds those numbers."""
        starts, columns = self._pattern.indptr.astype(np.int64), self._pattern.indices
        return RowTensor(starts, columns, _NO_PARAMETERS, np.empty(0, complex), 2 * len(columns))

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The row and the column of each entry."""
        rows, columns = self._pattern.tocoo().coords
        return rows, columns

    @cached_property
    def terms(self) -> Sparse:
        """From θ to the entries, written out."""
        numbers = np.append(self._nearest, np.arange(self.scheme.grid.size, self._own_count))
        numbers, parts = numbers.astype(np.int32), []
        for own in self._diagonals:
            weights, steps = own.across[:, None] * own.along, np.arange(len(own.along))[:, None]
            sides = [own.entries] if own.entries is own.mirrored else [own.entries, own.mirrored]
            for places, starts in product(sides, (own.firsts, own.seconds)):
                rows = places.repeat(weights.shape[2])
                parts.append((weights, rows, numbers[starts[:, None] + steps]))
        weights, rows, columns = (
            np.concatenate(each, axis=None) for each in zip(*parts, strict=True)
        )
        shape = self._pattern.nnz, self._own_count
        listed = sparse.csr_array((weights, (rows, columns)), shape)
        if self.added is not None:
            listed = sparse.hstack([listed, self.added.written_out()], format="csr")
        return listed if self._finishing is None else self._finishing @ listed

    @cached_property
    def _field_shapes(self) -> Array:
        """Of the unknowns, and of the edges along each axis."""
        shape = self.scheme.shape
        return np.vstack([shape, shape + np.eye(len(shape), dtype=int)])

    @cached_property
    def _field_sizes(self) -> Array:
        return self._field_shapes.prod(axis=1)

    @property
    def _own_count(self) -> int:
        """Of θ, without any added terms."""
        return self.scheme.grid.size + self._field_sizes[1:].sum()

    @cached_property
    def _nearest(self) -> Array:
        """The node whose mass coefficient each unknown takes."""
        nearest = np.ix_(*(axis.nearest_nodes[1:-1] for axis in self.scheme.axes))
        return np.ravel_multi_index(nearest, self.scheme.grid.shape).ravel()

    @cached_property
    def _to_nodes(self) -> Sparse:
        """The transpose of that."""
        count = len(self._nearest)
        entries = np.ones(count, np.int8), self._nearest, np.arange(count + 1)
        return sparse.csc_array(entries, (self.scheme.grid.size, count))

    @property
    def _reaches(self) -> list[int]:
        return [self.scheme.depth_reach] + [1] * (len(self.scheme.axes) - 1)

    @cached_property
    def _pattern(self) -> Sparse:
        pattern = kronecker(list(map(band, self.scheme.shape, self._reaches)))
        pattern.sort_indices()
        pattern.indices, pattern.indptr = sparse.safely_cast_index_arrays(pattern)
        return pattern

    @cached_property
    def _finishing(self) -> Sparse | None:
        scheme, pattern = self.scheme, self._pattern
        if scheme.surface is None and scheme.window is None:
            return None
        return scheme.finished(pattern, sparse.eye_array(pattern.nnz, format="csr"))

    @cached_property
    def _diagonals(self) -> list[_Diagonal]:
        """The main one and those above it."""
        shape, operators = self.scheme.shape, [axis.operators() for axis in self.scheme.axes]
        offsets = list(product((-1, 0, 1), repeat=len(shape)))
        places, following = {}, self._pattern.indptr[:-1].reshape(shape).copy()
        for offset in product(*(range(-n, n + 1) for n in self._reaches)):  # as a row has them
            places[offset] = following[_reaching(offset)].flatten()
            following[_reaching(offset)] += 1
        numbers = np.split(np.arange(self._field_sizes.sum()), self._field_sizes.cumsum()[:-1])
        fields, diagonals = list(map(np.reshape, numbers, self._field_shapes)), []
        for offset in offsets[len(offsets) // 2 :]:
            mirror = tuple(-step for step in offset)
            masses = [own.mass.diagonal(step) for own, step in zip(operators, offset, strict=True)]
            ends = _reaching(offset), _reaching(mirror)
            terms = [_term(fields[0], *ends, [self.scheme.mass_factor * masses[0], *masses[1:]])]
            for along, (axis, own) in enumerate(zip(self.scheme.axes, operators, strict=True)):
                flux = 1 / (2 * own.stretch * axis.spacing**2)
                for edges, sign in _SHARED_EDGE if offset[along] else _OWN_EDGES:
                    boxes = [(*end[:along], edges, *end[along + 1 :]) for end in ends]
                    factors = [*masses[:along], sign * flux[edges], *masses[along + 1 :]]
                    terms.append(_term(fields[1 + along], boxes[0], boxes[1], factors))
            tables = map(np.column_stack, zip(*terms, strict=True))
            diagonals.append(_Diagonal(places[offset], places[mirror], *tables))
        return diagonals


def _reaching(offset: tuple[int, ...]) -> _Box:
    """The unknowns that have a neighbour at this offset."""
    return tuple(slice(max(-step, 0), -step if step > 0 else None) for step in offset)


@dataclass(frozen=True, eq=False)
class StencilDerivative:
    stencil: Stencil
    chain: Paths | Sparse  # ∂θ/∂m, which may be complex

    def along(self, direction: Reals) -> Sparse:
        return self.stencil.matrix(self._slopes @ direction)

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        return self.to_model(row_products(*self.stencil.pairs, states, multipliers).view(float))

    def for_stream(self, dtype: Any) -> Tensor:
        return self.stencil.entry_tensor

    def to_model(self, products: Array) -> Reals:
        weights = self.stencil.transposed(products.view(complex))
        if isinstance(self.chain, Paths):
            return self.chain.gradient(weights)
        return (weights @ self.chain).real

    def jacobian(self, state: Array) -> Sparse:
        return self._listed.jacobian(state)

    def squared_jacobians(self, states: Array) -> Sparse:
        return self._listed.squared_jacobians(states)

    def written_out(self) -> sparse.coo_array:
        return self._listed.written_out()

    @property
    def _slopes(self) -> Sparse:
        return self.chain.written_out if isinstance(self.chain, Paths) else self.chain

    @cached_property
    def _listed(self) -> TensorDerivative:
        """With real parameters, and only those that the model changes."""
        chain, terms, tensors, chains = self._slopes.tocsr(True), self.stencil.terms, [], []
        chain.sum_duplicates()  # or its two parts would each sort the values that they share
        for factor, part in ((1, chain.real), (1j, chain.imag)):
            moving = np.flatnonzero(abs(part).sum(axis=1))
            tensors.append(factor * terms[:, moving])
            chains.append(part[moving])
        entries = sparse.hstack(tensors, format="csr")
        rows, columns = (axis.repeat(np.diff(entries.indptr)) for axis in self.stencil.pairs)
        unknowns = math.prod(self.stencil.scheme.shape)
        shape = unknowns, unknowns, entries.shape[1]
        tensor = sparse_tensor(entries.data, (rows, columns, entries.indices), shape)
        return TensorDerivative(tensor, sparse.vstack(chains, format="csr"))
