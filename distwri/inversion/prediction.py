"""A result's own data: every trace, with the sources and gains that fit the recorded ones."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals, batches, safe_ratio
from distwri.cluster.pool import Pool, raise_if_set
from distwri.formats.gathers import spooled
from distwri.inversion.comparison import Comparison, balanced_strengths
from distwri.inversion.dataset import Dataset, between, wavelet_is_spectrum_only
from distwri.inversion.passband import Passband
from distwri.inversion.responses import Responses, responses_of
from distwri.inversion.wavelets import Span, wavelet_of
from distwri.job.fourier import complex_frequencies, line_source_factors
from distwri.job.settings import uses_amplitudes
from distwri.objectives.gains import median, offset_gains
from distwri.physics.spacing import spread_over
from distwri.progress import Progress
from distwri.records.inspection import records_of

log = logging.getLogger(__name__)

TYPICAL_SHOTS = 16  # that stand for all, in the usual wavelet and in the trend with offset
_SPECTRA_AT_ONCE = 2**21  # values, for one pass through the records
_FEWEST_TRACES = 3  # from which a shot's own wavelet is estimated
_TREND_DEGREE = 2  # of the offset gains' logarithm, in frequency


def predicted_spectra(dataset: Dataset, model: Reals, gains: Reals | None, pool: Pool) -> Array:
    """(F, K, L), at the survey's frequencies. `gains` are the run's own, as (K, L)."""
    survey, whole = dataset.job.survey, dataset.whole
    selection = replace(whole, frequencies=tuple(survey.frequencies.tolist()))
    observed = dataset.around(model).observed(selection, gains)
    points = [selection.points_per_wavelength] * len(survey.frequencies)
    responses = responses_of(observed.medium, model, survey.frequencies, 0.0, points, pool)
    if observed.wavelet is not None:
        responses = responses * observed.wavelet[..., None]
    if selection.settings.gains == "offset":
        responses = responses * offset_gains(
            _ratios(observed.data, responses), dataset.traces.offsets
        )
    if selection.estimates_sources:
        weights = np.ones(responses.shape) if observed.weights is None else observed.weights
        parts = observed.data, weights, observed.held_out, responses, selection.misfit
        strengths = Comparison(*parts, estimates_sources=True).strengths
        known = (np.isfinite(observed.data) & ~observed.held_out).any(axis=2)
        usual = _middle(np.where(known, strengths, complex(np.nan, np.nan)))
        responses = responses * np.where(known, strengths, usual)[..., None]
    return responses if gains is None else responses * gains


class Prediction:
    """Time records in a band. The spectra lie in temporary files, and are read a shot at a time."""

    def __init__(
        self,
        dataset: Dataset,
        responses: Responses,
        gains: Reals | None,
        passband: Passband,
        pool: Pool,
    ) -> None:
        """`gains` are the run's own, as (K, L)."""
        self._dataset, self._passband, self._pool = dataset, passband, pool
        self._records, shape = records_of(dataset.job.survey), dataset.traces.shape
        self._gains = np.broadcast_to(1.0 if gains is None else gains, shape)
        self._band = band = passband.lines(self._records, responses.carries)
        self._hertz = complex_frequencies(band.frequencies, band.damping)
        edges, count = (passband.lowest, passband.highest), len(band.frequencies)
        log.info("predicting from %.3g to %.3g Hz, by a sum of %d frequencies", *edges, count)
        solved = responses.at(band.frequencies, band.damping, edges)
        solved = Progress("predicting").through(solved, count, "frequencies")
        self._responses = spooled(solved, (count, *shape), complex)
        groups = batches(count, max(_SPECTRA_AT_ONCE // self._gains.size, 1))
        window = dataset.job.inversion.window
        spectra = (dataset.spectra(band.frequencies[g], band.damping, window).data for g in groups)
        self._data = spooled(spectra, (count, *shape), complex)

    def gather(self, shot: int, residual: bool = False) -> Reals:
        """(L, T) in the records' own unit, with NaN where nothing was recorded."""
        raise_if_set(self._pool.stop)
        records, offsets = self._records, self._dataset.traces.offsets[shot]
        passed = self._passband.response(self._hertz)
        spectra = (
            (passed * self._strengths(shot))[:, None] * self._modelled(shot) * self._gains[shot]
        )
        if records.point_to_line is not None:
            nearest = min(self._dataset.medium.grid.spacing) / 2
            spectra /= line_source_factors(
                offsets.clip(nearest), records.point_to_line, self._hertz
            )[:, 0]
        recorded, interval = records.gather(shot), records.sample_interval
        times = np.asarray(records.delay)[shot], interval, records.shape[2]
        traces = self._band.to_time(spectra, *times)
        if residual:
            # F(recorded) − p = F(recorded − p) + (F − 1)p, so the prediction p carries on the
            # waves that the record's end cuts off.
            traces = self._passband.filtered(np.nan_to_num(recorded) - traces, interval)
            traces += self._band.to_time((passed - 1)[:, None] * spectra, *times)
            traces[np.ptp(recorded, axis=1) == 0] = 0
        return np.where(np.isnan(recorded), np.nan, traces)

    def wavelet(self) -> tuple[Reals, Reals]:
        """Times and samples of the usual one."""
        faded = self._usual_strengths * self._passband.high_cut(self._hertz)
        return wavelet_of(faded, self._span, self._records.sample_interval)

    @cached_property
    def _fitted(self) -> Flags:
        """(K, L): the traces from which the sources are estimated."""
        dataset, whole = self._dataset, self._dataset.whole
        if whole.is_muted:
            used = dataset.used(whole)
        else:
            used = dataset.live & between(dataset.traces.offsets, *whole.offsets)
        return used & ~dataset.traces.held_out(whole.settings.held_out or 0.0)

    @cached_property
    def _typical(self) -> list[int]:
        counts = self._fitted.sum(axis=1)
        full = np.flatnonzero(counts >= counts.max() / 2)
        return full[spread_over(len(full), TYPICAL_SHOTS)].tolist()

    @cached_property
    def _given(self) -> Array | None:
        """(F, K) strengths, if the run did not estimate them."""
        job, band = self._dataset.job, self._band
        if job.source != "unit" or wavelet_is_spectrum_only(job.survey):
            return None
        given = job.survey.wavelet_at(band.frequencies, band.damping)
        return (
            np.ones((len(band.frequencies), job.survey.shape[1]), complex)
            if given is None
            else given
        )

    def _recorded(self, shot: int) -> Array:
        """(F, L), without the gains, and with NaN for the traces that are not fitted."""
        return np.where(self._fitted[shot], self._data[:, shot] / self._gains[shot], np.nan)

    def _modelled(self, shot: int) -> Array:
        """(F, L), with any trend with offset."""
        if self._trend is None:
            return self._responses[:, shot]
        offsets, logs = self._trend
        own = self._dataset.traces.offsets[shot]
        return self._responses[:, shot] * np.exp([np.interp(own, offsets, each) for each in logs])

    @cached_property
    def _trend(self) -> tuple[Reals, Reals] | None:
        """Rising offsets, and the logarithms of their gains, which are smooth in frequency."""
        if self._dataset.job.inversion.gains != "offset":
            return None
        ratios = [_ratios(self._recorded(k), self._responses[:, k]) for k in self._typical]
        offsets = self._dataset.traces.offsets[self._typical]
        logs = np.log(offset_gains(np.stack(ratios, axis=1), offsets))
        distinct, places = np.unique(offsets, return_index=True)
        hertz = self._band.frequencies
        powers = np.vander(hertz / hertz[-1], _TREND_DEGREE + 1)
        passed = self._passband.response(hertz)[:, None]
        logs = logs.reshape(len(hertz), -1)[:, places]
        return distinct, powers @ np.linalg.lstsq(passed * powers, passed * logs)[0]

    def _estimate(self, shot: int) -> Array:
        """(F,), each frequency on its own."""
        return balanced_strengths(self._recorded(shot)[:, None], self._modelled(shot)[:, None])[
            :, 0
        ]

    @cached_property
    def _typical_strengths(self) -> Array:
        """(F, typical shots)."""
        if self._given is not None:
            return self._given[:, self._typical] * self._scale
        return np.transpose([self._estimate(shot) for shot in self._typical])

    @cached_property
    def _scale(self) -> float:
        """Of a given wavelet. A run that fits only phases leaves that open."""
        if uses_amplitudes(self._dataset.job.inversion):
            return 1.0
        assert self._given is not None
        passed, ratios = self._passband.response(self._band.frequencies)[:, None], []
        for shot in self._typical:
            both = self._recorded(shot), self._given[:, [shot]] * self._modelled(shot)
            ratios.append(_ratios(*(np.linalg.norm(passed * each, axis=0) for each in both)))
        return median(np.array(ratios)).item()

    @cached_property
    def _span(self) -> Span:
        sizes = []
        for shot in self._typical:
            own = abs(self._modelled(shot)[:, self._fitted[shot]]) ** 2
            sizes.append(safe_ratio(own, own.sum(axis=0)).mean(axis=1))
        weights = self._passband.response(self._band.frequencies) * np.sqrt(np.mean(sizes, axis=0))
        return Span.around(self._typical_strengths, self._band, weights, self._passband.cycle)

    @cached_property
    def _usual_strengths(self) -> Array:
        return self._span.fitted(_middle(self._typical_strengths))[:, 0]

    def _strengths(self, shot: int) -> Array:
        """(F,). A shot that the run has left out gets the usual ones."""
        if self._given is not None:
            return self._given[:, shot] * self._scale
        if self._fitted[shot].sum() < min(_FEWEST_TRACES, self._fitted[self._typical[0]].sum()):
            return self._usual_strengths
        return self._span.fitted(self._estimate(shot)[:, None])[:, 0]


def _ratios(recorded: Array, modelled: Array) -> Reals:
    """Of amplitudes, with NaN where either is missing or zero."""
    ratios = safe_ratio(abs(recorded), abs(modelled))
    return np.where(ratios > 0, ratios, np.nan)


def _middle(strengths: Array) -> Array:
    """(F, 1) medians over the shots, which a misfired one does not move."""
    return np.nan_to_num(median(strengths.real, axis=1) + 1j * median(strengths.imag, axis=1))
