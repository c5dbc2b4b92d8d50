"""Choose how to solve a block: engine, route and batch size, by estimated time and memory."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.methods.experiments import Experiments
from distwri.solvers.cost import NUMBER_BYTES, Sparsity, estimate
from distwri.solvers.pardiso import mkl_library

_LARGEST_BATCH = 64  # wider batches solve no faster
_DENSE_SECONDS = 2e-10  # for one complex multiply-add in a dense product
_SPARSE_PRODUCT_SECONDS = 3e-8  # for one multiply-add in forming AᴴA
_PASS_SECONDS = 2e-9  # to stream one number through memory
_WORKING_FIELDS = 4  # (N, batch) arrays alive at once: state, multiplier and a solver's copies
_KRYLOV_FIELDS = 8


@dataclass(frozen=True)
class Workload:
    """What the estimates need to know about a block."""

    sparsity: Sparsity
    sources: int
    receivers: int
    weight_patterns: int  # distinct sets of trace weights among the sources
    uneven_receivers: int  # those whose weight differs between sources
    traces_per_source: float

    def share(self, parts: int) -> "Workload":
        """One of several equal parts, as if the spread moved evenly from source to source."""
        moved = (self.receivers - self.traces_per_source) / parts
        receivers = min(math.ceil(self.traces_per_source + moved), self.receivers)
        uneven = min(self.uneven_receivers, receivers)
        return replace(
            self,
            sources=math.ceil(self.sources / parts),
            receivers=receivers,
            uneven_receivers=uneven,
        )


@dataclass(frozen=True)
class Request:
    """What the job asks of the solvers."""

    engine: str = "auto"
    route: str = "auto"
    reduced: bool = False
    hessians: bool = False
    multipliers: bool = False  # one more field for each source, and two during an update


@dataclass(frozen=True)
class BlockPlan:
    engine: str
    route: str  # "data", "normal" or "reduced"
    grid: tuple[int, ...] | None
    batch: int  # sources solved together
    keep_greens: bool
    keep_states: bool
    keep_factors: bool
    seconds: float  # for one evaluation
    kept_bytes: float  # between calls
    working_bytes: float  # more, during a call

    def peak_bytes(self, blocks: int) -> float:
        """The memory of a worker that holds this many such blocks."""
        return (blocks if self.keep_factors else 1) * self.kept_bytes + self.working_bytes


def workload_of(experiments: Experiments, model: Reals) -> Workload:
    sparsity = getattr(experiments.equation, "sparsity", None)
    if sparsity is None:  # an unknown mesh is costed as a square grid
        matrix = experiments.equation.matrix(model)
        side = math.isqrt(matrix.shape[0] - 1) + 1
        sparsity = Sparsity((side, side), matrix.nnz / matrix.shape[0], on_grid=False)
    weights = experiments.trace_weights
    return Workload(
        sparsity,
        sources=len(weights),
        receivers=weights.shape[1],
        weight_patterns=len({row.tobytes() for row in weights}),
        uneven_receivers=int(np.count_nonzero(np.ptp(weights, axis=0))),
        traces_per_source=np.count_nonzero(weights) / len(weights),
    )


def plan_block(work: Workload, request: Request, memory: float, blocks: int) -> BlockPlan:
    """Return the fastest plan for which `blocks` such blocks fit in `memory`, else the smallest."""
    if request.engine == "frontal" and not work.sparsity.on_grid:
        raise InputError(
            'engine "frontal" serves only the built-in frequency-domain equations; use "auto"'
        )
    if request.engine == "pardiso" and mkl_library() is None:
        raise InputError('engine "pardiso" needs Intel MKL, which is not installed; use "auto"')
    if (request.engine, request.route) == ("iterative", "normal"):
        raise InputError('engine "iterative" works on the data-space route; use route = "auto"')
    engines = ["frontal", "pardiso", "superlu"] if request.engine == "auto" else [request.engine]
    routes = ["data", "normal"] if request.route == "auto" else [request.route]
    if request.engine == "iterative":
        routes = ["data"]
    elif request.engine == "auto" and work.sparsity.time_stepped:
        engines, routes = ["thomas"], routes[-1:]
    plans = [
        _plan(work, request, engine, route, batch, keep)
        for engine in engines
        if engine != "frontal" or work.sparsity.on_grid
        for route in (["reduced"] if request.reduced else routes)
        for batch in (_LARGEST_BATCH, 24, 4)
        for keep in range(3, -1, -1)
    ]

    def rank(plan: BlockPlan) -> tuple[float, float]:
        # The normal equations square the condition number, so they must win by a clear margin.
        seconds = 1.1 * plan.seconds + 0.01 if plan.route == "normal" else plan.seconds
        return max(plan.peak_bytes(blocks), memory), seconds

    # Loading MKL takes a second, so it is looked for only if PARDISO wins.
    return next(p for p in sorted(plans, key=rank) if p.engine != "pardiso" or mkl_library())


def _plan(
    work: Workload, request: Request, engine: str, route: str, batch: int, keep: int
) -> BlockPlan:
    """`keep` says what stays in memory: 1 the factors, 2 also Z, 3 also the states."""
    cost = estimate(engine, work.sparsity, squared=route == "normal")
    unknowns, sources, receivers = work.sparsity.unknowns, work.sources, work.receivers
    keep_greens = keep >= 2 and route == "data" and engine != "frontal"
    keep_states = keep >= 3 and request.hessians
    column = cost.column_seconds * (1 + 6 / batch)  # each batch reads the whole factor
    sparse_column = column * (0.55 if engine == "frontal" else 1)  # its forward sweep is short
    small_solves = min(work.weight_patterns, sources) * _DENSE_SECONDS / 3

    setup, kept_numbers = cost.factor_seconds, 3 * sources * receivers
    if route == "reduced":
        each = 2 * sparse_column
    elif route == "normal":
        uneven, missing = work.uneven_receivers, receivers - work.traces_per_source
        setup += uneven * column + small_solves * missing**3
        setup += _SPARSE_PRODUCT_SECONDS * unknowns * work.sparsity.row_entries**2
        each = column * (2 if uneven else 1) + _PASS_SECONDS * unknowns * work.sparsity.row_entries
        kept_numbers += uneven**2
    else:
        setup += small_solves * work.traces_per_source**3
        kept_numbers += 4 * receivers**2
        if keep_greens:
            setup += receivers * (column + _DENSE_SECONDS * unknowns * receivers)
            each = column + _DENSE_SECONDS * unknowns * receivers
            kept_numbers += unknowns * receivers
        elif engine == "frontal":  # explicit rows of Z are needed for about a tenth of the nodes
            setup += cost.factor_seconds + 0.1 * receivers * (
                column + _DENSE_SECONDS * unknowns * receivers
            )
            each = column + sparse_column
            kept_numbers += unknowns * receivers // 10
        else:
            setup += 2 * receivers * column
            each = 3 * column

    seconds = setup * (1 if keep else 2) + sources * (each + 6 * _PASS_SECONDS * unknowns)
    kept_numbers += 2 * unknowns * sources * request.multipliers
    if keep_states:
        kept_numbers += 2 * unknowns * sources
    elif request.hessians:
        seconds += sources * each
    batch = min(batch, max(sources, receivers))
    fields = _WORKING_FIELDS + (_KRYLOV_FIELDS if engine == "iterative" else 0)
    return BlockPlan(
        engine,
        route,
        work.sparsity.shape if work.sparsity.on_grid else None,
        batch,
        keep_greens,
        keep_states,
        keep_factors=keep >= 1,
        seconds=seconds,
        kept_bytes=cost.factor_bytes + NUMBER_BYTES * kept_numbers,
        working_bytes=cost.scratch_bytes + NUMBER_BYTES * fields * unknowns * batch,
    )
