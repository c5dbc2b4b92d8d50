"""The whole objective: the blocks' contributions from the workers, plus the regulariser."""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Reals, Sparse
from distwri.cluster.pool import Pool, Team
from distwri.errors import SolverError
from distwri.inversion.partition import partition
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import Stage, request_of
from distwri.methods.block import Block, Contribution
from distwri.optimize.regulariser import Tikhonov
from distwri.optimize.state import Point

log = logging.getLogger(__name__)


class Functional:
    """The objective of one stage at a time, on flat models, with a count of the work done."""

    def __init__(self, problem: Problem, pool: Pool, hessians: bool = False) -> None:
        """`hessians` keeps the states for Hessian products, even if the optimiser needs none."""
        self.problem, self._pool = problem, pool
        self._request = request_of(problem, hessians)
        self.scales: dict[int, float] = {}  # μ for each set of experiments, at the start
        self.evaluations = self.pde_solves = 0
        self.regulariser = None
        if problem.differences is not None:
            self.regulariser = Tikhonov(problem.inversion.smoothing, problem.differences)
        self._team: Team | None = None
        self._groups: tuple[int, ...] = ()

    def enter(self, stage: Stage) -> None:
        """Put a stage's experiments on the workers."""
        problem, start = self.problem, self.problem.start.ravel()
        if stage.groups != self._groups:
            self.close()
            capacity = self._pool.capacity()
            split = partition(problem.experiments, stage.groups, start, self._request, capacity)
            log.info("%s", split.summary())
            self._team, self._groups = (
                self._pool.team(split.blocks(problem.experiments)),
                stage.groups,
            )
        self._reduced = math.isinf(stage.penalty)
        if not self._reduced:
            self._find_scales([group for group in stage.groups if group not in self.scales])
        self._penalties = {
            group: stage.penalty * self.scales.get(group, 1.0) for group in stage.groups
        }

    def evaluate(self, model: Reals) -> Point:
        total: Contribution = self.call(Block.evaluate, model)
        self.evaluations += 1
        self._count_solve()
        value, gradient = total.data_misfit + total.pde_misfit, total.gradient
        if self.regulariser is not None:
            roughness, slope = self.regulariser.evaluate(model)
            value, gradient = value + roughness, gradient + slope
        details = {
            "data_misfit": float(total.data_misfit),
            "pde_residual": math.sqrt(total.squared_pde_residual),
        }
        return Point(model, float(value), gradient, details)

    def hessian_product(self, model: Reals, direction: Reals) -> Reals:
        product = self.call(Block.hessian_product, model, direction)
        self._count_solve()
        if self.regulariser is not None:
            product += self.regulariser.hessian(model) @ direction
        return product

    def call(self, method: Callable[..., Any], model: Reals, *arguments: Any) -> Any:
        """Return the sum over the blocks of `method(block, model, λ, *arguments)`."""
        assert self._team is not None
        return self._team.total(partial(_with_penalty, method, model, self._penalties, arguments))

    def close(self) -> None:
        if self._team is not None:
            self._team.close()
        self._team, self._groups = None, ()

    def _count_solve(self) -> None:
        """The paper's unit: one solve for all experiments. The reduced method needs two."""
        self.pde_solves += 2 if self._reduced else 1

    def _find_scales(self, groups: list[int]) -> None:
        """μ takes all of a set's receivers, so that it does not depend on the split."""
        if not groups:
            return
        assert self._team is not None
        receivers = {group: self.problem.experiments[group].weighted_receivers for group in groups}
        self.scales |= dict(
            self._team.total(partial(_scale, self.problem.start.ravel(), receivers))
        )
        if not all(0 < scale < np.inf for scale in self.scales.values()):
            raise SolverError("the receivers see nothing of the state, so the penalty has no scale")


def _with_penalty(
    method: Callable[..., Any],
    model: Reals,
    penalties: dict[int, float],
    arguments: tuple[Any, ...],
    block: Block,
) -> Any:
    return method(block, model, penalties[block.group], *arguments)


def _scale(model: Reals, receivers: dict[int, Sparse], block: Block) -> list[tuple[int, float]]:
    if block.first_source > 0 or block.group not in receivers:
        return []
    return [(block.group, block.penalty_scale(model, receivers[block.group]))]
