"""The small problem that is left on the receivers once the wave equation has been solved.

With Z = A⁻ᴴPᴴ, the responses p = Zᴴq and a data misfit ρ, each source's share of the objective is

    min over c and y of  ρ(c p + ZᴴZ y/λ) + ½ yᴴZᴴZ y/λ

and then v = Zy. At the minimum y = −∇ρ, so the gradient in the model has the same form for every
misfit. For least squares the minimum is one linear solve. Other misfits take conjugate gradients,
with that solve as the preconditioner. With λ = ∞ only the source strength c is left to find.

Where ZᴴZ can only be applied, every misfit takes conjugate gradients. Measured by ZᴴZ, the problem
has a condition number of about 1 + μ/λ, however many receivers there are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self, TypeAlias

import numpy as np

from distwri.arrays import Array, Reals, batches, even_slices, safe_ratio
from distwri.objectives.misfits.misfit import Misfit
from distwri.objectives.receiver_system import AppliedGram, Gram, ReceiverSystem, cached_sources
from distwri.objectives.route import Load, fit_strengths
from distwri.team import Team

_TOLERANCE = 1e-11  # of the value that one more step may gain; its root is the gradient's error
_ROUGH_TOLERANCE = 1e-4  # where only the misfit is wanted, to judge a model by
_MOST_STEPS, _MOST_UNFACTORED_STEPS = 300, 10_000
_MOST_HALVINGS = 30
_FEW_TRACES = 500  # whose steps cost less than to set them apart
_LONGEST_STEP = 500.0  # in preconditioned steps, where the misfit curves down or hardly at all


@dataclass(frozen=True)
class DataFit:
    responses: Array  # p, (L, B)
    strengths: Array  # c, (B,); zeros where the sources are known
    residuals: Array  # y, (L, B)
    data_misfit: float
    pde_misfit: float

    @classmethod
    def joined(cls, fits: Sequence[Self]) -> Self:
        """The fit of several batches of sources."""
        return cls(
            np.hstack([fit.responses for fit in fits]),
            np.hstack([fit.strengths for fit in fits]),
            np.hstack([fit.residuals for fit in fits]),
            sum(fit.data_misfit for fit in fits),
            sum(fit.pde_misfit for fit in fits),
        )


def fit_data(
    load: Load, responses: Array, gram: Gram | None = None, penalty: float = math.inf
) -> DataFit:
    """`responses` are the traces of the load's emitted sources, and `gram` is ZᴴZ."""
    if gram is None or math.isinf(penalty):
        return _fit(_Relaxation(load, responses, None, None))
    if isinstance(gram, AppliedGram):
        tolerance = gram.tolerance or _TOLERANCE
        return _fit(_Unfactored(load, responses, gram, None, penalty, tolerance))
    # Iterating is cheap only while every source's Cholesky factor stays in memory.
    count = responses.shape[1]
    parts = batches(count, count if load.misfit is None else cached_sources(load.weights))
    fits = []
    for part in parts:
        own = load.part(part)
        system = ReceiverSystem(gram, penalty, own.spread)
        fits.append(_fit(_Relaxation(own, responses[:, part], gram, system, penalty)))
    return DataFit.joined(fits)


def fit_data_together(
    team: Team, load: Load, responses: Array, gram: Gram | None = None, penalty: float = math.inf
) -> DataFit:
    """As `fit_data`, for workers that all have the same arguments. Each fits some sources."""
    if team.size == 1 or (load.misfit is None and math.isinf(penalty)):  # quicker than a message
        return fit_data(load, responses, gram, penalty)
    own, fit = even_slices(responses.shape[1], team.size)[team.rank], None
    if own.stop > own.start:
        fit = fit_data(load.part(own), responses[:, own], gram, penalty)
        fit = replace(fit, responses=responses[:0, own])
    return replace(DataFit.joined(list(filter(None, team.gathered(fit)))), responses=responses)


def source_strengths(responses: Array, data: Array, weights: Reals, misfit: Misfit | None) -> Array:
    """(B,) factors with which (L, B) responses fit the data best, with the PDE exact."""
    nothing = np.empty((0, data.shape[1]))
    load = Load(nothing, data, weights, shapes=nothing, misfit=misfit)
    return _fit(_Relaxation(load, responses, None, None, tolerance=_ROUGH_TOLERANCE)).strengths


@dataclass(frozen=True)
class _Estimate:
    """A point or a direction. All four parts are linear in c and y."""

    strengths: Array
    residuals: Array
    bent: Array  # ZᴴZ y/λ: what relaxing the PDE adds to the data
    predicted: Array

    def plus(self, other: "_Estimate", factors: Reals | float) -> "_Estimate":
        return _Estimate(
            self.strengths + factors * other.strengths,
            self.residuals + factors * other.residuals,
            self.bent + factors * other.bent,
            self.predicted + factors * other.predicted,
        )

    def of(self, sources: Array) -> "_Estimate":
        return _Estimate(*(part[..., sources] for part in vars(self).values()))

    def replaced_at(self, sources: Array, theirs: "_Estimate") -> "_Estimate":
        parts = [part.copy() for part in vars(self).values()]
        for part, own in zip(parts, vars(theirs).values(), strict=True):
            part[..., sources] = own
        return _Estimate(*parts)


_Turn: TypeAlias = tuple[_Estimate, _Estimate, Reals]  # a step's descent, direction and gain


@dataclass(frozen=True)
class _Relaxation:
    load: Load
    responses: Array
    gram: Gram | None
    system: ReceiverSystem | None
    penalty: float = math.inf
    tolerance: float = _TOLERANCE
    most_steps: ClassVar[int] = _MOST_STEPS

    def least_squares(self, data: Array, weights: Reals) -> _Estimate:
        weigh: Callable[[Array], Array] = partial(np.multiply, weights**2)
        if self.system is not None:
            weigh = partial(self.system.solve, trace_weights=weights)
        load = replace(self.load, data=data)
        strengths, residuals = fit_strengths(
            load, load.sources, lambda _: self.responses, weigh, None
        )
        return self.estimate(strengths, residuals, 1.0 if load.shapes is None else strengths)

    def estimate(self, strengths: Array, residuals: Array, factors: Array | float) -> _Estimate:
        bent, load = 0 * residuals, self.load
        if self.gram is not None and residuals.any():
            bent = load.at_traces(self.gram @ load.at_receivers(residuals)) / self.penalty
        return _Estimate(strengths, residuals, bent, factors * self.responses + bent)

    def descent(self, point: _Estimate, slopes: Array, weights: Reals) -> _Estimate:
        """To the minimum of the least squares that have these slopes and weights."""
        wanted = point.predicted - safe_ratio(slopes, weights**2)
        return self.least_squares(wanted, weights).plus(point, -1.0)

    def evaluate(self, point: _Estimate) -> tuple[Reals, Array]:
        """Each source's objective, and ∇ρ."""
        values, slopes = self.load.misfits(point.predicted)
        return values + _dots(point.residuals, point.bent) / 2, slopes


class _Unfactored(_Relaxation):
    most_steps = _MOST_UNFACTORED_STEPS

    def least_squares(self, data: Array, weights: Reals) -> _Estimate:
        """Only a first guess, with the equation exact."""
        exact = _Relaxation(self.load, self.responses, None, None).least_squares(data, weights)
        return replace(exact, residuals=0 * exact.residuals)

    def descent(self, point: _Estimate, slopes: Array, weights: Reals) -> _Estimate:
        strengths = np.zeros_like(point.strengths)
        if self.load.shapes is not None:
            pulls = np.sum(self.responses.conj() * slopes, axis=0)
            strengths = -safe_ratio(pulls, np.sum(abs(weights * self.responses) ** 2, axis=0))
        return self.estimate(strengths, (weights > 0) * -(slopes + point.residuals), strengths)


def _fit(problem: _Relaxation) -> DataFit:
    load = problem.load
    if load.misfit is None and not isinstance(problem, _Unfactored):
        best = problem.least_squares(load.data, load.weights)
        residuals = best.residuals
        data_misfit = np.linalg.norm(safe_ratio(residuals, load.weights)) ** 2 / 2
    else:
        best = _minimised(problem)
        values, slopes = load.misfits(best.predicted)
        residuals, data_misfit = -slopes if problem.gram is None else best.residuals, values.sum()
    pde_misfit = _dots(best.residuals, best.bent).sum() / 2
    return DataFit(
        problem.responses, best.strengths, residuals, float(data_misfit), float(pde_misfit)
    )


def _minimised(problem: _Relaxation) -> _Estimate:
    """Polak and Ribière's conjugate gradients, for all the sources at once."""
    load = problem.load
    if problem.gram is None and load.shapes is None:  # nothing is left to find
        return problem.least_squares(load.data, load.weights)
    observed, weights, trust = load.weights * load.data, load.weights, np.ones(1)
    if (misfit := load.misfit) is not None:
        weights = weights * np.sqrt(misfit.stiffness(observed))
        # The first guess takes a trace as far as the misfit would pull it from zero: no outlier.
        pull = misfit.evaluate(0 * observed, observed)[1] / misfit.stiffness(0 * observed)
        trust = np.sqrt(abs(safe_ratio(pull, observed)))
    point = problem.least_squares(load.data, weights * trust)
    return _descended(problem, point, weights, None, problem.most_steps)


def _descended(
    problem: _Relaxation, point: _Estimate, weights: Reals, before: _Turn | None, steps: int
) -> _Estimate:
    observed = problem.load.weights * problem.load.data
    round_off = np.finfo(float).eps * _dots(observed, observed)
    values, slopes = problem.evaluate(point)
    unsettled = np.ones(len(values), bool)
    for left in reversed(range(steps)):
        descent = direction = problem.descent(point, slopes, np.where(unsettled, weights, 0.0))
        gain = -_slope(point, slopes, descent)
        unsettled &= gain > problem.tolerance * (values + round_off)
        if not unsettled.any():
            break
        if before is not None:
            last_descent, last_direction, last_gain = before
            share = safe_ratio(gain + _slope(point, slopes, last_descent), last_gain).clip(0)
            downhill = share * _slope(point, slopes, last_direction) < gain / 2
            direction = descent.plus(last_direction, np.where(downhill, share, 0.0))
        before = descent, direction, gain
        point, values, slopes = _searched(problem, point, values, slopes, direction, unsettled)
        # A few sources take most of the steps, so those go on alone. Factors stay with their own.
        if problem.system is None and unsettled.mean() <= 0.5 and observed.size > _FEW_TRACES:
            own = np.flatnonzero(unsettled)
            rest = replace(
                problem, load=problem.load.part(own), responses=problem.responses[:, own]
            )
            before = descent.of(own), direction.of(own), gain[own]
            return point.replaced_at(
                own, _descended(rest, point.of(own), weights[:, own], before, left)
            )
    return point


def _searched(
    problem: _Relaxation,
    point: _Estimate,
    values: Reals,
    slopes: Array,
    direction: _Estimate,
    moving: Array,
) -> tuple[_Estimate, Reals, Array]:
    """A secant step along each moving source's direction, halved until it lowers the value."""
    ahead = point.plus(direction, 1.0)
    first, second = (
        _slope(point, slopes, direction),
        _slope(ahead, problem.evaluate(ahead)[1], direction),
    )
    secants = safe_ratio(first, np.minimum(first - second, first / _LONGEST_STEP))
    lengths = np.where(moving, secants, 0.0)
    for _ in range(_MOST_HALVINGS):
        trial = point.plus(direction, lengths)
        trial_values, trial_slopes = problem.evaluate(trial)
        worse = trial_values > values * (1 + _TOLERANCE)
        if not worse.any():
            break
        lengths[worse] /= 2
    return trial, trial_values, trial_slopes


def _slope(point: _Estimate, slopes: Array, direction: _Estimate) -> Reals:
    return _dots(slopes, direction.predicted) + _dots(point.residuals, direction.bent)


def _dots(first: Array, second: Array) -> Reals:
    return np.einsum("ij,ij->j", first.conj(), second).real
