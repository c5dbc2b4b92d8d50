"""The value and gradient from a few sources at a time, with no field kept.

On the frontal engine's skeleton, no field is even formed whole.

The mathematics is that of `data_space`: with Z = A⁻ᴴPᴴ and residuals y on the receivers,

    y = (w⁻² + ZᴴZ/λ)⁻¹ (d − Zᴴq)        v = Z y        u = A⁻¹(q + v/λ)

The value follows from y alone. The gradient sums products of u and v over the sources, so any
unitary mix of the sources gives the same one, and no more than L of the mixes have a nonzero y.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import cast

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.objectives.contribution import Contribution
from distwri.objectives.data_fit import DataFit, fit_data, fit_data_together
from distwri.objectives.partial_gram import fit_with_partial_gram
from distwri.objectives.receiver_system import AppliedGram, Gram
from distwri.objectives.route import Load
from distwri.objectives.setup import SolverSetup
from distwri.physics.derivative import Derivative
from distwri.solvers.checked import CheckedSolver, Residual, mixing_weights
from distwri.solvers.frontal.skeleton import Skeleton
from distwri.solvers.frontal.tensors import RowTensor, Tensor
from distwri.solvers.low_rank.whole_fields import WholeFields
from distwri.solvers.shared.piece import Piece
from distwri.solvers.symmetry import is_symmetric_within

_ROUND_OFF = 1e-14
_FIT_IN_SINGLE, _ROUGHLY = 1e-5, 0.1  # tolerances of a fit whose every step takes two solves
_LARGEST_SINGLE_RESIDUAL = 1e-2  # relative; past this, not even the estimate of rounding holds


@dataclass(frozen=True)
class _Sums:
    """Over some columns: the gradient, and one random mix of each field, for checking."""

    gradient: Array  # in the tensor's parameters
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


@dataclass(frozen=True)
class _Check:
    """What the residuals of one mix of some columns show."""

    holds: bool = True
    squared_residual: float = 0.0
    squared_adjoint_residual: float = 0.0
    rounding: float = 0.0
    excess: float = 0.0

    def __add__(self, other: "_Check") -> "_Check":
        return _Check(
            self.holds and other.holds,
            self.squared_residual + other.squared_residual,
            self.squared_adjoint_residual + other.squared_adjoint_residual,
            self.rounding + other.rounding,
            self.excess + other.excess,
        )


@dataclass(frozen=True)
class Stream:
    """`solver` has factored A, in `single` precision or not. `load` holds all the experiments."""

    solver: CheckedSolver
    skeleton: Skeleton | WholeFields
    receivers: Sparse
    load: Load
    derivative: Derivative
    penalty: float
    setup: SolverSetup
    single: bool

    def evaluate(
        self, pull: Callable[[Array], Array] | None = None
    ) -> tuple[Contribution, DataFit] | None:
        """Return the share and the fit on the receivers, or None if the solves fail their check.

        With a penalty, `pull` turns y into the residuals whose multipliers enter the gradient.
        A piece of a shared system returns the whole value, and its own part of the gradient.
        """
        # A user's derivative may not suit a stream, and no residual would show the wrong gradient.
        tensor = cast(RowTensor, self._tensor)
        if self.setup.grid is None and not is_symmetric_within(tensor, self.solver.matrix):
            return None
        shapes, strength = self.skeleton.restrict(self.load.emitted), 1.0
        if math.isinf(self.penalty) and self.setup.compression is None:
            gram, (fit, sums) = None, self._reduced(shapes)
            if self.load.shapes is not None:  # the states came first, and so lack their strengths
                strength = np.sqrt(np.mean(abs(fit.strengths) ** 2))
        else:
            fit, gram = self._fit(shapes)
            known = self.load.shapes is None
            sources = shapes if known else shapes @ sparse.diags_array(fit.strengths)
            pulls = None if pull is None else self.load.at_receivers(pull(fit.residuals))
            sums = self._descend(sources, self.load.at_receivers(fit.residuals), pulls)

        own = _Check() if sums is None else self._checked(sums, gram, strength)
        check = reduce(add, self._piece.of_all_copies([own]))
        if not check.holds:
            return None
        # The error of first order is known here and taken out, which leaves those of the second.
        kept = max(1 - check.excess / (fit.data_misfit + fit.pde_misfit or 1.0), 0.0)
        relaxed = 2 * fit.pde_misfit / self.penalty  # without a penalty only round-off is left
        gradient = self._tensor.zeros() if sums is None else sums.gradient
        unsettled = _FIT_IN_SINGLE * (self.single and self.setup.applies_gram)
        contribution = Contribution(
            data_misfit=kept * fit.data_misfit,
            pde_misfit=kept * fit.pde_misfit,
            squared_adjoint_residual=check.squared_adjoint_residual,
            squared_pde_residual=relaxed or check.squared_residual,
            gradient=self.derivative.to_model(gradient),
            rounding=check.rounding + unsettled * (fit.data_misfit + fit.pde_misfit),
        )
        return contribution, fit

    def back_projected(self, parts: Sequence[Array]) -> Reals | None:
        """Re Jᴴy for each of several (L, K) y, with the PDE exact and the sources as they are
        fitted to the data. None if the solves fail their check."""
        shapes = self.skeleton.restrict(self.load.emitted)
        count = shapes.shape[1]

        def of_batch(batch: slice) -> _Sums:
            own, load, mix = shapes[:, batch], self.load.part(batch), mixing_weights(count)[batch]
            states, responses = _radiated(self.skeleton, self._piece, own, self._injection)
            fit = fit_data_together(self._piece.others, load, load.at_traces(responses))
            factors = -1.0 if load.shapes is None else -fit.strengths.conj()
            sums = [
                self._sums(own, load.at_receivers(factors * each[:, batch]), mix, states)
                for each in parts
            ]
            gradients = np.array([each.gradient for each in sums])
            return replace(reduce(add, sums), gradient=gradients)

        sums = self._summed(of_batch, count)
        own = _Check() if sums is None else self._checked(sums, None, 1.0)
        if not reduce(add, self._piece.of_all_copies([own])).holds:
            return None
        gradients = [self._tensor.zeros()] * len(parts) if sums is None else sums.gradient
        return np.array([self.derivative.to_model(each) for each in gradients])

    @property
    def _piece(self) -> Piece:
        return self.solver.piece

    @cached_property
    def _tensor(self) -> Tensor:
        return self.derivative.for_stream(self.solver.matrix.dtype)

    @cached_property
    def _injection(self) -> Sparse:
        """Pᴴ. Like all sparse columns below, it has the skeleton's rows."""
        return self.skeleton.restrict(self.receivers.conj().T)

    def _checked(self, sums: _Sums, gram: Gram | None, strength: float) -> _Check:
        solver, piece, (states, multipliers) = self.solver, self._piece, sums.fields
        source, injected = map(self.skeleton.extend, sums.loads)
        source += piece.as_load(multipliers / self.penalty)
        unmet = solver.residual(states, source, adjoint=False)
        unmet_adjoint = solver.residual(multipliers, injected, adjoint=True)
        squares = unmet.norm**2, unmet_adjoint.norm**2
        if not self.single:
            return _Check(unmet.is_round_off and unmet_adjoint.is_round_off, *squares)
        if not _holds_in_single(unmet):
            return _Check(holds=False)
        if not self.skeleton.is_approximate:  # δφ = vᴴ δA u
            return _Check(True, *squares, abs(piece.total(np.vdot(multipliers, unmet.vector))))
        error = solver.correction(unmet.vector)
        on_traces = strength * piece.sampled(self.receivers @ error[:, None])
        rounding = abs(piece.total(np.vdot(unmet_adjoint.vector, error)))
        rounding += _misfit_of(on_traces, self.load, gram, self.penalty)
        return _Check(True, *squares, rounding, piece.total(sums.excess))

    def _fit(self, shapes: Sparse) -> tuple[DataFit, Gram]:
        """Solve the small problem on the receivers."""
        load, penalty = self.load, self.penalty
        if self.setup.applies_gram and math.isfinite(penalty):
            applied = AppliedGram(self._gram, _FIT_IN_SINGLE if self.single else None)
            return self._fit_by_iteration(shapes, applied), applied
        if self.setup.partial_gram and math.isfinite(penalty):
            _, responses = _radiated(self.skeleton, self._piece, shapes, self._injection)
            if found := fit_with_partial_gram(load, responses, self._gram, penalty, self.single):
                return found
        gram, responses = self.skeleton.products(self._injection, shapes, self.setup.stream_width)
        fit = fit_data_together(self._piece.team, load, load.at_traces(responses), gram, penalty)
        return fit, gram

    def _fit_by_iteration(self, shapes: Sparse, gram: AppliedGram) -> DataFit:
        """The pieces of a copy have the same numbers to the bit, and so take the same steps."""
        piece = self._piece

        def of_batch(batch: slice) -> DataFit:
            load = self.load.part(batch)
            responses = _radiated(self.skeleton, piece, shapes[:, batch], self._injection)[1]
            return fit_data(load, load.at_traces(responses), gram, self.penalty)

        fits = piece.in_batches(of_batch, shapes.shape[1], self.setup.stream_width)
        return DataFit.joined(piece.of_all_copies(fits))

    def _gram(self, columns: Array) -> Array:
        """ZᴴZ @ columns."""
        size = abs(columns).max() or 1.0
        injected = self._injection @ sparse.csc_array(columns / size)
        states = self.skeleton.states(injected[:, :0], self.skeleton.multipliers(injected))
        return size * self.skeleton.sample(self._injection, states[:, : columns.shape[1]])

    def _descend(self, sources: Sparse, residuals: Array, pulls: Array | None) -> _Sums | None:
        """Solve for v and then u, a batch of columns at a time. None if this copy has no column."""
        mixes, team = None, self._piece.team
        if self.setup.compression is not None and pulls is None:
            # Singular vectors are not unique, so one worker chooses for all.
            chosen = None if team.rank else _compressed(residuals, self.setup.compression)
            residuals, mixes = cast(tuple[Array, Array], team.from_leader(chosen))
        count = residuals.shape[1]

        def of_batch(batch: slice) -> _Sums:
            own = (
                sources[:, batch] if mixes is None else sources @ sparse.csc_array(mixes[:, batch])
            )
            pulled = None if pulls is None else pulls[:, batch]
            return self._sums(own, residuals[:, batch], mixing_weights(count)[batch], pulls=pulled)

        return self._summed(of_batch, count)

    def _reduced(self, shapes: Sparse) -> tuple[DataFit, _Sums | None]:
        """With no penalty u comes first, and gives the data on its way."""
        load, count, fits = self.load, shapes.shape[1], {}

        def of_batch(batch: slice) -> _Sums:
            own, part = shapes[:, batch], load.part(batch)
            states, responses = _radiated(self.skeleton, self._piece, own, self._injection)
            fit = fit_data_together(self._piece.others, part, part.at_traces(responses))
            fits[batch.start] = fit
            # The gradient is the same whether c multiplies u, or its conjugate v.
            factors = 1.0 if load.shapes is None else fit.strengths.conj()
            residuals = part.at_receivers(factors * fit.residuals)
            return self._sums(own, residuals, mixing_weights(count)[batch], states)

        sums = self._summed(of_batch, count)
        return DataFit.joined(self._piece.of_all_copies(map(fits.__getitem__, sorted(fits)))), sums

    def _summed(self, of_batch: Callable[[slice], _Sums], count: int) -> _Sums | None:
        total = None
        for sums in self._piece.in_batches(of_batch, count, self.setup.stream_width):
            total = sums if total is None else total + sums
        return total

    def _sums(
        self,
        sources: Sparse,
        residuals: Array,
        mix: Reals,
        states: Array | None = None,
        pulls: Array | None = None,
    ) -> _Sums:
        """Fields are solved for in units that keep them within single precision's range."""
        injected = self._injection @ sparse.csc_array(residuals)
        coupled = math.isfinite(self.penalty)
        state_unit, load_unit = _sizes(self._piece, sources, injected)
        multiplier_unit = self.penalty * state_unit if coupled else load_unit
        multipliers = self._multipliers(residuals, multiplier_unit, injected)
        if states is None:
            states = self.skeleton.states(sources / state_unit, multipliers if coupled else None)
        partners = None if pulls is None else self._multipliers(pulls, multiplier_unit)
        total, mixed = self.skeleton.contract(self._tensor, states, multipliers, mix, partners)
        excess = self.skeleton.excess(sources / state_unit, states, multipliers)
        total *= state_unit * multiplier_unit
        return _Sums(
            total,
            mixed * [[state_unit], [multiplier_unit]],
            np.array([sources @ mix, injected @ mix]),
            state_unit * multiplier_unit * excess,
        )

    def _multipliers(self, residuals: Array, unit: float, injected: Sparse | None = None) -> Array:
        """Z @ residuals, in this unit. `injected` is Pᴴ @ residuals, if that is at hand."""
        if self.skeleton.greens is not None:
            return self.skeleton.mixed_greens(residuals / unit)
        if injected is None:
            injected = self._injection @ sparse.csc_array(residuals)
        return self.skeleton.multipliers(injected / unit)


def responses(
    solver: CheckedSolver, receivers: Sparse, sources: Sparse, setup: SolverSetup
) -> Array | None:
    """Return PA⁻¹q from compressed factors, or None if they fail their check."""
    shapes, piece = sparse.csc_array(sources), solver.piece
    fields = solver.skeleton(shapes.indices, shapes.shape[1], coupled=False, single=True)
    assert fields is not None

    def of_batch(batch: slice) -> tuple[Array, bool]:
        own, mix = shapes[:, batch], mixing_weights(batch.stop - batch.start).astype(np.float32)
        states, sampled = _radiated(fields, piece, own, receivers.conj().T)
        source = own @ mix / _sizes(piece, own)[0]
        return sampled, _holds_in_single(
            solver.residual(states[:, : len(mix)] @ mix, source, False)
        )

    parts = piece.of_all_copies(piece.in_batches(of_batch, shapes.shape[1], setup.stream_width))
    return np.hstack([part for part, _ in parts]) if all(holds for _, holds in parts) else None


def _radiated(
    skeleton: Skeleton | WholeFields, piece: Piece, sources: Sparse, injection: Sparse
) -> tuple[Array, Array]:
    """Return A⁻¹q in units of the largest load, and PA⁻¹q."""
    (size,) = _sizes(piece, sources)
    states = skeleton.states(sources / size)
    return states, size * skeleton.sample(injection, states[:, : sources.shape[1]])


def _holds_in_single(unmet: Residual) -> bool:
    return unmet.norm <= _LARGEST_SINGLE_RESIDUAL * unmet.rhs_norm


def _misfit_of(column: Array, load: Load, gram: Gram | None, penalty: float) -> float:
    """The least-squares objective of one residual on the receivers, with typical weights."""
    weights = np.sqrt(np.mean(load.weights**2, axis=1, keepdims=True))
    if isinstance(gram, AppliedGram):
        gram = replace(gram, tolerance=_ROUGHLY)
    middle = load.data.shape[1] // 2
    spread = load.spread and load.spread.part(slice(middle, middle + 1))
    traces = column if spread is None else spread.at_traces(column)
    fit = fit_data(Load(column[:0], traces, weights, spread=spread), 0 * traces, gram, penalty)
    return fit.data_misfit + fit.pde_misfit


def _compressed(residuals: Array, tolerance: float) -> tuple[Array, Array]:
    """Return y R and R, for the fewest orthonormal mixes R that keep all but this share of y."""
    left, values, right = np.linalg.svd(residuals, full_matrices=False)
    tails = np.sqrt(np.cumsum(values[::-1] ** 2))
    rank = max(np.count_nonzero(tails > max(tolerance, _ROUND_OFF) * tails[-1]), 1)
    return left[:, :rank] * values[:rank], right[:rank].conj().T


def _sizes(piece: Piece, *loads: Sparse) -> list[float]:
    largest = piece.largest(*(np.abs(each.data).max(initial=0.0) for each in loads))
    return [size or 1.0 for size in largest]
