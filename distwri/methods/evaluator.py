"""The objective as a method sees it: the blocks' sum from the workers, plus the regulariser."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from distwri.arrays import Array, Reals, Sparse
from distwri.cluster.pool import PlacedBlocks, Pool
from distwri.errors import InputError, SharingFailed, SolverError
from distwri.job.settings import allows_streaming, is_automatic
from distwri.methods.evaluation import (
    AlongTheLine,
    Evaluated,
    columns_seen,
    evaluate_block,
    line_width,
)
from distwri.methods.stage import Stage
from distwri.objectives import hessians
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.objectives.moving import scaled_part
from distwri.objectives.predictions import collect_predictions, unseen_misfits
from distwri.objectives.problem import Problem
from distwri.objectives.regularisation import regulariser_of
from distwri.objectives.stretch import Stretch
from distwri.optimize.state import Details, Point
from distwri.planning.request import Needs, request_of
from distwri.planning.split import split_of

log = logging.getLogger(__name__)

# Single precision will not do where rounding passes these shares of the value, or of a step's gain.
_ROUNDING_OF_VALUE, ROUNDING_OF_GAIN = 3e-4, 0.1


@dataclass
class Work:
    """What a run has cost so far."""

    evaluations: int = 0
    pde_solves: int = 0  # the paper's unit: one solve for all the experiments


class Evaluator:
    """Evaluates one stage's objective at a time, on flat models. Call `enter` first."""

    block_type: ClassVar[type[Block]] = Block

    def __init__(
        self, problem: Problem, pool: Pool, needs: Needs, work: Work | None = None
    ) -> None:
        self.problem, self._pool, self._needs, self.work = problem, pool, needs, work or Work()
        self.stage = Stage((), math.inf)
        self.scales: dict[int, float] = {}  # μ for each set of experiments
        self.scaled_at = problem.start.ravel()  # the model at which they are found
        self.single = False  # whether evaluations run in single precision
        self.announces = True  # how the work is split, before the run's first evaluation
        self.looks_at_traces = False  # after each evaluation, which then brings their sums along
        self.local_blocks: list[Block] = []  # in a serial pool, the very ones that do the work
        self._placed: PlacedBlocks | None = None
        self._planned_workers = 0
        self._may_share = True
        self._latest: tuple[Reals, Stage, Evaluated] | None = None

    def enter(self, stage: Stage, problem: Problem | None = None) -> None:
        """Put a stage's experiments on the workers; those of `problem`, if its data is new."""
        self.problem = problem or self.problem
        before, self.stage = self.stage, stage
        self.regulariser = regulariser_of(self.problem, stage.groups, stage.penalty)
        self.single = self.problem.solver.precision == "mixed"
        if stage.layout != before.layout or problem is not None:
            self._place()
        if self._needs.scales or not stage.reduced:
            self.find_scales()

    def spread_out(self) -> None:
        """Split the experiments anew if workers have joined. Fewer just share the blocks."""
        if self._pool.capacity().workers > self._planned_workers:
            self._place()

    @property
    def placed(self) -> PlacedBlocks:
        assert self._placed is not None
        return self._placed

    def evaluate(self, model: Reals, double: bool = False) -> Point:
        """In the stage's present precision, unless `double`."""
        self.count_evaluation()
        single = self.single and not double
        whole = Stretch.of(model, self._width)
        found: Evaluated = self.call(
            evaluate_block, whole, single, self.looks_at_traces, shared=True
        )
        self._latest = (model.copy(), self.stage, found) if self.looks_at_traces else None
        return self.point_of(model, found.contribution)

    def evaluate_with_states_of(self, anchor: Reals, model: Reals) -> Point:
        """The penalty objective with the states held at another model's. No PDE is solved."""
        return self.point_of(model, self.call(Block.equation_error, anchor, model))

    def hessian_product(self, model: Reals, direction: Reals, full: bool = False) -> Reals:
        self.count_solve()
        product = self.call(hessians.hessian_product, model, direction, full, shared=True)
        return product + self.regulariser.product(model, direction)

    def sparse_hessian(self, model: Reals, anchor: Reals) -> Sparse:
        """λ Σ GᴴG + R″ with the states of `anchor`; where λ is infinite, μ takes its place."""
        weight = 1.0 if self.stage.reduced else self.stage.penalty
        weights = {group: weight * self.scales[group] for group in self.stage.groups}
        return self.call(_sparse_hessian, anchor, model, weights) + self.regulariser.hessian(model)

    def strengths(self, model: Reals, earlier: Array | None) -> Array | None:
        """Update the (sets, sources) estimated strengths; NaN where there has been no estimate."""
        sets = self.problem.experiments
        if not any(each.estimate_sources for each in sets):
            return None
        shape = len(sets), max(len(each.data) for each in sets)
        strengths = np.full(shape, np.nan, complex) if earlier is None else earlier.copy()
        known = self._evaluated_at(model)
        found = known.strengths if known else self.call(_strengths, model, shared=True)
        for group, first, values in found:
            strengths[group, first : first + len(values)] = values
        return strengths

    def predictions(self, model: Reals) -> list[Array]:
        """PA⁻¹q for each of the stage's sets; free just after a streamed evaluation there."""
        sets, groups = self.problem.experiments, self.stage.groups
        return collect_predictions(partial(self.total, shared=True), sets, groups, model)

    def held_out_misfit(self, model: Reals) -> float:
        """As a share of what predicting nothing would give; NaN if no trace is held out."""
        known = self._evaluated_at(model)
        misfit, nothing = known.unseen if known else self.call(unseen_misfits, model, shared=True)
        return float(misfit / nothing) if nothing else math.nan

    def call(
        self,
        function: Callable[..., Any],
        model: Reals | Stretch,
        *arguments: Any,
        shared: bool = False,
    ) -> Any:
        """The `total` of `function(block, model, λ, *arguments)`."""
        penalties = {g: self.stage.penalty * self.scales.get(g, 1.0) for g in self.stage.groups}
        own = partial(_with_penalty, function, penalties, arguments)
        call = AlongTheLine(own, model) if isinstance(model, Stretch) else partial(own, model)
        return self.total(call, shared)

    def total(self, function: Callable[[Block], Any], shared: bool = False) -> Any:
        """Return the sum over the blocks. Unless their members can make the call `shared`,
        workers that have been sharing a block stop doing so."""
        if self.split.is_shared and not shared:
            self._stop_sharing("this step needs whole fields, so workers cannot share a factor")
        try:
            return self._sum(function)
        except SharingFailed as error:
            log.warning("%s; going on with a whole factor on each worker", error)
            self._stop_sharing(str(error))
            return self._sum(function)

    def count_evaluation(self) -> None:
        self.work.evaluations += 1
        self.count_solve()

    def count_solve(self) -> None:
        """Without a penalty, the state and the adjoint state take one solve each."""
        self.work.pde_solves += 2 if self.stage.reduced else 1

    def find_scales(self) -> None:
        """μ takes all of a set's receivers, so that it does not depend on the split."""
        sets = self.problem.experiments
        lacking = {g: scaled_part(sets[g]) for g in self.stage.groups if g not in self.scales}
        if lacking:
            call = partial(_scale, self.scaled_at, lacking)
            self.scales |= dict(self.total(call, shared=True))
        if not all(0 < scale < np.inf for scale in self.scales.values()):
            raise SolverError("the receivers see nothing of the state, so the penalty has no scale")

    def point_of(self, model: Reals, total: Contribution) -> Point:
        """Add the regulariser to the blocks' sum."""
        roughness, slope = self.regulariser.evaluate(model)
        value = float(total.data_misfit + total.pde_misfit + roughness)
        mixed = self.problem.solver.precision == "mixed"
        details = Details(
            data_misfit=float(total.data_misfit),
            adjoint_residual=math.sqrt(total.squared_adjoint_residual),
            pde_residual=math.sqrt(total.squared_pde_residual),
            scaled_pde_residual=math.sqrt(2 * total.pde_misfit / self.stage.penalty),
            rounding=float(np.fmin(total.rounding, value)) if mixed else None,
        )
        return Point(model, value, total.gradient + slope, details)

    def close(self) -> None:
        if self._placed is not None:
            self._placed.close()
        self._placed = self._latest = None

    def _sum(self, function: Callable[[Block], Any]) -> Any:
        if isinstance(function, AlongTheLine):
            function = replace(function, reaches=self._reaches)
        return self.placed.total(function)

    def _evaluated_at(self, model: Reals) -> Evaluated | None:
        if self._latest is None:
            return None
        at, stage, found = self._latest
        return found if stage == self.stage and np.array_equal(at, model) else None

    def _stop_sharing(self, reason: str) -> None:
        self._may_share = False
        try:
            self._place()
        except InputError as error:
            self._may_share = True
            raise InputError(f"{reason}; without that, {error}") from None

    def _place(self) -> None:
        problem, capacity = self.problem, self._pool.capacity()
        request = request_of(problem, self._needs, self.stage.penalty)
        request = replace(request, may_share=request.may_share and self._may_share)
        self.split = split = split_of(problem, self.stage.groups, request, capacity)
        self.close()
        first = self.announces and not self.work.evaluations
        log.log(logging.INFO if first else logging.DEBUG, "%s", split.summary())
        # The automatic method is content with whatever is fastest.
        is_content = is_automatic(problem.inversion) and allows_streaming(problem.solver)
        if (request.single or request.compression) and not (split.streams or is_content):
            log.warning(
                "`precision` and `compression` have no effect here: they need L-BFGS with no "
                "preconditioner, on the frontal or low-rank engine and the data-space route"
            )
        self.local_blocks = split.blocks(problem.experiments, self.block_type)
        parts = [block.given for block in self.local_blocks]
        self._width = line_width(parts)
        self._reaches = [columns_seen(part, self._width) for part in parts]
        self._planned_workers = capacity.workers
        self._placed = self._pool.place(self.local_blocks, split.demand)


def rounding_matters(point: Point, value_before: float = math.inf) -> bool:
    """Whether single precision has blurred the value, or the gain of the step that led to it."""
    gain = value_before - point.value
    allowed = min(_ROUNDING_OF_VALUE * point.value, ROUNDING_OF_GAIN * gain)
    return (point.details.rounding or 0.0) > max(allowed, 0.0)


def _with_penalty(
    function: Callable[..., Any],
    penalties: dict[int, float],
    arguments: tuple[Any, ...],
    model: Reals | Stretch,
    block: Block,
) -> Any:
    return function(block, model, penalties[block.group], *arguments)


def _strengths(block: Block, model: Reals, penalty: float) -> list[tuple[int, int, Array]]:
    return block.strengths(model, penalty)


def _sparse_hessian(
    block: Block, anchor: Reals, penalty: float, model: Reals, weights: dict[int, float]
) -> Sparse:
    return weights[block.group] * hessians.sparse_hessian(block, anchor, penalty, model)


def _scale(
    model: Reals, parts: dict[int, tuple[int, Sparse]], block: Block
) -> list[tuple[int, float]]:
    """Only the block that begins with a part's first source answers."""
    first, receivers = parts.get(block.group, (None, None))
    if block.first_source != first:
        return []
    return [(block.group, block.penalty_scale(model, receivers))]
