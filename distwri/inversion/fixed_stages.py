"""The policy of a named method: the job's own stages, in order."""

from collections.abc import Callable

from distwri.arrays import Array, Reals
from distwri.cluster.pool import Pool
from distwri.inversion.all_at_once import AllAtOnce
from distwri.inversion.coordinator import Snapshot
from distwri.inversion.dataset import Observed
from distwri.inversion.functional import Functional
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import Ending, stages_of
from distwri.inversion.stage_run import StageRun
from distwri.inversion.steppers import (
    Alternating,
    AugmentedLagrangian,
    Descent,
    EquationError,
    Stepper,
)
from distwri.optimize.state import State

STEPPERS: dict[str, type[Stepper]] = {
    "penalty": Descent,
    "reduced": Descent,
    "equation-error": EquationError,
    "alternating": Alternating,
    "augmented-lagrangian": AugmentedLagrangian,
    "all-at-once": AllAtOnce,
}


class FixedStages:
    def __init__(
        self, problem: Problem, pool: Pool, regain: Callable[[Reals], Observed] | None = None
    ) -> None:
        """`regain` gives the data less its gains, as the first model of a stage shows them."""
        self._functional, self._stages, self._regain = (
            Functional(problem, pool),
            stages_of(problem),
            regain,
        )
        self._settings, self._index = problem.inversion, 0
        self._strengths: Array | None = None
        self._gain_arrays: dict[str, Array] = {}

    def begin(self) -> State:
        start = self._functional.problem.start.ravel()
        self._open(0, start)
        return self._run.begin(start)

    def resume(self, state: State, snapshot: Snapshot) -> None:
        functional, row = self._functional, snapshot.row
        functional.scales = dict(snapshot.facts["scales"])
        functional.evaluations, functional.pde_solves = (
            int(row["evaluations"]),
            int(row["pde_solves"]),
        )
        self._strengths = snapshot.arrays.get("strengths")
        self._open(int(row["stage"]), snapshot.arrays.get("origin", state.point.model))
        self._run.resume(state, snapshot.facts)

    def step(self, state: State) -> tuple[State, Ending | None]:
        return self._run.step(state)

    def next_stage(self, state: State, ending: Ending) -> State | None:
        later = [
            index
            for index, stage in enumerate(self._stages)
            if index > self._index and not (ending.converged and stage.continues)
        ]
        if not later or not self._settings.iterations:
            return None
        model, yardstick = self._run.conclude(state), self._run.yardstick
        self._open(later[0], model)
        return self._run.begin(model, yardstick)

    def result(self, state: State) -> State:
        return state

    def snapshot(self, state: State) -> Snapshot:
        functional, arrays = self._functional, dict(self._gain_arrays)
        row = self._run.row(state) | {
            "stage": self._index,
            "evaluations": functional.evaluations,
            "pde_solves": functional.pde_solves,
        }
        anchor = state.memory.get("anchor", state.point.model)
        self._strengths = functional.strengths(anchor, self._strengths)
        if self._strengths is not None:
            arrays["strengths"] = self._strengths
        facts = self._run.facts() | {"scales": list(functional.scales.items())}
        return Snapshot(row, facts, arrays)

    def close(self) -> None:
        self._functional.close()

    def _open(self, index: int, origin: Reals) -> None:
        self._index, problem = index, None
        if self._regain is not None:
            self._functional.close()  # to make room for the solves that find the gains
            observed = self._regain(origin)
            assert observed.gains is not None
            problem = observed.problem()
            self._gain_arrays = {"origin": origin, "gains": observed.gains}
        self._functional.enter(self._stages[index], problem)
        self._run = StageRun(self._functional, STEPPERS[self._settings.method])
