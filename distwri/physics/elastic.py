"""Elastic waves in 2-D: −∇·σ − ρω²u = f, for P-SV motion or for SH.

Vp never falls under √2 Vs, where Poisson's ratio is zero: it gives way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, rows_times
from distwri.physics.derivative import Chained
from distwri.physics.elements.derivative import ElementDerivative
from distwri.physics.elements.forms import Form, Operator
from distwri.physics.elements.mesh import Mesh
from distwri.physics.elements.rules import GAUSS, LOBATTO, ORDER
from distwri.physics.maps import Map, loss_factor
from distwri.solvers.sparsity import Sparsity

LEAST_RATIO = 2**0.5  # of Vp to Vs

_ROOT = 2**0.5
# λ (∇·u)², and μ (2 εzz² + 2 εxx² + 4 εzx²). The components are z and x.
_VOLUME = Form(GAUSS, np.array([[[1.0, 0], [0, 1]]]))
_SHAPE = Form(LOBATTO, np.array([[[_ROOT, 0], [0, 0]], [[0, 0], [0, _ROOT]], [[0, 1], [1, 0]]]))
_ANTIPLANE = Form(LOBATTO, np.array([[[1.0, 0]], [[0, 1]]]))


@dataclass(frozen=True, eq=False)
class ElasticEquation(Chained):
    """A is divided by ω² and a typical density, so that its entries suit single precision."""

    mesh: Mesh
    frequency: float
    damping: float
    shear: Map  # squared slowness, in s²/km²
    pressure: Map | None  # likewise; SH waves have none
    density: Map
    typical_density: float
    loss: Map  # 1/Q, of both waves
    reference_frequency: float | None = None

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.mesh, [_VOLUME, _SHAPE] if self.pressure else [_ANTIPLANE])

    @property
    def sparsity(self) -> Sparsity:
        count = self.operator.components
        return Sparsity(self.mesh.shape, count * (ORDER + 2) ** 2, True, components=count)

    def matrix(self, model: Reals) -> Sparse:
        return self.operator.matrix(np.concatenate([part.value for part in self._parts(model)]))

    def coefficient_slopes(self, model: Reals) -> Sparse:
        return sparse.vstack([part.slopes() for part in self._parts(model)], format="csr")

    def derivative_with(self, slopes: Sparse) -> ElementDerivative:
        return ElementDerivative(self.operator, slopes)

    def receivers(self, points: Reals, along: int | None = 0) -> Sparse:
        """Rows that give the motion along an axis, or with none its divergence."""
        parts = {axis: self.mesh.sampling(points, axis) for axis in (0, 1) if along is None}
        parts = parts or {int(along or 0): self.mesh.sampling(points)}
        scales, units = self.operator.scales.ravel(), np.eye(self.operator.components)
        rows = sum(sparse.kron(part * scales, units[[axis]]) for axis, part in parts.items())
        rows = sparse.csr_array(rows)
        rows.eliminate_zeros()
        return rows

    def sources(self, points: Reals, along: int | None = 0) -> Sparse:
        """Unit forces along an axis, or with none explosions of unit moment, on a line.

        They hold the factor −iω too, so that receivers give the particle velocity and stay real.
        """
        size = self.typical_density * self._omega**2 * self.operator.unit_area
        return self.receivers(points, along).T * (-1j * self._omega / size)

    @property
    def _omega(self) -> complex:
        return 2 * np.pi * self.frequency + 1j * self.damping

    def _parts(self, model: Reals) -> list["_Coefficient"]:
        """λ if there is one, μ, and −ρω²."""
        density = self.density(model) / self.typical_density
        of_density = _relative(self.density, model)
        kappa = loss_factor(self._omega, self.reference_frequency)
        lengthening = 1 + kappa * self.loss(model)  # of the slowness
        # The logarithm of a modulus is this, less that of its squared slowness.
        base = np.log(1e6 * density) - 2 * np.log(lengthening)
        of_base = of_density - rows_times(2 * kappa / lengthening, self.loss.slopes(model))
        shear, of_shear = self.shear(model), _relative(self.shear, model)
        *of_volume, of_shape, of_nodes = self.operator.means
        rigidity = _Term(self._omega**-2, base - np.log(shear), of_base - of_shear)
        inertia = _Term(-1.0, np.log(density), of_density)
        parts = [_Coefficient(of_shape, [rigidity]), _Coefficient(of_nodes, [inertia])]
        if self.pressure is None:
            return parts
        own, most = self.pressure(model), shear / LEAST_RATIO**2
        of_pressure = rows_times(own <= most, _relative(self.pressure, model))
        of_pressure += rows_times(own > most, of_shear)
        stiffness = _Term(rigidity.factor, base - np.log(own.clip(max=most)), of_base - of_pressure)
        less_rigidity = _Term(-2 * rigidity.factor, rigidity.logs, rigidity.slopes)
        return [_Coefficient(of_volume[0], [stiffness, less_rigidity]), *parts]


@dataclass(frozen=True)
class _Term:
    factor: complex
    logs: Array  # on the model's nodes
    slopes: Sparse  # of those


@dataclass(frozen=True)
class _Coefficient:
    """A sum of geometric means, which lie between those of layers in series and side by side."""

    means: Sparse
    terms: list[_Term]

    @property
    def value(self) -> Array:
        return np.sum(self._values, axis=0)

    def slopes(self) -> Sparse:
        pairs = zip(self._values, self.terms, strict=True)
        return sum(rows_times(value, self.means @ term.slopes) for value, term in pairs)

    @property
    def _values(self) -> list[Array]:
        return [term.factor * np.exp(self.means @ term.logs) for term in self.terms]


def _relative(quantity: Map, model: Reals) -> Sparse:
    """The slopes of its logarithm."""
    return rows_times(1 / quantity(model), quantity.slopes(model))
