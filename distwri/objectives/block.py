"""A block: some experiments on one equation, with the factors and states kept between calls."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import starmap
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.errors import SolverError
from distwri.objectives import penalty as method
from distwri.objectives import streaming
from distwri.objectives.contribution import Contribution
from distwri.objectives.data_fit import DataFit
from distwri.objectives.experiments import Experiments, misfit_of, spread_of
from distwri.objectives.lagrangian import estimated_squared_residuals
from distwri.objectives.moving import ExperimentSet, built
from distwri.objectives.route import Fields, Load, Route, add_columns
from distwri.objectives.scale import penalty_scale
from distwri.objectives.setup import SolverSetup
from distwri.physics.apertures import Cropped
from distwri.physics.derivative import Derivative, derivative_of
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.frontal.skeleton import Skeleton
from distwri.solvers.low_rank.whole_fields import WholeFields
from distwri.solvers.patterns import lasting_pattern, padded
from distwri.solvers.shared.piece import WHOLE, Piece
from distwri.threads import serial_blas

_Setting = tuple[Reals, float]  # a model and a penalty


class Block:
    """Every call says which model it is for, so a lost or repeated call changes nothing."""

    piece: Piece = WHOLE

    def __init__(
        self, experiments: ExperimentSet, setup: SolverSetup, group: int = 0, first_source: int = 0
    ) -> None:
        """The last two say where these experiments stand among the coordinator's."""
        self.given, self.setup = experiments, setup
        self.group, self.first_source = group, first_source
        self.factor_seconds = 0.0
        self.batches = batches(len(experiments.data), setup.batch)
        self._route: Route | None = None
        self._factored: _Setting | None = None
        self._assembled: tuple[Reals, Sparse] | None = None
        self._pattern: Sparse | None = None  # of a user's equation on the frontal engine
        self._strengths: tuple[_Setting | None, Array] = None, np.empty(0)
        self._responses: tuple[Reals, Array] | None = None  # PA⁻¹q at the latest streamed model
        self._kept: dict[int, Fields] = {}

    @cached_property
    def experiments(self) -> Experiments:
        return built(self.given)

    def evaluate(self, model: Reals, penalty: float, single: bool = False) -> Contribution:
        """Return the block's share of the value and the gradient.

        It streams where the set-up says so, and solves for whole fields otherwise, or where a
        stream fails its check. Only a stream can work in `single` precision.
        """
        if not self.setup.streams:
            return self._from_fields(model, penalty)
        if not single:
            return self._streamed(model, penalty, single) or self._from_fields(model, penalty)
        with suppress(SolverError), np.errstate(all="ignore"):
            if streamed := self._streamed(model, penalty, single):
                return streamed
        return replace(self.evaluate(model, penalty), rounding=np.inf)  # so the caller gives it up

    def evaluate_pulled(
        self, model: Reals, penalty: float, single: bool, carried: Array, share: float
    ) -> tuple[Contribution, Array]:
        """Return the share and the (L, K) residuals y, with `carried` + `share` · y for the
        residuals in the gradient. The states are those of the plain penalty objective."""
        if self.setup.streams:
            for precision in dict.fromkeys([single, False]):
                with suppress(SolverError), np.errstate(all="ignore"):
                    if found := self._stream(
                        model, penalty, precision, lambda residuals: carried + share * residuals
                    ):
                        return found[0], found[1].residuals
        matrix, derivative = self.matrix(model), self.derivative(model)
        receivers, shares, residuals = self.experiments.receivers, [], []
        for (load, fields), batch in zip(self.solved(model, penalty), self.batches, strict=True):
            residuals.append(-load.misfits(load.at_traces(receivers @ fields.states))[1])
            pulls = load.at_receivers(carried[:, batch] + share * residuals[-1])
            injected = receivers.conj().T @ pulls
            gradient = derivative.correlate(fields.states, self.route.solver.solve(injected, True))
            plain = self._contribution(matrix, derivative, penalty, load, fields)
            shares.append(replace(plain, gradient=gradient))
        return reduce(add, shares), np.hstack(residuals)

    def back_projected(self, model: Reals, parts: Sequence[Array], single: bool) -> Reals:
        """Return Re Jᴴy for each of several (L, K) y. One factor and one state serve them all."""
        for precision in dict.fromkeys([single, False]) if self.setup.streams else ():
            with suppress(SolverError), np.errstate(all="ignore"), self._blas():
                stream = self._stream_at(model, math.inf, precision)
                if stream and (found := stream.back_projected(parts)) is not None:
                    return found
        derivative, injection = self.derivative(model), self.experiments.receivers.conj().T
        products = np.zeros((len(parts), len(model)))
        for (load, fields), batch in zip(self.solved(model, math.inf), self.batches, strict=True):
            for product, each in zip(products, parts, strict=True):
                injected = injection @ sparse.csc_array(load.at_receivers(each[:, batch]))
                multipliers = self.route.solver.solve(injected, True)
                product -= derivative.correlate(fields.states, multipliers)
        return products

    def some_states(self, model: Reals, penalty: float, sources: slice) -> Array:
        """The whole states of a few of the sources, which must fit in a batch."""
        self._factor(model, penalty)
        states = self.route.solve(self.load.part(sources)).states
        if not self.setup.keep_factors:
            self.close()
        return states

    def equation_error(self, anchor: Reals, penalty: float, model: Reals) -> Contribution:
        """Evaluate at `model`, but with the states of `anchor` and v = λ(A(model)u − q)."""
        matrix, derivative = self.matrix(model), self.derivative(model)

        def share(load: Load, fields: Fields) -> Contribution:
            multipliers = penalty * add_columns(
                matrix @ fields.states, -load.with_strengths(fields.strengths)
            )
            return self._contribution(
                matrix, derivative, penalty, load, replace(fields, multipliers=multipliers)
            )

        return reduce(add, starmap(share, self.solved(anchor, penalty)))

    def strengths(self, model: Reals, penalty: float) -> list[tuple[int, int, Array]]:
        """Return the estimated sources, with their place; free just after an evaluation there."""
        if not self.experiments.estimate_sources:
            return []
        if self.known_strengths(model, penalty) is None:
            for _ in self.solved(model, penalty):
                pass  # solving notes them
        found = np.where(self.load.weights.any(axis=0), self._strengths[1], np.nan)
        return [(self.group, self.first_source, found)]

    def known_strengths(self, model: Reals, penalty: float) -> Array | None:
        """Those of the latest evaluation, if it was there."""
        return self._strengths[1] if self._is_at(self._strengths[0], model, penalty) else None

    def simulate(self, model: Reals) -> Array:
        """Return the (K, L) data of the sources as given; free just after an evaluation there."""
        if self._responses is not None and np.array_equal(self._responses[0], self._seen(model)):
            return self._responses[1].T
        receivers, sources = self.experiments.receivers, self.experiments.sources
        with self.plain_solver() as solver:
            solver.factor(self.matrix(model))
            if self.setup.grid is not None and receivers.shape[0] < sources.shape[1]:
                # By reciprocity: a built-in equation is symmetric, so the fewer of the two emit.
                sampled = self._sampled(solver, sources.T, receivers.T).T
            else:
                sampled = self._sampled(solver, receivers, sources)
        return self.load.at_traces(sampled).T

    def _sampled(self, solver: CheckedSolver, receivers: Sparse, sources: Sparse) -> Array:
        if self.setup.compresses_factors:
            responses = streaming.responses(solver, receivers, sources, self.setup)
            if responses is not None:
                return responses
        parts = batches(sources.shape[1], self.setup.batch)
        return np.hstack([solver.sample(receivers, sources[:, part]) for part in parts])

    def penalty_scale(self, model: Reals, receivers: Sparse) -> float:
        """Return μ for these receivers, which may be more than the block's own."""
        with self.plain_solver() as solver:
            solver.factor(self.matrix(model))
            return penalty_scale(solver, receivers, self.setup)

    def close(self) -> None:
        """Free the factors and states; the next call rebuilds them."""
        if self._route is not None:
            self._route.solver.close()
        self._route, self._factored, self._assembled, self._kept = None, None, None, {}

    @property
    def route(self) -> Route:
        if self._route is None:
            self._route = self.setup.new_route(self.experiments.receivers, self.load, self.piece)
        return self._route

    @cached_property
    def load(self) -> Load:
        """Of all the experiments at once."""
        own = self.experiments
        sources, data, weights = own.sources, np.nan_to_num(own.data.T), own.trace_weights.T
        known = Load(sources, data, weights, misfit=misfit_of(own), spread=spread_of(own))
        if self.experiments.estimate_sources:
            return replace(known, sources=sparse.csc_array(sources.shape), shapes=sources)
        return known

    def fit_to(self, data: Array) -> None:
        """Take other (K, L) data, for the same traces."""
        self.load = replace(self.load, data=data.T)
        self._kept, self._strengths = {}, (None, np.empty(0))

    def loads(self) -> Iterator[Load]:
        return map(self.load.part, self.batches)

    def solved(self, model: Reals, penalty: float) -> Iterator[tuple[Load, Fields]]:
        """Yield each batch's fields, from memory where they were kept."""
        self._factor(model, penalty)
        strengths: list[Array] = []

        def fields_of(index: int, load: Load) -> Fields:
            fields = self._kept.get(index) or self.route.solve(load)
            if self.setup.keep_states:
                self._kept[index] = fields
            strengths.append(fields.strengths)
            return fields

        for index, load in enumerate(self.loads()):
            yield load, fields_of(index, load)
        self._strengths = self._factored, np.concatenate(self.piece.of_all_copies(strengths))
        if not self.setup.keep_factors:
            self.close()

    @contextmanager
    def plain_solver(self) -> Iterator[CheckedSolver]:
        """A solver for A itself: the route's own where that fits, to share its analysis."""
        if self.setup.keep_factors and self.setup.route != "normal":
            self._factored, self._kept = None, {}
            yield self.route.solver
        else:
            with closing(
                CheckedSolver(self.setup.engine, self.setup.grid, None, self.piece)
            ) as solver:
                yield solver

    def matrix(self, model: Reals) -> Sparse:
        """A(m), complex if anything in the experiments is."""
        if self._assembled is None or not self._has_matrix(model):
            experiments = self.experiments
            matrix = sparse.csr_array(experiments.equation.matrix(model))
            if self.setup.engine == "frontal" and self.setup.grid is None:
                matrix = self._on_lasting_pattern(matrix, model)
            parts = matrix, experiments.sources, experiments.receivers, experiments.data
            dtype = np.result_type(float, *(part.dtype for part in parts))
            self._assembled = self._seen(model), matrix.astype(dtype, copy=False)
        return self._assembled[1]

    def derivative(self, model: Reals) -> Derivative:
        return derivative_of(self.experiments.equation, model)

    def _on_lasting_pattern(self, matrix: Sparse, model: Reals) -> Sparse:
        """Then one tree serves every model, and holds all the derivative's entries."""
        while self._pattern is None or (found := padded(matrix, self._pattern)) is None:
            self._pattern = lasting_pattern(matrix, self.derivative(model).written_out())
        return found

    def _seen(self, model: Reals) -> Reals:
        """A copy of what matters here. A long line's many blocks could not each hold it all."""
        equation = self.given.equation
        return equation.seen(model) if isinstance(equation, Cropped) else model.copy()

    def _is_at(self, setting: _Setting | None, model: Reals, penalty: float) -> bool:
        if setting is None or setting[1] != penalty:
            return False
        return np.array_equal(setting[0], self._seen(model))

    def _has_matrix(self, model: Reals) -> bool:
        return self._assembled is not None and np.array_equal(self._assembled[0], self._seen(model))

    def _factor(self, model: Reals, penalty: float, single: bool = False) -> None:
        if not single and self._is_at(self._factored, model, penalty):
            return
        self._factored, self._kept = None, {}
        began = time.perf_counter()
        if self.setup.grid and not self._has_matrix(model):  # a user's may not change at all
            self._assembled = None
            self.route.solver.release_values()
        if single:  # good for one evaluation only
            self.route.solver.factor(self.matrix(model), single)
        else:
            self.route.factor(self.matrix(model), penalty)
            self._factored = self._seen(model), penalty
        self.factor_seconds += time.perf_counter() - began

    def _from_fields(self, model: Reals, penalty: float) -> Contribution:
        share = partial(self._contribution, self.matrix(model), self.derivative(model), penalty)
        # Unlike a loop's variables, starmap lets go of each batch before the next is solved.
        return reduce(add, starmap(share, self.solved(model, penalty)))

    def _streamed(self, model: Reals, penalty: float, single: bool) -> Contribution | None:
        found = self._stream(model, penalty, single)
        return None if found is None else found[0]

    def _stream(
        self,
        model: Reals,
        penalty: float,
        single: bool,
        pull: Callable[[Array], Array] | None = None,
    ) -> tuple[Contribution, DataFit] | None:
        with self._blas():
            stream = self._stream_at(model, penalty, single)
            return None if stream is None else self._noted(stream.evaluate(pull), model, penalty)

    def _blas(self) -> AbstractContextManager[Any]:
        return nullcontext() if self.setup.threaded_blas else serial_blas()

    def _stream_at(self, model: Reals, penalty: float, single: bool) -> streaming.Stream | None:
        receivers, solver = self.experiments.receivers, self.route.solver
        self._factor(model, penalty, single)
        stations = np.append(sparse.csc_array(self.load.emitted).indices, receivers.indices)
        columns = (receivers.shape[0] + self.load.data.shape[1]) // self.piece.copies.size
        skeleton = solver.skeleton(stations, columns, math.isfinite(penalty), single)
        if skeleton is None:
            return None
        return self._stream_on(skeleton, self.setup, model, penalty, single)

    def _stream_on(
        self,
        skeleton: Skeleton | WholeFields,
        setup: SolverSetup,
        model: Reals,
        penalty: float,
        single: bool,
    ) -> streaming.Stream:
        return streaming.Stream(
            self.route.solver, skeleton, self.experiments.receivers, self.load,
            self.derivative(model), penalty, setup, single,
        )  # fmt: skip

    def _noted(
        self, found: tuple[Contribution, DataFit] | None, model: Reals, penalty: float
    ) -> tuple[Contribution, DataFit] | None:
        """Keep what a stream has found on its way, and free what the set-up has no room for."""
        if found is None:
            return None
        _, fit = found
        seen = self._seen(model)
        self._strengths, self._responses = ((seen, penalty), fit.strengths), (seen, fit.responses)
        if not self.setup.keep_factors:
            self.route.solver.release_factors()
            self._factored = self._assembled = None
        return found

    def _contribution(
        self, matrix: Sparse, derivative: Derivative, penalty: float, load: Load, fields: Fields
    ) -> Contribution:
        receivers = self.experiments.receivers
        pde_misfit = method.pde_misfits(penalty, fields).sum()
        adjoint_residual, pde_residual = estimated_squared_residuals(
            matrix, receivers, load, fields
        )
        return Contribution(
            method.data_misfits(receivers, load, fields).sum(),
            pde_misfit,
            adjoint_residual,
            pde_residual if np.isinf(penalty) else 2 * pde_misfit / penalty,
            method.gradient(derivative, fields),
        )
