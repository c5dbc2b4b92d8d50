"""The small problem on which an opening works: a coarse grid, and some of the stations."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from distwri.arrays import Array, Reals
from distwri.automatic.outline import job_of_step
from distwri.inversion.dataset import Observed, velocity_range
from distwri.inversion.experiments import spread_of
from distwri.job.job import Job
from distwri.job.settings import Step
from distwri.objectives.experiments import Experiments, counted_by
from distwri.objectives.misfits.slopes import Slopes
from distwri.objectives.problem import SurveyProblem
from distwri.physics.spacing import spaced_apart

_POINTS_PER_WAVELENGTH = 5.0
_SOURCE_SPACING = 0.4  # in mean wavelengths
_RECEIVER_SPACING = 0.25  # in the shortest wavelengths
_FEWEST_SOURCES, _FEWEST_RECEIVERS = 16, 48
_CLOSER = 0.8  # the factor on their spacing, each time that it leaves too few
_WINDOW_3D = 0.5  # of that in 2-D, since on a sheet a window's cost goes as its square
_SLOWNESS_MARGIN = 1.1


@dataclass(frozen=True)
class _View:
    """How slopes are compared in one part of a step."""

    window: float  # in mean wavelengths
    reach: float = math.inf  # the share of the longest offset over which the weights fade


_VIEWS = {
    "profile": [_View(1.5)],
    "slopes": [_View(1.0)],
    # Near offsets settle the shallow part, through which the far ones must pass. Wide windows
    # let the depths drift, so it ends with a narrow one.
    "outward": [_View(2.0, 0.2), _View(2.0, 0.45), _View(3.0), _View(1.0)],
}


def opening_job(job: Job, step: Step) -> Job:
    """Sources are always estimated, so that an opening is the same whatever is decided later."""
    settings = job.inversion.replace(
        smoothing=0.0,
        total_variation=None,
        log_variation=None,
        falling_variation=None,
        penalty=step.penalty or "auto",
        tolerance=None,
    )
    solver = job.solver.replace(route="auto", compression=0.0)
    return job_of_step(replace(job, inversion=settings, solver=solver, source="estimate"), step)


def on_coarse_grids(job: Job) -> Job:
    if job.physics.scheme != "compact":
        return job
    return replace(job, physics=job.physics.replace(points_per_wavelength=_POINTS_PER_WAVELENGTH))


def problems_of(observed: Observed, opening: str) -> list[SurveyProblem]:
    """Those that a step solves in turn, with no more stations than their waves need."""
    job, problem = observed.job, observed.problem()
    assert isinstance(problem, SurveyProblem)
    points = spread_of(job).points
    thinned = [_thinned(each, job, points) for each in problem.experiments]
    if opening not in _VIEWS:
        return [replace(problem, experiments=[some for some, _, _ in thinned])]
    return [
        replace(problem, experiments=[_by_slopes(*each, job, view) for each in thinned])
        for view in _VIEWS[opening]
    ]


def slopes_misfit(
    job: Job, frequency: float, places: Reals, observed: Array, window: float
) -> Slopes:
    """For (L, K) weighted data at these places, and a window in mean wavelengths."""
    if job.model.values.ndim == 3:
        window *= _WINDOW_3D
    wavenumber = _SLOWNESS_MARGIN * 2 * np.pi * frequency / velocity_range(job.model)[0]
    return Slopes.of(places, observed, window * job.model.values.mean() / frequency, wavenumber)


def _thinned(experiments: Experiments, job: Job, points: Reals) -> tuple[Experiments, Reals, Reals]:
    """Return them with the places of their sources and receivers."""
    highest, live = job.survey.frequencies.max(), experiments.trace_weights > 0
    mean, shortest = job.model.values.mean() / highest, velocity_range(job.model)[0] / highest
    receivers = np.flatnonzero(live.any(axis=0))
    if job.survey.receivers.ndim == 2:  # the shots of a moving spread might share none of the rest
        receivers = _some(points, receivers, _RECEIVER_SPACING * shortest, _FEWEST_RECEIVERS)
    shots = np.flatnonzero(live[:, receivers].any(axis=1))
    shots = _some(job.survey.sources, shots, _SOURCE_SPACING * mean, _FEWEST_SOURCES)
    return experiments.at_stations(shots, receivers), job.survey.sources[shots], points[receivers]


def _by_slopes(
    experiments: Experiments, sources: Reals, receivers: Reals, job: Job, view: _View
) -> Experiments:
    assert experiments.frequency is not None
    weights = experiments.trace_weights
    offsets = np.where(weights > 0, cdist(sources, receivers), 0.0)
    weights = weights * np.exp(-((offsets / (view.reach * (offsets.max() or 1.0))) ** 2))
    observed = np.nan_to_num(weights * experiments.data).T
    misfit = slopes_misfit(job, experiments.frequency, receivers, observed, view.window)
    return counted_by(misfit, replace(experiments, weights=weights, estimate_sources=False))


def _some(places: Reals, numbers: Array, distance: float, fewest: int) -> Array:
    """Those of these places that stand this far apart, or nearer if they would be too few."""
    distinct = len(np.unique(places[numbers], axis=0))
    if distinct <= fewest:
        return numbers
    while len(chosen := spaced_apart(places[numbers], distance)) < fewest:
        distance *= _CLOSER
    return numbers[chosen]
