"""The augmented Lagrangian method, with leaking multipliers on the receivers.

The penalty objective leaves residuals y = (w⁻² + ZᴴZ/λ)⁻¹(d − Zᴴq) and states u = A⁻¹(q + Zy/λ).
Each step adds them to the multipliers e, and moves the model against the sum of both:

    e ← γ (e + y)        δ log m = −blur(Re Σ G(u)ᴴ Z (e + y)) / blur(λ Σ GᴴG)

What no nearby model explains so builds up until it pushes the model out of its valley. The leak
γ = k/(k + 1) at step k, up to a limit, keeps that from swinging out of control. There is no line
search, and the objective need not fall.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import Array, Reals, ceil_divide
from distwri.errors import InputError
from distwri.job.settings import Inversion
from distwri.methods.evaluator import Evaluator
from distwri.methods.method import Method
from distwri.methods.stage import Ending, Yardstick, gradient_ending
from distwri.objectives.likeliest_penalty import likeliest_penalty, residual_spectra
from distwri.objectives.moving import runs_of
from distwri.objectives.multipliers import evaluate_with_multipliers, illumination
from distwri.objectives.problem import Problem, SurveyProblem
from distwri.objectives.regularisation import energy_of, log_variation_of
from distwri.optimize.denoising import denoised
from distwri.optimize.smoothing import filtered, squared_wavenumbers
from distwri.optimize.state import Point, State
from distwri.planning.request import Needs

log = logging.getLogger(__name__)

_MOST_KEPT = 0.93  # of the multipliers, from one step to the next
_LARGEST_CHANGE = 0.2  # of log m, in one step
_DARKEST = 0.01  # of the mean illumination; it is added everywhere
_BLUR, _STRETCH = 0.06, 4.0  # at the end, in wavelengths; and how much longer along a surface
_FIRST_BLUR = 2.5  # times the last
_SAMPLED_SOURCES = 12  # of each aperture, for the illumination and the penalty
_STEPS_BETWEEN_LIGHTINGS = 5


@dataclass(frozen=True)
class Carried:
    """Its size does not depend on the number of steps."""

    multipliers: dict[int, Array]  # e for each set, (K, L), with NaN where its data has
    illumination: Reals
    dual: Reals  # of the total variation
    penalty: float
    steps: int = 0
    pull: float = 1.0  # how many steps' residuals e + y amounts to


class Multipliers(Method[Carried]):
    memory_type = Carried
    sensitive_to_rounding = False

    def __init__(
        self,
        evaluator: Evaluator,
        blur: tuple[float, ...] | None = None,
        relative: bool = False,
    ) -> None:
        """`blur` is the last step's, in metres along each axis.

        A `relative` variation is weighed against the objective as it stands, not the data.
        """
        super().__init__(evaluator)
        assert isinstance(evaluator.problem, SurveyProblem)
        self._problem, self._relative = evaluator.problem, relative
        self._blur = np.divide(blur or self._usual_blur(), self._problem.grid.spacing)
        self._variation = log_variation_of(self._problem, 1.0)
        self._free = np.ravel(np.asarray(self._problem.mask))
        runs = (run for each in self._problem.experiments for run in runs_of(each))
        sources = max(run.stop - run.start for run in runs)
        self._stride = ceil_divide(sources, _SAMPLED_SOURCES)

    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return Needs(carries_residuals=True, fixed_data=True)

    @staticmethod
    def require(problem: Problem) -> None:
        if not isinstance(problem, SurveyProblem) or problem.wave_speed is None:
            raise InputError(
                'method = "multipliers" is for wave surveys; try "augmented-lagrangian"'
            )
        if problem.inversion.smoothing or problem.inversion.total_variation:
            raise InputError('method = "multipliers" takes `log_variation` as its regulariser')
        if problem.tie is not None:
            raise InputError(
                'method = "multipliers" cannot take the pull of `wells`; choose another method, '
                "or make them `blind_wells`"
            )
        if problem.given_reference is not None and problem.inversion.falling_variation:
            raise InputError(
                'method = "multipliers" takes a `reference` or `falling_variation`, but not both'
            )

    def begin(self, model: Reals) -> State[Carried]:
        penalty = self.stage.penalty
        if self.settings.penalty == "auto":
            self._use(1.0)  # so that the blocks are given μ itself
            spectra = self.evaluator.call(residual_spectra, model, self._stride, shared=True)
            penalty = likeliest_penalty(spectra)
            log.debug("the residuals ask for a penalty of %g", penalty)
        self._use(penalty)
        sets = self._problem.experiments
        zeros = {group: 0j * sets[group].data for group in self.stage.groups}
        dual = np.zeros(len(self._variation.weights))
        return self._evaluated(model, Carried(zeros, np.empty(0), dual, penalty))

    def step(self, state: State[Carried]) -> State[Carried]:
        self._use(state.memory.penalty)
        model, dual = self._moved(state.point, state.memory)
        following = replace(state.memory, dual=dual, steps=state.memory.steps + 1)
        return replace(self._evaluated(model, following), step=1.0)

    def ending(self, yardstick: Yardstick, point: Point) -> Ending | None:
        """A small gradient does not mean that the multipliers have settled."""
        if not self.stage.tolerance:
            return None
        return gradient_ending(self.stage, yardstick, self.region.gradient_norm(point))

    def _evaluated(self, model: Reals, memory: Carried) -> State[Carried]:
        """Solve at this model, and add its residuals to the multipliers."""
        evaluator, leak = self.evaluator, min(memory.steps / (memory.steps + 1), _MOST_KEPT)
        evaluator.count_evaluation()
        found = evaluator.call(
            evaluate_with_multipliers,
            model,
            evaluator.single,
            memory.multipliers,
            leak,
            shared=True,
        )
        multipliers = {}
        for group, before in memory.multipliers.items():
            residuals = np.concatenate([own for owner, own in found.residuals if owner == group])
            multipliers[group] = leak * before
            multipliers[group][~np.isnan(before)] += leak * residuals
        memory = replace(memory, multipliers=multipliers, pull=1 + leak * memory.pull)
        if memory.steps % _STEPS_BETWEEN_LIGHTINGS == 0:
            light = evaluator.call(illumination, model, self._stride, shared=True)
            memory = replace(memory, illumination=light)
        return State(evaluator.point_of(model, found.contribution), memory)

    def _moved(self, point: Point, memory: Carried) -> tuple[Reals, Reals]:
        """Return the next model, and the dual of its total variation."""
        free, model = self._free, point.model
        roughness, slope = self.evaluator.regulariser.evaluate(model)
        half_blur = self._half_blur(memory.steps)
        light = filtered(free * memory.illumination.clip(0), half_blur).clip(0)
        stiffness = light + _DARKEST * light[free].mean()
        if not stiffness.all():
            return model, memory.dual
        gradient = free * model * (point.gradient - slope)
        change = -filtered(filtered(gradient, half_blur) / stiffness, half_blur)
        change = free * change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        target = np.log(model / self._variation.reference) + change
        if self._relative:
            scale = point.value - roughness
        else:
            scale = energy_of(self._problem, self.stage.groups) / (1 + 1 / memory.penalty)
        logs, dual = denoised(
            target, free / stiffness, self._variation, memory.pull * scale, memory.dual
        )
        return self.region.project(self._variation.reference * np.exp(logs), model), dual

    def _half_blur(self, steps: int) -> Reals:
        """The response of a Gaussian that gives the step's blur when it is applied twice."""
        last = min(self.settings.iterations, self.stage.iterations or self.settings.iterations) - 1
        lengths = self._blur * _FIRST_BLUR ** (1 - steps / max(last, 1))
        return np.exp(-squared_wavenumbers(self._problem.grid.shape, lengths) / 4)

    def _usual_blur(self) -> tuple[float, ...]:
        problem = self._problem
        assert problem.wave_speed is not None
        highest = max(problem.experiments[group].frequency or 0.0 for group in self.stage.groups)
        down = _BLUR * problem.wave_speed / highest
        across = down * _STRETCH if problem.on_surface else down
        return down, *[across] * (len(problem.grid.shape) - 1)

    def _use(self, penalty: float) -> None:
        if penalty != self.evaluator.stage.penalty:
            self.evaluator.enter(replace(self.stage, penalty=penalty))
