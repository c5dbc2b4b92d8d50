"""Terms of a matrix that are linear in fields on the nodes, and are products along the axes.

A *form* belongs to one axis. It takes a field along that axis to the entries of a band matrix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Sparse
from distwri.physics.grid import kronecker
from distwri.physics.padding import PaddedAxis


def band(count: int, reach: int) -> Sparse:
    offsets = range(-reach, reach + 1)
    ones = [np.ones(1, np.int8)] * len(offsets)
    return sparse.diags_array(ones, offsets=offsets, shape=(count, count), dtype=np.int8).tocsr()


class AxisForms:
    """The operators of one axis, with its absorbing layers, and the forms that they make."""

    def __init__(self, axis: PaddedAxis, reach: int) -> None:
        differences, stretch, self.mass = axis.operators()
        widths = (stretch[1:] + stretch[:-1]) / 2
        self.band = band(len(widths), reach)
        self.values = sparse.eye_array(len(widths))
        self.means = abs(differences) / 2  # on the edges, as are the slopes
        self.slopes = sparse.diags_array(1 / (stretch * axis.spacing)) @ differences
        self.stiffness = self.slopes.T @ sparse.diags_array(stretch) @ self.slopes
        self.curvatures = sparse.diags_array(1 / widths) @ self.stiffness  # negated
        # A layer turns wavenumbers in the complex plane. The terms of highest order must stay
        # positive, so they take these, which it only shortens.
        lengths = sparse.diags_array(abs(stretch))
        self.real_slopes = sparse.diags_array(1 / (abs(stretch) * axis.spacing)) @ differences
        real_stiffness = self.real_slopes.T @ lengths @ self.real_slopes
        self.real_curvatures = sparse.diags_array(1 / abs(widths)) @ real_stiffness
        self.widths = sparse.diags_array(widths)
        nearest = sparse.eye_array(axis.nodes, format="csr")[axis.nearest_nodes]
        self._at_unknowns = nearest[1:-1]
        self._at_edges = sparse.diags_array(stretch) @ (nearest[:-1] + nearest[1:]) / 2

    def on_edges(self, left: Sparse, right: Sparse) -> Sparse:
        """Lᵀ diag(f) R, summed over the edges' lengths."""
        return self._products(left, right) @ self._at_edges

    def on_nodes(self, left: Sparse, right: Sparse) -> Sparse:
        """The symmetric part of Lᵀ diag(f) R. One of them must hold the nodes' widths."""
        return (self._products(left, right) + self._products(right, left)) @ self._at_unknowns / 2

    def _products(self, left: Sparse, right: Sparse) -> Sparse:
        """From a weight for each of their rows to the entries of the band."""
        left, right = left.tocoo(), right.tocoo()
        rows = sparse.eye_array(left.shape[0], format="csr")
        first, second = (rows[left.row] @ rows[right.row].T).tocoo().coords
        starts = self.band.indptr[left.col[first]]
        places = starts + right.col[second] - self.band.indices[starts]
        values = left.data[first] * right.data[second]
        return sparse.csr_array((values, (places, left.row[first])), (self.band.nnz, left.shape[0]))


@dataclass(frozen=True, eq=False)
class Separable:
    """A sum of terms, each with one form for every axis.

    The fields lie one after the other, so the first axis has a form for each, side by side.
    """

    bands: Sequence[Sparse]
    terms: Sequence[Sequence[Sparse]]

    @property
    def size(self) -> int:
        """Of all the fields."""
        return math.prod(form.shape[1] for form in self.terms[0])

    def entries(self, fields: Array) -> Array:
        """In the order of a CSR matrix."""
        return reduce(add, (_along_axes(forms, fields) for forms in self.terms))[self._order]

    def transposed(self, products: Array) -> Array:
        by_axes = np.empty_like(products)
        by_axes[self._order] = products
        return reduce(add, (_along_axes([f.T for f in forms], by_axes) for forms in self.terms))

    def written_out(self) -> Sparse:
        return reduce(add, map(kronecker, self.terms))[self._order]

    @cached_property
    def _order(self) -> Array:
        """For each of the matrix's entries, its place in the product of the bands."""
        rows = np.zeros(1, np.int32)
        for each in self.bands:
            rows = np.add.outer(rows * each.shape[0], each.tocoo().row).ravel()
        return np.argsort(rows, kind="stable").astype(np.min_scalar_type(-len(rows)))


def _along_axes(forms: Sequence[Sparse], values: Array) -> Array:
    for form in forms:  # each turn moves the leading axis to the back
        values = (form @ values.reshape(form.shape[1], -1)).T
    return values.ravel()
