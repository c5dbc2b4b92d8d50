"""The ways in which workers can share one factorisation, and what each would cost."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from distwri.planning.capacity import Link
from distwri.planning.choice import choose_setup, engines_for
from distwri.planning.engines import NUMBER_BYTES, SINGLE_BYTES, low_rank_shares
from distwri.planning.estimate import DENSE_SECONDS, Estimate, cholesky_seconds
from distwri.planning.member_work import ALONE, SharedWork, Sharing, triangle_entries
from distwri.planning.request import Request
from distwri.planning.streamed import fit_steps
from distwri.planning.workload import Workload
from distwri.solvers.checked import SHARED_ENGINES
from distwri.solvers.low_rank.front import CHUNK_NODES
from distwri.solvers.shared.dissection import Window, size_of

_MOST_PIECES = 64
_SMALLER_TEAMS = 16, 64, 256  # that are tried too, since idle workers cost nothing
_FEWEST_CELLS = 3  # or elements, along a box's every side
_SAMPLED_MEMBERS = 16  # whose traffic is worked out
# Timed: what each member repeats whatever its piece, for a call and for each of the model's nodes.
_CALL_SECONDS, _PARAMETER_SECONDS = 3e-3, 2e-8
_MODEL_ARRAYS = 12  # that a member holds whole: copies of the model, gradients and slopes


def ways_to_share(
    workloads: Sequence[Workload], request: Request, workers: int
) -> list[tuple[int, Sharing]]:
    """Return those that are worth an estimate, each with its number of blocks for each set."""
    if request.route == "normal" or not all(_engines(work, request) for work in workloads):
        return []
    ways, sources, pieces = set(), min(work.sources for work in workloads), 2
    totals = [workers, *(count for count in _SMALLER_TEAMS if count < workers)]
    while pieces <= min(workers, _MOST_PIECES) and all(_divides(w, pieces) for w in workloads):
        # Workers beyond the pieces take either copies of them, or blocks of their own.
        for busy, teams in product(totals, (1, sum(work.apertures for work in workloads))):
            count = min(max(busy // (pieces * teams), 1), sources)
            ways |= {(1, Sharing(pieces, count)), (count, Sharing(pieces))}
        pieces *= 2
    return sorted(ways, key=lambda way: (way[1].size, way[1].pieces, way[0]))


def member_estimate(
    work: Workload, request: Request, sharing: Sharing, memory: float, blocks: int, link: Link
) -> Estimate:
    """The time of a shared block and the memory of its largest member, with the better engine."""
    for_piece = replace(request, route="data", for_piece=True)
    options = (
        _estimate(work, replace(for_piece, engine=engine), sharing, memory, blocks, link)
        for engine in _engines(work, request)
    )
    return min(options, key=lambda each: (max(each.peak_bytes(blocks), memory), each.seconds))


def _engines(work: Workload, request: Request) -> list[str]:
    if work.stations is None or len(work.sparsity.shape) == 1:
        return []
    return [engine for engine in engines_for(work, request) if engine in SHARED_ENGINES]


def _divides(work: Workload, pieces: int) -> bool:
    """The last box is the smallest, and only sides that have been cut count."""
    box = Window.of(work.sparsity, pieces, pieces - 1).box
    sides = zip(box.inner, box.faces, strict=True)
    return all(len(nodes) >= _FEWEST_CELLS * box.span for nodes, faces in sides if any(faces))


def _estimate(
    work: Workload, request: Request, sharing: Sharing, memory: float, blocks: int, link: Link
) -> Estimate:
    compressed = request.engine == "low-rank"
    shared = SharedWork(work, request, sharing, 1, compressed)
    kept, transient = max(_joint_bytes(shared, piece) for piece in range(sharing.pieces))
    kept += 8 * _MODEL_ARRAYS * work.parameters
    local = choose_setup(_largest_piece(work, sharing), request, memory - blocks * kept, blocks)
    setup = replace(local.setup, keep_greens=False)
    steps = fit_steps(request) if setup.applies_gram else 0.0
    shared = replace(shared, width=setup.stream_width or setup.batch, fit_steps=steps)

    # The count says how the work divides. How long it takes in all is the engine's to say.
    whole = choose_setup(work, request, math.inf, 1).seconds
    seconds = whole * _arithmetic(shared) / _arithmetic(replace(shared, sharing=ALONE))
    if not setup.keep_factors:  # a piece repeats its analysis too
        seconds *= 2
    ranks = range(sharing.size - 1, -1, -math.ceil(sharing.size / _SAMPLED_MEMBERS))
    messages = max(link.seconds(t.messages, t.bytes_sent) for t in map(shared.traffic, ranks))
    messages += link.seconds(shared.gradient_path.messages, shared.gradient_path.bytes_sent)
    seconds += messages + _CALL_SECONDS + _PARAMETER_SECONDS * work.parameters
    working = max(local.working_bytes, transient)
    return Estimate(setup, seconds, local.kept_bytes + kept, working, messages, local.lasting_bytes)


def _arithmetic(shared: SharedWork) -> float:
    work, size = shared.work, shared.sharing.size
    phases = [shared.phases(piece) for piece in range(shared.sharing.pieces)]
    seconds = sum(map(max, zip(*phases, strict=True)))
    if shared.request.reduced or shared.fit_steps:
        return seconds
    own = replace(work, sources=math.ceil(work.sources / size))
    fitting = 2 * DENSE_SECONDS * own.sources * work.receivers**2
    return seconds + fitting + cholesky_seconds(own, work.traces_per_source)


def _largest_piece(work: Workload, sharing: Sharing) -> Workload:
    windows = (Window.of(work.sparsity, sharing.pieces, n) for n in range(sharing.pieces))
    box = max((window.box for window in windows), key=lambda box: size_of(box.closed()))
    shape, faces = tuple(map(len, box.inner)), tuple(map(sum, box.faces))
    return replace(work, sparsity=replace(work.sparsity, shape=shape, faces=faces))


def _joint_bytes(shared: SharedWork, piece: int) -> tuple[float, float]:
    """Of their factors, and of the largest front with its two halves and a chunk's rows."""
    kept = transient = 0.0
    for level, (pivots, box, half) in enumerate(shared.joints(piece)):
        size = pivots + box.border_size
        share = low_rank_shares(size)[0] if shared.whole_fields else 1.0
        kept += share * pivots * (min(pivots, CHUNK_NODES) / 2 + pivots / 2 + box.border_size)
        sizes = [size, *(each.border_size for each in box.halves)]
        if shared.whole_fields:
            fronts = sum(map(triangle_entries, sizes))
        else:  # its own rows of each; at first they are taken from the subtree's whole square
            fronts = sum(n**2 for n in sizes) / (2 ** (level + 1) * shared.sharing.copies)
            fronts = max(fronts, 0 if level else 2 * half.border_size**2)
        transient = max(transient, fronts + 2 * CHUNK_NODES * size)
    number = SINGLE_BYTES if shared.whole_fields else NUMBER_BYTES
    return number * kept, number * transient
