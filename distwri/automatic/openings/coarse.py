"""The small problem on which an opening works: a coarse grid, and some of the stations."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed, Selection
from distwri.job.settings import Step
from distwri.media.waves import Waves, waves_of
from distwri.objectives.misfits.slopes import Slopes
from distwri.objectives.moving import ExperimentSet, MovingExperiments, counted_by
from distwri.objectives.problem import SurveyProblem
from distwri.physics.spacing import spaced_apart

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


def opening_selection(dataset: Dataset, step: Step) -> Selection:
    """Sources are always estimated, so that an opening is the same whatever is decided later."""
    selection = dataset.selection_of(step).with_settings(
        smoothing=0.0,
        total_variation=None,
        log_variation=step.log_variation,
        falling_variation=step.falling_variation,
        penalty=step.penalty or "auto",
        tolerance=None,
    )
    return replace(selection, estimates_sources=True)


def on_coarse_grids(selection: Selection, waves: Waves) -> Selection:
    return replace(selection, points_per_wavelength=waves.coarse_points)


def problems_of(observed: Observed, opening: str) -> list[SurveyProblem]:
    """Those that a step solves in turn, with no more stations than their waves need."""
    waves, problem = waves_of(observed.medium, "an opening"), observed.problem()
    # Openings compete on the data alone; the wells pull in the stages that follow.
    solver = problem.solver.replace(route="auto", compression=0.0)
    problem = replace(problem, solver=solver, tie=None)
    highest = max(observed.selection.frequencies)
    thinned = [_thinned(each, waves, highest) for each in problem.experiments]
    if opening not in _VIEWS:
        return [replace(problem, experiments=[some for some, _, _ in thinned])]
    return [
        replace(problem, experiments=[_by_slopes(*each, waves, view) for each in thinned])
        for view in _VIEWS[opening]
    ]


def slopes_misfit(
    waves: Waves, frequency: float, sensors: Array, observed: Array, window: float
) -> Slopes:
    """For (L, K) weighted data at (L,) or (L, K) sensors, and a window in mean wavelengths."""
    traces, width = waves.traces, window * waves.wavelength(frequency)
    if len(waves.grid.shape) == 3:
        width *= _WINDOW_3D
    wavenumber = _SLOWNESS_MARGIN * 2 * np.pi * frequency / waves.slowest_possible
    used, numbers = np.unique(sensors, return_inverse=True)
    places, kinds = traces.sensor_places[used], traces.sensor_kinds[used]
    return Slopes.of(places, observed, width, wavenumber, kinds, numbers if traces.move else None)


def _thinned(
    experiments: ExperimentSet, waves: Waves, highest: float
) -> tuple[ExperimentSet, Array, Array]:
    """Return them with the numbers of their shots, and of their places along L."""
    survey, traces, live = waves.job.survey, waves.traces, experiments.trace_weights > 0

    def some_shots(live: Flags) -> Array:
        apart = _SOURCE_SPACING * waves.wavelength(highest)
        return _some(survey.sources, np.flatnonzero(live.any(axis=1)), apart, _FEWEST_SOURCES)

    if isinstance(experiments, MovingExperiments):  # its shots might share none of the rest
        return experiments.part(shots := some_shots(live)), shots, np.arange(live.shape[1])
    sensors = np.flatnonzero(live.any(axis=0))
    apart = _RECEIVER_SPACING * waves.slowest_possible / highest
    some = _some(traces.sensor_places, sensors, apart, _FEWEST_RECEIVERS)
    sensors = sensors[np.isin(traces.stations[0, sensors], traces.stations[0, some])]
    shots = some_shots(live[:, sensors])
    return experiments.at_stations(shots, sensors), shots, sensors


def _by_slopes(
    experiments: ExperimentSet, shots: Array, columns: Array, waves: Waves, view: _View
) -> ExperimentSet:
    assert experiments.frequency is not None
    weights, traces = experiments.trace_weights, waves.traces
    offsets = np.where(weights > 0, traces.offsets[shots][:, columns], 0.0)
    sensors = traces.sensors[shots].T if traces.move else columns
    weights = weights * np.exp(-((offsets / (view.reach * (offsets.max() or 1.0))) ** 2))
    observed = np.nan_to_num(weights * experiments.data).T
    misfit = slopes_misfit(waves, experiments.frequency, sensors, observed, view.window)
    return counted_by(misfit, replace(experiments, weights=weights, estimate_sources=False))


def _some(places: Reals, numbers: Array, distance: float, fewest: int) -> Array:
    """Those of these places that stand this far apart, or nearer if they would be too few."""
    distinct = len(np.unique(places[numbers], axis=0))
    if distinct <= fewest:
        return numbers
    while len(chosen := spaced_apart(places[numbers], distance)) < fewest:
        distance *= _CLOSER
    return numbers[chosen]
