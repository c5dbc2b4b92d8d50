"""A symmetric matrix on a mesh, which is linear in its coefficients at the points and the nodes.

    uᵀA(θ)w = Σ over the forms and their points of θ area Σ strain(u) strain(w) + Σ θ area u·w

The last sum is over the nodes. The unknowns are the field times the root of each node's area, so
that the plain norm of a residual does not depend on the sizes of the elements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.elements import assembly
from distwri.physics.elements.mesh import Mesh
from distwri.physics.elements.rules import LOBATTO, ORDER, Rule
from distwri.solvers.frontal.tensors import ElementTensor
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity

_NUMBERS_PER_ENTRY = 2.5  # measured: two matrices at once, their pattern, and the mesh's geometry


def sparsity_of(shape: tuple[int, ...], components: int) -> Sparsity:
    """Of a mesh with so many nodes."""
    entries = components * (ORDER + 2) ** 2  # the mean over an element's nodes
    return Sparsity(
        shape, entries, on_grid=True, numbers_per_entry=_NUMBERS_PER_ENTRY,
        components=components, span=ORDER,
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Form:
    rule: Rule
    strains: Reals  # (strains, components, 2): factors on ∂/∂z and ∂/∂x of each component


@dataclass(frozen=True, eq=False)
class Operator:
    """θ is flat: (rows, columns) of points for each form, and then those of the nodes."""

    mesh: Mesh
    forms: Sequence[Form]
    window: Window | None = None  # then it has only that one's elements

    @property
    def components(self) -> int:
        return self.forms[0].strains.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its nodes."""
        return self.mesh.shape if self.window is None else self.window.shape

    @cached_property
    def unit_area(self) -> float:
        return float(self._plain_areas.mean())

    @cached_property
    def scales(self) -> Reals:
        """From the unknowns to the field, at each node."""
        return np.sqrt(self.unit_area / self._own(self._plain_areas))

    @cached_property
    def means(self) -> list[Sparse]:
        """From a flat model to each part of θ."""
        parts = []
        for rule in [*(form.rule for form in self.forms), None]:
            whole = self.mesh.means(rule)
            rows = self.mesh.down.elements * len(rule.points) if rule else self.mesh.shape[0]
            numbers = np.arange(whole.shape[0]).reshape(rows, -1)
            parts.append(whole[self._own(numbers, rule).ravel()] if self.window else whole)
        return parts

    def matrix(self, coefficients: Array) -> Sparse:
        (indptr, indices, diagonal), weights = self._pattern, coefficients * self.areas
        matrix = sparse.csr_array((np.zeros(len(indices), complex), indices, indptr))
        matrix.has_canonical_format = True
        rules = [form.rule for form in self.forms]
        assembly.add_elements(self.tensor, rules, weights, self.scales, matrix)
        matrix.data[diagonal] += weights[-self.scales.size :].repeat(self.components)
        return matrix

    @cached_property
    def areas(self) -> Array:
        """The factor on each θ."""
        return np.concatenate([*(areas.ravel() for areas, _ in self._geometry), self._masses])

    @cached_property
    def tensor(self) -> ElementTensor:
        """∂A/∂θ, but for the `areas`."""
        count = self.components
        rows, columns = (
            np.arange(0, size - 1, ORDER)[:, None] + np.arange(ORDER + 1) for size in self.shape
        )
        nodes = rows[:, None, None, None] * self.shape[1] + columns[:, :, None, None]
        basis = np.vstack([half for form in self.forms for half in form.rule.basis])
        down = basis * self.scales[rows, 0][:, None]
        across = basis * self.scales[0, columns][:, None] / self.scales[0, 0]
        return ElementTensor(
            count * nodes + np.arange(count)[:, None],
            np.array([(len(form.rule.points), len(form.strains)) for form in self.forms]),
            down,
            across,
            np.vstack([strains.reshape(-1, 2 * count) for _, strains in self._geometry]),
            len(self.areas),
        )

    @cached_property
    def squares(self) -> tuple[Sparse, Sparse]:
        """Return B and W, for which A(θ) = Bᵀ diag(Wθ) B. Row by row, B gives every strain."""
        down, across, count = self.mesh.down, self.mesh.across, self.components
        rows, weights = [], []
        for form, (areas, strains) in zip(self.forms, self._geometry, strict=True):
            slopes = [
                sparse.kron(down.to_points(form.rule, not a), across.to_points(form.rule, bool(a)))
                for a in range(2)
            ]
            if self.window is not None:
                points = np.arange(slopes[0].shape[0]).reshape(
                    down.elements * len(form.rule.points), -1
                )
                nodes = np.arange(slopes[0].shape[1]).reshape(self.mesh.shape)
                own = np.ix_(self._own(points, form.rule).ravel(), self._own(nodes).ravel())
                slopes = [each.tocsr()[own] for each in slopes]
            for strain in np.moveaxis(strains.reshape(areas.size, -1, count, 2), 1, 0):
                terms = (
                    sparse.kron(sparse.diags_array(strain[:, c, a]) @ slopes[a], np.eye(count)[[c]])
                    for c, a in np.ndindex(count, 2)
                )
                rows.append(sum(terms) @ sparse.diags_array(self.scales.repeat(count)))
            weights.append(sparse.vstack([sparse.diags_array(areas.ravel())] * len(form.strains)))
        rows.append(sparse.eye_array(self.scales.size * count))
        weights.append(sparse.kron(sparse.diags_array(self._masses), np.ones((count, 1))))
        return sparse.vstack(rows, format="csr"), sparse.block_diag(weights, format="csr")

    def _own(self, values: Array, rule: Rule | None = None) -> Array:
        """The window's part of the (rows, columns) of a rule's points, or with none of nodes."""
        if self.window is None:
            return values
        count, shared = (len(rule.points), 0) if rule else (ORDER, 1)
        ends = ((nodes[0] // ORDER, nodes[-1] // ORDER) for nodes in self.window.ranges)
        return values[tuple(slice(count * first, count * last + shared) for first, last in ends)]

    @cached_property
    def _plain_areas(self) -> Reals:
        """Of the nodes, as if nothing were stretched or squeezed."""
        axes = self.mesh.down, self.mesh.across
        return np.outer(*(np.diff(axis.node_cells(LOBATTO)) for axis in axes))

    @cached_property
    def _masses(self) -> Array:
        masses = self._own(self.mesh.node_areas / self._plain_areas).ravel()
        return masses * self.window.is_own[:: self.components] if self.window else masses

    @cached_property
    def _geometry(self) -> list[tuple[Array, Array]]:
        """For each form: its points' areas, and (rows, columns, strains, components, 2) factors on
        the slopes in the element."""
        parts = []
        for form in self.forms:
            areas, to_slopes = (
                self._own(part, form.rule) for part in self.mesh.geometry(form.rule)
            )
            strains = np.einsum("sci,zxia->zxsca", form.strains, to_slopes, optimize=True)
            parts.append((areas / self.unit_area, strains))
        return parts

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        rows, columns = self.shape
        return assembly.pattern(rows, columns, self.components)
