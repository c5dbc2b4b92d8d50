"""Split experiments into blocks for the workers: by equation first, then by source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from distwri.arrays import Reals, even_slices
from distwri.cluster.pool import Capacity
from distwri.errors import InputError
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import Stage, request_of
from distwri.objectives.block import Block
from distwri.objectives.experiments import Experiments
from distwri.objectives.plan import BlockPlan, Request, plan_block
from distwri.objectives.workload import Workload, workload_of
from distwri.solvers.cost import NUMBER_BYTES

PROCESS_BYTES = 350 * 2**20  # a worker with its libraries loaded
# u and v as they stand, restored, stepped, on trial and in a checkpoint; two pairs of residuals.
_ALL_AT_ONCE_FIELDS = 16
# The coordinator sends the model to each busy worker and takes its sums back, one at a time.
_MESSAGE_SECONDS = 5e-3
_MESSAGE_BYTES_PER_SECOND = 5e8
_SMALL_TEAM = 16  # up to here the traffic is within the error of the blocks' estimates


@dataclass(frozen=True)
class Partition:
    parts: int  # blocks for each set of experiments
    plans: dict[int, BlockPlan]  # by set
    blocks_per_worker: int

    @property
    def seconds(self) -> float:
        return self.blocks_per_worker * max(plan.seconds for plan in self.plans.values())

    def busy(self, workers: int) -> int:
        return min(workers, self.parts * len(self.plans))

    @property
    def worker_bytes(self) -> float:
        peaks = (plan.peak_bytes(self.blocks_per_worker) for plan in self.plans.values())
        return PROCESS_BYTES + max(peaks)

    def summary(self) -> str:
        routes = {"data": "data-space route", "normal": "normal equations", "reduced": "no penalty"}
        ways = {f"{plan.engine} engine, {routes[plan.route]}" for plan in self.plans.values()}
        blocks = self.parts * len(self.plans)
        return (
            f"{' and '.join(sorted(ways))}; {blocks} block{'s' * (blocks > 1)}, "
            f"about {gigabytes(self.worker_bytes)} a worker"
        )

    def blocks(self, experiments: Sequence[Experiments], kind: type[Block] = Block) -> list[Block]:
        return [
            kind(experiments[group].part(sources), plan, group, sources.start)
            for group, plan in self.plans.items()
            for sources in even_slices(len(experiments[group].data), self.parts)
        ]


def partition(
    experiments: Sequence[Experiments],
    groups: Sequence[int],
    model: Reals,
    request: Request,
    capacity: Capacity,
) -> Partition:
    """Return the fastest split that fits. Each block repeats a factorisation."""
    workloads = {group: workload_of(experiments[group], model) for group in groups}
    options = [
        _split(workloads, parts, request, capacity)
        for parts in _part_counts(list(workloads.values()), capacity.workers)
    ]
    exchange = _MESSAGE_SECONDS + 2 * model.nbytes / _MESSAGE_BYTES_PER_SECOND

    def cost(option: Partition) -> tuple[float, float]:
        traffic = exchange * max(option.busy(capacity.workers) - _SMALL_TEAM, 0)
        return max(option.worker_bytes, capacity.memory), option.seconds + traffic

    best = min(options, key=cost)
    if best.worker_bytes > capacity.memory:
        unknowns = max(work.sparsity.unknowns for work in workloads.values())
        room = max(capacity.memory - PROCESS_BYTES, 0) / (best.worker_bytes - PROCESS_BYTES)
        raise InputError(
            f"the job needs about {gigabytes(best.worker_bytes)} on each worker, but each may fill "
            f"{gigabytes(capacity.memory)}; that would fit about {room * unknowns:,.0f} of its "
            f"{unknowns:,} nodes. Use a coarser grid, or fewer workers with more memory each"
            + ('; engine = "iterative" stores no factors' if request.engine != "iterative" else "")
        )
    return best


def partition_stage(
    problem: Problem, stage: Stage, capacity: Capacity, hessians: bool = False
) -> Partition:
    start, request = problem.start.ravel(), request_of(problem, math.isinf(stage.penalty), hessians)
    split = partition(problem.experiments, stage.groups, start, request, capacity)
    return (
        _holding_all_states(problem, split, capacity)
        if problem.inversion.method == "all-at-once"
        else split
    )


def _holding_all_states(problem: Problem, split: Partition, capacity: Capacity) -> Partition:
    plans = {}
    for group, plan in split.plans.items():
        unknowns, sources = problem.experiments[group].sources.shape
        held = plan.kept_bytes + _ALL_AT_ONCE_FIELDS * NUMBER_BYTES * unknowns * sources
        plans[group] = replace(
            plan, batch=sources, keep_states=True, keep_factors=True, kept_bytes=held
        )
    split = replace(split, plans=plans)
    if split.worker_bytes > capacity.memory:
        raise InputError(
            f"all-at-once stores every state and multiplier, and needs about "
            f"{gigabytes(split.worker_bytes)} of the {gigabytes(capacity.memory)} it may fill; use "
            'method = "penalty", whose memory does not grow with the sources, or fewer of those'
        )
    return split


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def _part_counts(workloads: Sequence[Workload], workers: int) -> list[int]:
    """Return the numbers of blocks for each set that are worth an estimate."""
    sets, most = len(workloads), min(work.sources for work in workloads)
    filling = workers / sets  # the parts that give each worker one block
    counts = {1, math.floor(filling), math.ceil(filling), min(math.floor(2 * filling), workers)}
    counts.add(workers // math.gcd(workers, sets))
    fewer = (2**n for n in range(workers.bit_length()))  # these leave workers idle
    counts |= {count for count in fewer if _SMALL_TEAM <= count * sets < workers}
    if any(work.receivers > 4 * work.traces_per_source for work in workloads):
        counts |= {workers * 2**n for n in range(1, 8)}  # fewer shots, fewer receivers
    return sorted({min(max(count, 1), most) for count in counts})


def _split(
    workloads: dict[int, Workload], parts: int, request: Request, capacity: Capacity
) -> Partition:
    each = math.ceil(parts * len(workloads) / capacity.workers)
    shares = {group: work.share(parts) for group, work in workloads.items()}
    memory = capacity.memory - PROCESS_BYTES
    plans = {work: plan_block(work, request, memory, each) for work in set(shares.values())}
    return Partition(parts, {group: plans[work] for group, work in shares.items()}, each)
