"""Split experiments into blocks for the workers: by equation first, then by source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from distwri.arrays import even_slices
from distwri.errors import InputError
from distwri.objectives.block import Block
from distwri.objectives.experiments import Experiments
from distwri.objectives.problem import Problem
from distwri.planning.capacity import PROCESS_BYTES, Capacity, gigabytes
from distwri.planning.choice import choose_setup
from distwri.planning.estimate import Estimate
from distwri.planning.request import Request
from distwri.planning.stored import holding_all_states
from distwri.planning.workload import Workload, workload_of
from distwri.wording import counted

# Timed. The coordinator sends the model to each busy worker and takes its sums back, one at a time.
_MESSAGE_SECONDS = 5e-3
_MESSAGE_BYTES_PER_SECOND = 5e8
_FEW_WORKERS = 16  # up to here the traffic is within the error of the blocks' estimates
_MOVING_SPREAD = 4  # a set's receivers over one source's; past this, smaller blocks have fewer
_MOST_DOUBLINGS = 7  # of such a spread's blocks, beyond one for each worker
_ROUTE_WORDS = {"data": "data-space route", "normal": "normal equations", "reduced": "no penalty"}


@dataclass(frozen=True)
class Split:
    parts: int  # blocks for each set of experiments
    estimates: dict[int, Estimate]  # of one block, by set
    blocks_per_worker: int

    @property
    def block_count(self) -> int:
        return self.parts * len(self.estimates)

    @property
    def seconds(self) -> float:
        return self.blocks_per_worker * max(each.seconds for each in self.estimates.values())

    @property
    def worker_bytes(self) -> float:
        peaks = (each.peak_bytes(self.blocks_per_worker) for each in self.estimates.values())
        return PROCESS_BYTES + max(peaks)

    @property
    def streams(self) -> bool:
        return any(each.setup.streams for each in self.estimates.values())

    def busy(self, workers: int) -> int:
        return min(workers, self.block_count)

    def summary(self) -> str:
        setups = [each.setup for each in self.estimates.values()]
        ways = {f"{setup.engine} engine, {_ROUTE_WORDS[setup.route]}" for setup in setups}
        blocks, memory = counted(self.block_count, "block"), gigabytes(self.worker_bytes)
        return f"{' and '.join(sorted(ways))}; {blocks}, about {memory} a worker"

    def blocks(self, experiments: Sequence[Experiments], kind: type[Block] = Block) -> list[Block]:
        return [
            kind(experiments[group].part(sources), estimate.setup, group, sources.start)
            for group, estimate in self.estimates.items()
            for sources in even_slices(len(experiments[group].data), self.parts)
        ]


def split_of(
    problem: Problem, groups: Sequence[int], request: Request, capacity: Capacity
) -> Split:
    """Return the fastest split of these sets that fits. Each block repeats a factorisation."""
    model = problem.start.ravel()
    workloads = {group: workload_of(problem.experiments[group], model) for group in groups}
    options = [
        _split(workloads, parts, request, capacity)
        for parts in _part_counts(list(workloads.values()), capacity.workers)
    ]

    def rank(option: Split) -> tuple[float, float]:
        traffic = _traffic_seconds(model.nbytes, option.busy(capacity.workers))
        return max(option.worker_bytes, capacity.memory), option.seconds + traffic

    best = min(options, key=rank)
    if best.worker_bytes > capacity.memory:
        unknowns = max(work.sparsity.unknowns for work in workloads.values())
        raise InputError(_too_large(best, unknowns, request, capacity))
    return _with_all_states(best, workloads, capacity) if request.needs.kept_states else best


def _traffic_seconds(model_bytes: int, busy_workers: int) -> float:
    exchange = _MESSAGE_SECONDS + 2 * model_bytes / _MESSAGE_BYTES_PER_SECOND
    return exchange * max(busy_workers - _FEW_WORKERS, 0)


def _too_large(split: Split, unknowns: int, request: Request, capacity: Capacity) -> str:
    room = max(capacity.memory - PROCESS_BYTES, 0) / (split.worker_bytes - PROCESS_BYTES)
    message = (
        f"the job needs about {gigabytes(split.worker_bytes)} on each worker, but each may fill "
        f"{gigabytes(capacity.memory)}; that would fit about {room * unknowns:,.0f} of its "
        f"{unknowns:,} nodes. Use a coarser grid, or fewer workers with more memory each"
    )
    if request.engine != "iterative":
        message += '; engine = "iterative" stores no factors'
    return message


def _with_all_states(split: Split, workloads: dict[int, Workload], capacity: Capacity) -> Split:
    estimates = {
        group: holding_all_states(each, workloads[group]) for group, each in split.estimates.items()
    }
    split = replace(split, estimates=estimates)
    if split.worker_bytes > capacity.memory:
        raise InputError(
            f"this method stores every state and multiplier, and needs about "
            f"{gigabytes(split.worker_bytes)} of the {gigabytes(capacity.memory)} it may fill; use "
            'method = "penalty", whose memory does not grow with the sources, or fewer of those'
        )
    return split


def _part_counts(workloads: Sequence[Workload], workers: int) -> list[int]:
    """Return the numbers of blocks for each set that are worth an estimate."""
    sets, most = len(workloads), min(work.sources for work in workloads)
    filling = workers / sets  # the parts that give each worker one block
    counts = {1, math.floor(filling), math.ceil(filling), min(math.floor(2 * filling), workers)}
    counts.add(workers // math.gcd(workers, sets))  # the fewest that share out evenly
    fewer = (2**n for n in range(workers.bit_length()))  # these leave workers idle
    counts |= {count for count in fewer if _FEW_WORKERS <= count * sets < workers}
    if any(work.receivers > _MOVING_SPREAD * work.traces_per_source for work in workloads):
        counts |= {workers * 2**n for n in range(1, _MOST_DOUBLINGS + 1)}
    return sorted({min(max(count, 1), most) for count in counts})


def _split(
    workloads: dict[int, Workload], parts: int, request: Request, capacity: Capacity
) -> Split:
    each = math.ceil(parts * len(workloads) / capacity.workers)
    shares = {group: work.share(parts) for group, work in workloads.items()}
    memory = capacity.memory - PROCESS_BYTES
    chosen = {work: choose_setup(work, request, memory, each) for work in set(shares.values())}
    return Split(parts, {group: chosen[work] for group, work in shares.items()}, each)
