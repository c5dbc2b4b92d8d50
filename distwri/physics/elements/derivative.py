"""The products that the methods need from the derivative of A = Bᵀ diag(Wθ(m)) B."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.physics.elements.forms import Operator

_COLUMNS_AT_ONCE = 16  # the strains take twice the memory of the fields


@dataclass(frozen=True, eq=False)
class ElementDerivative:
    operator: Operator
    chain: Sparse  # ∂θ/∂m, which is complex

    def along(self, direction: Reals) -> Sparse:
        return self.operator.matrix(self.chain @ direction)

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        strains, weights = self.operator.squares
        products = sum(
            np.einsum("ij,ij->i", strains @ multipliers[:, part].conj(), strains @ states[:, part])
            for part in batches(states.shape[1], _COLUMNS_AT_ONCE)
        )
        return self.to_model(weights.T @ products)

    def to_model(self, products: Array) -> Reals:
        """From Σ v̄ᵀ(∂A/∂θ)u for each θ."""
        return (self.chain.T @ products).real

    def jacobian(self, state: Array) -> Sparse:
        strains, weights = self.operator.squares
        return sparse.csr_array(strains.T @ (weights * (strains @ state)[:, None] @ self.chain))

    def squared_jacobians(self, states: Array) -> Sparse:
        jacobians = map(self.jacobian, states.T)
        return sum((each.conj().T @ each).real for each in jacobians)

    def written_out(self) -> sparse.coo_array:
        """Only a small mesh has room for it."""
        slices = [self.along(unit).tocoo() for unit in np.eye(self.chain.shape[1])]
        for each in slices:
            each.eliminate_zeros()
        rows, columns = np.hstack([each.coords for each in slices])
        numbers = np.arange(len(slices)).repeat([each.nnz for each in slices])
        values = np.concatenate([each.data for each in slices])
        return sparse.coo_array((values, (rows, columns, numbers)), (*slices[0].shape, len(slices)))
