"""One stage that fits all the surveys at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Reals
from distwri.cluster.pool import PlacedBlocks, Pool, Resident
from distwri.inversion.comparison import Comparison, comparison_of
from distwri.inversion.first_breaks import PickTerm
from distwri.inversion.observed import Observed
from distwri.media.changes import changed, changes_in, models_in
from distwri.media.waves import waves_of
from distwri.methods.evaluator import Evaluator, Work, rounding_matters
from distwri.methods.ground_steps import remoteness_of
from distwri.methods.stage import Stage
from distwri.objectives.problem import Problem, SurveyProblem, region_of, tied_at
from distwri.objectives.regularisation import energy_of, regulariser_at
from distwri.optimize import lbfgs
from distwri.optimize.region import Region
from distwri.optimize.regulariser import Quadratic, Regulariser
from distwri.optimize.state import Details, Point, State
from distwri.planning.capacity import PROCESS_BYTES, Capacity, Demand
from distwri.planning.request import Needs
from distwri.time_lapse.sparsity import Aim, deviations_for, may_change
from distwri.time_lapse.unknowns import Blur, Unknowns

_HISTORY = 20
_LEAST_MISFIT = 1e-8  # of the data's energy, since exact data would have no noise to weigh by
_FIRST_GAIN = 0.1  # of the objective
_SETTLED_STEPS, _SETTLED_GAIN = 4, 0.5  # of the log-likelihood: less than noise could tell


@dataclass(frozen=True, kw_only=True)
class JointMemory(lbfgs.Pairs):
    """A state's point has the time-lapse model, and the gradient by this position."""

    origin: Reals  # the stage's first time-lapse model
    position: Reals
    values: Reals  # the objective, at first and after each step


@dataclass(frozen=True)
class Terms:
    """What all of a run's joint stages share."""

    blur: Blur
    penalty: float
    relative: bool = False  # the baseline's wells were weighed against the misfit that is left
    picks: PickTerm | None = None  # by which it kept the first breaks in the fit


class JointStage:
    """Its objective is minus the log-likelihood, with each survey's first misfit as its noise.

    That is given in the unit of a misfit, as other stages' objectives are.
    Each survey has blocks of its own, and takes its turn on all the workers.
    """

    def __init__(
        self,
        surveys: Sequence[Observed],
        terms: Terms,
        aim: Aim,
        origin: Reals,
        pool: Pool,
        work: Work,
    ) -> None:
        self.surveys, self._terms, self._origin = surveys, terms, origin
        medium = surveys[0].medium
        self._changes = changes_in(medium, len(surveys) - 1, origin)
        self._aim = aim
        self._models = models_in(medium, len(surveys) - 1, origin)
        self._pool = _Part(pool, len(surveys))
        self._evaluators = [_DataAlone(s.problem(), self._pool, Needs(), work) for s in surveys]

    def open(self) -> None:
        self._groups = tuple(range(len(self.surveys[0].data)))
        misfits, energies, counts = np.zeros((3, len(self.surveys)))
        for at, (evaluator, model) in enumerate(zip(self._evaluators, self._models, strict=True)):
            evaluator.announces = False
            evaluator.enter(Stage(self._groups, self._terms.penalty))
            if rounding_matters(point := evaluator.evaluate(model)):
                evaluator.single = False
                point = evaluator.evaluate(model)
            energies[at] = energy_of(evaluator.problem, self._groups)
            misfits[at] = max(point.value, _LEAST_MISFIT * energies[at])
            counts[at] = sum(
                np.count_nonzero(s.trace_weights) for s in evaluator.problem.experiments
            )
        self._weights = counts / misfits
        self._shares = self._weights * energies / (self._weights @ energies)
        self._unit = 1 / self._weights.mean()
        self._regulariser = self._mean_regulariser(misfits[0], energies[0])
        self._regulariser_weight = self._weights[0] / self._shares[0]

    def begin(self) -> State[JointMemory]:
        position = self._unknowns.near(self._changes)
        return self._state(self.evaluate(position), lbfgs.Pairs(), np.empty(0))

    def step(self, state: State[JointMemory]) -> State[JointMemory] | None:
        memory, values = state.memory, state.memory.values
        if (
            len(values) > _SETTLED_STEPS
            and values[-1 - _SETTLED_STEPS] - values[-1] < _SETTLED_GAIN * self._unit
        ):
            return None
        if not state.point.gradient.any():
            return None
        here = State(replace(state.point, model=memory.position), memory)
        gain = _FIRST_GAIN * abs(state.point.value)
        found = lbfgs.step(self.evaluate, Region(), here, _HISTORY, np.array, gain)
        if found is None:
            return None
        return replace(self._state(found.point, found.memory, values), step=found.step)

    def evaluate(self, position: Reals) -> Point:
        mean, models = self._unknowns.models(position)
        points = [each.evaluate(own) for each, own in zip(self._evaluators, models, strict=True)]
        roughness, by_mean = self._regulariser.evaluate(mean)
        prior, by_position = self._unknowns.prior(position)
        value = self._weights @ [point.value for point in points]
        by_models = self._weights[:, None] * [point.gradient for point in points]
        gradient = self._unknowns.gradient(position, self._regulariser_weight * by_mean, by_models)
        value += self._regulariser_weight * roughness + prior
        gradient = self._unit * (gradient + by_position)
        return Point(position, float(self._unit * value), gradient, _summed(points))

    def comparison(self, survey: int, model: Reals) -> Comparison:
        return comparison_of(self.surveys[survey], self._evaluators[survey].predictions(model))

    def close(self) -> None:
        for evaluator in self._evaluators:
            evaluator.close()

    def _state(self, point: Point, pairs: lbfgs.Pairs, earlier: Reals) -> State[JointMemory]:
        baseline, *monitors = self._unknowns.models(point.model)[1]
        changes = np.log(monitors / baseline)[:, : self._changes.shape[1]]
        own = {"position": point.model, "values": np.append(earlier, point.value)}
        memory = JointMemory(pairs.moves, pairs.changes, origin=self._origin, **own)
        return State(replace(point, model=np.append(baseline, changes)), memory)

    def _mean_regulariser(self, misfit: float, energy: float) -> Regulariser:
        """The job's, weighed against the misfit that is left. One that held the mean back from
        the data would be escaped by a false change, wherever only one survey sees the ground."""
        problem, terms = self._evaluators[0].problem, self._terms
        problem = tied_at(problem, self._models[0]) or problem
        picks = terms.picks and replace(terms.picks, weight=misfit * terms.picks.weight)
        of_wells = misfit if terms.relative else energy / (1 + 1 / terms.penalty)
        return regulariser_at(replace(problem, regulariser=picks), misfit, of_wells=of_wells)

    @cached_property
    def _unknowns(self) -> Unknowns:
        problem, changes, blur = self._evaluators[0].problem, self._changes, self._terms.blur
        assert isinstance(problem, SurveyProblem)
        size, shares = changes.shape[1], self._shares
        free = np.ravel(np.asarray(problem.mask))[:size]
        expected = free * deviations_for(self._aim, changes, blur)
        expected *= np.resize(may_change(waves_of(self.surveys[0].medium, "this")), size)
        emphasis = np.sqrt(np.resize(remoteness_of(problem), size))
        of_mean = free * emphasis * expected.max() * np.sqrt(shares[0] * (1 - shares[0]))
        expected *= self._aim is not Aim.COMMON
        mean = changed(self._models[0], shares[1:] @ changes)
        return Unknowns(mean, np.vstack([of_mean, expected]), shares, blur, region_of(problem))


def _summed(points: Sequence[Point]) -> Details:
    details = [point.details for point in points]
    norms = {
        name: float(np.linalg.norm([getattr(each, name) for each in details]))
        for name in ("adjoint_residual", "pde_residual", "scaled_pde_residual")
    }
    rounding = None if details[0].rounding is None else sum(d.rounding or 0.0 for d in details)
    return Details(sum(each.data_misfit for each in details), **norms, rounding=rounding)


class _DataAlone(Evaluator):
    def enter(self, stage: Stage, problem: Problem | None = None) -> None:
        super().enter(stage, problem)
        self.regulariser = Quadratic(sparse.csr_array((0, len(self.scaled_at))), self.scaled_at)


class _Part:
    """A pool of whose memory one survey may take its share."""

    def __init__(self, pool: Pool, surveys: int) -> None:
        self._pool, self._surveys, self.stop = pool, surveys, pool.stop

    def capacity(self) -> Capacity:
        return share_of(self._pool.capacity(), self._surveys)

    def place(self, blocks: Sequence[Resident], demand: Demand | None = None) -> PlacedBlocks:
        return self._pool.place(blocks, demand)

    def close(self) -> None:
        """The pool is not its own."""


def share_of(capacity: Capacity, surveys: int) -> Capacity:
    memory = PROCESS_BYTES + (capacity.memory - PROCESS_BYTES) / surveys
    roomier = capacity.roomier and share_of(capacity.roomier, surveys)
    return replace(capacity, memory=memory, roomier=roomier)
