"""One way to solve a block, with its cost; and the costs that all the ways share."""

from dataclasses import dataclass

from distwri.objectives.setup import SolverSetup
from distwri.planning.engines import NUMBER_BYTES
from distwri.planning.workload import Workload

DENSE_SECONDS = 2e-10  # timed: one complex multiply-add in a dense product
LARGEST_BATCH = 64  # timed: wider batches solve no faster
SMALLEST_BATCH = 4
WORKING_FIELDS = 4  # (N, batch) arrays alive at once: state, multiplier and a solver's copies
TRACE_ARRAYS = 3  # (K, L) arrays that a block keeps: data, weights and responses
GRAM_ARRAYS = 4  # (L, L) arrays: ZᴴZ, its weighted part, a Cholesky factor and a copy

_TRACE_BYTES, _TAP_BYTES = 100, 12  # its place, data, weights and response; a value and an index
_SET_UP_BYTES, _PATTERN_BYTES = 350, 6  # for each unknown, its tree and maps; and for each entry
_FACTOR_READ_COLUMNS = 6  # timed: reading the factor once costs as much as this many columns


@dataclass(frozen=True)
class Estimate:
    setup: SolverSetup
    seconds: float  # for one evaluation
    kept_bytes: float  # between calls
    working_bytes: float  # more, during a call
    message_seconds: float = 0.0  # the part of `seconds` that a shared block spends on them
    lasting_bytes: float = 0.0  # that a block holds even if it frees its factors

    def peak_bytes(self, blocks: int) -> float:
        """The memory of a worker that holds this many such blocks."""
        resident = blocks if self.setup.keep_factors else 1
        return blocks * self.lasting_bytes + resident * self.kept_bytes + self.working_bytes


def batch_overhead(batch: int) -> float:
    """The factor by which a solve is slowed, since each batch reads the whole factor."""
    return 1 + _FACTOR_READ_COLUMNS / batch


def cholesky_seconds(work: Workload, size: float) -> float:
    """For one dense system of this size for each distinct set of trace weights."""
    return min(work.weight_patterns, work.sources) * DENSE_SECONDS / 3 * size**3


def lasting_bytes(work: Workload) -> float:
    """Of a block of a moving spread, which has many: its traces, taps and set-up."""
    if (spread := work.spread) is None:
        return 0.0
    traces = work.sources * spread.traces * (_TRACE_BYTES + _TAP_BYTES * spread.taps)
    return traces + _SET_UP_BYTES * work.sparsity.unknowns + _PATTERN_BYTES * work.sparsity.entries


def field_bytes(work: Workload, columns: float) -> float:
    return NUMBER_BYTES * work.sparsity.unknowns * columns


def state_bytes(work: Workload) -> float:
    """Of u and v for every source."""
    return field_bytes(work, 2 * work.sources)
