"""Fit a few sources on many receivers without forming all of G = ZᴴZ.

The fit needs G only in the product Gy. Nyström's approximation from a basis Q, GQ (QᴴGQ)⁻¹ QᴴG, is
exact on that basis. So fit with it, add to Q whatever of y lies outside, and repeat: once nothing
does, the fit is the true one, for any weights and any misfit.
"""

from collections.abc import Callable

import numpy as np

from distwri.arrays import Array, safe_ratio
from distwri.objectives.data_fit import DataFit, fit_data
from distwri.objectives.receiver_system import FactoredGram
from distwri.objectives.route import Load

# Of each y, what may stay outside the basis. Its error is far smaller, as G is weak out there.
_OUTSIDE_IN_DOUBLE, _OUTSIDE_IN_SINGLE = 1e-9, 1e-4
_LARGEST_BASIS = 0.5  # of the receivers; past this, the whole of G costs less


def fit_with_partial_gram(
    load: Load, responses: Array, apply_gram: Callable[[Array], Array], penalty: float, single: bool
) -> tuple[DataFit, FactoredGram] | None:
    """Return None if the basis grows too large, as it does for a very small penalty."""
    tolerance = _OUTSIDE_IN_SINGLE if single else _OUTSIDE_IN_DOUBLE
    round_off = np.finfo(np.float32 if single else float).eps
    basis = factor = np.empty((len(responses), 0), responses.dtype)
    while basis.shape[1] <= _LARGEST_BASIS * len(responses):
        gram = FactoredGram(factor)
        fit = fit_data(load, responses, gram, penalty)
        directions = _outside(basis, fit.residuals, tolerance)
        if not directions.size:
            return fit, gram
        products = apply_gram(directions)
        noise = round_off * np.linalg.norm(products)
        products -= gram @ directions
        values, vectors = np.linalg.eigh(directions.conj().T @ products)
        more = products @ (vectors[:, values > noise] / np.sqrt(values[values > noise]))
        basis, factor = np.hstack([basis, directions]), np.hstack([factor, more])
    return None


def _outside(basis: Array, columns: Array, tolerance: float) -> Array:
    """Orthonormal directions that hold all that the basis lacks of these, but for the tolerance."""

    def projected(vectors: Array) -> Array:
        return vectors - basis @ (vectors.conj().T @ basis).conj().T

    lacking = projected(safe_ratio(columns, np.linalg.norm(columns, axis=0)))
    directions, sizes, _ = np.linalg.svd(lacking, full_matrices=False)
    return projected(directions[:, sizes > tolerance])  # again, since round-off has been scaled up
