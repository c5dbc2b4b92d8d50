"""Choose how to solve a block: engine, route and batch size, by estimated time and memory."""

from dataclasses import dataclass

from distwri.errors import InputError
from distwri.objectives.workload import Workload
from distwri.solvers.cost import NUMBER_BYTES, estimate, estimate_skeleton
from distwri.solvers.pardiso import mkl_library

_LARGEST_BATCH = 64  # wider batches solve no faster
_DENSE_SECONDS = 2e-10  # for one complex multiply-add in a dense product
_SPARSE_PRODUCT_SECONDS = 3e-8  # for one multiply-add in forming AᴴA
_PASS_SECONDS = 2e-9  # to stream one number through memory
_WORKING_FIELDS = 4  # (N, batch) arrays alive at once: state, multiplier and a solver's copies
_KRYLOV_FIELDS = 8
_STREAM_WIDTHS = (120, 48, 12)  # the widest still keeps a branch's rows in the cache
_SIDE_BYTES = 2**27  # for the stored fields of a streaming block's other calls
_SINGLE_SHARE = 0.6  # of the time that double precision takes


@dataclass(frozen=True)
class Request:
    """What the job asks of the solvers."""

    engine: str = "auto"
    route: str = "auto"
    reduced: bool = False
    hessians: bool = False
    multipliers: bool = False  # one more field for each source, and two during an update
    single: bool = False
    compression: float = 0.0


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
    stream_width: int = 0  # if not zero, evaluations store no field, and take this many sources
    compression: float | None = None  # the share of the residuals that a stream may leave out

    def peak_bytes(self, blocks: int) -> float:
        """The memory of a worker that holds this many such blocks."""
        return (blocks if self.keep_factors else 1) * self.kept_bytes + self.working_bytes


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
    if not request.hessians:
        streamable = {plan.route for plan in plans if plan.engine == "frontal"} - {"normal"}
        plans = [plan for plan in plans if plan.engine != "frontal" or plan.route == "normal"] + [
            _streaming_plan(work, request, route, width, keep)
            for route in streamable
            for width in _STREAM_WIDTHS
            for keep in (True, False)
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
    small_solves = _cholesky_seconds(work)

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


def _streaming_plan(
    work: Workload, request: Request, route: str, width: int, keep_factors: bool
) -> BlockPlan:
    unknowns, sources, receivers = work.sparsity.unknowns, work.sources, work.receivers
    cost = estimate("frontal", work.sparsity, squared=False)
    skeleton, coupled = estimate_skeleton(work.sparsity), route == "data"
    compresses = request.compression > 0 or sources > 1.2 * receivers
    columns = min(sources, receivers) if compresses else sources
    sweeps = 2 * columns + receivers * (2 if coupled else compresses)

    sparse_seconds = cost.factor_seconds + coupled * skeleton.climb_seconds
    sparse_seconds += (1 + 6 / width) * (
        sweeps * skeleton.sweep_seconds + (2 + coupled) * columns * skeleton.descent_seconds
    )
    seconds = sparse_seconds * (_SINGLE_SHARE if request.single else 1)
    seconds += coupled * _cholesky_seconds(work) * work.traces_per_source**3
    seconds += _DENSE_SECONDS * sources * receivers * (2 * receivers + 8 * compresses * columns)
    width = min(width, max(sources, receivers))
    working_numbers = 3 * skeleton.rows * width + 6 * sources * receivers
    working_numbers += coupled * 4 * receivers**2
    side_batch = _SIDE_BYTES // (NUMBER_BYTES * _WORKING_FIELDS * unknowns)
    return BlockPlan(
        "frontal",
        route,
        work.sparsity.shape,
        batch=min(max(side_batch, 4), _LARGEST_BATCH),
        keep_greens=False,
        keep_states=False,
        keep_factors=keep_factors,
        seconds=seconds + (not keep_factors) * cost.factor_seconds,
        kept_bytes=cost.factor_bytes
        + coupled * skeleton.response_bytes
        + NUMBER_BYTES * 3 * sources * receivers,
        working_bytes=cost.scratch_bytes + NUMBER_BYTES * working_numbers,
        stream_width=width,
        compression=request.compression if compresses else None,
    )


def _cholesky_seconds(work: Workload) -> float:
    """For the small dense systems of all the sources, over the cube of their size."""
    return min(work.weight_patterns, work.sources) * _DENSE_SECONDS / 3
