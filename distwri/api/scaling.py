"""Measure how one evaluation's time falls with more workers, and holds with more work."""

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from operator import attrgetter

from dask.system import CPU_COUNT

from distwri.api.preparation import prepare
from distwri.cluster.dask_pool import MOST_LOCAL_WORKERS, DaskPool, LocalPool
from distwri.cluster.pool import Pool
from distwri.cluster.usage import Usage
from distwri.errors import InputError
from distwri.inversion.course import Course
from distwri.job.job import Job
from distwri.methods.evaluator import Evaluator
from distwri.objectives.moving import ExperimentSet
from distwri.planning.capacity import Capacity
from distwri.planning.forecast import FORECAST_WORKERS, Forecast, forecast
from distwri.planning.split import Split
from distwri.team import Tally

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurement:
    """One value and gradient: the evaluation of median length. The four parts sum to `seconds`."""

    workers: int
    beyond_cores: bool
    experiments: int
    blocks: int
    seconds: float
    factor_seconds: float  # a worker's mean
    solve_seconds: float  # the rest of a worker's mean time
    waiting_seconds: float  # from that mean to the slowest worker
    transfer_seconds: float  # all else: messages, Dask's scheduling, the coordinator's sums
    bytes_moved: int
    peak_bytes: int  # on the largest worker
    speed_up: float = 1.0  # in work done each second, over the fewest workers
    efficiency: float = 1.0


@dataclass(frozen=True)
class Scaling:
    measured: dict[str, list[Measurement]]  # "strong" and "weak"
    predicted: list[Forecast]  # of strong scaling, from the fewest workers' times alone


def measure_scaling(
    job: Job,
    counts: Sequence[int],
    repeats: int = 5,
    threads: int = 1,
    scheduler: str | None = None,
) -> Scaling:
    """Strong scaling keeps the job; weak scaling repeats its frequencies as workers are added."""
    counts, course = sorted(set(counts)), prepare(job).with_data().course
    if (
        not counts
        or counts[0] < 1
        or (counts[-1] > MOST_LOCAL_WORKERS and not scheduler)
        or min(repeats, threads) < 1
    ):
        raise InputError(
            f"worker counts must be from 1 to {MOST_LOCAL_WORKERS}; repeats and threads at least 1"
        )
    if not course.needs.workers:
        raise InputError(f"{job.inversion.method} uses no workers, so it has no scaling to measure")
    sets = course.problem.experiments

    def pool_of(count: int) -> Pool:
        return DaskPool(scheduler, most=count) if scheduler else LocalPool(count, threads)

    def sized(kind: str, count: int) -> Course:
        wanted = len(sets) if kind == "strong" else round(len(sets) * count / counts[0])
        return _with_sets(course, [sets[n % len(sets)] for n in range(wanted)])

    with closing(pool_of(counts[-1])) as pool:
        if (capacity := pool.capacity()).workers < counts[-1]:
            raise InputError(f"the scheduler has {capacity.workers} workers, not {counts[-1]}")
        largest = sized("weak", counts[-1])
        largest.split(largest.whole_stage, capacity)  # refuses what would not fit

    results: dict[str, list[Measurement]] = {"strong": [], "weak": []}
    for count in counts:
        for kind, rows in results.items():
            if kind == "weak" and count == counts[0]:
                rows += results["strong"]
                continue
            log.info("%s scaling on %d workers", kind, count)
            with closing(pool_of(count)) as pool:  # fresh workers, for their peak memory
                beyond = not scheduler and count * threads > CPU_COUNT
                rows.append(_compared(_measure(sized(kind, count), pool, repeats, beyond), rows))
    return Scaling(results, _predictions(course, capacity, results["strong"]))


def _predictions(course: Course, capacity: Capacity, rows: list[Measurement]) -> list[Forecast]:
    def split_for(count: int) -> Split:
        return course.split(course.whole_stage, replace(capacity, workers=count, roomier=None))

    first = rows[0]
    with_messages, messages = (split_for(first.workers).slowed(each).seconds for each in (1, 0))
    slowest = first.seconds - first.transfer_seconds
    slowness = max(slowest - messages, 0.0) / (with_messages - messages)
    measured = {row.workers: row.seconds for row in rows if not row.beyond_cores}
    return [
        forecast(split_for(count), course.problem.start.nbytes, slowness, measured.get(count))
        for count in sorted({*measured, *(n for n in FORECAST_WORKERS if n > first.workers)})
    ]


def _with_sets(course: Course, sets: Sequence[ExperimentSet]) -> Course:
    return replace(course, problem=replace(course.problem, experiments=sets))


def _compared(row: Measurement, earlier: list[Measurement]) -> Measurement:
    base = earlier[0] if earlier else row
    speed_up = row.experiments / row.seconds / (base.experiments / base.seconds)
    return replace(row, speed_up=speed_up, efficiency=speed_up * base.workers / row.workers)


def _measure(course: Course, pool: Pool, repeats: int, beyond_cores: bool) -> Measurement:
    problem = course.problem
    start, workers, samples = problem.start.ravel(), pool.capacity().workers, []
    with closing(Evaluator(problem, pool, course.needs)) as evaluator:
        evaluator.enter(course.whole_stage)
        evaluator.evaluate(start)  # loads, compiles and analyses
        for repeat in range(1, repeats + 1):
            factored = evaluator.total(attrgetter("factor_seconds"), shared=True)
            evaluator.placed.usage = usage = Usage()
            began = time.perf_counter()
            evaluator.evaluate(start * (1 + 1e-6 * repeat))  # a new model, so nothing is reused
            seconds, evaluator.placed.usage = time.perf_counter() - began, Usage()
            factor = (
                evaluator.total(attrgetter("factor_seconds"), shared=True) - factored
            ) / workers
            factor *= evaluator.split.sharing.size  # only each block's first member has answered
            mean, slowest = (
                sum(usage.busy_seconds.values()) / workers,
                max(usage.busy_seconds.values()),
            )
            among = sum(usage.tallies.values(), Tally())
            samples.append(
                Measurement(
                    workers,
                    beyond_cores,
                    experiments=sum(len(each.data) for each in problem.experiments),
                    blocks=len(evaluator.local_blocks),
                    seconds=seconds,
                    factor_seconds=min(factor, mean),
                    solve_seconds=max(mean - factor, 0.0),
                    waiting_seconds=slowest - mean,
                    transfer_seconds=seconds - slowest,
                    bytes_moved=usage.bytes_sent + usage.bytes_received + among.bytes_sent,
                    peak_bytes=usage.peak_bytes,
                )
            )
    return sorted(samples, key=attrgetter("seconds"))[len(samples) // 2]
