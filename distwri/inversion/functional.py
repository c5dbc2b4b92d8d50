"""The whole objective: the blocks' contributions from the workers, plus the regulariser."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.cluster.pool import Pool, Team
from distwri.errors import SolverError
from distwri.inversion.partition import partition_stage
from distwri.inversion.predictions import collect_predictions
from distwri.inversion.problem import Problem, roughness_of
from distwri.inversion.schedule import Stage
from distwri.objectives.augmented import AugmentedBlock, BehindError
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.optimize.state import Point

log = logging.getLogger(__name__)


class Functional:
    """The objective of one stage at a time, on flat models, with a count of the work done."""

    def __init__(self, problem: Problem, pool: Pool, hessians: bool = False) -> None:
        """`hessians` keeps the states for Hessian products, even if the optimiser needs none."""
        self.problem, self._pool, self._hessians = problem, pool, hessians
        self.scales: dict[int, float] = {}  # μ for each set of experiments, at the start
        self.single = False  # whether evaluations run in single precision
        self.evaluations = self.pde_solves = 0
        self.local_blocks: list[Block] = []  # in a serial pool, the very ones that do the work
        self._regulariser = roughness_of(problem, (), math.inf)
        self.trail: Sequence[Reals] = ()  # the models that the blocks' multipliers have followed
        self._team: Team | None = None
        self._planned_workers = 0
        self.stage = Stage((), math.inf)

    def enter(self, stage: Stage, problem: Problem | None = None) -> None:
        """Put a stage's experiments on the workers; those of `problem`, if its data is new."""
        self.problem = problem or self.problem
        before, self.stage, settings = self.stage, stage, self.problem.inversion
        self._regulariser, self.trail = roughness_of(self.problem, stage.groups, stage.penalty), ()
        if stage.layout != before.layout or problem is not None:
            self._place()
        if (
            math.isfinite(stage.penalty)
            or settings.precondition
            or settings.method == "all-at-once"
        ):
            self.find_scales()

    def spread_out(self) -> None:
        """Split the experiments anew if workers have joined. Fewer just share the blocks."""
        if self._pool.capacity().workers > self._planned_workers:
            self._place()

    @property
    def team(self) -> Team:
        assert self._team is not None
        return self._team

    def evaluate(self, model: Reals) -> Point:
        self.evaluations += 1
        self.count_solve()
        return self._point(model, self.call(Block.evaluate, model, self.single))

    def evaluate_with_states_of(self, anchor: Reals, model: Reals) -> Point:
        """The penalty objective with the states held at another model's. No PDE is solved."""
        return self._point(model, self.call(Block.equation_error, anchor, model))

    def hessian_product(self, model: Reals, direction: Reals, full: bool = False) -> Reals:
        self.count_solve()
        product = self.call(Block.hessian_product, model, direction, full)
        return product + self._regulariser.product(model, direction)

    def strengths(self, model: Reals, earlier: Array | None) -> Array | None:
        """Update the (sets, sources) estimated strengths; NaN where there has been no estimate."""
        sets = self.problem.experiments
        if not any(each.estimate_sources for each in sets):
            return None
        shape = len(sets), max(len(each.data) for each in sets)
        strengths = np.full(shape, np.nan, complex) if earlier is None else earlier.copy()
        for group, first, values in self.call(Block.strengths, model):
            strengths[group, first : first + len(values)] = values
        return strengths

    def predictions(self, model: Reals) -> list[Array]:
        """PA⁻¹q for each of the stage's sets; free just after a streamed evaluation there."""
        return collect_predictions(self.team, self.problem.experiments, self.stage.groups, model)

    def sparse_hessian(self, model: Reals, anchor: Reals) -> Sparse:
        """λ Σ GᴴG + R″ with the states of `anchor`; where λ is infinite, μ takes its place."""
        weight = self.stage.penalty if math.isfinite(self.stage.penalty) else 1.0
        weights = {group: weight * self.scales[group] for group in self.stage.groups}
        return self.call(_sparse_hessian, anchor, model, weights) + self.roughness_hessian(model)

    def roughness(self, model: Reals) -> tuple[float, Reals]:
        return self._regulariser.evaluate(model)

    def roughness_product(self, model: Reals, direction: Reals) -> Reals:
        return self._regulariser.product(model, direction)

    def roughness_hessian(self, model: Reals) -> Sparse:
        return self._regulariser.hessian(model)

    def call(self, method: Callable[..., Any], model: Reals, *arguments: Any) -> Any:
        """Return the sum over the blocks of `method(block, model, λ, *arguments)`."""
        penalties = {g: self.stage.penalty * self.scales.get(g, 1.0) for g in self.stage.groups}
        call = partial(_with_penalty, method, model, penalties, arguments)
        if not self.trail:
            return self.total(call)
        while True:
            try:
                return self.total(
                    partial(_in_step, call, self.trail[-2:], len(self.trail), penalties)
                )
            except BehindError:
                log.info("rebuilding the multipliers from the stage's %d models", len(self.trail))
                self.total(
                    partial(_with_penalty, AugmentedBlock.follow, self.trail, penalties, (0,))
                )

    def total(self, call: Callable[[Block], Any]) -> Any:
        return self.team.total(call)

    def count_solve(self) -> None:
        """The paper's unit: one solve for all experiments. Without a penalty it takes two."""
        self.pde_solves += 2 if math.isinf(self.stage.penalty) else 1

    def find_scales(self) -> None:
        """μ takes all of a set's receivers, so that it does not depend on the split."""
        lacking = [group for group in self.stage.groups if group not in self.scales]
        if lacking:
            receivers = {
                group: self.problem.experiments[group].weighted_receivers for group in lacking
            }
            self.scales |= dict(self.total(partial(_scale, self.problem.start.ravel(), receivers)))
        if not all(0 < scale < np.inf for scale in self.scales.values()):
            raise SolverError("the receivers see nothing of the state, so the penalty has no scale")

    def close(self) -> None:
        if self._team is not None:
            self._team.close()
        self._team = None

    def _place(self) -> None:
        self.close()
        capacity = self._pool.capacity()
        split = partition_stage(self.problem, self.stage, capacity, self._hessians)
        log.log(logging.DEBUG if self.evaluations else logging.INFO, "%s", split.summary())
        solver, streams = self.problem.solver, (plan.stream_width for plan in split.plans.values())
        if (solver.precision == "mixed" or solver.compression) and not any(streams):
            log.warning(
                "`precision` and `compression` have no effect here: they need L-BFGS with no "
                "preconditioner, on the frontal engine and the data-space route"
            )
        augmented = self.problem.inversion.method == "augmented-lagrangian"
        kind = AugmentedBlock if augmented else Block
        self.local_blocks = split.blocks(self.problem.experiments, kind)
        self._planned_workers = capacity.workers
        self._team = self._pool.team(self.local_blocks)

    def _point(self, model: Reals, total: Contribution) -> Point:
        roughness, slope = self.roughness(model)
        details = {
            "data_misfit": float(total.data_misfit),
            "adjoint_residual": math.sqrt(total.squared_adjoint_residual),
            "pde_residual": math.sqrt(total.squared_pde_residual),
            "scaled_pde_residual": math.sqrt(2 * total.pde_misfit / self.stage.penalty),
        }
        value = float(total.data_misfit + total.pde_misfit + roughness)
        if self.problem.solver.precision == "mixed":
            details["rounding"] = float(np.fmin(total.rounding, value))
        return Point(model, value, total.gradient + slope, details)


def _with_penalty(
    method: Callable[..., Any],
    model: Reals | Sequence[Reals],
    penalties: dict[int, float],
    arguments: tuple[Any, ...],
    block: Block,
) -> Any:
    return method(block, model, penalties[block.group], *arguments)


def _in_step(
    call: Callable[[Block], Any],
    latest: Sequence[Reals],
    length: int,
    penalties: dict[int, float],
    block: Any,
) -> Any:
    """Make the call once the block's multipliers have followed the latest models."""
    block.follow(latest, penalties[block.group], length - len(latest))
    return call(block)


def _sparse_hessian(
    block: Block, anchor: Reals, penalty: float, model: Reals, weights: dict[int, float]
) -> Sparse:
    return weights[block.group] * block.sparse_hessian(anchor, penalty, model)


def _scale(model: Reals, receivers: dict[int, Sparse], block: Block) -> list[tuple[int, float]]:
    if block.first_source > 0 or block.group not in receivers:
        return []
    return [(block.group, block.penalty_scale(model, receivers[block.group]))]
