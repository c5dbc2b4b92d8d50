"""Turn a sparse approximation of the Hessian into a preconditioner."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from distwri.arrays import Flags, Reals, Sparse
from distwri.optimize.state import Operator

_DAMPING = 1e-6  # of the mean diagonal, for the parameters that no experiment sees


def sparse_inverse(hessian: Sparse, free: Flags, scale: Reals | float) -> Operator:
    """Factor a positive semidefinite matrix on the free parameters; the others get zeros."""
    scales = sparse.diags_array(np.broadcast_to(scale, free.shape)[free])
    part = scales @ sparse.csr_array(hessian)[free][:, free] @ scales
    shift = _DAMPING * part.diagonal().mean() or 1.0
    factors = splu(
        sparse.csc_array(part + shift * sparse.eye_array(part.shape[0])),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )

    def solve(vector: Reals) -> Reals:
        solution = np.zeros_like(vector)
        solution[free] = scales @ factors.solve(scales @ vector[free])
        return solution

    return solve
