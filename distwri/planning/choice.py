"""Choose how to solve a block: engine, route, batch size, and what stays in memory."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from distwri.errors import InputError
from distwri.objectives.setup import SolverSetup
from distwri.planning.estimate import LARGEST_BATCH, SMALLEST_BATCH, Estimate
from distwri.planning.request import Hessians, Request
from distwri.planning.stored import stored_estimate
from distwri.planning.streamed import also_keeping_states, streamed_estimate
from distwri.planning.workload import Workload
from distwri.solvers.pardiso import mkl_library

_BATCHES = (LARGEST_BATCH, 24, SMALLEST_BATCH)
_STREAM_WIDTHS = (120, 48, 12)  # the widest still keeps a branch's rows in the cache
# The normal equations square the condition number, so they must win by a clear margin.
_NORMAL_MARGIN, _NORMAL_MARGIN_SECONDS = 1.1, 0.01


def choose_setup(work: Workload, request: Request, memory: float, blocks: int) -> Estimate:
    """Return the fastest way in which `blocks` such blocks fit in `memory`, else the smallest."""
    _require_usable_engine(work, request)
    options = list(_options(work, request))

    def rank(option: Estimate) -> tuple[float, float]:
        seconds = option.seconds
        if option.setup.route == "normal":
            seconds = _NORMAL_MARGIN * seconds + _NORMAL_MARGIN_SECONDS
        return max(option.peak_bytes(blocks), memory), seconds

    # Loading MKL takes a second, so it is looked for only if PARDISO wins.
    ranked = sorted(options, key=rank)
    best = next(each for each in ranked if each.setup.engine != "pardiso" or mkl_library())
    if request.needs.hessians is Hessians.ON_REQUEST and best.setup.streams:
        roomy = also_keeping_states(best, work)
        return roomy if roomy.peak_bytes(blocks) <= memory else best
    return best


def _require_usable_engine(work: Workload, request: Request) -> None:
    if request.engine == "frontal" and not work.sparsity.on_grid:
        raise InputError(
            'engine "frontal" serves only the built-in frequency-domain equations; use "auto"'
        )
    if request.engine == "pardiso" and mkl_library() is None:
        raise InputError('engine "pardiso" needs Intel MKL, which is not installed; use "auto"')
    if (request.engine, request.route) == ("iterative", "normal"):
        raise InputError('engine "iterative" works on the data-space route; use route = "auto"')


def _options(work: Workload, request: Request) -> Iterator[Estimate]:
    # Streaming would only add to the work of a method that needs the whole fields at every step.
    may_stream = request.needs.hessians is not Hessians.EVERY_STEP
    for engine, route in product(_engines(work, request), _routes(work, request)):
        if may_stream and engine == "frontal" and route != "normal":
            for width, keep_factors in product(_STREAM_WIDTHS, (True, False)):
                yield streamed_estimate(work, request, width, keep_factors)
        else:
            for setup in _stored_setups(work, request, engine, route):
                yield stored_estimate(work, setup, request.needs)


def _engines(work: Workload, request: Request) -> list[str]:
    if request.engine != "auto":
        return [request.engine]
    if work.sparsity.time_stepped:
        return ["thomas"]
    return ["frontal", "pardiso", "superlu"] if work.sparsity.on_grid else ["pardiso", "superlu"]


def _routes(work: Workload, request: Request) -> list[str]:
    if request.reduced:
        return ["reduced"]
    if request.route != "auto":
        return [request.route]
    if request.engine == "iterative":
        return ["data"]
    return ["normal"] if _engines(work, request) == ["thomas"] else ["data", "normal"]


def _stored_setups(
    work: Workload, request: Request, engine: str, route: str
) -> Iterator[SolverSetup]:
    """For each batch size, give up in turn the states, Z, and the factors."""
    for batch in _BATCHES:
        roomiest = SolverSetup(
            engine,
            route,
            work.sparsity.shape if work.sparsity.on_grid else None,
            batch,
            keep_greens=route == "data" and engine != "frontal",
            keep_states=request.needs.hessians is not Hessians.NEVER,
        )
        yield roomiest
        yield replace(roomiest, keep_states=False)
        yield replace(roomiest, keep_states=False, keep_greens=False)
        yield replace(roomiest, keep_states=False, keep_greens=False, keep_factors=False)
