"""The products that the methods need from the derivative of A = Bᵀ diag(Wθ(m)) B."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.physics.elements.chain import Chain
from distwri.physics.elements.forms import Operator
from distwri.solvers.frontal.rows import aligned_zeros
from distwri.solvers.frontal.tensors import Tensor, contract_fields

_COLUMNS_AT_ONCE = 24  # they are copied, into rows of whole vectors


@dataclass(frozen=True, eq=False)
class ElementDerivative:
    operator: Operator
    chain: Chain | Sparse  # ∂θ/∂m, which is complex

    def along(self, direction: Reals) -> Sparse:
        return self.operator.matrix(self.chain @ direction)

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        total = self.operator.tensor.zeros()
        for part in batches(states.shape[1], _COLUMNS_AT_ONCE):
            aligned = [
                aligned_zeros(len(states), part.stop - part.start, complex) for _ in range(2)
            ]
            for copy, field in zip(aligned, (states, multipliers), strict=True):
                copy[:, : part.stop - part.start] = field[:, part]
            total += contract_fields(self.operator.tensor, *aligned)
        return self.to_model(total)

    def for_stream(self, dtype: Any) -> Tensor:
        return self.operator.tensor

    def to_model(self, products: Array) -> Reals:
        return ((self.operator.areas * products) @ self.chain).real

    def jacobian(self, state: Array) -> Sparse:
        strains, weights = self.operator.squares
        chain = self.chain.written_out if isinstance(self.chain, Chain) else self.chain
        return sparse.csr_array(strains.T @ (weights * (strains @ state)[:, None] @ chain))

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
