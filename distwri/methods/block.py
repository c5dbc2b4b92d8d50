"""A block: some experiments on one equation, with the factors and states kept between calls."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, batches
from distwri.methods import penalty as method
from distwri.methods.data_space import DataSpace
from distwri.methods.experiments import Experiments
from distwri.methods.normal import NormalEquations
from distwri.methods.plan import BlockPlan
from distwri.methods.reduced import Reduced
from distwri.methods.route import Fields, Load, Route
from distwri.methods.scale import penalty_scale
from distwri.physics.derivative import along
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure


@dataclass(frozen=True)
class Contribution:
    """A share of the objective. Its size does not depend on the number of experiments."""

    data_misfit: float  # ½ Σ ‖w(Pu − d)‖²
    pde_misfit: float  # ½ Σ λ‖Au − q‖²
    squared_pde_residual: float  # Σ ‖Au − q‖²
    gradient: Reals

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})


class Block:
    """Every call says which model it is for, so a lost or repeated call changes nothing."""

    def __init__(
        self, experiments: Experiments, plan: BlockPlan, group: int = 0, first_source: int = 0
    ) -> None:
        """The last two say where these experiments stand among the coordinator's."""
        self.experiments, self.plan = experiments, plan
        self.group, self.first_source = group, first_source
        self._weights = experiments.trace_weights.T
        self._batches = batches(len(experiments.data), plan.batch)
        self._route: Route | None = None
        self._factored: tuple[Reals, float] | None = None
        self._kept: dict[int, Fields] = {}

    def evaluate(self, model: Reals, penalty: float) -> Contribution:
        derivative = self.experiments.equation.derivative(model)
        data_misfit = pde_misfit = 0.0
        gradient = np.zeros_like(model)
        for load, fields in self._solved(model, penalty):
            data_misfit += method.data_misfits(self.experiments.receivers, load, fields).sum()
            pde_misfit += method.pde_misfits(penalty, fields).sum()
            gradient += method.gradient(derivative, fields)
            del fields  # or this batch would outlive the solving of the next
        return Contribution(data_misfit, pde_misfit, 2 * pde_misfit / penalty, gradient)

    def per_source(self, model: Reals, penalty: float) -> list[tuple[float, Reals]]:
        """Return each experiment's value and gradient."""
        derivative = self.experiments.equation.derivative(model)
        results = []
        for load, fields in self._solved(model, penalty):
            values = method.data_misfits(self.experiments.receivers, load, fields)
            for index, value in enumerate(values + method.pde_misfits(penalty, fields)):
                own = Fields(fields.states[:, [index]], fields.multipliers[:, [index]])
                results.append((float(value), method.gradient(derivative, own)))
        return results

    def hessian_product(self, model: Reals, penalty: float, direction: Reals) -> Reals:
        derivative = self.experiments.equation.derivative(model)
        change, product = along(derivative, direction), np.zeros_like(model)
        for load, fields in self._solved(model, penalty):
            product += method.gauss_newton_product(self.route, derivative, change, load, fields)
        return product

    def simulate(self, model: Reals) -> Array:
        """Return the (K, L) data that the model predicts."""
        receivers, sources = self.experiments.receivers, self.experiments.sources
        with self._plain_solver(model) as solver:
            return np.vstack([solver.sample(receivers, sources[:, b]).T for b in self._batches])

    def penalty_scale(self, model: Reals, receivers: Sparse) -> float:
        """Return μ for these receivers, which may be more than the block's own."""
        with self._plain_solver(model) as solver:
            return penalty_scale(solver, receivers, self.plan.batch)

    def close(self) -> None:
        """Free the factors and states; the next call rebuilds them."""
        if self._route is not None:
            self._route.solver.close()
        self._route, self._factored, self._kept = None, None, {}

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

    def _solved(self, model: Reals, penalty: float) -> Iterator[tuple[Load, Fields]]:
        """Yield each batch's fields, from memory where they were kept."""
        factored = self._factored
        if factored is None or factored[1] != penalty or not np.array_equal(factored[0], model):
            self._factored, self._kept = None, {}
            self.route.factor(self._matrix(model), penalty)
            self._factored = model.copy(), penalty
        for index, batch in enumerate(self._batches):
            data = np.nan_to_num(self.experiments.data[batch].T)
            load = Load(self.experiments.sources[:, batch], data, self._weights[:, batch])
            if self.plan.keep_states and index not in self._kept:
                self._kept[index] = self.route.solve(load)
            yield load, self._kept.get(index) or self.route.solve(load)
        if not self.plan.keep_factors:
            self.close()

    @contextmanager
    def _plain_solver(self, model: Reals) -> Iterator[CheckedSolver]:
        """A solver for A itself: the route's own where that fits, to share its analysis."""
        borrowed = self.plan.keep_factors and self.plan.route != "normal"
        solver = self.route.solver if borrowed else CheckedSolver(self.plan.engine, self.plan.grid)
        if borrowed:
            self._factored, self._kept = None, {}
        try:
            solver.factor(self._matrix(model))
            yield solver
        finally:
            if not borrowed:
                solver.close()

    def _matrix(self, model: Reals) -> Sparse:
        experiments = self.experiments
        matrix = sparse.csr_array(experiments.equation.matrix(model))
        parts = matrix, experiments.sources, experiments.receivers, experiments.data
        return matrix.astype(np.result_type(float, *(part.dtype for part in parts)), copy=False)
