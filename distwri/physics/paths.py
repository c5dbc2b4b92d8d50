"""The slopes ∂θ/∂m by the chain rule: a sum of products, which a gradient need not multiply out."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, rows_times


class Path(NamedTuple):
    """One way in which the model acts on some coefficients: diag(factors) @ the matrices."""

    first: int  # of those in θ
    factors: Array  # (fields, rows): each field of θ has its own
    matrices: tuple[Sparse, ...]  # real

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.factors.size)


@dataclass(frozen=True, eq=False)
class Paths:
    count: int  # of θ
    paths: list[Path]

    def gradient(self, weights: Array) -> Reals:
        """Re (weights @ ∂θ/∂m)."""

        def along(path: Path) -> Reals:
            own = (weights[path.rows].reshape(path.factors.shape) * path.factors).real.sum(axis=0)
            return reduce(lambda values, matrix: values @ matrix, path.matrices, own)

        return reduce(add, map(along, self.paths))

    @cached_property
    def written_out(self) -> Sparse:
        def of(path: Path) -> Sparse:
            inner = sparse.csr_array(reduce(lambda left, right: left @ right, path.matrices))
            margins = path.first, self.count - path.rows.stop
            above, below = (sparse.csr_array((rows, inner.shape[1])) for rows in margins)
            own = (rows_times(each, inner) for each in path.factors)
            return sparse.vstack([above, *own, below], format="csr")

        return reduce(add, map(of, self.paths))
