"""Run a job into a store, or resume it there."""

import logging
from contextlib import closing, suppress

from distributed import Client

from distwri.api.check import partitions_of, pool_for
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.errors import DistwriError
from distwri.formats.files import PathLike
from distwri.inversion.calibration import with_calibration
from distwri.inversion.coordinator import Coordinator, Observer
from distwri.inversion.functional import Functional
from distwri.inversion.prepare import description_of, problem_of
from distwri.inversion.problem import Problem
from distwri.job.job import Job
from distwri.store.run import Run, open_run
from distwri.store.writer import RunWriter
from distwri.threads import using_threads

log = logging.getLogger(__name__)


def invert(
    job: Job | Problem,
    out: PathLike,
    *,
    workers: int | None = None,
    threads: int = 1,
    scheduler: str | Client | None = None,
    on_iteration: Observer | None = None,
) -> Run:
    """Run a job into the store `out`. If that holds the same job, go on from where it stopped.

    Args:
        workers: start this many local worker processes; 0 or None works in this process.
        threads: for each of those.
        scheduler: use a running Dask cluster instead, by its address or a client.
        on_iteration: called with each new row of the history.
    """
    with closing(open_pool(workers, threads, scheduler)) as pool:
        return invert_on(pool, job, out, on_iteration)


def invert_on(
    pool: Pool, job: Job | Problem, out: PathLike, observer: Observer | None = None
) -> Run:
    problem = problem_of(job)
    pool = pool_for(problem, pool)
    with closing(RunWriter(out, description_of(job))) as writer:
        if writer.finished:
            log.info("%s already holds the finished run", out)
            return open_run(out)
        partitions_of(problem, pool.capacity())  # refuses what cannot run, before any write
        checkpoint = writer.begin()
        try:
            problem = with_calibration(problem, job, pool)
            # The coordinator's BLAS threads would spin on the cores of local workers.
            with using_threads(1), closing(Functional(problem, pool)) as functional:
                reason = Coordinator(functional, writer, observer).run(checkpoint)
            writer.finish("done", reason)
        except BaseException as error:
            state = "failed" if isinstance(error, Exception) else "cancelled"
            with suppress(DistwriError):  # a full disk must not hide the first error
                writer.finish(state, str(error) or "interrupted")
            raise
    return open_run(out)
