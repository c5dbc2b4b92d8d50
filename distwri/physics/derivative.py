"""The products that the methods need from an equation's derivative.

With A′ the derivative of A along x, the Jacobian G(u) is defined by G(u) x = A′u.
"""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel
from distwri.physics.equation import Equation


def along(derivative: sparse.coo_array, direction: Reals) -> Sparse:
    """Return A′."""
    rows, columns, parameters = derivative.coords
    values = derivative.data * direction[parameters]
    return sparse.csr_array((values, (rows, columns)), derivative.shape[:2])


def correlate(derivative: sparse.coo_array, states: Array, multipliers: Array) -> Reals:
    """Return Re Σ G(u)ᴴv over the columns u of `states` and v of `multipliers`."""
    rows, columns, parameters = derivative.coords
    products = _row_products(rows, columns, states, multipliers)
    total: Array = np.bincount(parameters, (derivative.data * products).real, derivative.shape[2])
    return total


def second_derivative(equation: Equation, model: Reals, direction: Reals) -> sparse.coo_array:
    """The equation's own if it has one; else a central difference of its derivative."""
    if own := getattr(equation, "second_derivative", None):
        return own(model, direction)
    step = 1e-5 * (np.abs(model).max() or 1.0) / (np.abs(direction).max() or 1.0)
    ahead, behind = (equation.derivative(model + h * direction) for h in (step, -step))
    values = np.concatenate([ahead.data, -behind.data]) / (2 * step)
    return sparse.coo_array((values, tuple(np.hstack([ahead.coords, behind.coords]))), ahead.shape)


def jacobian(derivative: sparse.coo_array, state: Array) -> Sparse:
    """Return G(u) for one state."""
    rows, columns, parameters = derivative.coords
    return sparse.csr_array(
        (derivative.data * state[columns], (rows, parameters)), derivative.shape[1:]
    )


def squared_jacobians(derivative: sparse.coo_array, states: Array) -> Sparse:
    """Return Re Σ G(u)ᴴG(u) over the columns u of `states`."""
    rows, columns, parameters = derivative.coords
    count = derivative.shape[2]
    # All the G(u) share one pattern, so one product gives the entries of them all.
    places, entries = np.unique(rows.astype(np.int64) * count + parameters, return_inverse=True)
    spread = sparse.csr_array((derivative.data, (entries, columns)), (len(places), len(states)))
    values = spread @ states
    rows, parameters = np.divmod(places, count)
    in_row = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), rows)))
    first, second = (in_row @ in_row.T).tocoo().coords
    products = _row_products(first, second, values, values).real
    return sparse.csr_array((products, (parameters[first], parameters[second])), (count, count))


@kernel
def _row_products(rows: Array, columns: Array, states: Array, multipliers: Array) -> Array:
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
