"""Equations with several unknowns at a node, and equations as a user would write them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace

import distwri
from distwri.physics.grid import kronecker
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity


@dataclass(frozen=True)
class ElasticGrid:
    """Damped elastic waves by multilinear elements of unit size. The model scales the stiffness."""

    shape: tuple[int, ...]
    window: Window | None = None

    @property
    def sparsity(self):
        axes = len(self.shape)
        return Sparsity(self.shape, axes * 3**axes, on_grid=True, components=axes)

    def within(self, window):
        return replace(self, window=window)

    def matrix(self, model):
        tensor, size = self.derivative(model), self.sparsity.unknowns
        rows, columns, nodes = tensor.coords
        stiffness = sparse.csr_array(
            (tensor.data * model[nodes], (rows, columns)), tensor.shape[:2]
        )
        mass = np.ones(size) if self.window is None else 1.0 * self.window.is_own
        return sparse.csr_array(stiffness + sparse.diags_array((0.3 + 0.03j) * mass))

    def derivative(self, model):
        """Each entry of the stiffness takes the mean of its two nodes' values."""
        entries, numbers = -self._stiffness, np.arange(self.sparsity.unknowns)
        if self.window is not None:
            numbers = self.window.numbers
            entries = entries[numbers][:, numbers]
            entries.data *= self.window.counts(*entries.tocoo().coords)
        entries = entries.tocoo()
        nodes = numbers[np.concatenate(entries.coords)] // len(self.shape)
        places = *np.tile(entries.coords, 2), nodes
        return sparse.coo_array(
            (np.tile(entries.data / 2, 2), places), (*entries.shape, len(model))
        )

    @cached_property
    def _stiffness(self):
        def line(count, left, right):
            """∫ of the products of hat functions, or of their slopes."""
            parts = [sparse.eye_array(count - 1, count, k=k) for k in (0, 1)]
            slope, mean = parts[1] - parts[0], (parts[0] + parts[1]) / 2
            if not (left or right):
                return mean.T @ mean + slope.T @ slope / 12
            return (slope if left else mean).T @ (slope if right else mean)

        def products(a, b):
            return kronecker([line(n, axis == a, axis == b) for axis, n in enumerate(self.shape)])

        axes, units = range(len(self.shape)), np.eye(len(self.shape))
        shear = sum(products(a, a) for a in axes)
        blocks = (
            sparse.kron(
                products(a, b) + products(b, a) + (a == b) * shear,
                sparse.csr_array(np.outer(units[a], units[b])),
                format="csr",
            )
            for a in axes
            for b in axes
        )
        return sparse.csr_array(sum(blocks))


class OnMesh:
    """A = Σ m[t] K[t] + shift · I over the elements t. Sums that cancel are dropped."""

    def __init__(self, basis, form, shift):
        elements = form.elemental(basis)
        self.values, self.shape = elements.data, (int(basis.N), int(basis.N), basis.nelems)
        self.places = *elements.indices, np.resize(np.arange(basis.nelems), len(elements.data))
        self.shift = shift * sparse.eye_array(self.shape[0])

    def matrix(self, model):
        rows, columns, elements = self.places
        return sparse.csr_array((self.values * model[elements], (rows, columns))) + self.shift

    def derivative(self, model):
        return sparse.coo_array((self.values, self.places), self.shape)


def elasticity(mesh, element, shift=1e8):
    """In pascals."""
    basis = skfem.Basis(mesh, skfem.ElementVector(element))
    return OnMesh(basis, linear_elasticity(2e10, 1e10), shift)


def conduction(mesh, element, shift=1e-2):
    return OnMesh(skfem.Basis(mesh, element), laplace, shift)


class Drifting:
    """A = diag(m) DᵀD + I, which is symmetric only where m is uniform."""

    def __init__(self, shape):
        differences = distwri.Grid(shape, spacing=1.0).differences()
        self.stiffness = (differences.T @ differences).tocoo()

    def matrix(self, model):
        return sparse.diags_array(model) @ self.stiffness + sparse.eye_array(len(model))

    def derivative(self, model):
        rows, columns = self.stiffness.coords
        return sparse.coo_array((self.stiffness.data, (rows, columns, rows)), (len(model),) * 3)


def experiments_on(equation, parameters, sources=5, receivers=8):
    """With data from a rough model near one, and stations on random unknowns."""
    random = np.random.default_rng(0)
    truth = random.uniform(0.8, 1.2, parameters)
    unknowns = sparse.eye_array(equation.matrix(truth).shape[0], format="csr")
    stations = unknowns[random.choice(unknowns.shape[0], sources + receivers, replace=False)]
    blank = distwri.Experiments(equation, stations[:sources].T, stations[sources:])
    return distwri.simulate_experiments(blank, truth)
