"""A job's objective and its derivatives, for users' own analysis or optimisers."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse.linalg import LinearOperator

from distwri.api.preparation import prepare
from distwri.api.residuals import Residuals
from distwri.appraisal import landscapes
from distwri.arrays import Array, Reals, real_array
from distwri.cluster.dask_pool import open_pool
from distwri.errors import InputError
from distwri.inversion.precision import with_default_precision
from distwri.job.job import Job
from distwri.media.medium import medium_of
from distwri.methods.evaluator import Evaluator, rounding_matters
from distwri.objectives.analysis import per_source, states
from distwri.objectives.moving import on_whole_grid, runs_of
from distwri.objectives.problem import Problem, region_of, values_of
from distwri.planning.request import Hessians, Needs


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Reals  # shaped like the model
    data_misfit: float  # ½ Σ ‖Pu − d‖²
    pde_residual: float  # (Σ ‖Au − q‖²)^½


class Objective:
    """The objective over all of a job's frequencies, at its first penalty. Use it in a `with`.

    Models are shaped like `start` or flat; for waves they are squared slowness in s²/km².
    Other unknowns add layers, which `values` decodes. Derivatives ignore bounds and masks, but
    `bounds` holds both for an optimiser. The arguments are those of `invert`.
    """

    def __init__(
        self,
        job: Job | Problem,
        *,
        workers: int | None = None,
        threads: int = 1,
        scheduler: str | Client | None = None,
    ) -> None:
        prepared = prepare(with_default_precision(job, "double")).with_data()
        self.start: Reals = prepared.course.problem.start.copy()
        region = region_of(prepared.course.problem)
        self.bounds = Bounds(region.lower, region.upper)
        self._values = medium_of(job).values_of if isinstance(job, Job) else partial(values_of, job)
        with ExitStack() as resources:
            pool = resources.enter_context(closing(open_pool(workers, threads, scheduler)))
            course = prepared.calibrated(pool).course
            self._evaluator = Evaluator(course.problem, pool, Needs(hessians=Hessians.ON_REQUEST))
            resources.callback(self._evaluator.close)
            self._evaluator.enter(course.whole_stage)
            self._pool, self._resources = pool, resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the factors, and stop any workers that were started."""
        self._resources.close()

    def __call__(self, model: ArrayLike) -> tuple[float, Reals]:
        """Return the value and the gradient, as `scipy.optimize.minimize` wants with jac=True."""
        found = self.evaluate(model)
        return found.value, found.gradient

    def values(self, model: ArrayLike) -> dict[str, Reals]:
        """Return each unknown of a model by name, as a run stores it: velocity in m/s, and Q."""
        return self._values(self._model(model))

    def minimize(self, method: str = "L-BFGS-B", **options: Any) -> OptimizeResult:
        """Run `scipy.optimize.minimize` from the start, within the bounds, with these `options`.

        SciPy's tolerances are absolute, so it is given each parameter over its scale, and the
        objective over its first value. The result's `x` and `fun` are in your own units again.
        """
        start, scales = self.start.ravel(), region_of(self._evaluator.problem).scale
        scales = scales * (np.mean(abs(start / scales)) or 1.0)
        unit = abs(self(start)[0]) or 1.0

        def scaled(point: Reals) -> tuple[float, Reals]:
            value, gradient = self(scales * point)
            return value / unit, scales * gradient / unit

        bounds = Bounds(self.bounds.lb / scales, self.bounds.ub / scales)
        found = minimize(
            scaled, start / scales, method=method, jac=True, bounds=bounds, options=options
        )
        model = np.clip(scales * found.x, self.bounds.lb, self.bounds.ub).reshape(self.start.shape)
        outcome = {key: found.get(key) for key in ("success", "status", "message", "nit", "nfev")}
        return OptimizeResult(outcome, x=model, fun=unit * found.fun)

    def wavefields(self, model: ArrayLike) -> list[Array]:
        """Return the (K, N) reconstructed states of each set of experiments.

        They fit both the data and the equation, as the penalty weighs them; for the reduced method
        they solve the equation. A job's include its absorbing layers.
        """
        sets = self._evaluator.problem.experiments
        with ExitStack() as resources:
            evaluator = self._evaluator
            if any(len(runs_of(each)) > 1 for each in sets):  # each aperture has other unknowns
                whole = replace(evaluator.problem, experiments=list(map(on_whole_grid, sets)))
                evaluator = resources.enter_context(closing(Evaluator(whole, self._pool, Needs())))
                evaluator.scales = self._evaluator.scales
                evaluator.enter(self._evaluator.stage)
            parts = evaluator.call(states, self._model(model))
        return [
            np.vstack([part for of, part in parts if of == group]) for group in range(len(sets))
        ]

    def evaluate(self, model: ArrayLike) -> Evaluation:
        """Return the value and gradient, the regulariser included.

        In mixed precision, an evaluation whose rounding would matter is repeated in double.
        """
        point = self._evaluator.evaluate(self._model(model))
        if rounding_matters(point):
            point = self._evaluator.evaluate(point.model, double=True)
        details, gradient = point.details, point.gradient.reshape(np.shape(model))
        return Evaluation(point.value, gradient, details.data_misfit, details.pde_residual)

    def hessian_product(
        self, model: ArrayLike, direction: ArrayLike, *, full: bool = False
    ) -> Reals:
        """Return the Gauss-Newton or the full Hessian times a direction, from the kept factors."""
        product = self._evaluator.hessian_product(self._model(model), self._flat(direction), full)
        return product.reshape(np.shape(direction))

    def hessian(self, model: ArrayLike, *, full: bool = False) -> LinearOperator:
        """Return `hessian_product` at this model as an operator on flat directions."""
        at = self._model(model)

        def product(direction: Reals) -> Reals:
            return self.hessian_product(at, np.ravel(direction), full=full)

        return LinearOperator((len(at), len(at)), product, product, dtype=float)

    def residuals(self, model: ArrayLike) -> Reals:
        """Return w(PA⁻¹q − d) on the recorded traces, as real and imaginary parts in turn.

        The PDE is exact here, whatever the penalty. Estimated sources take their best strengths.
        """
        return self._residuals.at(self._model(model))

    def jacobian(self, model: ArrayLike) -> LinearOperator:
        """Return the derivative of `residuals` by the flat model, as a real operator."""
        return self._residuals.jacobian(self._model(model))

    def per_source(self, model: ArrayLike) -> tuple[Reals, Reals]:
        """Return each experiment's value (F, K) and gradient (F, K, *shape), unregularised."""
        values, gradients = zip(*self._evaluator.call(per_source, self._model(model)), strict=True)
        counts = [len(each.data) for each in self._evaluator.problem.experiments]
        shape = (len(counts), counts[0]) if len(set(counts)) == 1 else (sum(counts),)
        return np.reshape(values, shape), np.reshape(gradients, (*shape, *np.shape(model)))

    def landscape(
        self,
        centre: ArrayLike,
        first: ArrayLike,
        second: ArrayLike,
        steps: ArrayLike,
        penalties: Sequence[float],
    ) -> Reals:
        """Return the objective on a plane, as (penalties, steps, steps), without the regulariser.

        Entry [n, i, j] is at centre + steps[i]·first + steps[j]·second, for λ̃ = penalties[n];
        `math.inf` gives the reduced objective. It is NaN where a positive model would not be.
        """
        directions = np.array([self._flat(first), self._flat(second)])
        scaled, lengths = real_array(penalties, "penalties"), real_array(steps, "steps")
        if not (scaled > 0).all() or scaled.ndim != 1 or lengths.ndim != 1:
            raise InputError("a landscape needs a list of steps and a list of positive penalties")
        return landscapes.landscape(
            self._evaluator, self._model(centre), directions, lengths, scaled
        )

    def error_bound(self, model: ArrayLike) -> float:
        """Bound, to first order, the distance from `model` to the reduced method's minimiser.

        The bound is ‖H⁻¹‖(ε + ‖J‖η/λ̃), with ε the gradient norm, J the data's Jacobian, η the
        reduced data residual and H = JᴴJ + R″, which is dense: at most 5,000 parameters.
        """
        return landscapes.error_bound(self._evaluator, self._model(model))

    @cached_property
    def _residuals(self) -> Residuals:
        return self._resources.enter_context(
            closing(Residuals(self._evaluator.problem, self._pool))
        )

    def _flat(self, values: ArrayLike) -> Reals:
        array = real_array(values, "a model or direction")
        if (
            array.shape not in (self.start.shape, (self.start.size,))
            or not np.isfinite(array).all()
        ):
            raise InputError(
                f"expected finite values of shape {self.start.shape}, not {array.shape}"
            )
        return array.ravel()

    def _model(self, values: ArrayLike) -> Reals:
        model = self._flat(values)
        if self._evaluator.problem.positive and model.min() <= 0:
            raise InputError("the model must be positive everywhere")
        return model
