"""A time-lapse run: the baseline's own stages, and then some that fit all the surveys together."""

import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.finding import Finding
from distwri.arrays import Reals
from distwri.automatic.choices import with_choices
from distwri.automatic.policy import AutomaticPolicy
from distwri.cluster.pool import Pool
from distwri.inversion.calibration import calibrated
from distwri.inversion.coordinator import Policy
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import PickTerm
from distwri.inversion.history import Row, last_row
from distwri.inversion.shots_on_workers import shots_on
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.job.monitors import of_monitor
from distwri.job.survey import Survey
from distwri.media.changes import models_in
from distwri.methods.stage import Ending
from distwri.optimize.state import State
from distwri.physics.grid import Grid
from distwri.store.checkpoint import Checkpoint, Published
from distwri.time_lapse.findings import on_the_changes
from distwri.time_lapse.sparsity import Aim
from distwri.time_lapse.stage import JointMemory, JointStage, Terms
from distwri.time_lapse.unknowns import Blur
from distwri.time_lapse.vintages import evened, monitor_dataset, observed_like

log = logging.getLogger(__name__)

ITERATIONS = 20, 20, 12, 12, 12, 12  # of the joint stages
_AIMS = Aim.COMMON, Aim.ANYWHERE, *[Aim.FOCUSED] * 4
_BLUR, _SIDEWAYS = 0.1, 2.0  # in the shortest wavelengths; and for a survey on the surface


def most_frequencies(grid: Grid) -> int:
    return 4 if len(grid.shape) == 3 else 8


@dataclass(frozen=True)
class _Handover:
    """From the baseline's stages."""

    baseline_stage: int | None = None  # the number of their last; None while they still run
    baseline_model: Reals | None = None
    opening_misfit: float = math.nan
    kept_stage: int | None = None  # which made that model, if the history names parents


class TimeLapsePolicy:
    """Call `begin` or `resume` first. `findings` are there once the result has been taken."""

    def __init__(
        self,
        baseline: Policy,
        dataset: Dataset,
        monitors: Sequence[Survey],
        penalty: float,
        pool: Pool,
        first_iterations: int,
    ) -> None:
        """What the job's `iterations` have gained since they were `first_iterations` goes to the
        last stage."""
        self._baseline, self.dataset, self._monitors = baseline, dataset, monitors
        self._penalty, self._pool, self._opened = penalty, pool, ExitStack()
        self._limits = [min(each, first_iterations) for each in ITERATIONS]
        self._limits[-1] += dataset.given.inversion.iterations - first_iterations
        self._handover, self._index = _Handover(), 0
        self._stage: JointStage | None = None
        self._published = Published(np.empty(0))
        self.findings: list[Finding] = []

    @property
    def choices(self) -> str:
        return self._published.choices

    @property
    def opening_misfit(self) -> float:
        return self._handover.opening_misfit

    def begin(self) -> State[Any]:
        return self._baseline.begin()

    def resume(self, checkpoint: Checkpoint) -> State[Any]:
        self._handover, row = checkpoint.read(_Handover), last_row(checkpoint.history)
        if self._handover.baseline_stage is None:
            return self._baseline.resume(checkpoint)
        state = saved_state(checkpoint, JointMemory)
        self._take_over(checkpoint.published, row)
        self._open(row.stage - self._handover.baseline_stage - 1, state.memory.origin)
        self._work.evaluations, self._work.pde_solves = row.evaluations, row.pde_solves
        return state

    def step(self, state: State[Any]) -> tuple[State[Any], Ending | None]:
        if self._stage is None:
            return self._baseline.step(state)
        if len(state.memory.values) > self._limits[self._index]:
            return state, Ending("all iterations have run")
        following = self._stage.step(state)
        return following or state, None if following else Ending(
            "further steps gain next to nothing"
        )

    def next_stage(self, state: State[Any], ending: Ending) -> State[Any] | None:
        if self._stage is not None:
            is_last = self._index + 1 == len(self._limits)
            return None if is_last else self._open(self._index + 1, state.point.model).begin()
        if following := self._baseline.next_stage(state, ending):
            return following
        state = self._baseline.result(state)
        last, model = self._baseline.snapshot(state), self.dataset.medium.widened(state.point.model)
        opening_misfit = (
            self._baseline.opening_misfit
            if isinstance(self._baseline, AutomaticPolicy)
            else math.nan
        )
        self._handover = _Handover(last.row.stage, model, opening_misfit, last.row.parent_stage)
        self._take_over(last.published, last.row)
        return self._open(0, model).begin()

    def result(self, state: State[Any]) -> State[Any]:
        assert self._stage is not None
        self.findings = list(on_the_changes(self._stage, state.point.model))
        return state

    def snapshot(self, state: State[Any]) -> Snapshot:
        share = 1 / (2 + len(self._monitors))  # each survey costs about as much again
        if self._handover.baseline_stage is None:
            own = self._baseline.snapshot(state)
            return replace(own, progress=share * own.progress)
        number = self._handover.baseline_stage + 1 + self._index
        norm = float(np.linalg.norm(state.point.gradient))
        row = Row.of(state, norm, self._penalty, number, self._work)
        if (kept := self._handover.kept_stage) is not None:
            parent = number - 1 if self._index else kept
            row = replace(row, held_out_misfit=math.nan, parent_stage=parent)
        steps = sum(self._limits[: self._index]) + len(state.memory.values) - 1
        done = share + (1 - share) * steps / max(sum(self._limits), 1)
        published = replace(self._published, model=state.point.model)
        return Snapshot(row, published, [self._handover], self._name, done)

    def close(self) -> None:
        if self._stage is not None:
            self._stage.close()
        self._opened.close()
        self._baseline.close()

    @property
    def _name(self) -> str:
        hertz = ", ".join(f"{each:g}" for each in self._selection.frequencies)
        return f"all surveys together at {hertz} Hz, {_AIMS[self._index].value}"

    def _take_over(self, published: Published, row: Row) -> None:
        """Go on with the baseline's choices, at frequencies from all over its band."""
        self._baseline.close()
        self._published, self._work = published, row.work
        self.dataset = dataset = self.dataset.revised(with_choices(self.dataset.job, self.choices))
        model, waves, grid = self._handover.baseline_model, dataset.waves, dataset.medium.grid
        assert model is not None
        found = Candidate(dataset, model, self._pool, most_frequencies(grid))
        self._opened.enter_context(closing(found))
        self._selection = found.selection.with_settings(held_out=0.0)  # no contest needs them
        down = _BLUR * found.wavelengths(max(self._selection.frequencies)).min()
        lengths = [down] + [down * (_SIDEWAYS if waves.on_surface else 1)] * (len(grid.shape) - 1)
        self._terms = Terms(Blur(grid.shape, np.divide(lengths, grid.spacing)), self._penalty)
        for last in found.kept_steps[-1:]:
            self._terms = replace(self._terms, relative=bool(last.relative))
            if last.picks and (tomography := found.breaks.tomography) is not None:
                self._terms = replace(self._terms, picks=PickTerm(tomography, waves, last.picks))
        self._datasets = [dataset]
        for survey in self._monitors:
            shots = shots_on(self._pool, replace(dataset.given, survey=survey))
            own = monitor_dataset(dataset, survey, self._opened.enter_context(shots))
            self._datasets.append(calibrated(own, self._pool))

    def _open(self, index: int, origin: Reals) -> JointStage:
        if self._stage is not None:
            self._stage.close()
        self._index, first, meshed_for = index, self.dataset, self._handover.baseline_model
        assert self._handover.baseline_stage is not None and meshed_for is not None
        log.info("stage %d: %s", self._handover.baseline_stage + 1 + index, self._name)
        surveys, models = [], models_in(first.medium, len(self._monitors), origin)
        for number, model in enumerate(models):
            with of_monitor(number):
                own = self._datasets[number]
                surveys.append(
                    observed_like(first, own, self._selection, meshed_for, model, self._pool)
                )
        surveys = evened(surveys, models, self._pool)
        self._stage = JointStage(surveys, self._terms, _AIMS[index], origin, self._pool, self._work)
        self._stage.open()
        return self._stage
