"""The value and gradient from a few sources at a time, with no field kept.

On the frontal engine's skeleton, no field is even formed whole.

The mathematics is that of `data_space`: with Z = A⁻ᴴPᴴ and residuals y on the receivers,

    y = (w⁻² + ZᴴZ/λ)⁻¹ (d − Zᴴq)        v = Z y        u = A⁻¹(q + v/λ)

The value follows from y alone. The gradient sums products of u and v over the sources, so any
unitary mix of the sources gives the same one, and no more than L of the mixes have a nonzero y.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.objectives.contribution import Contribution
from distwri.objectives.data_fit import DataFit, fit_data
from distwri.objectives.partial_gram import fit_with_partial_gram
from distwri.objectives.receiver_system import Gram
from distwri.objectives.route import Load
from distwri.objectives.setup import SolverSetup
from distwri.physics.derivative import Derivative
from distwri.solvers.checked import CheckedSolver, mixing_weights
from distwri.solvers.frontal.skeleton import Skeleton, shares
from distwri.solvers.low_rank.whole_fields import WholeFields
from distwri.threads import in_parallel

_ROUND_OFF = 1e-14
_LARGEST_SINGLE_RESIDUAL = 1e-2  # relative; past this, not even the estimate of rounding holds


@dataclass(frozen=True)
class _Sums:
    """Over some columns: the gradient, and one random mix of each field, for checking."""

    gradient: Reals
    fields: Array  # u and v, (2, N)
    loads: Array  # q and Pᴴy, (2, skeleton's rows)
    excess: float  # what compressed factors add to the value

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.gradient + other.gradient,
            self.fields + other.fields,
            self.loads + other.loads,
            self.excess + other.excess,
        )


def evaluate(
    solver: CheckedSolver,
    receivers: Sparse,
    load: Load,
    derivative: Derivative,
    penalty: float,
    setup: SolverSetup,
    single: bool,
    pull: Callable[[Array], Array] | None = None,
) -> tuple[Contribution, DataFit] | None:
    """Return the share and the fit on the receivers, or None if the solves fail their check.

    `solver` has factored A, in `single` precision or not, and `load` holds all the experiments.
    With a penalty, `pull` turns y into the residuals whose multipliers enter the gradient.
    """
    shapes = sparse.csc_array(load.emitted)
    stations = np.append(shapes.indices, receivers.indices)
    skeleton = solver.skeleton(stations, sum(load.data.shape), math.isfinite(penalty), single)
    if skeleton is None:
        return None
    stream = _Stream(skeleton, skeleton.restrict(receivers.conj().T), derivative, penalty, setup)
    shapes = skeleton.restrict(shapes)
    states_come_first = math.isinf(penalty) and setup.compression is None
    if states_come_first:
        gram, (fit, sums) = None, stream.reduced(load, shapes)
    else:
        fit, gram = stream.fit(load, shapes, single)
        sources = shapes if load.shapes is None else shapes @ sparse.diags_array(fit.strengths)
        sums = stream.descend(sources, fit.residuals, None if pull is None else pull(fit.residuals))

    (states, multipliers), (source, injected) = sums.fields, map(skeleton.extend, sums.loads)
    source += multipliers / penalty
    unmet, state_holds = solver.residual(states, source, adjoint=False)
    unmet_adjoint, multiplier_holds = solver.residual(multipliers, injected, adjoint=True)
    if single:
        if not np.linalg.norm(unmet) <= _LARGEST_SINGLE_RESIDUAL * np.linalg.norm(source):
            return None
    elif not (state_holds and multiplier_holds):
        return None
    rounding, kept = abs(np.vdot(multipliers, unmet)) if single else 0.0, 1.0  # δφ = vᴴ δA u
    if isinstance(skeleton, WholeFields):
        # That error of first order is known here and taken out, which leaves those of the second.
        kept = max(1 - sums.excess / (fit.data_misfit + fit.pde_misfit or 1.0), 0.0)
        error = skeleton.error_of(unmet)
        on_traces = receivers @ error
        if states_come_first and load.shapes is not None:  # and so lack their sources' strengths
            on_traces *= np.sqrt(np.mean(abs(fit.strengths) ** 2))
        rounding = abs(np.vdot(unmet_adjoint, error)) + _misfit_of(on_traces, load, gram, penalty)
    relaxed = 2 * fit.pde_misfit / penalty  # zero without a penalty, where only round-off is left
    contribution = Contribution(
        data_misfit=kept * fit.data_misfit,
        pde_misfit=kept * fit.pde_misfit,
        squared_adjoint_residual=_squared_norm(unmet_adjoint),
        squared_pde_residual=relaxed or _squared_norm(unmet),
        gradient=derivative.to_model(sums.gradient),
        rounding=rounding,
    )
    return contribution, fit


def responses(
    solver: CheckedSolver, receivers: Sparse, load: Load, setup: SolverSetup
) -> Array | None:
    """Return the (L, K) data PA⁻¹q from compressed factors, or None if they fail their check."""
    shapes, parts = sparse.csc_array(load.emitted), []
    fields = solver.skeleton(shapes.indices, shapes.shape[1], coupled=False, single=True)
    assert isinstance(fields, WholeFields)
    for batch in batches(shapes.shape[1], setup.stream_width):
        own, size = shapes[:, batch], _size(shapes[:, batch])
        states, count = fields.states(own / size), own.shape[1]
        mix = mixing_weights(count).astype(np.float32)
        source = own @ mix / size
        unmet, _ = solver.residual(states[:, :count] @ mix, source, adjoint=False)
        if not np.linalg.norm(unmet) <= _LARGEST_SINGLE_RESIDUAL * np.linalg.norm(source):
            return None
        parts.append(size * fields.sample(receivers.conj().T, states)[:, :count])
    return np.hstack(parts)


@dataclass(frozen=True)
class _Stream:
    """Sparse columns here have the skeleton's rows."""

    skeleton: Skeleton | WholeFields
    injection: Sparse  # Pᴴ
    derivative: Derivative
    penalty: float
    setup: SolverSetup

    def fit(self, load: Load, shapes: Sparse, single: bool) -> tuple[DataFit, Gram]:
        """Solve the small problem on the receivers."""
        skeleton, size = self.skeleton, _size(shapes)
        if self.setup.partial_gram and math.isfinite(self.penalty):
            sampled = skeleton.sample(self.injection, skeleton.states(shapes / size))
            responses = size * sampled[:, : shapes.shape[1]]
            if found := fit_with_partial_gram(load, responses, self._gram, self.penalty, single):
                return found
        gram, responses = skeleton.products(self.injection, shapes, self.setup.stream_width)
        return fit_data(load, responses, gram, self.penalty), gram

    def _gram(self, columns: Array) -> Array:
        """ZᴴZ @ columns."""
        injected = self.injection @ sparse.csc_array(columns)
        states = self.skeleton.states(injected[:, :0], self.skeleton.multipliers(injected))
        return self.skeleton.sample(self.injection, states)[:, : columns.shape[1]]

    def descend(self, sources: Sparse, residuals: Array, pulls: Array | None) -> _Sums:
        """Solve for v and then u, a batch of columns at a time."""
        mixes = None
        if self.setup.compression is not None and pulls is None:
            residuals, mixes = _compressed(residuals, self.setup.compression)
        count = residuals.shape[1]

        def of_batch(batch: slice) -> _Sums:
            own = (
                sources[:, batch] if mixes is None else sources @ sparse.csc_array(mixes[:, batch])
            )
            pulled = None if pulls is None else pulls[:, batch]
            return self._sums(own, residuals[:, batch], mixing_weights(count)[batch], pulls=pulled)

        return reduce(add, in_parallel(of_batch, shares(count, self.setup.stream_width)))

    def reduced(self, load: Load, shapes: Sparse) -> tuple[DataFit, _Sums]:
        """With no penalty u comes first, and gives the data on its way."""
        count, fits = shapes.shape[1], {}

        def of_batch(batch: slice) -> _Sums:
            own, size = shapes[:, batch], _size(shapes[:, batch])
            states = self.skeleton.states(own / size)
            responses = size * self.skeleton.sample(self.injection, states)[:, : own.shape[1]]
            fit = fits[batch.start] = fit_data(load.part(batch), responses)
            # The gradient is the same whether c multiplies u, or its conjugate v.
            factors = 1.0 if load.shapes is None else fit.strengths.conj()
            mix = mixing_weights(count)[batch]
            return self._sums(own, factors * fit.residuals, mix, states)

        sums = reduce(add, in_parallel(of_batch, shares(count, self.setup.stream_width)))
        return DataFit.joined([fits[start] for start in sorted(fits)]), sums

    def _sums(
        self,
        sources: Sparse,
        residuals: Array,
        mix: Reals,
        states: Array | None = None,
        pulls: Array | None = None,
    ) -> _Sums:
        """Fields are solved for in units that keep them within single precision's range."""
        injected = self.injection @ sparse.csc_array(residuals)
        coupled = math.isfinite(self.penalty)
        state_unit = _size(sources)
        multiplier_unit = self.penalty * state_unit if coupled else _size(injected)
        multipliers = self.skeleton.multipliers(injected / multiplier_unit)
        if states is None:
            states = self.skeleton.states(sources / state_unit, multipliers if coupled else None)
        partners = None
        if pulls is not None:
            pulled = self.injection @ sparse.csc_array(pulls)
            partners = self.skeleton.multipliers(pulled / multiplier_unit)
        tensor = self.derivative.by_row
        total, mixed = self.skeleton.contract(tensor, states, multipliers, mix, partners)
        excess = 0.0
        if isinstance(self.skeleton, WholeFields):
            excess = self.skeleton.excess(sources / state_unit, states, multipliers)
        return _Sums(
            state_unit * multiplier_unit * total,
            mixed * [[state_unit], [multiplier_unit]],
            np.array([sources @ mix, injected @ mix]),
            state_unit * multiplier_unit * excess,
        )


def _misfit_of(error: Array, load: Load, gram: Gram | None, penalty: float) -> float:
    """The least-squares objective of one residual on the receivers, with typical weights."""
    column, weights = error[:, None], np.sqrt(np.mean(load.weights**2, axis=1, keepdims=True))
    fit = fit_data(Load(column[:0], column, weights), 0 * column, gram, penalty)
    return fit.data_misfit + fit.pde_misfit


def _compressed(residuals: Array, tolerance: float) -> tuple[Array, Array]:
    """Return y R and R, for the fewest orthonormal mixes R that keep all but this share of y."""
    left, values, right = linalg.svd(residuals, full_matrices=False, check_finite=False)
    tails = np.sqrt(np.cumsum(values[::-1] ** 2))
    rank = max(np.count_nonzero(tails > max(tolerance, _ROUND_OFF) * tails[-1]), 1)
    return left[:, :rank] * values[:rank], right[:rank].conj().T


def _squared_norm(values: Array) -> float:
    return float(np.linalg.norm(values)) ** 2


def _size(columns: Sparse) -> float:
    return np.abs(columns.data).max(initial=0.0) or 1.0
