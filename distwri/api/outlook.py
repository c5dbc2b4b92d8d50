"""How long a whole run will take and what its coordinator holds, from the plan of each stage."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from distwri.api.preparation import Prepared
from distwri.appraisal.retrials import RETRIAL_ITERATIONS
from distwri.appraisal.sensitivity import PROBES
from distwri.automatic.attempts import Kind
from distwri.automatic.course import stage_of
from distwri.automatic.outlook import likely_attempts, likely_steps
from distwri.automatic.sequence import Agenda, Judged
from distwri.errors import InputError
from distwri.inversion.course import frequency_groups
from distwri.methods.stage import Stage
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from distwri.planning.forecast import evaluation_seconds
from distwri.planning.request import Hessians
from distwri.planning.split import Split
from distwri.time_lapse.policy import ITERATIONS

# All timed. For each sample, on the workers: to edit and pick it, and to take a stage's spectra.
_PICKING_SECONDS, _SPECTRA_SECONDS = 4e-7, 1.5e-8
# On the coordinator: for each trace and frequency of a stage, and for each node in a step.
_STAGE_TRACE_SECONDS, _STEP_NODE_SECONDS = 2e-6, 1e-6
_TOMOGRAPHY_SECONDS = 6e-6  # for each node that a shot's march reaches, in all the steps
_SET_UP_SECONDS = 3e-7  # for each entry of a matrix, whenever a worker is given a new one
_START_SECONDS = 6.0
_EVALUATIONS_PER_STEP, _PRODUCTS_PER_STEP = 1.15, 10
_KEPT_STEPS = 0.95  # of those that the automatic method allows
_AROUND_A_STAGE = 5  # evaluations' worth: its gains, the penalty's scale and its first value
_TRACE_BYTES, _STAGE_TRACE_BYTES = 330, 130  # for each trace; and for each frequency of a stage
_MODEL_ARRAYS = 30  # besides two for each step that L-BFGS remembers
_SMOOTHING_BYTES = 3000  # for each node of a line, of the tomography's factor; a cube's is capped
_WORTH_DOUBLING, _MOST_WORKERS = 1.25, 1024  # the speed-up that twice the workers must bring


@dataclass(frozen=True, eq=False)
class Outlook:
    prepared: Prepared

    @property
    def coordinator_bytes(self) -> float:
        problem = self.prepared.course.problem
        frequencies = max(len(stage.groups) for stage, _ in self._stages)
        by_trace = self._traces * (_TRACE_BYTES + _STAGE_TRACE_BYTES * frequencies)
        arrays = _MODEL_ARRAYS + 2 * problem.inversion.history
        grid = self.prepared.dataset.medium.grid
        smooths = bool(problem.inversion.first_arrivals) and len(grid.shape) == 2
        by_node = arrays * problem.start.nbytes + smooths * _SMOOTHING_BYTES * grid.size
        return PROCESS_BYTES + by_trace + by_node

    def seconds(self, capacity: Capacity) -> float:
        course, cores = self.prepared.course, capacity.workers * capacity.threads
        splits: dict[object, Split] = {}
        total = _START_SECONDS + self._seconds_on_picks / min(cores, self._shots)
        for stage, evaluations in self._stages:
            if stage.layout not in splits:
                splits[stage.layout] = course.split(stage, capacity)
            split, model_bytes = splits[stage.layout], course.problem.start.nbytes
            each = evaluation_seconds(split, model_bytes) + _STEP_NODE_SECONDS * model_bytes / 8
            total += (evaluations + _AROUND_A_STAGE) * each + self._set_up_seconds(stage, split)
            total += _STAGE_TRACE_SECONDS * self._traces * len(stage.groups)
            total += _SPECTRA_SECONDS * self._samples / min(cores, self._shots)
        return total

    def workers_worth_having(self, capacity: Capacity) -> tuple[int, float]:
        """Of this size: how many there are when twice as many gain little, and their seconds."""
        workers, seconds = 1, math.inf
        for count in (2**n for n in range(_MOST_WORKERS.bit_length())):
            with suppress(InputError):  # too few to hold it
                found = self.seconds(replace(capacity, workers=count, roomier=None))
                if seconds < _WORTH_DOUBLING * found:
                    break
                workers, seconds = count, found
        if math.isinf(seconds):
            return capacity.workers, self.seconds(capacity)
        return workers, seconds

    @cached_property
    def _stages(self) -> list[tuple[Stage, float]]:
        """Those that are likely to run, each with its evaluations; and the verdict's."""
        course, outline = self.prepared.course, self.prepared.outline
        settings = course.problem.inversion
        assert outline is not None
        stages, each = list(course.stages), _EVALUATIONS_PER_STEP
        if course.needs.hessians is Hessians.EVERY_STEP:
            each += _PRODUCTS_PER_STEP
        if outline.passes is not None:
            surface_waves = outline.in_time and outline.dataset.waves.recipes.surface_waves
            agenda = Agenda(settings, outline.passes, "estimate", surface_waves=surface_waves)
            attempts = likely_attempts(Judged(agenda).run())
            steps = [
                each.step.replace(iterations=likely_steps(each))
                for each in attempts
                if each.kind is Kind.WAVEFORMS
            ]
            groups = frequency_groups(course.problem, [step.frequencies for step in steps])
            stages = [stage_of(settings, *pair) for pair in zip(steps, groups, strict=True)]
            each *= _KEPT_STEPS
        limit = settings.iterations
        counted = [(stage, each * min(stage.iterations or limit, limit)) for stage in stages]
        middle = stages[(len(stages) - 1) // 2], each * min(RETRIAL_ITERATIONS, limit)
        retrials = [middle] * (2 if settings.schedule else 0)
        if monitors := len(self.prepared.monitors):
            joint = [_EVALUATIONS_PER_STEP * min(own, limit) for own in ITERATIONS]
            counted += [(self.prepared.joint_stage, own) for own in joint] * (1 + monitors)
        return [*counted, *retrials, (stages[-1], PROBES)]

    def _set_up_seconds(self, stage: Stage, split: Split) -> float:
        entries = [self.prepared.course.workloads[g].sparsity.entries for g in stage.groups]
        at_once = min(split.busy_workers, len(entries) * split.sharing.pieces)
        return _SET_UP_SECONDS * sum(entries) / at_once

    @cached_property
    def _seconds_on_picks(self) -> float:
        """On one core."""
        dataset = self.prepared.dataset
        seconds = _PICKING_SECONDS * self._samples
        if dataset.job.inversion.first_arrivals:
            grid, (lows, highs) = dataset.medium.grid, dataset.traces.reach
            sides = (highs - lows) / grid.spacing + grid.shape[0] / 2
            columns = sides.clip(max=grid.shape)[:, 1:]
            marches = self._shots if dataset.traces.move else min(dataset.traces.shape)
            seconds += _TOMOGRAPHY_SECONDS * marches * grid.shape[0] * columns.prod(axis=1).mean()
        return seconds

    @property
    def _shots(self) -> int:
        return self.prepared.dataset.traces.shape[0]

    @property
    def _traces(self) -> int:
        return math.prod(self.prepared.dataset.traces.shape)

    @property
    def _samples(self) -> int:
        dataset = self.prepared.dataset
        records = dataset.job.survey.records
        return math.prod(records.shape) if records is not None and dataset.whole.is_muted else 0
