"""A user's own regulariser and misfit, checked and completed to what the methods expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.errors import InputError
from distwri.optimize.regulariser import Quadratic, Regulariser


def users_regulariser(given: Any, start: Reals) -> Regulariser:
    """From a matrix L, for ½‖L(m − start)‖², or from an object."""
    if sparse.issparse(given) or isinstance(given, np.ndarray):
        if given.shape[1:] != start.shape:
            raise InputError(
                f"a regulariser's matrix needs {len(start)} columns, not {given.shape}"
            )
        return Quadratic(sparse.csr_array(given), start)
    if not callable(getattr(given, "evaluate", None)):
        raise InputError("a regulariser must be a matrix, or have a method evaluate(model)")
    return UsersRegulariser(given)


@dataclass(frozen=True)
class UsersRegulariser:
    given: Any

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        found = self.given.evaluate(model)
        if not _is_pair(found) or np.ndim(found[0]) or np.size(found[1]) != len(model):
            raise InputError(
                f"{type(self.given).__name__}.evaluate must return a number, and a gradient with "
                f"{len(model)} entries"
            )
        return float(found[0]), np.ravel(found[1])

    def product(self, model: Reals, direction: Reals) -> Reals:
        return self.hessian(model) @ direction

    def hessian(self, model: Reals) -> Sparse:
        if not callable(getattr(self.given, "hessian", None)):
            raise InputError(
                f"this needs the regulariser's Hessian; give {type(self.given).__name__} a method "
                'hessian(model), or use the penalty or reduced method with optimizer = "lbfgs"'
            )
        return sparse.csr_array(self.given.hessian(model))


@dataclass(frozen=True)
class UsersMisfit:
    given: Any

    def __post_init__(self) -> None:
        if not callable(getattr(self.given, "evaluate", None)):
            raise InputError("a misfit needs a method evaluate(predicted, observed)")

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        found = self.given.evaluate(predicted, observed)
        if not _is_pair(found) or {np.shape(each) for each in found} != {observed.shape}:
            raise InputError(
                f"{type(self.given).__name__}.evaluate must return each trace's value and slope, "
                "as two arrays shaped like its arguments"
            )
        return found[0], found[1]

    def stiffness(self, observed: Array) -> Reals:
        """Without one of its own, the curvature at a perfect fit is measured."""
        if own := getattr(self.given, "stiffness", None):
            return np.broadcast_to(own(observed), observed.shape)
        nudge = 1e-6 * (abs(observed).max() or 1.0)
        curvatures = abs(self.evaluate(observed + nudge, observed)[1]) / nudge
        return np.where(curvatures > 0, curvatures, curvatures.max() or 1.0)


def _is_pair(found: Any) -> bool:
    return isinstance(found, tuple | list) and len(found) == 2
