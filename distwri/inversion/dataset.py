"""A job's data as a stage fits it: chosen, edited, weighted, and with some traces held out."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.inversion.experiments import dead_traces, experiments_of, usable_data
from distwri.inversion.instruments import announce_instruments
from distwri.inversion.media import check_sampling, check_water, medium_of
from distwri.inversion.unknowns import Unknowns
from distwri.job.job import Job, grounded, is_on_surface, mutes_records
from distwri.job.model import Model
from distwri.job.settings import has_log_variation, is_automatic, other_unknowns, uses_amplitudes
from distwri.job.survey import Survey
from distwri.objectives.experiments import with_misfit
from distwri.objectives.problem import Problem, SurveyProblem
from distwri.records.balance import balanced_weights
from distwri.records.faults import Fault
from distwri.records.held_out import held_out_traces
from distwri.records.inspection import Inspection, inspect
from distwri.records.neighbours import nearest_receivers
from distwri.records.outliers import strong_traces
from distwri.records.shots import Shots
from distwri.records.spectra import Spectra, windowed_spectra

log = logging.getLogger(__name__)

_UNBOUNDED_RANGE = 2.0  # without bounds, a wave may be this much faster or slower than the start


@dataclass(frozen=True, eq=False)
class Observed:
    """What one stage fits. Arrays are (F, K, L), at the frequencies of the job's survey."""

    job: Job
    data: Array  # NaN for the traces that are left out
    weights: Reals | None
    held_out: Flags  # (K, L)
    channels: Array  # (K, L)
    gains: Reals | None = None  # (K, L), by which the data has been divided

    @property
    def damping(self) -> float:
        return self.job.inversion.damping or 0.0

    def problem(self) -> Problem:
        job, model, settings = self.job, self.job.model, self.job.inversion
        weights = self.weights
        if self.held_out.any():
            fitted = np.ones(self.data.shape) if weights is None else weights
            weights = np.where(self.held_out, 0.0, fitted)
        weighted = replace(job, survey=replace(job.survey, weights=weights))
        sets = experiments_of(weighted, self.data, self.damping)
        to_parameters, unknowns = medium_of(job).to_parameters, Unknowns(job)
        bounds = None if model.bounds is None else to_parameters(np.array(model.bounds, float))
        rough = settings.smoothing or settings.total_variation or has_log_variation(settings)
        if unknowns.others:  # each has its own bounds, and may have its own regulariser
            bounds, rough = None, True
        return SurveyProblem(
            start=unknowns.start,
            experiments=[with_misfit(each, settings.misfit) for each in sets],
            inversion=settings,
            solver=job.solver,
            bounds=None if bounds is None else (bounds.min(), bounds.max()),
            mask=unknowns.free,
            differences=model.grid.differences() if rough else None,
            positive=True,
            grid=model.grid,
            stations=job.survey.stations,
            node_bounds=unknowns.node_bounds,
            on_surface=is_on_surface(job),
            wave_speed=float(model.values.mean()) if job.physics.equation == "helmholtz" else None,
        )


class Dataset:
    """A survey, and what is worked out about it once for all the stages of a run."""

    def __init__(self, job: Job, shots: Shots | None = None) -> None:
        """`shots` are its time records, if those are worked on outside this process."""
        self.job, self.shots = grounded(job), shots

    @cached_property
    def inspection(self) -> Inspection:
        return inspect(self.job.survey, *velocity_range(self.job.model), self.shots)

    @cached_property
    def neighbours(self) -> Array:
        return nearest_receivers(self.job.survey.receivers, len(self.job.survey.sources))

    @property
    def channels(self) -> Array:
        """(K, L) numbers of the instruments."""
        records, (_, shots, receivers) = self.job.survey.records, self.job.survey.shape
        numbers = np.arange(receivers) if records is None else np.asarray(records.channels)
        return np.broadcast_to(numbers, (shots, receivers))

    def observed(self, job: Job, gains: Reals | None = None) -> Observed:
        """The data for a variant of the job, which may differ in its frequencies and settings."""
        _require_suitable(job)
        held_out = held_out_traces(*job.survey.shape[1:], job.inversion.held_out or 0.0)
        if mutes_records(job):
            return self._muted(job, held_out, gains)
        data = usable_data(job)
        if gains is not None:
            data = data / gains
        if job.inversion.edit:
            data = np.where(self.outliers(job, data), np.nan, data)
        weights = job.survey.weights
        if job.inversion.schedule is not None:
            weights = spreading(job) if weights is None else weights
            weights = weights / np.sqrt(np.nansum(abs(weights * data) ** 2, (1, 2), keepdims=True))
        return Observed(job, data, weights, held_out, self.channels, gains)

    def outliers(self, job: Job, data: Array) -> Flags:
        return strong_traces(data * spreading(job), self.neighbours)

    def _muted(self, job: Job, held_out: Flags, gains: Reals | None) -> Observed:
        survey, settings, damping = job.survey, job.inversion, job.inversion.damping or 0.0
        spectra = windowed_spectra(
            self.job.survey, self.inspection, survey.frequencies, damping, settings.window,
            shots=self.shots,
        )  # fmt: skip
        if gains is not None:
            spectra = Spectra(spectra.data / gains, spectra.noise / abs(gains))
        wavelet = survey.wavelet_at(survey.frequencies, damping)
        if wavelet is None and not damping:
            wavelet = survey.wavelet
        damped = replace(survey, data=spectra.data, wavelet=wavelet, records=None)
        job = replace(job, survey=damped, inversion=settings.replace(damping=damping))
        data, decay = usable_data(job), np.exp(-damping * self.inspection.onsets)
        weights = balanced_weights(spectra, survey.offsets, decay, ~np.isnan(data))
        if survey.weights is not None:
            weights *= survey.weights
        weights /= np.sqrt(np.nansum(abs(weights * data) ** 2, axis=(1, 2), keepdims=True))
        return Observed(job, data, weights, held_out, self.channels, gains)

    def left_out(self, job: Job) -> dict[str, Flags]:
        """The (K, L) traces that were recorded but are unfit, by words that follow "they are"."""
        if mutes_records(job):
            kinds = [kind for kind in Fault if kind not in (Fault.NONE, Fault.UNRECORDED)]
            found = {kind.description: self.inspection.faults == kind for kind in kinds}
        else:
            found = {Fault.DEAD.description: dead_traces(np.asarray(job.survey.data))}
            if job.inversion.edit:
                strong = self.outliers(job, usable_data(job)).any(axis=0)
                found["too strong beside the neighbours"] = strong
        return {words: flags for words, flags in found.items() if flags.any()}

    def announce(self, job: Job) -> None:
        """Say once what is amiss with the whole job's sampling, water and traces."""
        check_sampling(job)
        check_water(job.model)
        announce_instruments(job)
        if mutes_records(job):
            for words, flags in self.left_out(job).items():
                log.info("left out %d of the traces, which are %s", flags.sum(), words)
            return
        data = np.asarray(job.survey.data)
        missing, dead = np.isnan(data).sum(), dead_traces(data).sum()
        if missing or dead:
            log.info(
                "left out %d NaN values of %d, and %d dead (all-zero) traces",
                missing, data.size, dead,
            )  # fmt: skip


def at_frequencies(job: Job, frequencies: tuple[float, ...]) -> Job:
    """The job at some frequencies, without the pass through its records that plain spectra take."""
    survey = job.survey
    if len(survey.frequencies):
        return replace(job, survey=survey.at_frequencies(frequencies))
    chosen = replace(survey, frequencies=np.array(frequencies))
    muted = job.inversion.replace(damping=job.inversion.damping or 0.0)
    return replace(job, survey=chosen, inversion=muted)


def velocity_range(model: Model) -> tuple[float, float]:
    """The slowest and fastest that a wave may travel."""
    slowest, fastest = float(model.values.min()), float(model.values.max())
    if model.bounds is None:
        return slowest / _UNBOUNDED_RANGE, fastest * _UNBOUNDED_RANGE
    return min(slowest, model.bounds[0]), max(fastest, model.bounds[1])


def spreading(job: Job) -> Reals:
    """(K, L) factors that undo geometric spreading."""
    offsets = np.maximum(job.survey.offsets, min(job.model.grid.spacing))
    return offsets ** ((job.model.values.ndim - 1) / 2)


def wavelet_is_spectrum_only(survey: Survey) -> bool:
    """Whether it has a wavelet with no samples in time, which Laplace damping would need."""
    return survey.wavelet is not None and survey.wavelet_samples is None


def _require_suitable(job: Job) -> None:
    survey, settings = job.survey, job.inversion
    if not len(survey.frequencies) and survey.records is not None:
        raise InputError(
            f'method = "{settings.method}" needs `frequencies` under [survey]; only "auto" chooses '
            "them"
        )
    if not len(survey.frequencies):
        raise InputError("the survey has no traces to invert; `simulate` can make some")
    for key in ("log_variation", "quality_variation", "density_variation"):
        if (weights := getattr(settings, key)) and len(weights) != job.model.values.ndim:
            raise InputError(f"`{key}` needs one weight for each axis")
    if other_unknowns(settings) and not (is_automatic(settings) or uses_amplitudes(settings)):
        raise InputError(
            'quality and density show in the amplitudes, which misfit = "phase-only" and '
            'gains = "trace" leave out'
        )
    if settings.falling_variation is not None and job.physics.equation != "helmholtz":
        raise InputError("`falling_variation` is for the velocity of waves")
    if not mutes_records(job):
        return
    if survey.records is None or survey.empty is not None or job.physics.equation != "helmholtz":
        raise InputError("`damping` and `window` need time records of waves, with no `calibration`")
    if settings.damping and wavelet_is_spectrum_only(survey) and job.source == "unit":
        raise InputError(
            '`damping` needs the wavelet in time, with `wavelet_interval`, or source = "estimate"'
        )
