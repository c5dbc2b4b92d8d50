"""A block: some experiments on one equation, with the factors and states kept between calls."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import starmap
from operator import add

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.errors import InputError, SolverError
from distwri.objectives import penalty as method
from distwri.objectives import streaming
from distwri.objectives.contribution import Contribution
from distwri.objectives.data_space import DataSpace
from distwri.objectives.experiments import Experiments, misfit_of
from distwri.objectives.lagrangian import estimated_squared_residuals
from distwri.objectives.normal import NormalEquations
from distwri.objectives.plan import BlockPlan
from distwri.objectives.reduced import Reduced
from distwri.objectives.route import Fields, Load, Route, add_columns
from distwri.objectives.scale import penalty_scale
from distwri.physics.derivative import Derivative, derivative_of, second_derivative_of
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure
from distwri.threads import serial_blas

_Setting = tuple[Reals, float]  # a model and a penalty
_LONG_SECONDS = 5.0  # shorter evaluations have no product that is worth the threads of BLAS


class Block:
    """Every call says which model it is for, so a lost or repeated call changes nothing."""

    def __init__(
        self, experiments: Experiments, plan: BlockPlan, group: int = 0, first_source: int = 0
    ) -> None:
        """The last two say where these experiments stand among the coordinator's."""
        self.experiments, self.plan = experiments, plan
        self.group, self.first_source = group, first_source
        self.factor_seconds = 0.0
        self._weights = experiments.trace_weights.T
        self._batches = batches(len(experiments.data), plan.batch)
        self._route: Route | None = None
        self._factored: _Setting | None = None
        self._assembled: tuple[Reals, Sparse] | None = None
        self._strengths: tuple[_Setting | None, Array] = None, np.empty(0)
        self._responses: tuple[Reals, Array] | None = None  # PA⁻¹q at the latest streamed model
        self._kept: dict[int, Fields] = {}

    def evaluate(self, model: Reals, penalty: float, single: bool = False) -> Contribution:
        """`single` precision is used where the plan streams, and where it works at all."""
        if self.plan.stream_width and single:
            with suppress(SolverError), np.errstate(all="ignore"):
                if streamed := self._streamed(model, penalty, single):
                    return streamed
            return replace(self.evaluate(model, penalty), rounding=np.inf)
        if self.plan.stream_width and (streamed := self._streamed(model, penalty, single)):
            return streamed
        matrix, derivative = self.matrix(model), self._derivative(model)
        share = partial(self._contribution, matrix, derivative, penalty)
        # Unlike a loop's variables, starmap lets go of each batch before the next is solved.
        return reduce(add, starmap(share, self.solved(model, penalty)))

    def equation_error(self, anchor: Reals, penalty: float, model: Reals) -> Contribution:
        """Evaluate at `model`, but with the states of `anchor` and v = λ(A(model)u − q)."""
        matrix, derivative = self.matrix(model), self._derivative(model)

        def share(load: Load, fields: Fields) -> Contribution:
            multipliers = penalty * add_columns(
                matrix @ fields.states, -load.with_strengths(fields.strengths)
            )
            return self._contribution(
                matrix, derivative, penalty, load, replace(fields, multipliers=multipliers)
            )

        return reduce(add, starmap(share, self.solved(anchor, penalty)))

    def sparse_hessian(self, anchor: Reals, penalty: float, model: Reals) -> Sparse:
        """Σ GᴴG at `model`, with the states of `anchor`."""
        derivative = self._derivative(model)
        solved = self.solved(anchor, penalty)
        return reduce(add, (derivative.squared_jacobians(fields.states) for _, fields in solved))

    def per_source(self, model: Reals, penalty: float) -> list[tuple[float, Reals]]:
        """Return each experiment's value and gradient."""
        derivative = self._derivative(model)
        results = []
        for load, fields in self.solved(model, penalty):
            values = method.data_misfits(self.experiments.receivers, load, fields)
            for index, value in enumerate(values + method.pde_misfits(penalty, fields)):
                own = Fields(*(array[..., [index]] for array in vars(fields).values()))
                results.append((float(value), method.gradient(derivative, own)))
        return results

    def hessian_product(
        self, model: Reals, penalty: float, direction: Reals, full: bool = False
    ) -> Reals:
        if misfit_of(self.experiments) is not None:
            raise InputError('Hessian products need misfit = "least-squares"')
        equation = self.experiments.equation
        derivative = derivative_of(equation, model)
        change, product = derivative.along(direction), np.zeros_like(model)
        curvature = second_derivative_of(equation, model, direction) if full else None
        for load, fields in self.solved(model, penalty):
            if curvature is None:
                product += method.gauss_newton_product(self.route, derivative, change, load, fields)
            else:
                product += method.newton_product(
                    self.route, derivative, curvature, change, load, fields
                )
        return product

    def strengths(self, model: Reals, penalty: float) -> list[tuple[int, int, Array]]:
        """Return the estimated sources, with their place; free just after an evaluation there."""
        if not _is_at(self._strengths[0], model, penalty):
            deque(self.solved(model, penalty), maxlen=0)
        found = np.where(self._weights.any(axis=0), self._strengths[1], np.nan)
        return [(self.group, self.first_source, found)] if self.experiments.estimate_sources else []

    def simulate(self, model: Reals) -> Array:
        """Return the (K, L) data of the sources as given; free just after an evaluation there."""
        if self._responses is not None and np.array_equal(self._responses[0], model):
            return self._responses[1].T
        receivers = self.experiments.receivers
        with self.plain_solver() as solver:
            solver.factor(self.matrix(model))
            return np.vstack([solver.sample(receivers, load.emitted).T for load in self.loads()])

    def penalty_scale(self, model: Reals, receivers: Sparse) -> float:
        """Return μ for these receivers, which may be more than the block's own."""
        with self.plain_solver() as solver:
            solver.factor(self.matrix(model))
            return penalty_scale(solver, receivers, self.plan.batch)

    def close(self) -> None:
        """Free the factors and states; the next call rebuilds them."""
        if self._route is not None:
            self._route.solver.close()
        self._route, self._factored, self._assembled, self._kept = None, None, None, {}

    @property
    def route(self) -> Route:
        if self._route is None:
            plan, receivers = self.plan, self.experiments.receivers
            structure = Structure.DEFINITE if plan.route == "normal" else None
            solver = CheckedSolver(plan.engine, plan.grid, structure)
            if plan.route == "normal":
                self._route = NormalEquations(solver, receivers, plan.batch, self._weights)
            elif plan.route == "data":
                self._route = DataSpace(solver, receivers, plan.batch, plan.keep_greens)
            else:
                self._route = Reduced(solver, receivers)
        return self._route

    @cached_property
    def load(self) -> Load:
        """Of all the experiments at once."""
        sources, data = self.experiments.sources, np.nan_to_num(self.experiments.data.T)
        known = Load(sources, data, self._weights, misfit=misfit_of(self.experiments))
        if self.experiments.estimate_sources:
            return replace(known, sources=sparse.csc_array(sources.shape), shapes=sources)
        return known

    def loads(self) -> Iterator[Load]:
        return map(self.load.part, self._batches)

    def solved(self, model: Reals, penalty: float) -> Iterator[tuple[Load, Fields]]:
        """Yield each batch's fields, from memory where they were kept."""
        self._factor(model, penalty)
        strengths: list[Array] = []

        def fields_of(index: int, load: Load) -> Fields:
            fields = self._kept.get(index) or self.route.solve(load)
            if self.plan.keep_states:
                self._kept[index] = fields
            strengths.append(fields.strengths)
            return fields

        for index, load in enumerate(self.loads()):
            yield load, fields_of(index, load)
        self._strengths = self._factored, np.concatenate(strengths)
        if not self.plan.keep_factors:
            self.close()

    @contextmanager
    def plain_solver(self) -> Iterator[CheckedSolver]:
        """A solver for A itself: the route's own where that fits, to share its analysis."""
        if self.plan.keep_factors and self.plan.route != "normal":
            self._factored, self._kept = None, {}
            yield self.route.solver
        else:
            with closing(CheckedSolver(self.plan.engine, self.plan.grid)) as solver:
                yield solver

    def matrix(self, model: Reals) -> Sparse:
        """A(m), complex if anything in the experiments is."""
        if self._assembled is None or not np.array_equal(self._assembled[0], model):
            experiments = self.experiments
            matrix = sparse.csr_array(experiments.equation.matrix(model))
            parts = matrix, experiments.sources, experiments.receivers, experiments.data
            dtype = np.result_type(float, *(part.dtype for part in parts))
            self._assembled = model.copy(), matrix.astype(dtype, copy=False)
        return self._assembled[1]

    def _derivative(self, model: Reals) -> Derivative:
        return derivative_of(self.experiments.equation, model)

    def _factor(self, model: Reals, penalty: float, single: bool = False) -> None:
        if not single and _is_at(self._factored, model, penalty):
            return
        self._factored, self._kept = None, {}
        began = time.perf_counter()
        if single:  # good for one evaluation only
            self.route.solver.factor(self.matrix(model), single)
        else:
            self.route.factor(self.matrix(model), penalty)
            self._factored = model.copy(), penalty
        self.factor_seconds += time.perf_counter() - began

    def _streamed(self, model: Reals, penalty: float, single: bool) -> Contribution | None:
        receivers, derivative = self.experiments.receivers, self._derivative(model)
        with serial_blas() if self.plan.seconds < _LONG_SECONDS else nullcontext():
            self._factor(model, penalty, single)
            found = streaming.evaluate(
                self.route.solver, receivers, self.load, derivative, penalty, self.plan, single
            )
        if found is None:
            return None
        self._strengths = (model.copy(), penalty), found[1].strengths
        self._responses = model.copy(), found[1].responses
        if not self.plan.keep_factors:
            self.close()
        return found[0]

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


def _is_at(setting: _Setting | None, model: Reals, penalty: float) -> bool:
    return setting is not None and setting[1] == penalty and np.array_equal(setting[0], model)
