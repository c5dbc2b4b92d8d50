"""The one linear system behind every state, multiplier and Hessian product.

For a penalty λ, weights w and right-hand sides q, d and f, a route finds u and v with

    A u − v/λ = q        Aᴴv + Pᴴw²(P u − d) = f

With f = 0, u minimises ½‖w(Pu − d)‖² + ½λ‖Au − q‖². With λ = ∞ this is the reduced method.
A source of unknown strength adds c s to q, for a given shape s. The best c is the one that makes
sᴴv = 0, so it is one more unknown of the same system: variable projection, with exact derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Reals, Sparse, safe_ratio
from distwri.objectives.misfits.misfit import Misfit
from distwri.objectives.misfits.slopes import of_sources
from distwri.objectives.spread import Spread
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.shared.piece import WHOLE, Piece


@dataclass(frozen=True)
class Load:
    """Right-hand sides for a batch of B experiments, one column each."""

    sources: Columns  # q, (N, B)
    data: Array  # d, (L, B)
    weights: Reals  # w, (L, B)
    forcing: Array | None = None  # f, (N, B)
    shapes: Sparse | None = None  # s, (N, B)
    shift: Array | None = None  # the part of q that is an augmented Lagrangian multiplier
    misfit: Misfit | None = None  # in place of least squares
    spread: Spread | None = None  # if the L traces are not the rows of P themselves

    def at_traces(self, values: Array) -> Array:
        """From a column on the rows of P for each experiment, to (L, B)."""
        return values if self.spread is None else self.spread.at_traces(values)

    def at_receivers(self, values: Array) -> Array:
        """The transpose of that."""
        return values if self.spread is None else self.spread.at_receivers(values)

    def taps(self, source: int) -> Sparse:
        """One experiment's matrix in `at_traces`."""
        if self.spread is None:
            return sparse.eye_array(len(self.data), format="csr")
        return self.spread.of_source(source)

    def sampled_misfits(self, sampled: Array) -> tuple[Reals, Array]:
        """As `misfits`, but with Pu and the gradient on the rows of P."""
        values, slopes = self.misfits(self.at_traces(sampled))
        return values, self.at_receivers(slopes)

    def misfits(self, predicted: Array) -> tuple[Reals, Array]:
        """Each experiment's data misfit, and its gradient in the (L, B) predictions Pu."""
        if self.misfit is None:
            residuals = self.weights * (predicted - self.data)
            return np.sum(abs(residuals) ** 2, axis=0) / 2, self.weights * residuals
        values, slopes = self.misfit.evaluate(self.weights * predicted, self.weights * self.data)
        return values.sum(axis=0), self.weights * slopes

    @property
    def emitted(self) -> Columns:
        """The sources as they are given: s where strengths are estimated, else q."""
        return self.sources if self.shapes is None else self.shapes

    def with_strengths(self, strengths: Array) -> Columns:
        """q + c s."""
        if self.shapes is None:
            return self.sources
        return self.sources + self.shapes @ sparse.diags_array(strengths)

    def part(self, batch: slice | Array) -> "Load":
        """Some of the experiments."""

        def columns(values: Any) -> Any:
            return None if values is None else values[:, batch]

        arrays = self.sources, self.data, self.weights, self.forcing, self.shapes, self.shift
        sources, data, weights, forcing, shapes, shift = map(columns, arrays)
        misfit, spread = of_sources(self.misfit, batch), self.spread and self.spread.part(batch)
        return Load(sources, data, weights, forcing, shapes, shift, misfit, spread)

    def scattering(self, sources: Columns, forcing: Array | None = None) -> "Load":
        """The same experiments with other sources and no data, as their derivatives obey."""
        nothing = np.zeros_like(self.data)
        return Load(sources, nothing, self.weights, forcing, self.shapes, spread=self.spread)

    def overlaps(self, multipliers: Array) -> Array:
        """sᴴv for each experiment."""
        assert self.shapes is not None
        return self.shapes.conj().multiply(multipliers).sum(axis=0)


@dataclass(frozen=True)
class Fields:
    states: Array  # u, (N, B)
    multipliers: Array  # v, (N, B)
    strengths: Array  # c, (B,); zeros where the sources are known

    def plus(self, other: "Fields", factor: float | Array = 1.0) -> "Fields":
        return Fields(
            self.states + factor * other.states,
            self.multipliers + factor * other.multipliers,
            self.strengths + factor * other.strengths,
        )

    def column(self, index: int) -> "Fields":
        """Those of one experiment."""
        own = [index]
        return Fields(self.states[:, own], self.multipliers[:, own], self.strengths[own])


class Route(Protocol):
    solver: CheckedSolver

    def factor(self, matrix: Sparse, penalty: float) -> None:
        """Prepare to solve with this A and λ."""

    def solve(self, load: Load) -> Fields:
        """Return u and v."""

    def multipliers(self, load: Load) -> Array:
        """Return v alone, which may cost less."""


def add_columns(total: Array, extra: Columns | None) -> Array:
    """Add dense or sparse columns in place."""
    if isinstance(extra, np.ndarray):
        total += extra
    elif extra is not None:
        entries = extra.tocoo()
        np.add.at(total, entries.coords, entries.data)
    return total


def fit_strengths(
    load: Load,
    sources: Columns,
    sample: Callable[[Columns], Array],
    weigh: Callable[[Array], Array],
    forced: Array | None,
    piece: Piece = WHOLE,
) -> tuple[Array, Array]:
    """Return c and y = W(d − Zᴴ(sources + c s)), such that v = `forced` + Zy has sᴴv = 0.

    `sample` applies Zᴴ = PA⁻¹ and gives traces, and `weigh` applies the route's W.
    """
    emits = load.shapes is None or sources.size  # a piece of the grid may hold none of the sources
    residuals = weigh(load.data - sample(sources) if emits else load.data)
    if load.shapes is None:
        return np.zeros(residuals.shape[1]), residuals
    responses = sample(load.shapes)
    weighted = weigh(responses)
    above = np.sum(responses.conj() * residuals, axis=0)
    if forced is not None:
        above = above + piece.total(load.overlaps(forced))
    strengths = safe_ratio(above, np.sum(responses.conj() * weighted, axis=0))
    return strengths, residuals - strengths * weighted
