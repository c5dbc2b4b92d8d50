"""Check that an equation keeps to the protocol, and that its derivatives are right."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import norm

from distwri.arrays import Reals, Sparse, typical_sizes
from distwri.errors import InputError
from distwri.physics.derivative import TensorDerivative
from distwri.physics.equation import Equation

_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)  # relative; the best balances truncation and round-off
_LARGEST_ERROR = 1e-6
_FAINTEST = 1e-6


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
    point, name = np.asarray(model, float).ravel(), type(equation).__name__
    require_protocol(equation, point)
    directions, own = _directions(point), getattr(equation, "second_derivative", None)
    errors: dict[str, float] = {}

    def compare(method: str, function: Callable[[Reals], Any], along: Reals, claimed: Any) -> None:
        error = _error(function, point, along, claimed, f"{name}.{method}")
        errors[method] = max(error, errors.get(method, 0.0))

    def slope(across: Reals, model: Reals) -> Sparse:
        return TensorDerivative(equation.derivative(model)).along(across)

    for along in directions:
        compare("derivative", equation.matrix, along, slope(along, point))
    if own is not None:
        for along, across in product(directions, _directions(point, seed=1)):
            claimed = TensorDerivative(own(point, along)).along(across)
            compare("second_derivative", partial(slope, across), along, claimed)
    return errors


def check_gradient(
    evaluate: Callable[[Reals], tuple[float, Reals]], point: Reals, label: str
) -> float:
    """Likewise for a function that returns its value and gradient."""
    gradient = evaluate(point)[1]
    uphill = (np.where(gradient < 0, -1, 1) * abs(each) for each in _directions(point))
    return max(_error(lambda at: evaluate(at)[0], point, d, gradient @ d, label) for d in uphill)


def nearby(model: Reals) -> Reals:
    """Up to a hundredth away. A uniform model can hide a wrong derivative."""
    return model + 0.01 * np.abs(np.sum(_directions(model, seed=2), axis=0))


def _directions(point: Reals, seed: int = 0) -> list[Reals]:
    """One for each kind of parameter, so that a weak one cannot hide behind a strong one."""
    kinds = typical_sizes(point)
    sizes = np.where(point == 0, kinds, abs(point))
    random = sizes * np.random.default_rng(seed).uniform(-1, 1, len(point))
    return [np.where(kinds == kind, random, 0.0) for kind in np.unique(kinds)]


def _error(
    function: Callable[[Reals], Any], point: Reals, along: Reals, claimed: Any, label: str
) -> float:
    def size_of(values: Any) -> float:
        return float(norm(values) if sparse.issparse(values) else abs(values))

    differences = [
        (function(point + h * along) - function(point - h * along)) / (2 * h) for h in _STEPS
    ]
    # Differences cannot show a slope that is lost in the rounding of the function itself.
    size = max(size_of(differences[0]), _FAINTEST * size_of(function(point))) or 1.0
    error = min(size_of(difference - claimed) for difference in differences) / size
    if not error <= _LARGEST_ERROR:
        raise InputError(
            f"{label} differs from central differences by {error:.1e}, relative to their size"
        )
    return error
