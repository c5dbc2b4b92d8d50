"""What each member of a shared block does in one evaluation: its work, bytes and messages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from distwri.arrays import batches, ceil_divide
from distwri.planning.engines import NUMBER_BYTES, RATES, SINGLE_BYTES
from distwri.planning.estimate import DENSE_SECONDS
from distwri.planning.fill import is_cut_diagonally
from distwri.planning.request import Request
from distwri.planning.streamed import source_columns
from distwri.planning.subtree import Subtree, subtree_of
from distwri.planning.workload import Workload
from distwri.solvers.frontal.counts import factor_operations, solve_operations
from distwri.solvers.frontal.skeleton import keeps_greens
from distwri.solvers.low_rank.front import PATCH_NODES
from distwri.solvers.shared.dealt_front import CHUNK_NODES, STRIP_NODES
from distwri.solvers.shared.dissection import Box, Window, size_of
from distwri.team import Tally, children_of

_WRAPPING_BYTES = 200  # of a small pickle with an array in it
_INDEX_BYTES, _REAL_BYTES = 8, 8
_GRADIENT_BYTES = 12  # a value and its place
_CHECKED_VECTORS = 3  # a residual, its right-hand side and its solution


@dataclass(frozen=True)
class Sharing:
    pieces: int
    copies: int = 1

    @property
    def size(self) -> int:
        return self.pieces * self.copies


ALONE = Sharing(1)


@dataclass(frozen=True)
class SharedWork:
    """For exact factors on a skeleton, or else for `whole_fields`."""

    work: Workload
    request: Request
    sharing: Sharing
    width: int  # columns at a time
    whole_fields: bool = False
    fit_steps: float = 0.0  # if ZᴴZ is applied so many times, and never formed

    def operations(self, piece: int) -> float:
        own = self._subtree(piece)
        in_joints = sum(self._in_joints(piece))
        return self._factoring(own) + self._sweeping(own) + self._descending(own) + in_joints

    def phases(self, piece: int) -> tuple[float, float, float]:
        """Seconds of factoring, sweeping and descending. After each, all wait for the slowest."""
        own, box, rates = self._subtree(piece), self._box(piece), RATES["frontal"]
        nodes = box.unknowns_in(box.own)
        joint_factoring, joint_solves = self._in_joints(piece)
        passes = 1 if self.request.reduced or self.whole_fields else 2  # with the climb
        per_operation, per_row = rates.column_per_entry / 2, rates.column_per_unknown / 2
        branch_nodes = nodes - own.skeleton_nodes
        return (
            passes * rates.factor_per_unknown * nodes
            + rates.factor_per_operation * self._factoring(own)
            + DENSE_SECONDS * joint_factoring,
            per_operation * self._sweeping(own)
            + per_row * 2 * self._sweeps * own.skeleton_nodes
            + DENSE_SECONDS * joint_solves,
            per_operation * self._descending(own) + per_row * self._descents * branch_nodes,
        )

    def traffic(self, rank: int) -> Tally:
        """What a member sends, besides the model and the gradient that it passes on."""
        pieces, piece = self.sharing.pieces, rank % self.sharing.pieces
        total = self._through_joints(piece) + self._of_fit(rank)
        borders = [self._box(each).border_size for each in range(pieces)]
        checked = [count * (_INDEX_BYTES + _CHECKED_VECTORS * NUMBER_BYTES) for count in borders]
        total += _times(2, _gathering(checked, piece))
        receivers, sources = self._batches
        agreements = 1 + sources * (2 if self.request.reduced else 1) + self.request.single
        total += _times(agreements, _gathering([0] * pieces, piece))
        sampled = [self._station_share(each) * NUMBER_BYTES for each in range(pieces)]
        if self.request.reduced:
            rows = [(sources, self.work.receivers * self._source_columns)]
        elif self.fit_steps:
            rows = [(receivers, self.work.receivers * self._receiver_columns)]
        elif self._solves == 1:  # each piece has a term of all of ZᴴZ
            rows = [(receivers, self.work.sources * self._receiver_columns)]
            gram = Tally(0, NUMBER_BYTES * self.work.receivers**2 + _WRAPPING_BYTES, 1)
            total += _times(pieces.bit_length() - 1, gram)
        else:
            counts = self.work.sources, self.work.receivers
            rows = [(receivers, count * self._receiver_columns) for count in counts]
        for times, numbers in rows:
            total += _times(times, _gathering([n * numbers / times for n in sampled], piece))
        return total

    def tally(self, rank: int) -> Tally:
        """All that a worker will count, if this block has all the workers."""
        children = len(children_of(rank, self.sharing.size))
        model = Tally(0, children * _REAL_BYTES * self.work.parameters, children)
        operations = Tally(self.operations(rank % self.sharing.pieces))
        return operations + self.traffic(rank) + model + self._of_gradient(rank)

    @property
    def gradient_path(self) -> Tally:
        """What the leader waits for, one message after another."""
        ranks = [2**n for n in range(self.sharing.pieces.bit_length() - 1)]
        ranks += [self.sharing.pieces * copy for copy in children_of(0, self.sharing.copies)]
        return sum(map(self._of_gradient, ranks), Tally())

    def joints(self, piece: int) -> list[tuple[int, Box, Box]]:
        """From the lowest up: each joint's pivots, its box, and the half that holds the piece."""
        path = self._windows[piece].path
        return [(box.unknowns_in(box.separator), box, half) for box, half in pairwise(path)][::-1]

    @cached_property
    def _windows(self) -> list[Window]:
        pieces = self.sharing.pieces
        return [Window.of(self.work.sparsity, pieces, index) for index in range(pieces)]

    def _box(self, piece: int) -> Box:
        return self._windows[piece].box

    def _subtree(self, piece: int) -> Subtree:
        work, box = self.work, self._box(piece)
        assert work.stations is not None
        columns = (work.sources + work.receivers) // self.sharing.copies
        return subtree_of(
            box,
            box.inner if self.whole_fields else work.stations,
            None if self.request.reduced else columns,
            is_cut_diagonally(work.sparsity),
        )

    @property
    def _source_columns(self) -> float:
        return source_columns(self.work, self.request) / self.sharing.copies

    @property
    def _receiver_columns(self) -> float:
        columns = self.fit_steps * self.work.sources or self.work.receivers
        return 0.0 if self.request.reduced else columns / self.sharing.copies

    @property
    def _batches(self) -> tuple[int, int]:
        columns = self._receiver_columns, self._source_columns
        receivers, sources = (ceil_divide(math.ceil(count), self.width) for count in columns)
        return receivers, sources

    @property
    def _sweeps(self) -> float:
        """Columns, each forward and back."""
        return self._solves * (self._receiver_columns + self._source_columns)

    @property
    def _solves(self) -> int:
        """For each column. Where Z is kept, a product with it takes the place of the other."""
        is_formed = not (self.request.reduced or self.whole_fields or self.fit_steps)
        is_kept = keeps_greens(self.work.receivers, self.width, self.sharing.copies)
        return 1 if is_formed and is_kept else 2

    @property
    def _descents(self) -> float:
        return (2 if self.request.reduced else 3) * self._source_columns

    def _factoring(self, own: Subtree) -> float:
        return own.factoring + (0 if self.request.reduced else own.climbing)

    def _sweeping(self, own: Subtree) -> float:
        receivers, sources = (count * self.sharing.copies for count in self._batches)
        at_stations = own.station_sweep + own.station_inverses
        multiplier = at_stations + own.skeleton_sweep
        if self.request.reduced:  # a station's fronts are loaded in only one of the batches
            return self._source_columns * (at_stations / sources + own.skeleton_sweep + multiplier)
        state = own.masses + 2 * own.skeleton_sweep + own.skeleton_inverses
        gram = at_stations / receivers + own.masses + 2 * own.skeleton_sweep + at_stations
        if self._solves == 1:
            multiplier = own.skeleton_nodes * self.work.receivers
            gram = at_stations + own.skeleton_sweep + own.masses + multiplier
        return self._receiver_columns * gram + self._source_columns * (multiplier + state)

    def _descending(self, own: Subtree) -> float:
        return self._descents * own.branch_sweep

    def _in_joints(self, piece: int) -> tuple[float, float]:
        """The operations of factoring, and of solving."""
        factoring = solving = 0.0
        for level, (pivots, box, _) in enumerate(self.joints(piece)):
            holders = 2 ** (level + 1) * self.sharing.copies
            solving += self._sweeps * solve_operations(pivots, box.border_size) / 2 ** (level + 1)
            if self.whole_fields:
                factoring += factor_operations(pivots, box.border_size)
                continue
            for size, later in _chunks(pivots, box.border_size):
                dealt = size * (size * later + triangle_entries(later, STRIP_NODES))
                factoring += size**3 / 2 + dealt / holders
        return factoring, solving

    def _through_joints(self, piece: int) -> Tally:
        number = SINGLE_BYTES if self.request.single or self.whole_fields else NUMBER_BYTES
        total, solves = Tally(), self._solves * sum(self._batches)
        for level, (pivots, box, half) in enumerate(self.joints(piece)):
            border, both = half.border_size, sum(each.border_size for each in box.halves)
            holders = 2 ** (level + 1) * self.sharing.copies
            update = triangle_entries(border) if self.whole_fields else border**2 / holders
            size = number * (update + self._sweeps * both / 2 ** (level + 1))
            size += 2 * _INDEX_BYTES * border
            if level == 0:  # the matrix's entries on a separator, above the diagonal
                on_plane = (self.work.sparsity.row_entries / 3 + 1) / 2
                size += on_plane * border * (2 * _INDEX_BYTES + number)
            messages = 1 + 2 * solves
            total += Tally(0, round(size) + _WRAPPING_BYTES * messages, messages)
            for chunk, later in () if self.whole_fields else _chunks(pivots, box.border_size):
                for rows in filter(None, (chunk, later)):
                    total += _gathering([number * chunk * rows / holders] * holders, 0)
        return total

    def _of_fit(self, rank: int) -> Tally:
        work, (pieces, copies) = self.work, (self.sharing.pieces, self.sharing.copies)
        traces = NUMBER_BYTES * work.sources * work.traces
        total = _gathering([0] * copies, rank // pieces)  # the checks
        if self.request.reduced or self.fit_steps:
            return total + _gathering([2 * traces / copies] * copies, rank // pieces)
        products = (traces + NUMBER_BYTES * work.receivers**2) / copies
        total += _gathering([products] * copies, rank // pieces)
        return total + _gathering([traces / self.sharing.size] * self.sharing.size, rank)

    def _of_gradient(self, rank: int) -> Tally:
        if not rank:
            return Tally()
        copy, piece = divmod(rank, self.sharing.pieces)
        below = range(piece, piece + (1 if copy else piece & -piece))
        nodes = sum(size_of(self._box(each).own) for each in below)
        share = nodes / self.work.sparsity.nodes
        return Tally(0, round(_GRADIENT_BYTES * share * self.work.parameters), 1)

    def _station_share(self, piece: int) -> float:
        assert self.work.stations is not None
        pairs = zip(self._box(piece).own, self.work.stations, strict=True)
        shared = (range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        return size_of(tuple(shared)) / size_of(self.work.stations)


def triangle_entries(nodes: int, strip: int = PATCH_NODES) -> float:
    """Held in strips, which reach a little below the diagonal."""
    return nodes * (nodes + nodes / max(ceil_divide(nodes, strip), 1)) / 2


def _chunks(pivots: int, border: int) -> list[tuple[int, int]]:
    """Of an exact joint: each one's pivots, and the nodes after them."""
    parts = batches(pivots, CHUNK_NODES)
    return [(each.stop - each.start, pivots + border - each.stop) for each in parts]


def _gathering(sizes: Sequence[float], rank: int) -> Tally:
    """What one member sends while a team gathers values of these sizes."""
    total, known = Tally(), 1
    while known < len(sizes):
        count = min(known, len(sizes) - known)
        size = sum(sizes[(rank + step) % len(sizes)] for step in range(count))
        total += Tally(0, round(size) + _WRAPPING_BYTES, 1)
        known += count
    return total


def _times(count: int, tally: Tally) -> Tally:
    return Tally(count * tally.operations, count * tally.bytes_sent, count * tally.messages)
