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
from distwri.physics.elements.rules import LOBATTO, Rule
from distwri.solvers.frontal.tensors import ElementTensor


@dataclass(frozen=True, eq=False)
class Form:
    rule: Rule
    strains: Reals  # (strains, components, 2): factors on ∂/∂z and ∂/∂x of each component


@dataclass(frozen=True, eq=False)
class Operator:
    """θ is flat: (rows, columns) of points for each form, and then those of the nodes."""

    mesh: Mesh
    forms: Sequence[Form]

    @property
    def components(self) -> int:
        return self.forms[0].strains.shape[1]

    @cached_property
    def unit_area(self) -> float:
        return float(self._plain_areas.mean())

    @cached_property
    def scales(self) -> Reals:
        """From the unknowns to the field, at each node."""
        return np.sqrt(self.unit_area / self._plain_areas)

    @cached_property
    def means(self) -> list[Sparse]:
        """From a flat model to each part of θ."""
        return [*(self.mesh.means(form.rule) for form in self.forms), self.mesh.means(None)]

    def matrix(self, coefficients: Array) -> Sparse:
        *at_points, at_nodes = np.split(coefficients, np.cumsum(self._sizes)[:-1])
        indptr, indices, diagonal = self._pattern
        values = np.zeros(len(indices), complex)
        for form, own, (areas, strains) in zip(self.forms, at_points, self._geometry, strict=True):
            weights = own.reshape(areas.shape) * areas
            assembly.add_form(form.rule.basis, weights, strains, self.scales, indptr, values)
        values[diagonal] += (at_nodes * self._masses).repeat(self.components)
        return sparse.csr_array((values, indices, indptr))

    @cached_property
    def areas(self) -> Array:
        """The factor on each θ."""
        return np.concatenate([*(areas.ravel() for areas, _ in self._geometry), self._masses])

    @cached_property
    def tensor(self) -> ElementTensor:
        """∂A/∂θ, but for the `areas`."""
        axes, count = (self.mesh.down, self.mesh.across), self.components
        rows, columns = (axis.element_nodes for axis in axes)
        nodes = rows[:, None, None, None] * self.mesh.shape[1] + columns[:, :, None, None]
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

    @property
    def _sizes(self) -> list[int]:
        return [*(areas.size for areas, _ in self._geometry), self.scales.size]

    @cached_property
    def _plain_areas(self) -> Reals:
        """Of the nodes, as if nothing were stretched or squeezed."""
        axes = self.mesh.down, self.mesh.across
        return np.outer(*(np.diff(axis.node_cells(LOBATTO)) for axis in axes))

    @cached_property
    def _masses(self) -> Array:
        return (self.mesh.node_areas / self._plain_areas).ravel()

    @cached_property
    def _geometry(self) -> list[tuple[Array, Array]]:
        """For each form: its points' areas, and (rows, columns, strains, components, 2) factors on
        the slopes in the element."""
        parts = []
        for form in self.forms:
            areas, to_slopes = self.mesh.geometry(form.rule)
            strains = np.einsum("sci,zxia->zxsca", form.strains, to_slopes, order="C")
            parts.append((areas / self.unit_area, strains))
        return parts

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        return assembly.pattern(*self.mesh.shape, self.components)
