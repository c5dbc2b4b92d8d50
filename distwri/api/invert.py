"""Run a job into a store, or resume it there."""

import logging
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client

from distwri.api.check import partitions_of, pool_for
from distwri.appraisal.examination import Examination, examine, examine_problem
from distwri.appraisal.verdict import Verdict, verdict_on
from distwri.arrays import Reals
from distwri.automatic.choices import choices_as_toml, with_choices
from distwri.automatic.outline import at_all_frequencies, outlined
from distwri.automatic.policy import AutomaticPolicy
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.errors import DistwriError, InputError, SolverError
from distwri.formats.files import PathLike
from distwri.inversion.calibration import calibrated
from distwri.inversion.comparison import with_gains
from distwri.inversion.coordinator import Coordinator, Observer, Policy
from distwri.inversion.dataset import Dataset, problem_of
from distwri.inversion.fixed_stages import FixedStages
from distwri.inversion.prepare import description_of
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
    with closing(RunWriter(out, description_of(job))) as writer:
        if writer.finished:
            log.info("%s already holds the finished run", out)
            return open_run(out)
        if isinstance(job, Job):
            course: _JobCourse | _ProblemCourse = _JobCourse(
                with_choices(job, writer.fixed_choices)
            )
        else:
            course = _ProblemCourse(problem_of(job))
        pool = pool_for(course.problem, pool)
        partitions_of(course.problem, pool.capacity())  # refuses what cannot run, before any write
        checkpoint = writer.begin()
        try:
            # The coordinator's BLAS threads would spin on the cores of local workers.
            with using_threads(1):
                with closing(course.policy(pool)) as policy:
                    state, reason = Coordinator(policy, writer, observer).run(checkpoint)
                attributes = course.conclusions(state.point.model, pool)
            writer.finish("done", reason, **attributes)
        except BaseException as error:
            ending = "failed" if isinstance(error, Exception) else "cancelled"
            with suppress(DistwriError):  # a full disk must not hide the first error
                writer.finish(ending, str(error) or "interrupted")
            raise
    return open_run(out)


@dataclass(frozen=True)
class _ProblemCourse:
    problem: Problem

    def policy(self, pool: Pool) -> Policy:
        return FixedStages(self.problem, pool)

    def conclusions(self, model: Reals, pool: Pool) -> dict[str, Any]:
        """The attributes of the finished store."""
        return {"verdict": _verdict(partial(examine_problem, self.problem, model, pool))}


class _JobCourse:
    def __init__(self, job: Job) -> None:
        self._dataset = Dataset(job)
        self._job = outlined(self._dataset)
        self.problem = self._dataset.observed(whole := at_all_frequencies(self._job)).problem()
        self._dataset.announce(whole)
        self._automatic: AutomaticPolicy | None = None

    def policy(self, pool: Pool) -> Policy:
        dataset, problem = self._dataset, self.problem
        if self._job.survey.empty is not None:
            self._job = calibrated(self._job, pool)
            problem = dataset.observed(self._job).problem()
        if self._job.inversion.method == "auto":
            self._automatic = AutomaticPolicy(dataset, self._job, pool)
            return self._automatic
        if self._job.inversion.gains in (None, "none"):
            return FixedStages(problem, pool)
        return FixedStages(problem, pool, partial(with_gains, dataset, self._job, pool=pool))

    def conclusions(self, model: Reals, pool: Pool) -> dict[str, Any]:
        job, attributes = self._job, {}
        if self._automatic is not None:
            job = self._automatic.chosen
            attributes["choices"] = choices_as_toml(job)
        return attributes | {"verdict": _verdict(partial(examine, self._dataset, job, model, pool))}


def _verdict(examination: Callable[[], Examination]) -> dict[str, Any]:
    """A result that cannot be judged is still kept."""
    try:
        return verdict_on(examination()).stored()
    except (InputError, SolverError) as error:
        return Verdict("doubtful", [f"The result could not be judged: {error}."]).stored()
