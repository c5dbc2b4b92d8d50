"""Run the stages that a strategy asks for, and remember how each one went."""

import logging
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from distwri.arrays import Array, Reals
from distwri.automatic import early_arrivals, strategy
from distwri.automatic.attempts import Attempt, Kind, Outcome, Result, Strategy, model_number_of
from distwri.automatic.choices import choices_as_toml, job_leading_to
from distwri.automatic.first_arrivals import FirstArrivalStage
from distwri.automatic.guided import GuidedMemory
from distwri.automatic.openings import contest
from distwri.automatic.openings.need import start_fits
from distwri.automatic.openings.stage import Openings, OpeningStage
from distwri.automatic.other_unknowns import is_joint
from distwri.automatic.outline import at_all_frequencies, job_of_step, reads_records
from distwri.automatic.outlook import shares_of_work
from distwri.automatic.screening import screened
from distwri.automatic.waveform_stage import WaveformStage
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.history import last_row
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.inversion.unknowns import Unknowns
from distwri.job.job import Job, for_velocity_alone, leaves_source_open
from distwri.job.model import squared_slowness
from distwri.job.settings import Step
from distwri.job.survey import find_frequencies
from distwri.methods.evaluator import Work
from distwri.methods.stage import Ending
from distwri.optimize.state import NoMemory, State
from distwri.store.checkpoint import Checkpoint

log = logging.getLogger(__name__)

_RECENT_RESULTS = 8  # whose models are kept; no strategy goes back further

_Stage: TypeAlias = WaveformStage | FirstArrivalStage | OpeningStage


@dataclass(frozen=True)
class _Progress:
    outcomes: list[Outcome] = field(default_factory=list)
    result: dict[int, Reals] = field(default_factory=dict)  # the models of recent stages


class AutomaticPolicy:
    """`dataset` has the job as the user gave it, and `job` is its outline."""

    def __init__(
        self, dataset: Dataset, job: Job, pool: Pool, earlier_iterations: Sequence[int] = ()
    ) -> None:
        """An extended run keeps to the first of its `earlier_iterations`, and then goes on."""
        self._iterations = job.inversion.iterations
        limits = [*filter(None, earlier_iterations), self._iterations]
        job = _with_iterations(job, limits[0])
        self._dataset, self._pool, given = dataset, pool, dataset.job.inversion
        self._judged, self._in_time = given.schedule is None, reads_records(job)
        if self._judged and not self._in_time:
            job = screened(dataset, job, pool)
        self._judged = self._judged and bool(job.inversion.held_out)
        may_open = self._judged and job.model.values.ndim > 1
        near = may_open and not self._in_time and start_fits(dataset, for_velocity_alone(job), pool)
        undecided = strategy.Open(
            source=leaves_source_open(job) and dataset.job.survey.empty is None,
            regulariser=given.total_variation is None and given.log_variation is None,
            opening=may_open and not near,
            near=near,
            profile=given.scan,
        )
        if undecided.opening:  # its search among profiles takes the scan's place
            job = replace(job, inversion=job.inversion.replace(scan=False))
        early = []
        if self._judged and self._in_time:
            early = early_arrivals.early_schedule(job, dataset.inspection.period)
        extras = [later - before for before, later in pairwise(limits)]
        self._new_strategy = partial(
            _strategy, job, undecided if self._judged else None, early, extras
        )
        self._strategy = self._new_strategy()
        self._job, self._attempt = job, next(self._strategy)
        self._breaks = FirstBreaks(dataset, job.inversion.held_out or 0.0, pool)
        self._frequencies = at_all_frequencies(job).survey.frequencies
        self._results: list[Result] = []
        self._models: dict[int | None, Reals] = {None: squared_slowness(job.model.values).ravel()}
        self._kept: Result | None = None  # once the strategy has ended
        self._stage: _Stage | None = None
        self._strengths: Array | None = None
        self._work, self._shares = Work(), (0.0, 0.0)
        self._openings = Openings(dataset, for_velocity_alone(job), pool, self._origin_of)

    @property
    def chosen(self) -> Job:
        """A job that repeats the run so far, without its detours."""
        if not self._judged:
            return self._job
        under_way = Result(
            len(self._results), self._attempt, Outcome(self._attempt.step.iterations)
        )
        return job_leading_to(self._job, self._kept or under_way)

    @property
    def opening_misfit(self) -> float:
        """What the opening that won left of the misfit on unseen data; NaN if none did."""
        lineage = self._kept.lineage() if self._judged and self._kept else []
        opened = [each for each in lineage if each.attempt.kind is Kind.OPENING]
        return opened[-1].outcome.held_out_misfit if opened else math.nan

    def begin(self) -> State[Any]:
        return self._open().begin(self._origin)

    def resume(self, checkpoint: Checkpoint) -> State[Any]:
        row, progress = last_row(checkpoint.history), checkpoint.read(_Progress)
        self._work, self._strengths = row.work, checkpoint.published.strengths
        self._models |= progress.result.items()
        # The first release's checkpoints hold no outcomes, which its fixed schedule does not need.
        with _quiet():
            for outcome in progress.outcomes or [Outcome()] * row.stage:
                self._advance(outcome)
        if self._kept is not None:
            return saved_state(checkpoint, NoMemory)
        if len(self._results) > row.stage:  # it had ended, and has been extended since
            return self._open().begin(self._origin)
        parent = model_number_of(self._attempt.parent)
        if parent not in self._models:  # nor do they hold earlier models
            self._models[parent] = saved_state(checkpoint, GuidedMemory).memory.origin
        return self._open().resume(checkpoint)

    def step(self, state: State[Any]) -> tuple[State[Any], Ending | None]:
        if self._stage is None:
            return state, Ending("all stages have run")
        return self._stage.step(state)

    def next_stage(self, state: State[Any], ending: Ending) -> State[Any] | None:
        if self._stage is None or not self._job.inversion.iterations:
            return None
        model, outcome = self._stage.conclude(state)
        if self._judged and self._in_time:
            before, after = map(self._breaks.misfit, (self._origin, model))
            outcome = replace(outcome, pick_misfit=after, pick_misfit_before=before)
        log.debug("stage %d: %s", len(self._results), outcome)
        self._models[len(self._results)] = model
        self._advance(outcome)
        self._forget_old_models()
        if self._kept is not None:
            return None
        return self._open().begin(self._origin)

    def result(self, state: State[Any]) -> State[Any]:
        if self._stage is None or self._kept is None:
            return state
        model = self._models[self._kept.model_number]
        if len(model) < len(state.point.model):  # no stage with the other unknowns was kept
            model = Unknowns(self._job).widened(model)
        return state if np.array_equal(model, state.point.model) else self._stage.evaluated(model)

    def snapshot(self, state: State[Any]) -> Snapshot:
        assert self._stage is not None
        number = len(self._results) if self._kept is None else len(self._results) - 1
        own = self._stage.snapshot(state, number)
        if self._job.inversion.held_out:
            parent = model_number_of(self._kept or self._attempt.parent)
            row = replace(own.row, parent_stage=-1 if parent is None else parent)
        else:
            row = replace(own.row, held_out_misfit=None)
        published = replace(own.published, choices=choices_as_toml(self.chosen))
        if (strengths := self._latest_strengths(state)) is not None:
            published = replace(published, strengths=strengths, frequencies=self._frequencies)
        progress = _Progress(
            [result.outcome for result in self._results],
            {number: model for number, model in self._models.items() if number is not None},
        )
        done = self._shares[0] + own.progress * self._shares[1]
        return Snapshot(row, published, [*own.records, progress], _described(self._attempt), done)

    def close(self) -> None:
        if self._stage is not None:
            self._stage.close()
        self._breaks.close()

    @property
    def _origin(self) -> Reals:
        return self._origin_of(self._attempt)

    def _origin_of(self, attempt: Attempt) -> Reals:
        """Until the other unknowns come in, a model has only its first layer."""
        model = self._models[model_number_of(attempt.parent)]
        if attempt.kind is Kind.WAVEFORMS and is_joint(attempt.step):
            return Unknowns(self._job).widened(model)
        return model

    def _advance(self, outcome: Outcome) -> None:
        self._results.append(Result(len(self._results), self._attempt, outcome))
        try:
            self._attempt = self._strategy.send(self._results[-1])
        except StopIteration as end:
            self._kept = end.value

    def _open(self) -> _Stage:
        if self._stage is not None:
            self._stage.close()
        attempt = self._attempt
        log.info("stage %d: %s", len(self._results), _described(attempt))
        with _quiet():
            outcomes = [result.outcome for result in self._results]
            self._shares = shares_of_work(self._new_strategy(), outcomes)
        if attempt.kind is Kind.FIRST_ARRIVALS:
            self._stage = FirstArrivalStage(self._job, self._breaks, self._work)
            return self._stage
        if attempt.kind is Kind.OPENING:
            self._stage = OpeningStage(self._openings, attempt, self._work)
            return self._stage
        job = job_of_step(replace(self._job, source=attempt.source), attempt.step)
        if attempt.extends:
            job = _with_iterations(job, self._iterations)
        if attempt.kind is Kind.SCAN:
            job = for_velocity_alone(job)
        observed = with_gains(self._dataset, job, self._origin, self._pool)
        self._stage = WaveformStage(observed, attempt, self._judged, self._pool, self._work)
        return self._stage

    def _forget_old_models(self) -> None:
        if self._judged and self._results[-1].attempt.kind is Kind.OPENING:
            return  # any of them may yet win, or what came before them
        recent = self._results[-_RECENT_RESULTS:]
        wanted = {None, model_number_of(self._attempt.parent)}
        wanted |= {each.model_number for each in recent}
        wanted |= {model_number_of(each.attempt.parent) for each in recent}
        self._models = {n: model for n, model in self._models.items() if n in wanted}

    def _latest_strengths(self, state: State[Any]) -> Array | None:
        """(F, K) at all of the run's frequencies, with NaN where there has been no estimate."""
        if (
            not isinstance(self._stage, WaveformStage)
            or (own := self._stage.strengths(state)) is None
        ):
            self._strengths = None
            return None
        shape = len(self._frequencies), own.shape[1]
        latest = (
            np.full(shape, np.nan, complex) if self._strengths is None else self._strengths.copy()
        )
        frequencies = self._stage.observed.job.survey.frequencies.tolist()
        latest[find_frequencies(frequencies, self._frequencies)] = own
        self._strengths = latest
        return latest


def _strategy(
    job: Job, undecided: strategy.Open | None, early: Sequence[Step], extras: Sequence[int]
) -> Strategy:
    own = (
        strategy.as_scheduled(job) if undecided is None else strategy.judged(job, undecided, early)
    )
    return strategy.extended(own, job, extras)


def _with_iterations(job: Job, iterations: int) -> Job:
    return replace(job, inversion=job.inversion.replace(iterations=iterations))


def _described(attempt: Attempt) -> str:
    step, parts = attempt.step, [attempt.kind.value]
    if attempt.kind is Kind.OPENING:
        parts[0] += f" ({step.opening})"
    if attempt.kind is not Kind.FIRST_ARRIVALS:
        parts[0] += f" at {', '.join(f'{frequency:g}' for frequency in step.frequencies)} Hz"
    if attempt.kind is Kind.WAVEFORMS:
        parts.append("penalty method" if step.penalty else "reduced method")
        if is_joint(step):
            parts.append(f"with {' and '.join(step.unknowns[1:])}")
        if step.damping:
            parts.append(f"damping {step.damping:g}/s")
        if step.window:
            parts.append(f"window {step.window:g} s")
        if weight := step.total_variation or (step.log_variation or [None])[0]:
            parts.append(f"regulariser {weight:g}")
    parent = attempt.parent
    return ", ".join(
        [*parts, "from the start" if parent is None else f"after stage {parent.number}"]
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Mute this thread's decisions, which are announced only when they are really made."""
    thread, loggers = threading.get_ident(), (strategy.log, early_arrivals.log, contest.log)

    def from_other_threads(record: logging.LogRecord) -> bool:
        return record.thread != thread

    with ExitStack() as filters:
        for logger in loggers:
            logger.addFilter(from_other_threads)
            filters.callback(logger.removeFilter, from_other_threads)
        yield
