"""The cost of an evaluation that solves for whole fields, on each route."""

from dataclasses import dataclass, replace

from distwri.objectives.setup import SolverSetup
from distwri.planning.engines import NUMBER_BYTES, EngineCost, engine_cost
from distwri.planning.estimate import (
    DENSE_SECONDS,
    GRAM_ARRAYS,
    TRACE_ARRAYS,
    WORKING_FIELDS,
    Estimate,
    batch_overhead,
    cholesky_seconds,
    field_bytes,
    state_bytes,
)
from distwri.planning.request import Hessians, Needs
from distwri.planning.workload import Workload

_SPARSE_PRODUCT_SECONDS = 3e-8  # timed: one multiply-add in forming AᴴA
_PASS_SECONDS = 2e-9  # timed: to stream one number through memory
_PASSES_PER_SOURCE = 6  # over a field, to build the loads, check the solves and form the gradient
_KRYLOV_FIELDS = 8  # BiCGSTAB's vectors
_SPARSE_LOAD_SHARE = 0.55  # of a frontal solve: a point load's forward sweep skips most fronts
_SKELETON_SHARE = 0.1  # of the nodes, for which the frontal engine needs explicit rows of Z
# u and v as they stand, restored, stepped, on trial and in a checkpoint; two pairs of residuals.
_FIELDS_OF_KEPT_STATES = 16


@dataclass(frozen=True)
class _RouteCost:
    """What a route adds to the factorisation."""

    setup_seconds: float  # once for each model
    source_seconds: float
    kept_numbers: float = 0


def stored_estimate(work: Workload, setup: SolverSetup, needs: Needs) -> Estimate:
    engine = engine_cost(setup.engine, work.sparsity, squared=setup.route == "normal")
    route = _route_cost(work, setup, engine)

    once = engine.factor_seconds + route.setup_seconds
    if not setup.keep_factors:
        once *= 2  # the analysis is repeated too
    each = route.source_seconds + _PASSES_PER_SOURCE * _PASS_SECONDS * work.sparsity.unknowns
    if needs.hessians is not Hessians.NEVER and not setup.keep_states:
        each += route.source_seconds  # a product solves for the states again

    numbers = route.kept_numbers + TRACE_ARRAYS * work.sources * work.receivers
    kept = engine.factor_bytes + NUMBER_BYTES * numbers
    if needs.multipliers:
        kept += state_bytes(work)  # one field for each source, and two during an update
    if setup.keep_states:
        kept += state_bytes(work)

    batch = min(setup.batch, max(work.sources, work.receivers))
    fields = WORKING_FIELDS + (_KRYLOV_FIELDS if setup.engine == "iterative" else 0)
    working = engine.scratch_bytes + field_bytes(work, fields * batch)
    return Estimate(replace(setup, batch=batch), once + work.sources * each, kept, working)


def holding_all_states(estimate: Estimate, work: Workload) -> Estimate:
    """The same way of solving, for a method whose own state is every source's fields."""
    setup = replace(estimate.setup, batch=work.sources, keep_states=True, keep_factors=True)
    held = field_bytes(work, _FIELDS_OF_KEPT_STATES * work.sources)
    return replace(estimate, setup=setup, kept_bytes=estimate.kept_bytes + held)


def _route_cost(work: Workload, setup: SolverSetup, engine: EngineCost) -> _RouteCost:
    column = engine.column_seconds * batch_overhead(setup.batch)
    point_column = column * (_SPARSE_LOAD_SHARE if setup.engine == "frontal" else 1)
    if setup.route == "reduced":
        return _RouteCost(0.0, 2 * point_column)  # the state and the adjoint state
    if setup.route == "normal":
        return _normal_equations(work, column)
    if setup.keep_greens:
        greens = _greens_kept(work, column)
    elif setup.engine == "frontal":
        greens = _greens_on_skeleton(work, column, point_column, engine.factor_seconds)
    else:
        greens = _greens_solved_again(work, column)
    return _RouteCost(
        greens.setup_seconds + cholesky_seconds(work, work.traces_per_source),
        greens.source_seconds,
        greens.kept_numbers + GRAM_ARRAYS * work.receivers**2,
    )


def _normal_equations(work: Workload, column: float) -> _RouteCost:
    """Form AᴴA; and for receivers of uneven weight, correct each state by a second solve."""
    sparsity, uneven = work.sparsity, work.uneven_receivers
    product = _SPARSE_PRODUCT_SECONDS * sparsity.entries * sparsity.row_entries
    corrections = uneven * column + cholesky_seconds(work, work.receivers - work.traces_per_source)
    solves = 2 if uneven else 1
    multiplier = _PASS_SECONDS * sparsity.entries  # v = λ(Au − q)
    return _RouteCost(product + corrections, solves * column + multiplier, uneven**2)


def _greens_kept(work: Workload, column: float) -> _RouteCost:
    """Each column of Z, and each source, takes one solve and one product with Z."""
    numbers = work.sparsity.unknowns * work.receivers
    each = column + DENSE_SECONDS * numbers
    return _RouteCost(work.receivers * each, each, numbers)


def _greens_on_skeleton(
    work: Workload, column: float, point_column: float, climb_seconds: float
) -> _RouteCost:
    """ZᴴZ takes one pass up the tree, and a small part of Z. Each source solves for v, then u."""
    whole = _greens_kept(work, column)
    return _RouteCost(
        climb_seconds + _SKELETON_SHARE * whole.setup_seconds,
        point_column + column,
        _SKELETON_SHARE * whole.kept_numbers,
    )


def _greens_solved_again(work: Workload, column: float) -> _RouteCost:
    """ZᴴZ takes two solves for each receiver. Each source solves for Zᴴq, v and u."""
    return _RouteCost(2 * work.receivers * column, 3 * column)
