"""The cost of an evaluation that keeps no field: on a skeleton, or with low-rank factors."""

import math
from dataclasses import replace

from distwri.objectives.setup import SolverSetup
from distwri.planning.engines import NUMBER_BYTES, EngineCost, engine_cost, low_rank_cost
from distwri.planning.estimate import (
    DENSE_SECONDS,
    GRAM_ARRAYS,
    LARGEST_BATCH,
    SMALLEST_BATCH,
    TRACE_ARRAYS,
    WORKING_FIELDS,
    Estimate,
    batch_overhead,
    cholesky_seconds,
    field_bytes,
    state_bytes,
)
from distwri.planning.fill import fill_of
from distwri.planning.request import Request
from distwri.planning.workload import Workload
from distwri.solvers.low_rank.whole_fields import GREENS_WIDTHS

_SINGLE_SHARE = 0.6  # timed: of what double precision takes
_LONG_SECONDS = 5.0  # shorter evaluations have no product that is worth the threads of BLAS
# Timed on meshes: what a user's equation adds to a stream, in all and for each of its matrix's
# entries. Its derivative is sorted and checked, and its unknowns lie scattered in memory.
_MESH_SECONDS, _MESH_ENTRY_SECONDS = 4e-3, 1.5e-7
_ELEMENT_ENTRY_SECONDS = 1.5e-8  # timed: to assemble and check a matrix of elements, for each entry
_SKELETON_DEPTH = 20  # nodes, from the face that holds the stations
# The skeleton holds the widest fronts, so its share of the factor is that of the nodes to a power.
_FACTOR_SHARE_POWER_2D, _FACTOR_SHARE_POWER_3D = 0.6, 0.2
_RESPONSE_NUMBERS = 1.5  # that the pass up the tree keeps, for each entry of the branches' factor
_SURPLUS_SOURCES = 1.2  # times the receivers; past this, mixing them down to that many saves time
_SVD_OPERATIONS = 8  # multiply-adds, for each entry of a matrix and each singular value
_SKELETON_FIELDS = 3  # u, v and a load
_FIT_ARRAYS = 6  # (K, L) arrays that the fit on the receivers works with
_ITERATION_ARRAYS = 24  # and the same for each batch, where it iterates
_FRESH_MEMORY_SHARE = 0.1  # timed: of a factorisation, if it finds no buffers to fill
# Timed: a step of the fit for each trace; a tap between traces and receivers, once and in a row of
# ZᴴZ; and an entry of a source's own Cholesky factor, in a solve with it.
_STEP_SECONDS, _TAP_SECONDS, _GATHER_SECONDS, _READ_SECONDS = 2e-7, 3e-9, 7e-10, 4e-9
_MISFIT_STEPS = 8  # counted, for the phase misfit with estimated sources
_STEPS_PER_DIGIT, _SINGLE_DIGITS, _DOUBLE_DIGITS = 0.8, 5, 11
_WIDTH_BESIDE_GREENS = 40  # narrower batches make up for some of the memory that Z takes
_POINT_LOAD_SHARE = 0.8  # of a low-rank solve: the fronts above a surface hold most of the factor
# A partial Gram matrix takes about this many columns for each source, and one for every few nodes
# along the receivers' face, which is about one for each wave that can travel along it.
_BASIS_PER_SOURCE, _NODES_PER_WAVE = 5, 5
_SIDE_BYTES = 2**27  # for the whole fields of a streaming block's other calls


def stream_estimate(
    work: Workload,
    request: Request,
    engine: str,
    width: int,
    keep_factors: bool,
    applies_gram: bool = False,
) -> Estimate:
    """For `width` sources at a time, on the frontal or the low-rank engine."""
    setup = SolverSetup(
        engine,
        "reduced" if request.reduced else "data",
        work.sparsity.grid,
        batch=0,
        keep_factors=keep_factors,
        stream_width=min(width, max(work.sources, work.receivers)),
        compression=request.compression if _compresses(work, request) else None,
        partial_gram=not applies_gram and _partial_gram_pays(work, request, width),
        applies_gram=applies_gram,
    )
    traces, at_once = work.sources * work.traces, min(setup.stream_width, work.sources)
    if (request.reduced and setup.compression is None) or applies_gram:
        dense_numbers = _ITERATION_ARRAYS * at_once * max(work.traces, work.receivers) + 2 * traces
    else:
        dense_numbers = _FIT_ARRAYS * work.sources * max(work.traces, work.receivers)
        dense_numbers += (not request.reduced) * GRAM_ARRAYS * work.receivers**2
    on_receivers = Estimate(
        setup,
        _dense_seconds(work, request, setup),
        NUMBER_BYTES * TRACE_ARRAYS * traces * (work.spread is None),
        NUMBER_BYTES * dense_numbers,
    )
    with_solves = _with_skeleton if engine == "frontal" else _with_low_rank_factors
    return with_solves(on_receivers, work, request, width)


def fit_steps(request: Request) -> float:
    """Of conjugate gradients, where ZᴴZ is only applied."""
    digits = _SINGLE_DIGITS if request.single else _DOUBLE_DIGITS
    return _STEPS_PER_DIGIT * digits * math.sqrt(1 + 1 / request.penalty)


def gram_columns(work: Workload, request: Request, setup: SolverSetup) -> float:
    """The solves that go into ZᴴZ, if it has a penalty."""
    if setup.applies_gram:
        return work.sources * (1 + 2 * fit_steps(request))
    return _partial_gram_columns(work) if setup.partial_gram else 2 * work.receivers


def _with_skeleton(fit: Estimate, work: Workload, request: Request, width: int) -> Estimate:
    setup, engine = fit.setup, engine_cost("frontal", work.sparsity)
    of_nodes, of_factor = _skeleton_shares(work)
    solving = _sparse_seconds(work, request, width, engine, of_factor, setup)
    seconds = fit.seconds + solving
    if not setup.keep_factors:
        seconds += _FRESH_MEMORY_SHARE * engine.factor_seconds
    if not work.sparsity.on_grid:
        seconds += _MESH_SECONDS + _MESH_ENTRY_SECONDS * work.sparsity.entries
    if work.sparsity.span > 1:
        seconds += _ELEMENT_ENTRY_SECONDS * work.sparsity.entries

    side_batch = int(_SIDE_BYTES // field_bytes(work, WORKING_FIELDS))
    batch = min(max(side_batch, SMALLEST_BATCH), LARGEST_BATCH)
    columns = (_SKELETON_FIELDS + request.needs.carries_residuals) * setup.stream_width
    rows = of_nodes * work.sparsity.unknowns
    branch_entries = (1 - of_factor) * fill_of(work.sparsity, squared=False).entries
    response_bytes = 0 if request.reduced else NUMBER_BYTES * _RESPONSE_NUMBERS * branch_entries
    return Estimate(
        replace(setup, batch=batch, threaded_blas=seconds >= _LONG_SECONDS),
        seconds,
        fit.kept_bytes + engine.factor_bytes + response_bytes,
        fit.working_bytes + engine.scratch_bytes + NUMBER_BYTES * rows * columns,
    )


def _with_low_rank_factors(fit: Estimate, work: Workload, request: Request, width: int) -> Estimate:
    """In single precision, with u and v whole."""
    setup, engine = fit.setup, low_rank_cost(work.sparsity)
    columns, greens = 2.0 * source_columns(work, request), 0
    if setup.partial_gram or setup.applies_gram:
        columns += gram_columns(work, request, setup)
    elif not request.reduced or _compresses(work, request):
        if request.reduced or work.receivers > GREENS_WIDTHS * width:
            columns += work.receivers * (1 if request.reduced else 2)
        else:  # Z gives both ZᴴZ and v
            columns, greens = columns / 2 + work.receivers, work.receivers
            width = min(width, max(_WIDTH_BESIDE_GREENS, math.ceil(greens / GREENS_WIDTHS)))
            setup = replace(setup, stream_width=min(setup.stream_width, width))
    solves = _POINT_LOAD_SHARE * batch_overhead(width) * columns * engine.column_seconds

    batch = max(setup.stream_width // WORKING_FIELDS, 1)  # in double, as much memory as a stream
    held = greens + (2 + request.needs.carries_residuals) * setup.stream_width
    fields = field_bytes(work, held) / 2
    return Estimate(
        replace(setup, batch=batch, threaded_blas=True),
        fit.seconds + engine.factor_seconds * (1 if setup.keep_factors else 2) + solves,
        fit.kept_bytes + engine.factor_bytes,
        max(engine.scratch_bytes, fit.working_bytes + fields),
    )


def also_keeping_states(streamed: Estimate, work: Workload) -> Estimate:
    """Evaluations still stream. The first Hessian product at a model keeps its whole fields."""
    batch = min(LARGEST_BATCH, work.sources)
    return Estimate(
        replace(streamed.setup, batch=batch, keep_states=True, keep_factors=True),
        streamed.seconds,
        streamed.kept_bytes + state_bytes(work),
        streamed.working_bytes + field_bytes(work, WORKING_FIELDS * batch),
    )


def _skeleton_shares(work: Workload) -> tuple[float, float]:
    """Of the unknowns and of the factor: as measured, or with the stations on one face."""
    shape = work.sparsity.shape
    of_nodes = min(_SKELETON_DEPTH / min(shape), 1.0)
    power = _FACTOR_SHARE_POWER_2D if len(shape) < 3 else _FACTOR_SHARE_POWER_3D
    return work.skeleton or (of_nodes, of_nodes**power)


def _sparse_seconds(
    work: Workload,
    request: Request,
    width: int,
    engine: EngineCost,
    share: float,
    setup: SolverSetup,
) -> float:
    """The skeleton holds this `share` of the factor, and the branches the rest."""
    columns = source_columns(work, request)
    once, sweeps, descents = engine.factor_seconds, 2.0 * columns, 2 * columns  # for u and v
    if not request.reduced:
        once += (1 - share) * engine.factor_seconds  # the pass up the tree
        sweeps += gram_columns(work, request, setup)
        descents += columns  # u also answers to v
    elif _compresses(work, request):
        sweeps += work.receivers  # for the responses, which must come before any state
    sweep = share * engine.column_seconds
    descent = (1 - share) * engine.column_seconds / 2  # a solve's second half
    solves = sweeps * sweep + descents * descent
    return (once + batch_overhead(width) * solves) * (_SINGLE_SHARE if request.single else 1)


def _basis_size(work: Workload) -> float:
    face = sorted(work.sparsity.shape)[1:]
    waves = work.sparsity.components * math.prod(side / _NODES_PER_WAVE for side in face)
    return _BASIS_PER_SOURCE * work.sources + waves


def _partial_gram_columns(work: Workload) -> float:
    """Two solves for each column of the basis, as few at a time as there are sources."""
    return work.sources + 2 * _basis_size(work) * batch_overhead(work.sources)


def _partial_fit_seconds(work: Workload) -> float:
    """Each round solves for each set of weights anew, with a basis of half the size on average."""
    size = _basis_size(work)
    rounds, patterns = size / work.sources, min(work.weight_patterns, work.sources)
    return DENSE_SECONDS * rounds * work.receivers * size * (patterns * size / 4 + 4 * work.sources)


def _partial_gram_pays(work: Workload, request: Request, width: int) -> bool:
    if request.reduced or request.for_piece or not request.least_squares or work.spread:
        return False
    if work.sources > width:
        return False
    fewer_solves = _partial_gram_columns(work) < work.receivers  # by half
    return fewer_solves and _partial_fit_seconds(work) < 2 * cholesky_seconds(work, work.receivers)


def _dense_seconds(work: Workload, request: Request, setup: SolverSetup) -> float:
    """The small problem on the receivers, and the compression of its residuals."""
    if setup.partial_gram:
        return _partial_fit_seconds(work)
    traces, taps = work.sources * work.traces, 0.0 if work.spread is None else work.spread.taps
    seconds = 2 * _TAP_SECONDS * taps * traces
    if _compresses(work, request):
        operations = _SVD_OPERATIONS * source_columns(work, request) * work.sources * work.receivers
        seconds += DENSE_SECONDS * operations
    if setup.applies_gram:
        return seconds + fit_steps(request) * traces * (_STEP_SECONDS + 2 * _TAP_SECONDS * taps)
    steps = 1 if request.least_squares else _MISFIT_STEPS
    seconds += steps * _STEP_SECONDS * traces
    if request.reduced:
        return seconds
    patterns = min(work.weight_patterns, work.sources)
    seconds += steps * (DENSE_SECONDS * work.sources * work.receivers**2)
    seconds += steps * patterns * _READ_SECONDS * work.traces_per_source**2
    seconds += _GATHER_SECONDS * taps * traces * (work.receivers + work.traces)
    return seconds + cholesky_seconds(work, work.traces_per_source)


def _compresses(work: Workload, request: Request) -> bool:
    if request.needs.carries_residuals:
        return False
    return request.compression > 0 or work.sources > _SURPLUS_SOURCES * work.receivers


def source_columns(work: Workload, request: Request) -> int:
    return min(work.sources, work.receivers) if _compresses(work, request) else work.sources
