"""The products that the methods need from an equation's derivative.

With A′ the derivative of A along x, the Jacobian G(u) is defined by G(u) x = A′u.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches, typical_sizes
from distwri.compiled import kernel
from distwri.physics.equation import Equation
from distwri.solvers.frontal.tensors import Tensor
from distwri.solvers.row_tensor import by_row

_RELATIVE_STEP = 1e-5  # of a central difference: near the cube root of the machine's precision
_ENTRIES_AT_ONCE = 2**22  # of a tensor, which in 3-D is too large for copies of it


class Derivative(Protocol):
    """∂A/∂m at one model."""

    def along(self, direction: Reals) -> Sparse:
        """Return A′."""

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        """Return Re Σ G(u)ᴴv over the columns u of `states` and v of `multipliers`."""

    def for_stream(self, dtype: Any) -> Tensor:
        """In the equation's own parameters, for a matrix of this type."""

    def to_model(self, gradient: Array) -> Reals:
        """Turn the sums of that tensor into a gradient in m."""

    def jacobian(self, state: Array) -> Sparse:
        """Return G(u) for one state."""

    def squared_jacobians(self, states: Array) -> Sparse:
        """Return Re Σ G(u)ᴴG(u) over the columns u of `states`."""

    def written_out(self) -> sparse.coo_array:
        """As `Equation.derivative` gives it."""


@dataclass(frozen=True, eq=False)
class TensorDerivative:
    """A tensor in the equation's own parameters, whose slopes in m are `chain` if given."""

    tensor: sparse.coo_array
    chain: Sparse | None = None

    def along(self, direction: Reals) -> Sparse:
        rows, columns, parameters = self.tensor.coords
        own = direction if self.chain is None else self.chain @ direction
        values = self.tensor.data * own[parameters]
        return sparse.csr_array((values, (rows, columns)), self.tensor.shape[:2])

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        total = np.zeros(self.tensor.shape[2])
        for part in batches(max(self.tensor.nnz, 1), _ENTRIES_AT_ONCE):
            rows, columns, parameters = (axis[part] for axis in self.tensor.coords)
            products = self.tensor.data[part] * row_products(rows, columns, states, multipliers)
            total += np.bincount(parameters, products.real, len(total))
        return self.to_model(total)

    def for_stream(self, dtype: Any) -> Tensor:
        return by_row(self.tensor, dtype)

    def to_model(self, gradient: Array) -> Reals:
        return gradient if self.chain is None else self.chain.T @ gradient

    def jacobian(self, state: Array) -> Sparse:
        rows, parameters, spread = self._jacobian_pattern
        starts = np.searchsorted(rows, np.arange(self.tensor.shape[0] + 1))
        own = sparse.csr_array((spread @ state, parameters, starts), self.tensor.shape[1:])
        return own if self.chain is None else own @ self.chain

    def squared_jacobians(self, states: Array) -> Sparse:
        (rows, parameters, spread), count = self._jacobian_pattern, self.tensor.shape[2]
        values = spread @ states
        in_row = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)))
        first, second = (in_row @ in_row.T).tocoo().coords
        products = row_products(first, second, values, values).real
        own = sparse.csr_array((products, (parameters[first], parameters[second])), (count, count))
        return own if self.chain is None else self.chain.T @ own @ self.chain

    def written_out(self) -> sparse.coo_array:
        if self.chain is None:
            return self.tensor
        (rows, columns, own), shape = self.tensor.coords, self.tensor.shape[:2]
        shares = self.chain[own].tocoo()
        places = rows[shares.row], columns[shares.row], shares.col
        values = self.tensor.data[shares.row] * shares.data
        return sparse.coo_array((values, places), (*shape, self.chain.shape[1]))

    @cached_property
    def _jacobian_pattern(self) -> tuple[Array, Array, Sparse]:
        """The rows and columns that all the G(u) share, and the matrix from u to their entries."""
        (rows, columns, parameters), (_, unknowns, count) = self.tensor.coords, self.tensor.shape
        places, entries = np.unique(rows.astype(np.int64) * count + parameters, return_inverse=True)
        spread = sparse.csr_array((self.tensor.data, (entries, columns)), (len(places), unknowns))
        rows, parameters = np.divmod(places, count)
        return rows, parameters, spread


class Chained(ABC):
    """An equation that is linear in its coefficients θ, which follow from the model by maps.

    ∂A/∂m itself would be large, so the methods apply ∂A/∂θ and ∂θ/∂m in turn.
    """

    @abstractmethod
    def coefficient_slopes(self, model: Reals) -> Sparse:
        """∂θ/∂m."""

    @abstractmethod
    def derivative_with(self, slopes: Sparse) -> Derivative:
        """∂A/∂θ, after these slopes."""

    def derivative_at(self, model: Reals) -> Derivative:
        return self.derivative_with(self.coefficient_slopes(model))

    def derivative(self, model: Reals) -> sparse.coo_array:
        return self.derivative_at(model).written_out()


def derivative_of(equation: Equation, model: Reals) -> Derivative:
    if isinstance(equation, Chained):
        return equation.derivative_at(model)
    return TensorDerivative(equation.derivative(model))


def second_derivative_of(equation: Equation, model: Reals, direction: Reals) -> Derivative:
    """The equation's own if it has one; else central differences of its derivative."""
    if own := getattr(equation, "second_derivative", None):
        return TensorDerivative(own(model, direction))
    terms = list(_central_differences(model, direction))
    if isinstance(equation, Chained):
        slopes = sum(factor * equation.coefficient_slopes(at) for factor, at in terms)
        return equation.derivative_with(slopes)
    tensors = [(factor, equation.derivative(at)) for factor, at in terms]
    values = np.concatenate([factor * each.data for factor, each in tensors])
    places = tuple(np.hstack([each.coords for _, each in tensors]))
    return TensorDerivative(sparse.coo_array((values, places), tensors[0][1].shape))


def _central_differences(model: Reals, direction: Reals) -> Iterator[tuple[float, Reals]]:
    """Factors and models. No one step suits moduli and densities, so each kind takes its own."""
    sizes = typical_sizes(model)
    for size in np.unique(sizes):
        part = np.where(sizes == size, direction, 0.0)
        step = _RELATIVE_STEP * size / (np.abs(part).max() or 1.0)
        yield 0.5 / step, model + step * part
        yield -0.5 / step, model - step * part


@kernel
def row_products(rows: Array, columns: Array, states: Array, multipliers: Array) -> Array:
    """For each entry, Σ conj(multipliers[row]) states[column] over the experiments."""
    products = np.empty(len(rows), np.complex128)
    for entry in range(len(rows)):
        if entry and rows[entry] == rows[entry - 1] and columns[entry] == columns[entry - 1]:
            products[entry] = products[entry - 1]
            continue
        left, right = multipliers[rows[entry]], states[columns[entry]]
        real = imaginary = 0.0
        for index in range(len(left)):
            product = left[index].conjugate() * right[index]
            real += product.real
            imaginary += product.imag
        products[entry] = complex(real, imaginary)
    return products
