"""A waveform stage of the automatic method, watched through its held-out traces."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from distwri.arrays import Array, Reals
from distwri.automatic.attempts import Outcome
from distwri.automatic.guided import Guided
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import Comparison, comparison_of
from distwri.inversion.coordinator import Snapshot
from distwri.inversion.dataset import Observed
from distwri.inversion.functional import Functional
from distwri.inversion.schedule import Ending, stages_of
from distwri.inversion.stage_run import StageRun
from distwri.optimize.state import State

_WORSE = 1.03  # times the lowest held-out misfit so far; less is within its own scatter
_PATIENCE = 4  # steps in a row that are worse, after which the stage ends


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


class WaveformStage:
    """If it is `judged`, it stops when the held-out traces lose, and goes back to their best."""

    def __init__(self, observed: Observed, scans: bool, judged: bool, pool: Pool) -> None:
        self.observed, self._compared, problem = observed, judged, observed.problem()
        (stage,) = stages_of(problem)
        if scans:
            stage = replace(stage, penalty=math.inf, iterations=1, blur=None, scans=True)
        # A penalty stage may pass through models that fit worse; `Guided` judges it at its end.
        self._stops_early = judged and math.isinf(stage.penalty) and not scans
        self._functional, self._stage, self._watch = Functional(problem, pool), stage, _Watch()

    @property
    def work(self) -> tuple[int, int]:
        """Evaluations and PDE solves."""
        return self._functional.evaluations, self._functional.pde_solves

    def begin(self, model: Reals, work: tuple[int, int]) -> State:
        self._enter(work)
        state, self._best = self._run.begin(model), model
        self._look(state)
        return state

    def resume(self, state: State, snapshot: Snapshot, work: tuple[int, int]) -> None:
        self._enter(work)
        self._run.resume(state, snapshot.facts)
        self._watch = _Watch(**snapshot.facts.get("watch", {}))
        self._best = snapshot.arrays.get("best", state.point.model)

    def step(self, state: State) -> tuple[State, Ending | None]:
        if self._stops_early and self._watch.worse_steps >= _PATIENCE:
            return state, Ending("the held-out traces gain no more")
        state, ending = self._run.step(state)
        if ending is None:
            self._look(state)
        return state, ending

    def evaluated(self, model: Reals) -> State:
        """Another model in this stage's terms."""
        self._watch = replace(self._watch, latest=self._held_out_misfit(model))
        return State(self._functional.evaluate(model))

    def conclude(self, state: State) -> tuple[Reals, Outcome]:
        model, steps = self._run.conclude(state), self._run.steps
        if self._stops_early and self._watch.worse_steps:
            model, steps = self._best, self._watch.lowest_step
        if np.array_equal(model, state.memory["origin"]):
            steps = 0
        if not self._compared:
            return model, Outcome(steps)
        comparison = self._comparison(model)
        misfit = (
            comparison.held_out_misfit if comparison.held_out.any() else comparison.fitted_misfit
        )
        departure = float(np.median(abs(comparison.strengths - 1)))
        return model, Outcome(steps, misfit, source_departure=departure)

    def snapshot(self, state: State) -> Snapshot:
        row, arrays = self._run.row(state), {}
        if self.observed.held_out.any():
            row["held_out_misfit"], arrays["best"] = self._watch.latest, self._best
        if self.observed.gains is not None:
            arrays["gains"] = self.observed.gains
        return Snapshot(row, self._run.facts() | {"watch": asdict(self._watch)}, arrays)

    def strengths(self, state: State) -> Array | None:
        """(F, K) at the stage's own frequencies, if sources are estimated."""
        return self._functional.strengths(state.point.model, None)

    def close(self) -> None:
        self._functional.close()

    def _enter(self, work: tuple[int, int]) -> None:
        self._functional.evaluations, self._functional.pde_solves = work
        self._functional.enter(self._stage)
        self._run = StageRun(self._functional, Guided)

    def _look(self, state: State) -> None:
        self._watch = self._watch.after(self._held_out_misfit(state.point.model), self._run.steps)
        if self._watch.lowest_step == self._run.steps:
            self._best = state.point.model

    def _held_out_misfit(self, model: Reals) -> float:
        return self._comparison(model).held_out_misfit if self.observed.held_out.any() else math.nan

    def _comparison(self, model: Reals) -> Comparison:
        return comparison_of(self.observed, self._functional.predictions(model))
