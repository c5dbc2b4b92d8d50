"""Check that an equation keeps to the protocol, and that its derivatives are right."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import norm

from distwri.arrays import Reals, Sparse
from distwri.errors import InputError
from distwri.physics.derivative import Derivative
from distwri.physics.equation import Equation

_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)  # relative; the best balances truncation and round-off
_LARGEST_ERROR = 1e-6


def require_protocol(equation: Equation, model: Reals) -> int:
    """Refuse an equation that returns the wrong kinds of thing; else return its unknowns."""
    name = type(equation).__name__
    for method in ("matrix", "derivative"):
        if not callable(getattr(equation, method, None)):
            raise InputError(f"{name} is not an equation: it needs a method {method}(model)")
    matrix, derivative = equation.matrix(model), equation.derivative(model)
    if not sparse.issparse(matrix) or matrix.shape[0] != matrix.shape[-1]:
        raise InputError(f"{name}.matrix must return a square SciPy sparse matrix")
    shape = (*matrix.shape, len(model))
    if not isinstance(derivative, sparse.coo_array) or derivative.shape != shape:
        raise InputError(
            f"{name}.derivative must return a scipy.sparse.coo_array of shape {shape}, not a "
            f"{type(derivative).__name__} of shape {getattr(derivative, 'shape', None)}"
        )
    return matrix.shape[0]


def check_derivatives(equation: Equation, model: ArrayLike) -> dict[str, float]:
    """Compare an equation's derivatives with central differences along random directions.

    Returns the relative error of `derivative`, and of `second_derivative` if there is one.
    Raises InputError if one is above 10⁻⁶. Use a model that is not uniform.
    """
    point = np.asarray(model, float).ravel()
    require_protocol(equation, point)
    sizes = np.where(point == 0, np.abs(point).max() or 1.0, np.abs(point))
    first, second = sizes * np.random.default_rng(0).uniform(-1, 1, (2, len(point)))

    def slope(model: Reals) -> Sparse:
        return Derivative(equation.derivative(model)).along(second)

    pairs = {"derivative": (equation.matrix, Derivative(equation.derivative(point)).along(first))}
    if own := getattr(equation, "second_derivative", None):
        pairs["second_derivative"] = slope, Derivative(own(point, first)).along(second)
    errors = {}
    for name, (function, claimed) in pairs.items():
        differences = [
            (function(point + h * first) - function(point - h * first)) / (2 * h) for h in _STEPS
        ]
        size = norm(differences[0]) or norm(function(point)) or 1.0
        errors[name] = float(min(norm(difference - claimed) for difference in differences) / size)
        if not errors[name] <= _LARGEST_ERROR:
            raise InputError(
                f"{type(equation).__name__}.{name} differs from central differences by "
                f"{errors[name]:.1e}, relative to their size"
            )
    return errors
