"""Penalties on a model's roughness."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, Sparse

_ROUNDING = 0.01  # total variation is quadratic for jumps below this share of the model's size
_MOST_ENTRIES = 10**7  # in the Hessian of wide means


class Regulariser(Protocol):
    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        """Return the value and the gradient."""

    def product(self, model: Reals, direction: Reals) -> Reals:
        """The exact Hessian times a direction."""

    def hessian(self, model: Reals) -> Sparse:
        """A positive semidefinite approximation of the Hessian."""


@dataclass(frozen=True)
class Quadratic:
    """R(m) = ½‖L(m − reference)‖²."""

    operator: Sparse  # L
    reference: Reals

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        residuals = self.operator @ (model - self.reference)
        return float(residuals @ residuals) / 2, self.operator.T @ residuals

    def product(self, model: Reals, direction: Reals) -> Reals:
        return self.operator.T @ (self.operator @ direction)

    def hessian(self, model: Reals) -> Sparse:
        return self.operator.T @ self.operator


@dataclass(frozen=True)
class Roughness:
    """R(m) = ½ smoothing ‖Dm‖² + variation · mean(√(t² + ε²) − ε): Tikhonov and total variation.

    t is each row of Dm times its `jump_scales`, which turn a slope into a relative jump, and m is
    the model less the `reference`.
    """

    differences: Sparse
    smoothing: float
    variation: float = 0.0
    jump_scales: Reals | float = 1.0
    reference: Reals | float = 0.0

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        slopes = self._slopes(model)
        lengths, weight = self._lengths(model), self.variation / max(len(slopes), 1)
        value = self.smoothing * (slopes @ slopes) / 2 + weight * (lengths - _ROUNDING).sum()
        return float(value), self.differences.T @ (self._stiffness(lengths) * slopes)

    def product(self, model: Reals, direction: Reals) -> Reals:
        stiffness = self._stiffness(self._lengths(model) ** 3 / _ROUNDING**2)
        return self.differences.T @ (stiffness * (self.differences @ direction))

    def hessian(self, model: Reals) -> Sparse:
        """Exact for Tikhonov; for total variation, that of a quadratic touching from above."""
        stiffness = sparse.diags_array(self._stiffness(self._lengths(model)))
        return self.differences.T @ stiffness @ self.differences

    def _slopes(self, model: Reals) -> Reals:
        return self.differences @ (model - self.reference)

    def _lengths(self, model: Reals) -> Reals:
        return np.hypot(self.jump_scales * self._slopes(model), _ROUNDING)

    def _stiffness(self, lengths: Reals) -> Reals:
        return (
            self.smoothing + self.variation / max(len(lengths), 1) * self.jump_scales**2 / lengths
        )


@dataclass(frozen=True)
class LogVariation:
    """R(m) = Σ w (√(t² + ε²) − ε) + b (t + ε) over the jumps t = D log(m/reference).

    A jump costs by its ratio, so fast rock is held as firmly as slow. Each has its own weight w and
    bias b: a rise of m costs w + b and a drop only w − b.
    """

    differences: Sparse
    weights: Reals
    biases: Reals | float = 0.0
    reference: Reals | float = 1.0

    def beside(self, other: "LogVariation") -> "LogVariation":
        """For this one's model followed by the other's. All their parts must be arrays."""
        return LogVariation(
            sparse.block_diag([self.differences, other.differences], "csr"),
            np.append(self.weights, other.weights),
            np.append(self.biases, other.biases),
            np.append(self.reference, other.reference),
        )

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        jumps = self._jumps(model)
        lengths = np.hypot(jumps, _ROUNDING)
        slope = self.differences.T @ (self.weights * jumps / lengths + self.biases)
        value = self.weights @ (lengths - _ROUNDING) + np.sum(self.biases * (jumps + _ROUNDING))
        return float(value), slope / model

    def product(self, model: Reals, direction: Reals) -> Reals:
        lengths = np.hypot(self._jumps(model), _ROUNDING)
        change = self.weights * _ROUNDING**2 / lengths**3 * (self.differences @ (direction / model))
        return (self.differences.T @ change - self.evaluate(model)[1] * direction) / model

    def hessian(self, model: Reals) -> Sparse:
        """That of a quadratic in log m which touches from above."""
        lengths = np.hypot(self._jumps(model), _ROUNDING)
        relative = self.differences @ sparse.diags_array(1 / model)
        return relative.T @ sparse.diags_array(self.weights / lengths) @ relative

    def _jumps(self, model: Reals) -> Reals:
        return self.differences @ np.log(model / self.reference)


@dataclass(frozen=True)
class LogMeans:
    """R(m) = Σ w c (√(t² + c²) − c) over the misses t = H log m − targets.

    That is ½ Σ w t² for small misses. Beyond c it grows only in proportion, so that a wild target
    cannot take over. Each row of H is a mean: its entries are positive, and sum to one.
    """

    means: Sparse  # H
    targets: Reals
    weights: Reals
    corner: float  # c

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        misses, excess = self._misses(model)
        value = self.corner**2 * (self.weights @ (excess - 1))
        return float(value), self.means.T @ (self.weights * misses / excess) / model

    def product(self, model: Reals, direction: Reals) -> Reals:
        change = self.weights / self._misses(model)[1] ** 3 * (self.means @ (direction / model))
        return (self.means.T @ change - self.evaluate(model)[1] * direction) / model

    def hessian(self, model: Reals) -> Sparse:
        """That of a quadratic in log m which touches from above; a diagonal one, if wide means
        would fill too much of the matrix."""
        stiffness = self.weights / self._misses(model)[1]
        if np.sum(np.diff(self.means.indptr) ** 2.0) > _MOST_ENTRIES:
            return sparse.diags_array(self.means.T @ stiffness / model**2, format="csr")
        relative = self.means @ sparse.diags_array(1 / model)
        return relative.T @ sparse.diags_array(stiffness) @ relative

    def _misses(self, model: Reals) -> tuple[Reals, Reals]:
        """t, and √(1 + t²/c²)."""
        misses = self.means @ np.log(model) - self.targets
        return misses, np.hypot(misses / self.corner, 1.0)


@dataclass(frozen=True)
class Sum:
    first: Regulariser
    second: Regulariser

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        (one, slope), (other, other_slope) = self.first.evaluate(model), self.second.evaluate(model)
        return one + other, slope + other_slope

    def product(self, model: Reals, direction: Reals) -> Reals:
        return self.first.product(model, direction) + self.second.product(model, direction)

    def hessian(self, model: Reals) -> Sparse:
        return self.first.hessian(model) + self.second.hessian(model)


@dataclass(frozen=True)
class Layered:
    """One regulariser for each of the model's equal parts."""

    parts: Sequence[Regulariser]

    def evaluate(self, model: Reals) -> tuple[float, Reals]:
        values, slopes = zip(*(part.evaluate(own) for part, own in self._with(model)), strict=True)
        return sum(values), np.concatenate(slopes)

    def product(self, model: Reals, direction: Reals) -> Reals:
        pairs = self._with(model, direction)
        return np.concatenate([part.product(own, along) for part, own, along in pairs])

    def hessian(self, model: Reals) -> Sparse:
        return sparse.block_diag([part.hessian(own) for part, own in self._with(model)], "csr")

    def _with(self, *vectors: Reals) -> Iterator[tuple[Any, ...]]:
        return zip(self.parts, *(np.split(each, len(self.parts)) for each in vectors), strict=True)
