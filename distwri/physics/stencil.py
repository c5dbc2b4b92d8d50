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

from distwri.arrays import Array, Reals, Sparse, sparse_tensor
from distwri.physics.compact import Compact
from distwri.physics.derivative import TensorDerivative, row_products
from distwri.physics.grid import kronecker
from distwri.physics.separable import Separable, band
from distwri.solvers.frontal.tensors import RowTensor, Tensor

_Box: TypeAlias = tuple[slice, ...]
_NO_PARAMETERS = np.empty(0, np.int32)
# Along one axis, with their signs: the edge between two nodes, and those on either side of one.
_SHARED_EDGE, _OWN_EDGES = [(slice(1, -1), 1)], [(slice(-1), -1), (slice(1, None), -1)]


class _Term(NamedTuple):
    """Along one diagonal of A: a weight times the sum of two coefficients of one field."""

    field: int  # 0 for the masses, or 1 + the axis of the edges
    first: _Box
    second: _Box
    factors: list[Array]  # along each axis, whose product is the weight

    @property
    def weight(self) -> Array:
        return reduce(np.multiply.outer, self.factors)


class _Diagonal(NamedTuple):
    terms: list[_Term]
    entries: list[Array]  # its places among A's entries, and those of its mirror image


@dataclass(frozen=True, eq=False)
class Stencil:
    scheme: Compact
    added: Separable | None = None

    def matrix(self, coefficients: Array) -> Sparse:
        own, added = np.split(coefficients, [self._spreading.shape[1]])
        pattern, fields = self._pattern, self._fields(self._spreading @ own)
        values = np.zeros(pattern.nnz, complex)
        for terms, entries in self._diagonals:
            total = sum(
                t.weight * (fields[t.field][t.first] + fields[t.field][t.second]) for t in terms
            )
            for places in entries:
                values[places] = total
        if self.added is not None:
            values += self.added.entries(added)
        if self._finishing is not None:
            values = self._finishing @ values
        return sparse.csr_array((values, pattern.indices, pattern.indptr))

    def transposed(self, products: Array) -> Array:
        """Σ ∂A/∂θ times one number for each of A's entries."""
        if self._finishing is not None:
            products = products @ self._finishing
        sums = np.zeros(self._spreading.shape[0], complex)
        fields = self._fields(sums)
        for terms, entries in self._diagonals:
            own = sum(products[places] for places in entries)
            for term in terms:
                share = term.weight * own
                fields[term.field][term.first] += share
                fields[term.field][term.second] += share
        sums = sums @ self._spreading
        return sums if self.added is None else np.append(sums, self.added.transposed(products))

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
        numbers, parts = self._fields(self._spreading.indices), []
        for terms, entries in self._diagonals:
            for term, places in product(terms, entries):
                for box in (term.first, term.second):
                    parts.append((term.weight, places, numbers[term.field][box]))
        weights, rows, columns = (
            np.concatenate(each, axis=None) for each in zip(*parts, strict=True)
        )
        shape = self._pattern.nnz, self._spreading.shape[1]
        listed = sparse.csr_array((weights, (rows, columns)), shape)
        if self.added is not None:
            listed = sparse.hstack([listed, self.added.written_out()], format="csr")
        return listed if self._finishing is None else self._finishing @ listed

    def _fields(self, values: Array) -> list[Array]:
        """Views of one value for each unknown, and of those for each axis's edges."""
        shape = self.scheme.shape
        shapes = np.vstack([shape, shape + np.eye(len(shape), dtype=int)])
        parts = np.split(values, shapes.prod(axis=1).cumsum()[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    @cached_property
    def _spreading(self) -> Sparse:
        """From θ to those values. An unknown in a layer takes the nearest node's."""
        scheme, unknowns = self.scheme, math.prod(self.scheme.shape)
        nearest = np.ix_(*(axis.nearest_nodes[1:-1] for axis in scheme.axes))
        edges = sum(unknowns // count * (count + 1) for count in scheme.shape)
        columns = np.append(
            np.ravel_multi_index(nearest, scheme.grid.shape), scheme.grid.size + np.arange(edges)
        ).astype(np.int32)
        starts = np.arange(len(columns) + 1, dtype=np.int32)
        entries = np.ones(len(columns), np.int8), columns, starts
        return sparse.csr_array(entries, (len(columns), scheme.grid.size + edges))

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
            places[offset] = following[_reaching(offset)].copy()
            following[_reaching(offset)] += 1
        diagonals = []
        for offset in offsets[len(offsets) // 2 :]:
            mirror = tuple(-step for step in offset)
            masses = [own.mass.diagonal(step) for own, step in zip(operators, offset, strict=True)]
            ends = _reaching(offset), _reaching(mirror)
            terms = [_Term(0, *ends, [self.scheme.mass_factor * masses[0], *masses[1:]])]
            for along, (axis, own) in enumerate(zip(self.scheme.axes, operators, strict=True)):
                flux = 1 / (2 * own.stretch * axis.spacing**2)
                for edges, sign in _SHARED_EDGE if offset[along] else _OWN_EDGES:
                    boxes = [(*end[:along], edges, *end[along + 1 :]) for end in ends]
                    factors = [*masses[:along], sign * flux[edges], *masses[along + 1 :]]
                    terms.append(_Term(1 + along, boxes[0], boxes[1], factors))
            entries = [places[each] for each in dict.fromkeys([offset, mirror])]
            diagonals.append(_Diagonal(terms, entries))
        return diagonals


def _reaching(offset: tuple[int, ...]) -> _Box:
    """The unknowns that have a neighbour at this offset."""
    return tuple(slice(max(-step, 0), -step if step > 0 else None) for step in offset)


@dataclass(frozen=True, eq=False)
class StencilDerivative:
    stencil: Stencil
    chain: Sparse  # ∂θ/∂m, which may be complex

    def along(self, direction: Reals) -> Sparse:
        return self.stencil.matrix(self.chain @ direction)

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        return self.to_model(row_products(*self.stencil.pairs, states, multipliers).view(float))

    def for_stream(self, dtype: Any) -> Tensor:
        return self.stencil.entry_tensor

    def to_model(self, products: Array) -> Reals:
        return (self.stencil.transposed(products.view(complex)) @ self.chain).real

    def jacobian(self, state: Array) -> Sparse:
        return self._listed.jacobian(state)

    def squared_jacobians(self, states: Array) -> Sparse:
        return self._listed.squared_jacobians(states)

    def written_out(self) -> sparse.coo_array:
        return self._listed.written_out()

    @cached_property
    def _listed(self) -> TensorDerivative:
        """With real parameters, and only those that the model changes."""
        chain, terms, tensors, chains = self.chain.tocsr(True), self.stencil.terms, [], []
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
