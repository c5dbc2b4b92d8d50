"""A waveform stage of the automatic method, watched through its held-out traces."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals
from distwri.automatic.attempts import Attempt, Kind, Misfits, Outcome
from distwri.automatic.course import scan_before, stage_of
from distwri.automatic.guided import Guided, GuidedMemory
from distwri.automatic.relative import RelativeEvaluator
from distwri.automatic.rule import falls_behind
from distwri.automatic.scan import Scan
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import Comparison, comparison_of
from distwri.inversion.first_breaks import FirstBreaks, PickTerm
from distwri.inversion.observed import Observed
from distwri.inversion.snapshot import Snapshot, saved_state
from distwri.inversion.stage_run import StageRun
from distwri.media.waves import waves_of
from distwri.methods.evaluator import Evaluator, Work
from distwri.methods.stage import Ending
from distwri.objectives.problem import tied_at
from distwri.optimize.state import NoMemory, State
from distwri.store.checkpoint import Checkpoint, Published

_WORSE = 1.03  # times the lowest held-out misfit so far; less is within its own scatter
_PATIENCE = 4  # steps in a row that are worse, after which the stage ends
_LAP = 4  # steps


@dataclass(frozen=True)
class _Watch:
    """The held-out misfit now, and at its lowest."""

    latest: float = math.nan
    lowest: float = math.inf
    lowest_step: int = 0
    worse_steps: int = 0

    def after(self, misfit: float, step: int) -> "_Watch":
        if misfit < self.lowest:
            return _Watch(misfit, misfit, step)
        worse = self.worse_steps + 1 if misfit > _WORSE * self.lowest else 0
        return replace(self, latest=misfit, worse_steps=worse)


@dataclass(frozen=True)
class _Progress:
    watch: _Watch = _Watch()
    best: Reals | None = None  # the model at the lowest held-out misfit
    before: Misfits = ()
    laps: tuple[Misfits, ...] = ()


class WaveformStage:
    """If it is `judged`, it stops when the held-out traces lose, and goes back to their best."""

    def __init__(
        self,
        observed: Observed,
        attempt: Attempt,
        judged: bool,
        pool: Pool,
        work: Work,
        breaks: FirstBreaks,
    ) -> None:
        self.observed, self._judged = observed, judged
        self._waves = waves_of(observed.medium, "the automatic method")
        self._scans, self._blur = attempt.kind is Kind.SCAN, attempt.step.blur or 0.0
        problem, self._holds_out = observed.problem(), bool(observed.held_out.any())
        stage = stage_of(problem.inversion, attempt.step, tuple(range(len(problem.experiments))))
        if attempt.step.picks and breaks.tomography is not None:
            problem = replace(
                problem, regulariser=PickTerm(breaks.tomography, self._waves, attempt.step.picks)
            )
        self._stage = scan_before(stage) if self._scans else stage
        # A penalty stage may pass through models that fit worse; `Guided` judges it at its end.
        self._stops_early = judged and stage.reduced and not self._scans
        kind = RelativeEvaluator if attempt.step.relative else Evaluator
        self._evaluator = kind(problem, pool, Guided.needs(problem.inversion), work)
        self._watch = _Watch()
        self._before: Misfits = ()
        self._laps: tuple[Misfits, ...] = ()
        self._to_match = attempt.to_match if judged else None

    def begin(self, model: Reals) -> State[GuidedMemory]:
        self._enter(model)
        state, self._best = self._run.begin(model), model
        self._look(state)
        self._before = self._comparison(model).by_shots if self._judged else ()
        return state

    def resume(self, checkpoint: Checkpoint) -> State[GuidedMemory]:
        self._enter(saved_state(checkpoint, GuidedMemory).memory.origin)
        state, progress = self._run.resume(checkpoint), checkpoint.read(_Progress)
        self._watch, self._before, self._laps = progress.watch, progress.before, progress.laps
        self._best = state.point.model if progress.best is None else progress.best
        return state

    def step(self, state: State[GuidedMemory]) -> tuple[State[GuidedMemory], Ending | None]:
        if self._stops_early and self._watch.worse_steps >= _PATIENCE:
            return state, Ending("the held-out traces gain no more")
        if falls_behind(self._laps, self._to_match or ()):
            return state, Ending("its rival predicts the held-out traces better")
        state, ending = self._run.step(state)
        if ending is None:
            self._look(state)
            if self._to_match is not None and self._run.progress.steps % _LAP == 0:
                self._laps += (self._comparison(state.point.model).by_shots,)
        return state, ending

    def evaluated(self, model: Reals) -> State[NoMemory]:
        """Another model in this stage's terms."""
        self._watch = replace(self._watch, latest=self._held_out_misfit(model))
        return State(self._evaluator.evaluate(model), NoMemory())

    def conclude(self, state: State[GuidedMemory]) -> tuple[Reals, Outcome]:
        model, steps = self._run.method.conclude(state), self._run.progress.steps
        if self._stops_early and self._watch.worse_steps:
            model, steps = self._best, self._watch.lowest_step
        if np.array_equal(model, state.memory.origin):
            steps = 0
        if not self._judged:
            return model, Outcome(steps)
        comparison = self._comparison(model)
        strengths = comparison.strengths
        if self.observed.selection.settings.gains == "trace":  # then their sizes mean nothing
            strengths = np.exp(1j * np.angle(strengths))
        departure = float(np.median(abs(strengths - 1)))
        both = self._before, comparison.by_shots
        return model, Outcome(steps, *both, source_departure=departure, laps=self._laps)

    def snapshot(self, state: State[Any], number: int) -> Snapshot:
        row = replace(self._run.row(state, number), held_out_misfit=self._watch.latest)
        best = self._best if self._holds_out else None
        progress = _Progress(self._watch, best, self._before, self._laps)
        published = Published(state.point.model, gains=self.observed.gains)
        return Snapshot(
            row, published, [self._run.progress, progress], progress=self._run.share_done
        )

    def strengths(self, state: State[Any]) -> Array | None:
        """(F, K) at the stage's own frequencies, if sources are estimated."""
        return self._evaluator.strengths(state.point.model, None)

    def close(self) -> None:
        self._evaluator.close()

    def _enter(self, origin: Reals) -> None:
        """The wells pull along the layers of the stage's first model."""
        self._evaluator.enter(self._stage, tied_at(self._evaluator.problem, origin))
        is_free = self._evaluator.split.streams  # a stream finds the traces on its way
        self._evaluator.looks_at_traces = is_free and self._holds_out
        waves = self._waves
        blurs = [np.multiply(self._blur, each.blur) for each in waves.parameters]
        method = Scan(self._evaluator, waves) if self._scans else Guided(self._evaluator, blurs)
        self._run = StageRun(method)

    def _look(self, state: State[GuidedMemory]) -> None:
        steps = self._run.progress.steps
        self._watch = self._watch.after(self._held_out_misfit(state.point.model), steps)
        if self._watch.lowest_step == steps:
            self._best = state.point.model

    def _held_out_misfit(self, model: Reals) -> float:
        return self._evaluator.held_out_misfit(model) if self._holds_out else math.nan

    def _comparison(self, model: Reals) -> Comparison:
        return comparison_of(self.observed, self._evaluator.predictions(model))
