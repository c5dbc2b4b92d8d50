"""A job made ready to run, in one pass: its choices, its data, its problem and its stages."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distwri.appraisal.ground_roll import ground_roll_warning
from distwri.arrays import ceil_divide
from distwri.automatic.choices import with_choices
from distwri.automatic.course import scheduled_course
from distwri.automatic.outline import ONLY_FOR_WAVES, Outline, outlined
from distwri.automatic.policy import AutomaticPolicy
from distwri.cluster.pool import Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.inversion.calibration import calibrated
from distwri.inversion.comparison import with_gains
from distwri.inversion.coordinator import Policy
from distwri.inversion.course import Course, named_course
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.fixed_stages import FixedStages
from distwri.inversion.precision import with_chosen_precision
from distwri.job.job import Job, baseline_of, leaves_source_open
from distwri.job.settings import SURVEY_KEYS, Inversion, estimates_gains, is_automatic
from distwri.job.survey import Survey, has_only_picks, some_shots
from distwri.job.unused import warn_of_unused_keys
from distwri.methods.stage import Stage
from distwri.objectives.moving import counted_by, with_misfit
from distwri.objectives.problem import Problem, require_sound_equations
from distwri.objectives.user_terms import UsersMisfit
from distwri.physics.spacing import spread_over
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from distwri.records.shots import Shots
from distwri.time_lapse.policy import TimeLapsePolicy, most_frequencies
from distwri.time_lapse.stage import share_of
from distwri.time_lapse.vintages import require_comparable, screened_alike

log = logging.getLogger(__name__)

_FEW_TRACES, _SAMPLED_TRACES, _SAMPLED_RUNS = 20_000, 6_000, 4


@dataclass(frozen=True, eq=False)
class Prepared:
    waveforms: Course | None  # picks alone have none
    outline: Outline | None = None  # nor has a user's problem one
    monitors: Sequence[Survey] = ()  # the other two fields are the baseline's

    @property
    def course(self) -> Course:
        if self.waveforms is None:
            raise InputError("this needs waveforms or spectra, and the survey holds only picks")
        return self.waveforms

    @property
    def dataset(self) -> Dataset:
        assert self.outline is not None
        return self.outline.dataset

    def pool_within(self, pool: Pool) -> Pool:
        return pool if self.waveforms is None else self.course.pool_within(pool)

    def worker_bytes(self, capacity: Capacity) -> float:
        """The peak over all stages. It refuses one that cannot run."""
        if self.waveforms is None:
            blocks = FirstBreaks(self.dataset, SerialPool(1)).blocks(capacity.workers)
            return PROCESS_BYTES + max(block.most_bytes for block in blocks)
        alone = max(split.worker_bytes for split in self.course.splits(capacity))
        if not self.monitors:
            return alone
        surveys = 1 + len(self.monitors)
        each = self.course.split(self.joint_stage, share_of(capacity, surveys)).worker_bytes
        return max(alone, PROCESS_BYTES + surveys * (each - PROCESS_BYTES))

    @property
    def joint_stage(self) -> Stage:
        """For a plan: one survey's part in the stages that fit the monitors too."""
        course, most = self.course, most_frequencies(self.dataset.medium.grid)
        groups = tuple(spread_over(len(course.problem.experiments), most).tolist())
        automatic = is_automatic(course.problem.inversion)
        return Stage(groups, math.inf if automatic else course.stages[-1].penalty)

    def calibrated(self, pool: Pool) -> "Prepared":
        """With the survey's record of the empty medium applied, which takes a solve."""
        if self.outline is None or self.dataset.job.survey.empty is None:
            return self
        dataset = calibrated(self.dataset, pool)
        course = replace(self.course, problem=dataset.observed().problem())
        return Prepared(course, replace(self.outline, dataset=dataset), self.monitors)

    def with_data(self) -> "Prepared":
        """The automatic method takes each stage's data as it goes, so its course has a sketch."""
        if self.outline is None or not self.dataset.whole.is_muted:
            return self
        if not is_automatic(self.dataset.job.inversion):
            return self
        return replace(
            self, waveforms=replace(self.course, problem=self.dataset.observed().problem())
        )

    def policy(self, pool: Pool, earlier_iterations: Sequence[int] = ()) -> Policy:
        alone = self._baseline_policy(pool, earlier_iterations)
        if not self.monitors:
            return alone
        first = [*filter(None, earlier_iterations), self.dataset.given.inversion.iterations][0]
        penalty = self.joint_stage.penalty
        return TimeLapsePolicy(alone, self.dataset, self.monitors, penalty, pool, first)

    def _baseline_policy(self, pool: Pool, earlier_iterations: Sequence[int]) -> Policy:
        if self.outline is not None and is_automatic(self.dataset.job.inversion):
            outline = self.outline
            if self.monitors:
                outline = screened_alike(outline, self.monitors, pool)
            return AutomaticPolicy(outline, pool, earlier_iterations)
        if not estimates_gains(self.course.problem.inversion):
            return FixedStages(self.course, pool)
        regain = partial(with_gains, self.dataset, self.dataset.whole, pool=pool)
        return FixedStages(self.course, pool, regain)


def prepare(job: Job | Problem, shots: Shots | None = None, by_sample: bool = False) -> Prepared:
    """`by_sample` makes the choices for a large survey from a few shots, for a plan only."""
    if isinstance(job, Problem):
        return Prepared(_course_of(job))
    if job.monitors:
        if leaves_source_open(job):  # no two surveys have quite the same
            job = replace(job, source="estimate")
        baseline = prepare(baseline_of(job), shots, by_sample)
        require_comparable(job, baseline.dataset)
        return replace(baseline, monitors=job.monitors)
    warn_of_unused_keys(job)
    if has_only_picks(job.survey):
        return Prepared(None, outlined(Dataset(job)))
    job, automatic = with_chosen_precision(job), is_automatic(job.inversion)
    sample = _sample_of(job) if by_sample else job
    outline = looked_at = outlined(Dataset(sample, shots))
    if sample is not job:
        whole = Dataset(job)
        whole = whole.revised(replace(outline.dataset.job, survey=whole.job.survey))
        outline = replace(outline, dataset=whole)
    is_sketch = automatic or sample is not job
    problem = (outline.dataset.sketch() if is_sketch else outline.dataset.observed()).problem()
    looked_at.dataset.announce()
    if warning := ground_roll_warning(looked_at.dataset):
        log.warning("%s", warning)
    return Prepared(scheduled_course(problem) if automatic else named_course(problem), outline)


def _sample_of(job: Job) -> Job:
    """Some runs of neighbouring shots, from all over a large survey of records."""
    _, shots, channels = job.survey.shape
    if job.survey.records is None or shots * channels <= _FEW_TRACES:
        return job
    wanted = max(_SAMPLED_TRACES // channels, 1)
    length = ceil_divide(wanted, _SAMPLED_RUNS)
    firsts = np.linspace(0, shots - length, 2 * (wanted // length) + 1)[1::2].astype(int)
    chosen = np.unique(firsts[:, None] + np.arange(length))
    log.info("looking at %d of the %s shots", len(chosen), f"{shots:,}")
    return replace(job, survey=some_shots(job.survey, chosen))


def as_chosen(job: Job, choices: str, pool: Pool, shots: Shots | None = None) -> Dataset:
    """A stored run's data, as that run saw it. With monitors, it is the baseline's."""
    dataset = Dataset(job, shots)
    chosen = outlined(dataset.revised(with_choices(dataset.job, choices))).dataset
    return calibrated(chosen, pool).in_full()


def _course_of(problem: Problem) -> Course:
    settings, sets = problem.inversion, problem.experiments
    require_sound_equations(problem)
    for key in SURVEY_KEYS:
        if getattr(settings, key) != getattr(Inversion(), key):
            raise InputError(f"`{key}` is for a Job, which has a survey, and not for a Problem")
    if is_automatic(settings):
        raise InputError(ONLY_FOR_WAVES)
    if problem.misfit is None:
        sets = [with_misfit(each, settings.misfit) for each in sets]
    else:
        sets = [counted_by(UsersMisfit(problem.misfit), each) for each in sets]
    return named_course(replace(problem, experiments=sets))
