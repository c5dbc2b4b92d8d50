"""The data's residuals as one real vector, and their Jacobian as a linear operator."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from distwri.arrays import Array, Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.jacobian import adjoint_product, jacobian_product
from distwri.objectives.moving import ExperimentSet, counted_by
from distwri.objectives.problem import Problem
from distwri.planning.request import Hessians, Needs


@dataclass(frozen=True, eq=False)
class _SetResiduals:
    """r = c a − b for one set's (K, L) weighted responses a and data b, and strengths c."""

    experiments: ExperimentSet
    responses: Array  # unweighted

    @property
    def residuals(self) -> Array:
        return self._strengths * self._weighted - self._data

    def forward(self, change: Array) -> Array:
        """The change of r, for one of the responses."""
        own, change = self._weighted, self.experiments.trace_weights * change
        if not self.experiments.estimate_sources:
            return change
        pull = _dots(change, self.residuals) + self._strengths * _dots(own, change)
        return self._strengths * change - own * safe_ratio(pull, _dots(own, own))

    def adjoint(self, values: Array) -> Array:
        if self.experiments.estimate_sources:
            own, strengths = self._weighted, self._strengths
            share = safe_ratio(_dots(values, own), _dots(own, own))
            values = strengths.conj() * (values - share.conj() * own) - share * self.residuals
        return self.experiments.trace_weights * values

    @property
    def _weighted(self) -> Array:
        return self.experiments.trace_weights * np.nan_to_num(self.responses)

    @property
    def _data(self) -> Array:
        return self.experiments.trace_weights * np.nan_to_num(self.experiments.data)

    @property
    def _strengths(self) -> Array:
        own = self._weighted
        if not self.experiments.estimate_sources:
            return np.ones((len(own), 1))
        return safe_ratio(_dots(own, self._data), _dots(own, own))


class Residuals:
    """Of the recorded traces in order, with the PDE exact. A complex one is two numbers."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self._sets = problem.experiments
        self._recorded = [~np.isnan(each.data) for each in self._sets]
        plain = [
            replace(counted_by(None, e), weights=None, estimate_sources=False) for e in self._sets
        ]
        needs = Needs(penalty=False, hessians=Hessians.ON_REQUEST)
        self._evaluator = Evaluator(replace(problem, experiments=plain, misfit=None), pool, needs)
        self._evaluator.announces = False
        self._evaluator.enter(Stage(tuple(range(len(plain))), math.inf))

    def close(self) -> None:
        self._evaluator.close()

    def at(self, model: Reals) -> Reals:
        return self._packed([fit.residuals for fit in self._fits(model)])

    def jacobian(self, model: Reals) -> LinearOperator:
        fits = self._fits(model)
        sizes = [
            len(_as_reals(f.residuals[own])) for f, own in zip(fits, self._recorded, strict=True)
        ]

        def forward(direction: Reals) -> Reals:
            along = np.ravel(direction).astype(float)
            product = partial(jacobian_product, model, along)
            parts, changes = self._evaluator.total(product, shared=True), []
            for group, fit in enumerate(fits):
                values = np.concatenate([part for owner, part in parts if owner == group])
                changes.append(fit.forward(self._spread(group, values)))
            return self._packed(changes)

        def adjoint(numbers: Reals) -> Reals:
            parts, traces = np.split(np.ravel(numbers).astype(float), np.cumsum(sizes)[:-1]), {}
            for group, fit in enumerate(fits):
                pulled = fit.adjoint(self._spread(group, parts[group].view(fit.responses.dtype)))
                rows = zip(pulled, self._recorded[group], strict=True)
                traces[group] = [row[own] for row, own in rows]
            return self._evaluator.total(partial(adjoint_product, model, traces), shared=True)

        return LinearOperator((sum(sizes), len(model)), forward, adjoint, dtype=float)

    def _fits(self, model: Reals) -> list[_SetResiduals]:
        return list(map(_SetResiduals, self._sets, self._evaluator.predictions(model)))

    def _spread(self, group: int, values: Array) -> Array:
        """From a set's recorded traces to (K, L), with zeros between."""
        traces = np.zeros(self._recorded[group].shape, values.dtype)
        traces[self._recorded[group]] = values
        return traces

    def _packed(self, traces: list[Array]) -> Reals:
        pairs = zip(traces, self._recorded, strict=True)
        return np.concatenate([_as_reals(each[own]) for each, own in pairs])


def _as_reals(values: Array) -> Reals:
    return np.ascontiguousarray(values).view(float)


def _dots(first: Array, second: Array) -> Array:
    """For each source, as a column."""
    return np.sum(first.conj() * second, axis=1, keepdims=True)
