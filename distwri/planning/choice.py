"""Choose how to solve a block: engine, route, batch size, and what stays in memory."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from distwri.errors import InputError
from distwri.objectives.setup import SolverSetup
from distwri.planning.estimate import LARGEST_BATCH, SMALLEST_BATCH, Estimate, lasting_bytes
from distwri.planning.request import Hessians, Request
from distwri.planning.stored import stored_estimate
from distwri.planning.streamed import also_keeping_states, stream_estimate
from distwri.planning.workload import Workload
from distwri.solvers.pardiso import mkl_library

_BATCHES = (LARGEST_BATCH, 24, SMALLEST_BATCH)
_STREAM_WIDTHS = {
    "frontal": (120, 48, 12),  # the widest still keeps a branch's rows in the cache
    "low-rank": (56, 24, 8),  # timed: wider ones take more memory, and little less time
}
_WIDEST_FOR_PIECE = 256  # timed: no slower than the usual, and each batch costs dozens of messages
_LOW_RANK_UNKNOWNS = 40_000  # in 3-D; fewer leave next to nothing to compress
# The normal equations square the condition number, so they must win by a clear margin.
_NORMAL_MARGIN, _NORMAL_MARGIN_SECONDS = 1.1, 0.01
_MOST_SLOWING, _BEARABLE_SECONDS = 100, 86_400  # of an evaluation
_APPLIED_MARGIN = 1.2  # nor are the steps of an iteration known beforehand


def choose_setup(work: Workload, request: Request, memory: float, blocks: int) -> Estimate:
    """Return the fastest way in which `blocks` such blocks fit in `memory`, else the smallest."""
    _require_usable_engine(work, request)
    lasting = lasting_bytes(work)
    options = [replace(each, lasting_bytes=lasting) for each in _options(work, request)]

    def rank(option: Estimate) -> tuple[float, float]:
        seconds = option.seconds
        if option.setup.route == "normal":
            seconds = _NORMAL_MARGIN * seconds + _NORMAL_MARGIN_SECONDS
        if option.setup.applies_gram:
            seconds = _APPLIED_MARGIN * seconds + _NORMAL_MARGIN_SECONDS
        return max(option.peak_bytes(blocks), memory), seconds

    # Loading MKL takes a second, so it is looked for only if PARDISO wins.
    ranked = sorted(options, key=rank)
    best = next(each for each in ranked if each.setup.engine != "pardiso" or mkl_library())
    if best.peak_bytes(blocks) > memory and _may_iterate(work, request):
        iterative = choose_setup(work, replace(request, engine="iterative"), memory, blocks)
        is_usable = iterative.peak_bytes(blocks) <= memory and not is_hopeless(iterative, best)
        return iterative if is_usable else best
    if request.needs.hessians is Hessians.ON_REQUEST and best.setup.streams:
        roomy = also_keeping_states(best, work)
        return roomy if roomy.peak_bytes(blocks) <= memory else best
    return best


def is_hopeless(iterative: Estimate, direct: Estimate) -> bool:
    """It solves each source anew, which for many of them would take months."""
    return iterative.seconds > max(_MOST_SLOWING * direct.seconds, _BEARABLE_SECONDS)


def _require_usable_engine(work: Workload, request: Request) -> None:
    if request.engine == "frontal" and not (work.sparsity.on_grid or work.sparsity.symmetric):
        raise InputError(
            'engine "frontal" needs a matrix that is symmetric for every model; use "auto"'
        )
    if request.engine == "low-rank" and not work.sparsity.on_grid:
        raise InputError(
            'engine "low-rank" serves only the built-in frequency-domain equations; use "auto"'
        )
    if request.engine == "pardiso" and mkl_library() is None:
        raise InputError('engine "pardiso" needs Intel MKL, which is not installed; use "auto"')
    waves = "elastic" if work.sparsity.span > 1 else "anisotropic"
    if work.sparsity.is_wide and request.engine == "iterative":
        raise InputError(f'engine "iterative" converges too slowly for {waves} waves; use "auto"')
    if work.sparsity.is_wide and request.route == "normal":
        raise InputError(
            f'route "normal" takes too much memory and accuracy for {waves} waves; use "auto"'
        )
    if request.engine in ("iterative", "low-rank") and request.route == "normal":
        raise InputError(
            f'engine "{request.engine}" works on the data-space route; use route = "auto"'
        )


def _is_large_cube(work: Workload) -> bool:
    sparsity = work.sparsity
    return sparsity.on_grid and len(sparsity.shape) == 3 and sparsity.unknowns >= _LOW_RANK_UNKNOWNS


def _may_iterate(work: Workload, request: Request) -> bool:
    """As a last resort. In 2-D a factor takes little more memory than the preconditioner."""
    is_open = request.engine == "auto" and request.route != "normal"
    return is_open and _is_large_cube(work) and not work.sparsity.is_wide


def _options(work: Workload, request: Request) -> Iterator[Estimate]:
    # Streaming would only add to the work of a method that needs the whole fields at every step.
    may_stream = request.needs.hessians is not Hessians.EVERY_STEP
    for engine, route in product(engines_for(work, request), _routes(work, request)):
        if engine == "low-rank" and route == "normal":
            continue
        streams = engine == "frontal" or (engine == "low-rank" and request.single)
        if may_stream and streams and route != "normal":
            # A stream has no use for old factors, and those of many apertures would fill memory.
            keeping = (True, False) if work.apertures == 1 else (False,)
            applying = (False,) if request.reduced else (False, True)
            wider = [_WIDEST_FOR_PIECE] if request.for_piece and engine == "frontal" else []
            for options in product([*wider, *_STREAM_WIDTHS[engine]], keeping, applying):
                yield stream_estimate(work, request, engine, *options)
        else:
            for setup in _stored_setups(work, request, engine, route):
                yield stored_estimate(work, setup, request.needs)


def engines_for(work: Workload, request: Request) -> list[str]:
    if request.engine != "auto":
        return [request.engine]
    if work.sparsity.time_stepped:
        return ["thomas"]
    if _is_large_cube(work):
        return ["frontal", "low-rank", "pardiso", "superlu"]
    if work.sparsity.on_grid or work.sparsity.fill:
        return ["frontal", "pardiso", "superlu"]
    return ["pardiso", "superlu"]


def _routes(work: Workload, request: Request) -> list[str]:
    if request.reduced:
        return ["reduced"]
    if request.route != "auto":
        return [request.route]
    if request.engine == "iterative" or work.sparsity.is_wide or work.spread is not None:
        return ["data"]
    return ["normal"] if engines_for(work, request) == ["thomas"] else ["data", "normal"]


def _stored_setups(
    work: Workload, request: Request, engine: str, route: str
) -> Iterator[SolverSetup]:
    """For each batch size, give up in turn the states, Z, and the factors."""
    for batch in _BATCHES:
        roomiest = SolverSetup(
            engine,
            route,
            work.sparsity.grid,
            batch,
            keep_greens=route == "data" and engine != "frontal",
            keep_states=request.needs.hessians is not Hessians.NEVER,
        )
        yield roomiest
        yield replace(roomiest, keep_states=False)
        yield replace(roomiest, keep_states=False, keep_greens=False)
        yield replace(roomiest, keep_states=False, keep_greens=False, keep_factors=False)
