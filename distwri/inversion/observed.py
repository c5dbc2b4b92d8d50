"""What one stage fits: its selection of the data, the data itself, and the problem they make."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals
from distwri.job.job import Job, offset_limits
from distwri.job.settings import LEAST_SQUARES, Inversion, has_log_variation, is_automatic
from distwri.media.medium import Medium
from distwri.media.waves import Waves
from distwri.objectives.experiments import SurveyExperiments
from distwri.objectives.misfits.misfit import BARE_PHASE
from distwri.objectives.moving import (
    ExperimentSet,
    MovingExperiments,
    apertures_by_source,
    with_misfit,
)
from distwri.objectives.problem import SurveyProblem, WellTie
from distwri.physics.apertures import Croppable
from distwri.planning.apertures import apertures_for


@dataclass(frozen=True)
class Selection:
    """Which of a job's data a stage fits, and how."""

    frequencies: tuple[float, ...]
    settings: Inversion  # the job's, with the stage's own keys in their place
    estimates_sources: bool
    points_per_wavelength: float | None
    further: bool = True  # whether the model holds the job's further parameters too
    offsets: tuple[float, float] = (0.0, math.inf)  # the nearest and the farthest that it fits
    pulled: bool = True  # by any wells

    @classmethod
    def of(cls, job: Job) -> Self:
        """All of the survey's own frequencies, as the job says."""
        frequencies, points = job.survey.frequencies.tolist(), job.physics.points_per_wavelength
        estimates, offsets = job.source == "estimate", offset_limits(job)
        return cls(tuple(frequencies), job.inversion, estimates, points, offsets=offsets)

    @property
    def is_muted(self) -> bool:
        """Whether the data is muted and damped traces, and not the survey's plain spectra."""
        return self.settings.damping is not None or self.settings.window is not None

    @property
    def damping(self) -> float:
        return self.settings.damping or 0.0

    @property
    def scales_shots(self) -> bool:
        """Whether the gains take up each shot's size too. An estimated source would, but its free
        phase costs travel times."""
        settings = self.settings
        return settings.gains == "trace" and is_automatic(settings) and not self.estimates_sources

    @property
    def misfit(self) -> str:
        """Such gains copy the amplitudes of the stage's first model, and any weight on amplitudes
        would hold it there."""
        name = self.settings.misfit or LEAST_SQUARES
        return BARE_PHASE if name == "phase-only" and self.scales_shots else name

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=self.settings.replace(**changes))


@dataclass(frozen=True, eq=False)
class Observed:
    """Arrays are (F, K, L), at the selection's frequencies."""

    medium: Medium
    selection: Selection
    data: Array  # NaN for the traces that are left out
    weights: Reals | None = None
    wavelet: Array | None = None  # (F, K)
    gains: Reals | None = None  # (K, L), of the channels, by which the data has been divided

    @property
    def held_out(self) -> Flags:
        """(K, L)."""
        return self.medium.traces.held_out(self.selection.settings.held_out or 0.0)

    def experiments(self) -> list[ExperimentSet]:
        """One set for each frequency. The held-out traces are predicted, but have no weight."""
        medium, selection, held_out = self.medium, self.selection, self.held_out
        frequencies, points = selection.frequencies, selection.points_per_wavelength
        equations = medium.equations(frequencies, selection.damping, points)
        wavelet = np.ones(self.data.shape[:2]) if self.wavelet is None else self.wavelet
        (emitters, listeners), traces = medium.transducers, medium.traces
        apertures = self._apertures(equations[0]) if traces.move else None
        sets: list[ExperimentSet] = []
        for index, (frequency, equation) in enumerate(zip(frequencies, equations, strict=True)):
            weights, unseen = None if self.weights is None else self.weights[index], None
            if held_out.any():
                both = 1.0 if weights is None else weights
                weights, unseen = np.where(held_out, 0.0, both), np.where(held_out, both, 0.0)
            own = self.data[index], weights, frequency, selection.estimates_sources
            if apertures is None:
                shapes, receivers = medium.station_rows(equation)
                sources = shapes.T @ sparse.diags_array(wavelet[index])
                sets.append(SurveyExperiments(equation, sources, receivers, *own, unseen=unseen))
            else:
                devices = emitters, wavelet[index], listeners, traces.sensors, apertures
                sets.append(MovingExperiments(*devices, equation, *own, unseen=unseen))
        return sets

    def _apertures(self, equation: object) -> Array:
        medium, selection = self.medium, self.selection
        margin = medium.job.solver.aperture
        if margin == "whole" or not (isinstance(equation, Croppable) and isinstance(medium, Waves)):
            margin = math.inf
        elif margin == "auto":
            margin = medium.aperture_margin(min(selection.frequencies), selection.damping)
        return apertures_by_source(apertures_for(medium.grid, *medium.traces.reach, float(margin)))

    def problem(self) -> SurveyProblem:
        medium, settings = self.medium, self.selection.settings
        rough = settings.smoothing or settings.total_variation or has_log_variation(settings)
        rough = rough or any(each.regulariser for each in medium.parameters)
        return SurveyProblem(
            start=medium.start.reshape(medium.shape),
            experiments=[with_misfit(each, self.selection.misfit) for each in self.experiments()],
            inversion=settings,
            solver=medium.job.solver,
            mask=medium.free,
            differences=medium.grid.differences() if rough else None,
            positive=True,
            parameters=medium.parameters,
            grid=medium.grid,
            stations=medium.job.survey.stations,
            on_surface=medium.on_surface,
            wave_speed=medium.mean_speed if isinstance(medium, Waves) else None,
            given_reference=self._given_reference(),
            tie=self._tie(),
            **medium.layering(),
        )

    def _tie(self) -> WellTie | None:
        medium = self.medium
        if not (self.selection.pulled and isinstance(medium, Waves) and is_pulled(medium)):
            return None
        return WellTie(medium.job.model, medium.arrival_speeds(medium.start))

    def _given_reference(self) -> Reals | None:
        if (values := self.medium.job.model.reference) is None:
            return None
        return self.medium.parameters[0].transform.to_layer(np.asarray(values), None).ravel()


def is_pulled(medium: Medium) -> bool:
    """Whether it has wells, and the speed that they have logged may change."""
    return bool(medium.job.model.wells and medium.free.ravel()[: medium.grid.size].any())
