"""The small problem on which an opening works: a coarse grid, and some of the stations."""

from dataclasses import replace

import numpy as np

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

_POINTS_PER_WAVELENGTH = 5.5
_SOURCE_SPACING = 0.4  # in mean wavelengths
_RECEIVER_SPACING = 0.25  # in the shortest wavelengths
_FEWEST_SOURCES, _FEWEST_RECEIVERS = 16, 48
_WINDOW, _WINDOW_3D = 2.0, 1.0  # in mean wavelengths; on a sheet its cost goes as the square
_SLOWNESS_MARGIN = 1.1


def coarse_job(job: Job, step: Step) -> Job:
    """Sources are always estimated, so that an opening is the same whatever is decided later."""
    plain = job.inversion.replace(
        smoothing=0.0, total_variation=None, log_variation=None, falling_variation=None
    )
    job = replace(
        job,
        inversion=plain.replace(penalty=step.penalty or "auto", tolerance=None),
        solver=job.solver.replace(route="auto", precision="double", compression=0.0),
        source="estimate",
    )
    if job.physics.scheme == "compact":
        job = replace(
            job, physics=job.physics.replace(points_per_wavelength=_POINTS_PER_WAVELENGTH)
        )
    return job_of_step(job, step)


def thinned_problem(observed: Observed, by_slopes: bool) -> SurveyProblem:
    """With no more stations than its waves need. A moving spread keeps all its receivers."""
    job, problem = observed.job, observed.problem()
    assert isinstance(problem, SurveyProblem)
    points, highest = spread_of(job).points, job.survey.frequencies.max()
    mean, shortest = job.model.values.mean() / highest, velocity_range(job.model)[0] / highest
    sets = []
    for each in problem.experiments:
        live = each.trace_weights > 0
        receivers = np.flatnonzero(live.any(axis=0))
        if job.survey.receivers.ndim == 2:
            receivers = _some(points, receivers, _RECEIVER_SPACING * shortest, _FEWEST_RECEIVERS)
        shots = np.flatnonzero(live[:, receivers].any(axis=1))
        shots = _some(job.survey.sources, shots, _SOURCE_SPACING * mean, _FEWEST_SOURCES)
        some = each.at_stations(shots, receivers)
        sets.append(_by_slopes(some, points[receivers], job) if by_slopes else some)
    return replace(problem, experiments=sets)


def slopes_misfit(job: Job, frequency: float, places: Reals, observed: Array) -> Slopes:
    """For (L, K) weighted data at these places."""
    window = _WINDOW if job.model.values.ndim < 3 else _WINDOW_3D
    wavenumber = _SLOWNESS_MARGIN * 2 * np.pi * frequency / velocity_range(job.model)[0]
    return Slopes.of(places, observed, window * job.model.values.mean() / frequency, wavenumber)


def _by_slopes(experiments: Experiments, places: Reals, job: Job) -> Experiments:
    assert experiments.frequency is not None
    observed = np.nan_to_num(experiments.trace_weights * experiments.data).T
    misfit = slopes_misfit(job, experiments.frequency, places, observed)
    return counted_by(misfit, replace(experiments, estimate_sources=False))


def _some(places: Reals, numbers: Array, distance: float, fewest: int) -> Array:
    """Those of these places that stand this far apart, or nearer if they would be too few."""
    distinct = len(np.unique(places[numbers], axis=0))
    if distinct <= fewest:
        return numbers
    while len(chosen := spaced_apart(places[numbers], distance)) < fewest:
        distance *= 0.8
    return numbers[chosen]
