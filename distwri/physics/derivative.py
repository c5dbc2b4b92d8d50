"""The products that the methods need from an equation's derivative.

With A′ the derivative of A along x, the Jacobian G(u) is defined by G(u) x = A′u.
"""

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.compiled import kernel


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
