"""An inverse problem in the form that the coordinator works on, free of grids and files."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse, digest, real_array, safe_ratio
from distwri.errors import InputError
from distwri.job.settings import Inversion, Solver
from distwri.objectives.experiments import Experiments
from distwri.optimize.region import Region
from distwri.optimize.regulariser import LogVariation, Regulariser, Roughness, Sum
from distwri.physics.grid import Grid
from distwri.physics.verification import require_protocol
from distwri.store.description import Description

# Unbounded, a poorly seen parameter can sink towards zero, where √m has no derivative.
_WIDEST_RANGE = 100.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the model for which the experiments' equations predict their data.

    Attributes:
        start: the starting model, of any shape; equations are given it flattened.
        experiments: one set for each equation, such as one for each frequency.
        bounds: the lowest and highest value of the model.
        mask: true where the model may change.
        differences: D in the regulariser ½ smoothing ‖Dm‖².
        positive: keep each step within a factor of four and, without `bounds`, the model within
            a factor of 100 of the start's range.
    """

    start: Reals
    experiments: Sequence[Experiments]
    inversion: Inversion = field(default_factory=Inversion)
    solver: Solver = field(default_factory=Solver)
    bounds: tuple[float, float] | None = None
    mask: Flags | None = None
    differences: Sparse | None = None
    positive: bool = False

    def __post_init__(self) -> None:
        start = real_array(self.start, "the start")
        free = np.ones(start.shape, bool) if self.mask is None else np.asarray(self.mask, bool)
        lower, upper = (-np.inf, np.inf) if self.bounds is None else map(float, self.bounds)
        sets = (
            (self.experiments,)
            if isinstance(self.experiments, Experiments)
            else tuple(self.experiments)
        )
        if not np.isfinite(start).all() or (self.positive and start.min() <= 0):
            raise InputError(f"the start must be finite{' and positive' * self.positive}")
        if free.shape != start.shape:
            raise InputError(f"the mask has shape {free.shape}, the start {start.shape}")
        if not free.any():
            raise InputError("`mask` and `fixed_above` leave no node free to change")
        if not np.allclose(start[free].clip(lower, upper), start[free], rtol=1e-5, atol=0):
            raise InputError(f"the start must lie within the bounds, {lower:g} to {upper:g}")
        if self.positive and self.bounds is not None and lower < 0:
            raise InputError("a positive model cannot have a negative bound")
        if not sets or not all(isinstance(each, Experiments) for each in sets):
            raise InputError("a problem needs one or more distwri.Experiments")
        if self.differences is None and (
            self.inversion.smoothing or self.inversion.total_variation
        ):
            raise InputError(
                "a regulariser needs `differences`, the matrix that measures roughness"
            )
        if self.differences is not None and self.differences.shape[1:] != (start.size,):
            raise InputError(f"`differences` needs {start.size} columns, one for each parameter")
        bounds = None if self.bounds is None else (lower, upper)
        for name, value in {
            "start": start,
            "mask": free,
            "bounds": bounds,
            "experiments": sets,
        }.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyProblem(Problem):
    """With the geometry that the automatic method needs."""

    grid: Grid
    stations: Reals  # (count, axes)


def require_sound_equations(problem: Problem) -> None:
    for experiments in problem.experiments:
        unknowns = require_protocol(experiments.equation, problem.start.ravel())
        if experiments.sources.shape[0] != unknowns:
            raise InputError(
                f"the equation has {unknowns} unknowns, so the sources need that many rows"
            )
        if not experiments.trace_weights.any():
            raise InputError(
                "some experiments have no data to invert; `simulate_experiments` can make some"
            )


def describe_problem(problem: Problem) -> Description:
    """Code cannot be stored, so the matrices at the start stand for it when runs are compared."""
    inputs = {"model": problem.start, "mask": np.asarray(problem.mask)}
    matrices = {} if problem.differences is None else {"differences": problem.differences}
    for index, each in enumerate(problem.experiments):
        inputs |= {f"data_{index}": each.data, f"weights_{index}": each.trace_weights}
        matrices[f"equation_{index}"] = each.equation.matrix(problem.start.ravel())
        matrices |= {f"sources_{index}": each.sources, f"receivers_{index}": each.receivers}
    tables = {name: getattr(problem, name).stored() for name in ("inversion", "solver")}
    tables["problem"] = {
        "bounds": str(problem.bounds),  # JSON has no infinity
        "positive": problem.positive,
        "estimate_sources": [each.estimate_sources for each in problem.experiments],
        **{name: _fingerprint(matrix) for name, matrix in matrices.items()},
    }
    start = problem.start
    return Description(
        tables, inputs, "model", start.ravel(), lambda flat: flat.reshape(start.shape)
    )


def _fingerprint(matrix: Sparse) -> str:
    """In single precision, so that another machine's round-off does not make it another job."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return digest(np.asarray(matrix @ probe, np.complex64))


def region_of(problem: Problem) -> Region:
    start = problem.start.ravel()
    lower, upper = problem.bounds or (-np.inf, np.inf)
    if problem.positive and problem.bounds is None:
        lower, upper = start.min() / _WIDEST_RANGE, start.max() * _WIDEST_RANGE
    free = True if problem.mask is None else problem.mask.ravel()
    return Region(np.where(free, lower, start), np.where(free, upper, start), problem.positive)


def roughness_of(problem: Problem, groups: Sequence[int], penalty: float) -> Regulariser:
    """Both kinds of variation are weighed against the objective that predicting no data gives."""
    settings, differences = problem.inversion, problem.differences
    if differences is None:
        return Roughness(sparse.csr_array((0, problem.start.size)), 0.0)
    sets = [problem.experiments[group] for group in groups]
    energy = sum(np.nansum(abs(each.trace_weights * each.data) ** 2) for each in sets) / 2
    size = (
        (np.abs(problem.start).mean() or 1.0) * (abs(differences) @ np.ones(problem.start.size)) / 2
    )
    variation = (settings.total_variation or 0.0) * energy / (1 + 1 / penalty)
    roughness = Roughness(
        differences, settings.smoothing, variation, safe_ratio(np.ones_like(size), size)
    )
    if settings.log_variation is None:
        return roughness
    return Sum(roughness, _log_variation(problem, energy / (1 + 1 / penalty)))


def _log_variation(problem: Problem, scale: float) -> LogVariation:
    """Jumps to a fixed node are free: the sea floor is no roughness."""
    assert problem.differences is not None
    assert problem.inversion.log_variation is not None
    jumps, size = problem.differences.sign(), problem.start.size
    counts = [size - size // nodes for nodes in problem.start.shape]  # of jumps along each axis
    weights = np.repeat(problem.inversion.log_variation, counts) * scale / sum(counts)
    between_free = abs(jumps) @ np.ravel(np.asarray(problem.mask, float)) == 2
    return LogVariation(jumps, weights * between_free)
