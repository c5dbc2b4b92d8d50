"""The small problem that is left on the receivers once the wave equation has been solved.

With Z = A⁻ᴴPᴴ, the responses p = Zᴴq and a data misfit ρ, each source's share of the objective is

    min over c and y of  ρ(c p + ZᴴZ y/λ) + ½ yᴴZᴴZ y/λ

and then v = Zy. At the minimum y = −∇ρ, so the gradient in the model has the same form for every
misfit. For least squares the minimum is one linear solve. Other misfits take conjugate gradients,
with that solve as the preconditioner. With λ = ∞ only the source strength c is left to find.

Measured by ZᴴZ, the problem has a condition number of about 1 + μ/λ, however many receivers there
are. So conjugate gradients need no factors where λ is large, or where ZᴴZ can only be applied.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self, TypeAlias

import numpy as np

from distwri.arrays import Array, Flags, Reals, batches, even_slices, safe_ratio
from distwri.objectives.receiver_system import AppliedGram, Gram, ReceiverSystem, cached_sources
from distwri.objectives.route import Load, fit_strengths
from distwri.objectives.strengths import (
    TOLERANCE,
    best_strengths,
    dots,
    round_off_of,
    stand_in_weights,
)
from distwri.team import Team

_MOST_HALVINGS = 30
_FEW_TRACES = 500  # whose steps cost less than to set them apart
_LONGEST_STEP = 500.0  # in preconditioned steps, where the misfit curves down or hardly at all
_WORTH_FACTORS = 8.0  # a `slack` past which they cost less than the steps that they save
_SOFTNESS = 4.0  # a strength curves up to 16 times less than in least squares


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
    load = replace(load, data=np.asfortranarray(load.data), weights=np.asfortranarray(load.weights))
    responses = np.asfortranarray(responses, np.result_type(responses, load.data))
    if gram is None or math.isinf(penalty):
        return _exact_fit(load, responses)
    if isinstance(gram, AppliedGram):
        return _fit(_Unfactored(load, responses, gram, penalty, gram.tolerance or TOLERANCE))
    unfactored = _Unfactored(load, responses, gram, penalty)
    if load.misfit is not None and unfactored.slack.max() < _WORTH_FACTORS:
        return _fit(unfactored)
    # Iterating is cheap only while every source's Cholesky factor stays in memory.
    count = responses.shape[1]
    parts = batches(count, count if load.misfit is None else cached_sources(load.weights))
    return DataFit.joined(
        [_fit(_Relaxation(load.part(part), responses[:, part], gram, penalty)) for part in parts]
    )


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


def _exact_fit(load: Load, responses: Array) -> DataFit:
    is_known = load.shapes is None
    strengths = np.zeros(responses.shape[1]) if is_known else best_strengths(load, responses)
    values, slopes = load.misfits(responses if is_known else strengths * responses)
    return DataFit(responses, strengths, -slopes, float(values.sum()), 0.0)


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
    gram: Gram
    penalty: float
    tolerance: float = TOLERANCE
    most_steps: ClassVar[int] = 300

    @cached_property
    def weights(self) -> tuple[Reals, Reals]:
        return stand_in_weights(self.load)

    def first_guess(self) -> _Estimate:
        return self._least_squares(self.load.data, np.multiply(*self.weights))

    def descent(self, point: _Estimate, slopes: Array, moving: Flags) -> _Estimate:
        """To the minimum of the least squares that have these slopes."""
        weights = self.weights[0] * moving
        wanted = point.predicted - safe_ratio(slopes, weights**2)
        return self._least_squares(wanted, weights).plus(point, -1.0)

    def evaluate(self, point: _Estimate) -> tuple[Reals, Array]:
        """Each source's objective, and ∇ρ."""
        values, slopes = self.load.misfits(point.predicted)
        return values + dots(point.residuals, point.bent) / 2, slopes

    def _estimate(self, strengths: Array, residuals: Array, factors: Array | float) -> _Estimate:
        bent = self._bent(residuals)
        return _Estimate(strengths, residuals, bent, factors * self.responses + bent)

    def _bent(self, residuals: Array) -> Array:
        products = self.load.at_traces(self.gram @ self.load.at_receivers(residuals))
        return np.asfortranarray(products) * (1 / self.penalty)

    @cached_property
    def _system(self) -> ReceiverSystem:
        assert not isinstance(self.gram, AppliedGram)
        return ReceiverSystem(self.gram, self.penalty, self.load.spread)

    def _least_squares(self, data: Array, weights: Reals) -> _Estimate:
        weigh = partial(self._system.solve, trace_weights=weights)
        load = replace(self.load, data=data)
        strengths, residuals = fit_strengths(
            load, load.sources, lambda _: self.responses, weigh, None
        )
        return self._estimate(strengths, residuals, 1.0 if load.shapes is None else strengths)


class _Unfactored(_Relaxation):
    most_steps = 10_000

    @cached_property
    def slack(self) -> Reals:
        """How many times the bend outweighs the residual, where that is a source's responses."""
        residuals = self.weights[0] ** 2 * self.responses
        return safe_ratio(dots(residuals, self._bent(residuals)), dots(residuals, self.responses))

    def first_guess(self) -> _Estimate:
        """With the equation exact."""
        nothing = np.zeros_like(self.responses)
        if self.load.shapes is None:
            return _Estimate(np.zeros(nothing.shape[1]), nothing, nothing, self.responses)
        plain = replace(self.load, weights=np.multiply(*self.weights), misfit=None)
        strengths = best_strengths(plain, self.responses)
        return _Estimate(strengths, nothing, nothing, strengths * self.responses)

    def descent(self, point: _Estimate, slopes: Array, moving: Flags) -> _Estimate:
        strengths = np.zeros_like(point.strengths)
        if self.load.shapes is not None:
            strengths = -np.vecdot(self.responses.T, slopes.T) * self._softness * moving
        counted = (self.load.weights > 0) & moving
        return self._estimate(strengths, np.where(counted, -slopes - point.residuals, 0), strengths)

    @cached_property
    def _softness(self) -> Reals:
        """Of the strengths. A bend can make up for most of a change in them."""
        weighted = self.weights[0] * self.responses
        softer = 1.0 if self.load.misfit is None else _SOFTNESS
        return safe_ratio(softer * (1 + self.slack), dots(weighted, weighted))


def _fit(problem: _Relaxation) -> DataFit:
    load, best = problem.load, problem.first_guess()
    if load.misfit is None and not isinstance(problem, _Unfactored):
        data_misfit = np.linalg.norm(safe_ratio(best.residuals, load.weights)) ** 2 / 2
    else:
        best = _descended(problem, best, None, problem.most_steps)
        data_misfit = load.misfits(best.predicted)[0].sum()
    pde_misfit = dots(best.residuals, best.bent).sum() / 2
    return DataFit(
        problem.responses, best.strengths, best.residuals, float(data_misfit), float(pde_misfit)
    )


def _descended(
    problem: _Relaxation, point: _Estimate, before: _Turn | None, steps: int
) -> _Estimate:
    """Polak and Ribière's conjugate gradients, for all the sources at once."""
    round_off, (values, slopes) = round_off_of(problem.load), problem.evaluate(point)
    unsettled = np.ones(len(values), bool)
    for left in reversed(range(steps)):
        descent = direction = problem.descent(point, slopes, unsettled)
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
        is_large = isinstance(problem, _Unfactored) and slopes.size > _FEW_TRACES
        if is_large and unsettled.mean() <= 0.5:
            own = np.flatnonzero(unsettled)
            rest = replace(
                problem, load=problem.load.part(own), responses=problem.responses[:, own]
            )
            before = descent.of(own), direction.of(own), gain[own]
            return point.replaced_at(own, _descended(rest, point.of(own), before, left))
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
        worse = trial_values > values * (1 + TOLERANCE)
        if not worse.any():
            break
        lengths[worse] /= 2
    return trial, trial_values, trial_slopes


def _slope(point: _Estimate, slopes: Array, direction: _Estimate) -> Reals:
    return dots(slopes, direction.predicted) + dots(point.residuals, direction.bent)
