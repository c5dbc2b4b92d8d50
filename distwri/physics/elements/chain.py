"""Coefficients θ that are sums of geometric means of the model's nodes, and their slopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, rows_times
from distwri.physics.maps import Fixed, Map


@dataclass(frozen=True, eq=False)
class Logarithm:
    values: Array  # on the model's nodes
    slopes: list[tuple[Array, Map]]  # with respect to each map's values


@dataclass(frozen=True, eq=False)
class Chain:
    """Each part of θ is Σ factor · exp(means @ logarithm).

    With `@` on either side it is the matrix ∂θ/∂m, which takes long to write out.
    """

    model: Reals
    parts: list[tuple[Sparse, list[tuple[complex, Logarithm]]]]

    __array_ufunc__ = None  # so that an array on the left leaves the product to it

    @property
    def values(self) -> Array:
        return np.concatenate([sum(value for value, _ in terms) for _, terms in self._terms])

    @property
    def shape(self) -> tuple[int, int]:
        return sum(means.shape[0] for means, _ in self.parts), len(self.model)

    def __matmul__(self, direction: Reals) -> Array:
        def change(logarithm: Logarithm) -> Array:
            own = (factors * (slopes @ direction) for factors, slopes in self._slopes(logarithm))
            return sum(own, np.zeros(len(logarithm.values)))

        return np.concatenate([
            sum(value * _times(means, change(logarithm)) for value, logarithm in terms)
            for means, terms in self._terms
        ])  # fmt: skip

    def __rmatmul__(self, weights: Array) -> Array:
        total = np.zeros(len(self.model), complex)
        for means, terms in self._terms:
            own, weights = np.split(weights, [means.shape[0]])
            for value, logarithm in terms:
                if pairs := self._slopes(logarithm):
                    on_nodes = _times(means.T, own * value)
                    total += sum(_times(slopes.T, factors * on_nodes) for factors, slopes in pairs)
        return total

    @cached_property
    def written_out(self) -> Sparse:
        def of_term(means: Sparse, value: Array, logarithm: Logarithm) -> Sparse:
            nothing = sparse.csr_array((means.shape[1], len(self.model)))
            slopes = sum((rows_times(*pair) for pair in self._slopes(logarithm)), nothing)
            return rows_times(value, means @ slopes)

        parts = [sum(of_term(means, *term) for term in terms) for means, terms in self._terms]
        return sparse.vstack(parts, format="csr")

    @cached_property
    def _terms(self) -> list[tuple[Sparse, list[tuple[Array, Logarithm]]]]:
        """As `parts`, with each term's values for its factor."""
        return [
            (means, [(factor * np.exp(_times(means, own.values)), own) for factor, own in terms])
            for means, terms in self.parts
        ]

    def _slopes(self, logarithm: Logarithm) -> list[tuple[Array, Sparse]]:
        varying = (pair for pair in logarithm.slopes if not isinstance(pair[1], Fixed))
        return [(factors, quantity.slopes(self.model)) for factors, quantity in varying]


def complex_log(values: Array) -> Array:
    """NumPy's own is many times slower near one."""
    return np.log(values.real**2 + values.imag**2) / 2 + 1j * np.arctan2(values.imag, values.real)


def _times(matrix: Sparse, vector: Array) -> Array:
    """For a real matrix, which SciPy would copy to complex numbers."""
    if np.isrealobj(vector):
        return matrix @ vector
    return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
