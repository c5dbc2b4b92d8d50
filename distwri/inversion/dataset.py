"""A job's data as a stage fits it. Here alone is decided which traces count, and by how much."""

import logging
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Array, Flags, Reals, unrepeated
from distwri.errors import InputError
from distwri.inversion.observed import Observed, Selection
from distwri.job.fourier import complex_frequencies
from distwri.job.job import (
    Job,
    banded,
    baseline_of,
    fits_muted_records,
    grounded,
    mutes_of,
    mutes_records,
    offset_limits,
)
from distwri.job.settings import STEP_KEYS, Step, is_automatic, is_joint, uses_amplitudes
from distwri.job.survey import Survey, has_only_picks
from distwri.media.medium import medium_of
from distwri.media.thomsen import finds_anisotropy
from distwri.media.waves import Waves, waves_of
from distwri.records.balance import balanced_weights
from distwri.records.faults import Fault
from distwri.records.inspection import SHORTEST_SIGNAL, Inspection, inspect, records_of
from distwri.records.low_cut import LowCut, is_drowned
from distwri.records.mirrored import Mirrored
from distwri.records.outliers import strong_traces
from distwri.records.shots import Shots, ShotsHere
from distwri.records.spectra import Spectra, windowed_spectra
from distwri.wording import listed

log = logging.getLogger(__name__)


class Dataset:
    """A job, and what is worked out about it once for all the stages of a run.

    `given` is the job as the user gave it, and `job` has the choices that have been made since.
    Both are without any monitors.
    """

    def __init__(self, job: Job, shots: Shots | None = None) -> None:
        """`shots` are its time records, if those are worked on outside this process."""
        self.given = self.job = banded(grounded(baseline_of(job)))
        self.medium, self._raw_shots = medium_of(self.job), shots
        self.traces = self.medium.traces
        self._latest_spectra: dict[object, Spectra] = {}  # a stage needs them before its gains too
        if (picks := job.survey.picks) is not None:  # so that not even their period or errors count
            survey = replace(self.job.survey, picks=self.in_full().kept_picks(picks))
            self.job = replace(self.job, survey=survey)

    def revised(self, job: Job) -> Self:
        """With other settings or spectra, for the same model and traces."""
        other = copy(self)
        other.job, other.medium = job, medium_of(job, self.traces)
        return other

    def around(self, model: Reals) -> Self:
        """With meshes that suit this model, where the medium makes them for one."""
        other = copy(self)
        other.medium = self.medium.around(model)
        return other

    @cached_property
    def shots(self) -> Shots | None:
        """The time records, without what lies below the band if that is most of them."""
        records, lowest = self.job.survey.records, (self.job.band or [0.0])[0]
        if records is None or not lowest or not is_drowned(records, self.asked_for, lowest):
            return self._raw_shots
        log.info("most of the records' power lies below the `band`, and is filtered out")
        return LowCut(self._raw_shots or ShotsHere(records), lowest, records.sample_interval)

    def spectra(self, frequencies: ArrayLike, damping: float, window: float | None) -> Spectra:
        """Of the muted records."""
        survey, mutes = self.job.survey, mutes_of(self.job)
        found = windowed_spectra(
            survey, self.inspection, frequencies, damping, window, self.shots, mutes
        )
        if not isinstance(self.shots, LowCut):
            return found
        passed = self.shots.response(complex_frequencies(frequencies, damping))[:, None, None]
        return Spectra(found.data / passed, found.noise / abs(passed))

    @property
    def waves(self) -> Waves:
        return waves_of(self.medium, "this")

    @cached_property
    def inspection(self) -> Inspection:
        survey, looked_at = self.job.survey, self.asked_for
        if not is_automatic(self.given.inversion):  # near picks only guide its mutes
            looked_at = self._weighted_within(0.0, offset_limits(self.given)[1])
        if not looked_at.all():
            survey = replace(survey, weights=looked_at.astype(float))
        shots = self.shots
        if self.job.bottom_mute:
            records, last = records_of(survey), mutes_of(self.job).at(self.traces.offsets).last
            samples = ((last - records.delay) / records.sample_interval).clip(0, records.shape[2])
            shots = Mirrored(shots or ShotsHere(records), samples.astype(int))
        found = inspect(survey, *self.waves.arrival_range, shots)
        if not self.waves.recipes.surface_waves:
            return found
        # A faint first arrival may be missed, and then no mute must fall on the waves after it.
        offsets = self.traces.offsets
        usual = offsets * np.median(found.onsets[offsets > 0] / offsets[offsets > 0])
        return replace(found, onsets=np.minimum(found.onsets, usual))

    @property
    def whole(self) -> Selection:
        """The survey's frequencies, or else those of all the stages; and the offsets of all the
        stages, muted as the first."""
        selection, schedule = self._plain, self.job.inversion.schedule
        if schedule is None:
            return selection
        keys = {
            key: getattr(schedule[0], key)
            for key in ("damping", "window")
            if getattr(self.job.inversion, key) is None and getattr(schedule[0], key) is not None
        }
        scheduled = tuple(sorted({each for step in schedule for each in step.frequencies}))
        frequencies = selection.frequencies or scheduled
        nearest, farthest = zip(*map(self._offsets_of, schedule), strict=True)
        offsets = min(nearest), max(farthest)
        return replace(selection.with_settings(**keys), frequencies=frequencies, offsets=offsets)

    def selection_of(self, step: Step) -> Selection:
        """At a stage's frequencies, and with its keys in place of the job's."""
        own = {key: getattr(step, key) for key in STEP_KEYS if getattr(step, key) is not None}
        selection = self._plain.with_settings(**own)
        return replace(
            selection,
            frequencies=step.frequencies,
            points_per_wavelength=step.points_per_wavelength or selection.points_per_wavelength,
            further=is_joint(step),
            offsets=self._offsets_of(step),
            # A model that the wells have pulled would hide the mis-tie that tells of anisotropy.
            pulled=not finds_anisotropy(self.job) or (is_joint(step) and not step.tie),
        )

    def _offsets_of(self, step: Step) -> tuple[float, float]:
        nearest, farthest = offset_limits(self.job)
        return nearest if step.min_offset is None else step.min_offset, step.max_offset or farthest

    def observed(self, selection: Selection | None = None, gains: Reals | None = None) -> Observed:
        """The selected data, by default the `whole`, over any (K, L) or (F, K, L) gains."""
        selection = selection or self.whole
        self._require_suitable(selection)
        survey = self._survey_at(selection.frequencies)
        selection = replace(selection, frequencies=tuple(survey.frequencies.tolist()))
        prepare = self._muted if selection.is_muted else self._as_given
        data, weights, wavelet = prepare(survey, selection, 1.0 if gains is None else gains)
        if weights is not None and (selection.is_muted or is_automatic(selection.settings)):
            weights = weights / np.sqrt(np.nansum(abs(weights * data) ** 2, (1, 2), keepdims=True))
        medium = self.medium if selection.further else self.medium.primary
        return Observed(medium, selection, data, weights, wavelet, gains)

    def sketch(self) -> Observed:
        """The `whole` for the planner: muted data is left blank, so that no record is read."""
        selection = self.whole
        for step in self.job.inversion.schedule or ():
            if step.min_offset or step.max_offset:
                own = self.selection_of(step)
                self._reached(min(step.frequencies), self._selected(own), own)
        if not selection.is_muted:
            return self.observed()
        self._require_suitable(selection)
        shape = len(selection.frequencies), *self.traces.shape
        uneven = np.broadcast_to(1.0 + np.arange(shape[1])[:, None], shape)
        blank = np.broadcast_to(np.where(self._selected(selection), 1 + 0j, np.nan), shape)
        for frequency in selection.frequencies:
            self._reached(frequency, ~np.isnan(blank[0]), selection)
        return Observed(self.medium, selection.with_settings(held_out=None), blank, uneven)

    @property
    def wanted(self) -> Flags:
        """(K, L): the traces that a stage may use."""
        return self.asked_for & ~self.set_aside if self.job.inversion.set_aside else self.asked_for

    @property
    def set_aside(self) -> Flags:
        """(K, L): the traces that only the verdict sees, half a spread away from the held-out."""
        share = self.job.inversion.set_aside or 0.0
        return self.traces.held_out(0.5 + share) & ~self.traces.held_out(0.5)

    def in_full(self) -> Self:
        """With the traces that were set aside."""
        return self.revised(replace(self.job, inversion=self.job.inversion.replace(set_aside=None)))

    @cached_property
    def asked_for(self) -> Flags:
        """(K, L): the traces within the user's own offsets that have some weight.

        Shots and channels that the user leaves out have none. An offset that the automatic method
        chooses is no part of this: the near field spoils waveforms, but not first breaks.
        """
        nearest, farthest = offset_limits(self.given)
        return self._weighted_within(0.0 if self._repeats_near_field else nearest, farthest)

    @property
    def _repeats_near_field(self) -> bool:
        """Whether `min_offset` is that choice, where release 0.2 wrote it beside its schedule.

        Today's choices name `set_aside`, and have it in their steps.
        """
        job, settings = self.given, self.given.inversion
        if not (settings.schedule and settings.set_aside is None and fits_muted_records(job)):
            return False
        cells = self.waves.recipes.records.muted_cells
        return job.min_offset == cells * max(job.model.grid.spacing)

    def _weighted_within(self, nearest: float, farthest: float) -> Flags:
        wanted = between(self.traces.offsets, nearest, farthest)
        if (weights := self.given.survey.weights) is not None:
            wanted &= weights.reshape(-1, *self.traces.shape).max(axis=0) > 0
        if not wanted.any():
            raise InputError(self._words_for_no_trace(""))
        return wanted

    @cached_property
    def longest_offset(self) -> float:
        """Of the traces that the user has asked for."""
        return float(self.traces.offsets.max(where=self.asked_for, initial=0.0))

    def kept_picks(self, times: Reals) -> Reals:
        """(K, L) picks, with NaN for the traces that are not wanted, and in muted time."""
        unmuted = mutes_of(self.job).at(self.traces.offsets)
        return np.where(self.wanted & between(times, *unmuted), times, np.nan)

    @property
    def live(self) -> Flags:
        """(K, L): the wanted traces of time records that have no fault. All count for picks."""
        if has_only_picks(self.job.survey):
            return self.wanted
        return self.wanted & (self.inspection.faults == Fault.NONE)

    def _selected(self, selection: Selection) -> Flags:
        return self.wanted & between(self.traces.offsets, *selection.offsets)

    @cached_property
    def _muted_away(self) -> Flags:
        """(K, L): the traces of which the user's mutes leave too little after the first arrival."""
        if not (mutes := mutes_of(self.job)):
            return np.zeros(self.traces.shape, bool)
        records, (first, last) = records_of(self.job.survey), mutes.at(self.traces.offsets)
        ends = np.asarray(records.delay) + records.sample_interval * records.shape[2]
        left = np.minimum(last, ends) - np.maximum(first, self.inspection.onsets)
        recorded = ~np.isin(self.inspection.faults, (Fault.UNRECORDED, Fault.CUT_OFF))
        return recorded & (left < SHORTEST_SIGNAL * self.inspection.period)

    def used(self, selection: Selection) -> Flags:
        """(K, L): the traces whose waveforms are fitted or held out."""
        if selection.is_muted:
            return self.live & self._selected(selection) & ~self._muted_away
        return np.isfinite(self.observed(selection).data).sum(axis=0) > 0

    def left_out(self, selection: Selection) -> dict[str, Flags]:
        """The (K, L) traces that were recorded but are unfit, by words that follow "they are"."""
        if selection.is_muted:
            kinds = [kind for kind in Fault if kind not in (Fault.NONE, Fault.UNRECORDED)]
            found = {kind.description: self.inspection.faults == kind for kind in kinds}
            found = {words: flags & ~self._muted_away for words, flags in found.items()}
            found["all but muted"] = self._muted_away
        else:
            survey = self._survey_at(selection.frequencies)
            found = {Fault.DEAD.description: _dead(np.asarray(survey.data))}
            if selection.settings.edit:
                strong = self.outliers(self.usable(survey, survey.data, selection)).any(axis=0)
                found["too strong beside the neighbours"] = strong
        found = {words: flags & self.asked_for for words, flags in found.items()}
        return {words: flags for words, flags in found.items() if flags.any()}

    def usable(self, survey: Survey, data: Array | None, selection: Selection) -> Array:
        """(F, K, L) data at the survey's frequencies, with NaN for every trace that is left out."""
        if data is None:
            raise InputError("the survey has no `data` to invert; `simulate` can make some")
        usable = ~np.isnan(data) & ~_dead(data) & self._selected(selection)
        if selection.is_muted:
            usable &= ~self._muted_away
        if survey.weights is not None:
            usable &= survey.weights > 0
        if survey.empty is not None:
            usable &= np.isfinite(survey.empty) & (survey.empty != 0)
        for frequency, traces in zip(survey.frequencies.tolist(), usable, strict=True):
            traces[:] = self._reached(frequency, traces, selection)
        return np.where(usable, data, np.nan)

    def _reached(self, frequency: float, traces: Flags, selection: Selection) -> Flags:
        """Those of the (K, L) traces for which that frequency's grid is fine enough."""
        nearest = self.medium.nearest_offset(frequency, selection.points_per_wavelength)
        if not (traces := traces & (self.traces.offsets >= nearest)).any():
            raise InputError(self._words_for_no_trace(f" at {frequency:g} Hz", selection))
        return traces

    def _words_for_no_trace(self, where: str, selection: Selection | None = None) -> str:
        offsets = self.traces.offsets
        nearest, farthest = offset_limits(self.given) if selection is None else selection.offsets
        causes = {
            "NaN, zero or unfit": selection is not None,
            "given no weight": self.job.survey.weights is not None,
            f"nearer than `min_offset` ({nearest:g} m)": nearest > offsets.min(),
            f"beyond `max_offset` ({farthest:g} m)": farthest < offsets.max(),
            "muted by `top_mute` and `bottom_mute`": selection is not None and mutes_of(self.job),
        }
        return (
            f"no trace is left{where}: all are {listed((k for k in causes if causes[k]), 'or')}. "
            f"Their offsets run from {offsets.min():.4g} to {offsets.max():.4g} m"
            + ("; or choose other `frequencies`" if len(self.job.survey.frequencies) > 1 else "")
        )

    def outliers(self, data: Array) -> Flags:
        return strong_traces(data * self.spreading, self.traces.neighbours)

    @property
    def spreading(self) -> Reals:
        """(K, L) factors that undo geometric spreading."""
        grid = self.medium.grid
        return np.maximum(self.traces.offsets, min(grid.spacing)) ** ((len(grid.shape) - 1) / 2)

    def announce(self) -> None:
        """Say once what is amiss with the whole job's medium and traces."""
        whole = self.whole
        self.medium.check(whole.frequencies, recorded=whole.is_muted)
        if whole.is_muted:
            for words, flags in self.left_out(whole).items():
                log.info("left out %d of the traces, which are %s", flags.sum(), words)
            return
        data = np.asarray(self.job.survey.data)
        missing, dead = np.isnan(data).sum(), _dead(data).sum()
        if missing or dead:
            log.info(
                "left out %d NaN values of %d, and %d dead (all-zero) traces",
                missing, data.size, dead,
            )  # fmt: skip

    @property
    def _plain(self) -> Selection:
        """A survey with no frequencies of its own has only muted data, as has a job with mutes."""
        selection = Selection.of(self.job)
        if not mutes_records(self.job):
            return selection
        return selection.with_settings(damping=selection.damping)

    def _survey_at(self, frequencies: tuple[float, ...]) -> Survey:
        """Without the pass through the records that plain spectra take, unless it has some."""
        survey = self.job.survey
        if not len(survey.frequencies):
            return replace(survey, frequencies=np.array(frequencies))
        if frequencies == tuple(survey.frequencies):
            return survey
        try:
            return survey.at_frequencies(frequencies)
        except InputError as error:
            raise InputError(f"stages: {error}") from None

    def _as_given(
        self, survey: Survey, selection: Selection, gains: Reals | float
    ) -> tuple[Array, Reals | None, Array | None]:
        data, weights = self.usable(survey, survey.data, selection) / gains, survey.weights
        if selection.settings.edit:
            data = np.where(self.outliers(data), np.nan, data)
        if _only_leave_out(weights):
            weights = None
        if weights is None and is_automatic(selection.settings):
            weights = self.spreading
        return data, weights, survey.wavelet

    def _muted(
        self, survey: Survey, selection: Selection, gains: Reals | float
    ) -> tuple[Array, Reals | None, Array | None]:
        damping, window = selection.damping, selection.settings.window
        if (key := (selection.frequencies, damping, window)) not in self._latest_spectra:
            self._latest_spectra.clear()
            self._latest_spectra[key] = self.spectra(*key)
        spectra = self._latest_spectra[key]
        spectra = Spectra(spectra.data / gains, spectra.noise / np.abs(gains))
        data = self.usable(survey, spectra.data, selection)
        decay = np.exp(-damping * self.inspection.onsets)
        weights = balanced_weights(spectra, self.traces.offsets, decay, ~np.isnan(data))
        if survey.weights is not None:
            weights *= survey.weights
        wavelet = survey.wavelet_at(survey.frequencies, damping)
        return data, weights, survey.wavelet if wavelet is None and not damping else wavelet

    def _require_suitable(self, selection: Selection) -> None:
        survey, settings, medium = self.job.survey, selection.settings, self.medium
        if not selection.frequencies and survey.records is not None:
            raise InputError(
                f'method = "{settings.method}" needs `frequencies` under [survey]; only "auto" '
                "chooses them"
            )
        if not selection.frequencies:
            raise InputError("the survey has no traces to invert; `simulate` can make some")
        medium.require()
        for key in ("log_variation", "quality_variation", "density_variation"):
            if (weights := getattr(settings, key)) and len(weights) != len(medium.grid.shape):
                raise InputError(f"`{key}` needs one weight for each axis")
        if medium.amplitude_names and not (is_automatic(settings) or uses_amplitudes(settings)):
            raise InputError(
                'quality and density show in the amplitudes, which misfit = "phase-only" and '
                'gains = "trace" leave out'
            )
        if medium.names[0] == "shear" and self.job.model.reference is not None:
            raise InputError("`reference` is a model of Vp, but SH waves know only Vs")
        if settings.falling_variation is not None and not isinstance(medium, Waves):
            raise InputError("`falling_variation` is for the velocity of waves")
        if not selection.is_muted:
            return
        if survey.records is None or survey.empty is not None or not isinstance(medium, Waves):
            keys = (
                "`top_mute` and `bottom_mute`" if mutes_of(self.job) else "`damping` and `window`"
            )
            raise InputError(f"{keys} need time records of waves, with no `calibration`")
        if (
            settings.damping
            and wavelet_is_spectrum_only(survey)
            and not selection.estimates_sources
        ):
            raise InputError(
                "`damping` needs the wavelet in time, with `wavelet_interval`, or "
                'source = "estimate"'
            )


def wavelet_is_spectrum_only(survey: Survey) -> bool:
    """Whether it has a wavelet with no samples in time, which Laplace damping would need."""
    return survey.wavelet is not None and survey.wavelet_samples is None


def between(values: Reals, lowest: Reals | float, highest: Reals | float) -> Flags:
    return (values >= lowest) & (values <= highest)


def _only_leave_out(weights: Reals | None) -> bool:
    """Then the other traces are balanced as they would be without weights."""
    return weights is not None and np.array_equal(np.unique(unrepeated(weights)), [0, 1])


def _dead(data: Array) -> Flags:
    """(K, L): those that are zero at every frequency at which they were recorded."""
    missing = np.isnan(data)
    return ((data == 0) | missing).all(axis=0) & ~missing.all(axis=0)
