"""A job made ready to run, in one pass: its choices, its data, its problem and its stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distwri.api.picks_alone import PreparedPicks, prepare_picks
from distwri.appraisal.examination import Examination, examine, examine_problem
from distwri.appraisal.verdict import Verdict, verdict_on
from distwri.arrays import Reals
from distwri.automatic.course import scheduled_course
from distwri.automatic.outline import ONLY_FOR_WAVES, at_all_frequencies, outlined
from distwri.automatic.policy import AutomaticPolicy
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.calibration import calibrated
from distwri.inversion.comparison import with_gains
from distwri.inversion.coordinator import Policy
from distwri.inversion.course import Course, named_course
from distwri.inversion.dataset import Dataset
from distwri.inversion.fixed_stages import FixedStages
from distwri.inversion.precision import with_chosen_precision
from distwri.job.job import Job
from distwri.job.settings import SURVEY_KEYS, Inversion, estimates_gains, is_automatic
from distwri.job.survey import has_only_picks
from distwri.objectives.experiments import with_misfit
from distwri.objectives.problem import Problem, require_sound_equations
from distwri.planning.capacity import Capacity
from distwri.records.shots import Shots
from distwri.store.writer import Fit


@dataclass(frozen=True, eq=False)
class _PreparedCourse:
    course: Course

    def pool_within(self, pool: Pool) -> Pool:
        return self.course.pool_within(pool)

    def worker_bytes(self, capacity: Capacity) -> float:
        """The peak over all stages. It refuses one that cannot run."""
        return max(split.worker_bytes for split in self.course.splits(capacity))


@dataclass(frozen=True, eq=False)
class PreparedProblem(_PreparedCourse):
    """A user's own equations."""

    def calibrated(self, pool: Pool) -> "PreparedProblem":
        return self

    def policy(self, pool: Pool, earlier_iterations: Sequence[int] = ()) -> Policy:
        return FixedStages(self.course, pool)

    def verdict(self, policy: Policy, model: Reals, pool: Pool) -> tuple[Verdict, Fit | None]:
        return verdict_on(examine_problem(self.course.problem, model, pool)), None


@dataclass(frozen=True, eq=False)
class PreparedJob(_PreparedCourse):
    dataset: Dataset  # with the job as it was given
    job: Job  # with every choice filled in that needs no solve
    whole: Job  # the same, at the frequencies of all its stages

    def calibrated(self, pool: Pool) -> "PreparedJob":
        """With the survey's record of the empty medium applied, which takes a solve."""
        if self.job.survey.empty is None:
            return self
        job = calibrated(self.job, pool)
        course = replace(self.course, problem=self.dataset.observed(job).problem())
        return PreparedJob(course, self.dataset, job, whole=job)

    def policy(self, pool: Pool, earlier_iterations: Sequence[int] = ()) -> Policy:
        if is_automatic(self.job.inversion):
            return AutomaticPolicy(self.dataset, self.job, pool, earlier_iterations)
        if not estimates_gains(self.job.inversion):
            return FixedStages(self.course, pool)
        return FixedStages(
            self.course, pool, partial(with_gains, self.dataset, self.job, pool=pool)
        )

    def verdict(self, policy: Policy, model: Reals, pool: Pool) -> tuple[Verdict, Fit | None]:
        if isinstance(policy, AutomaticPolicy):
            found = examine(self.dataset, policy.chosen, model, pool)
            found = replace(found, opening_misfit=policy.opening_misfit)
        else:
            found = examine(self.dataset, self.job, model, pool)
        return verdict_on(found), _fit_of(found)


def _fit_of(found: Examination) -> Fit:
    both = found.before, found.after
    return Fit(
        np.array(found.frequencies, float),
        np.array([[each.fitted_misfit for each in own] for own in both]),
        np.array([[np.angle(each.ratios[0]) for each in own] for own in both], np.float32),
    )


def prepare_run(
    job: Job | Problem, shots: Shots | None = None
) -> PreparedJob | PreparedProblem | PreparedPicks:
    if isinstance(job, Job) and has_only_picks(job.survey):
        return prepare_picks(job)
    return prepare_job(job, shots) if isinstance(job, Job) else _prepare_problem(job)


def prepare(job: Job | Problem) -> PreparedJob | PreparedProblem:
    return prepare_job(job) if isinstance(job, Job) else _prepare_problem(job)


def prepare_job(given: Job, shots: Shots | None = None) -> PreparedJob:
    if has_only_picks(given.survey):
        raise InputError("this needs waveforms or spectra, and the survey holds only picks")
    dataset = Dataset(with_chosen_precision(given), shots)
    job = outlined(dataset)
    whole = at_all_frequencies(job)
    problem = dataset.observed(whole).problem()
    dataset.announce(whole)
    course = scheduled_course(problem) if is_automatic(job.inversion) else named_course(problem)
    return PreparedJob(course, dataset, job, whole)


def _prepare_problem(problem: Problem) -> PreparedProblem:
    settings = problem.inversion
    require_sound_equations(problem)
    for key in SURVEY_KEYS:
        if getattr(settings, key) != getattr(Inversion(), key):
            raise InputError(f"`{key}` is for a Job, which has a survey, and not for a Problem")
    if is_automatic(settings):
        raise InputError(ONLY_FOR_WAVES)
    sets = [with_misfit(each, settings.misfit) for each in problem.experiments]
    return PreparedProblem(named_course(replace(problem, experiments=sets)))
