"""The part of the records that is migrated, and the frequencies that hold it."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.automatic.frequencies import audible_in
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import modelled_picks
from distwri.inversion.synthesis import Band
from distwri.job.job import in_band
from distwri.records.balance import balanced_weights
from distwri.records.band import signal_to_noise
from distwri.records.inspection import records_of
from distwri.records.spectra import END_RAMP, MUTE_MARGIN, MUTE_RAMP, Spectra, taper

POINTS = 4.5  # in the shortest wavelength, of which an image has half
MOST_FREQUENCIES = 4096
_FIRST_ARRIVAL = 2.5  # periods, from its onset until the mute has opened fully
_LONGEST_DELAY = 2.0  # periods, of a wavelet
_SLANT = 1.2  # times the vertical two-way time, for reflectors that dip
_SURFACE_WAVE = 0.85  # of the slowest speed at the stations
_WRAPPED = 0.1  # what is left of a modelled wave one period late
_FAINTEST = 0.003  # of the strongest power; what is weaker is not raised any further
_PROBED = np.array([0.3, 0.5, 0.7])  # of the way through the band
_BALANCED_FREQUENCIES = 6
_FEWEST_WAVELENGTHS = 2.0  # in the grid's depth; longer waves give only haze
_EDGES = 0.25, 0.35  # of the band, over which it fades in and out


@dataclass(frozen=True, eq=False)
class Reflections:
    """What follows each trace's first arrival, for as long as the grid's depth can answer."""

    dataset: Dataset
    arrivals: Reals  # (K, L) seconds from the shot, of the waves that are muted
    window: float  # s after the mute
    ends: tuple[float, float]  # of the band, in Hz

    @cached_property
    def used(self) -> Flags:
        """(K, L): the sound traces that last beyond their mute."""
        left = self._last_times - self._onsets
        return self.dataset.live & (left > self._period)

    @cached_property
    def band(self) -> Band:
        """Its period outlasts every trace from its first arrival on, so nothing wraps around.

        Modelled waves may ring for longer, so they are damped, and the records raised to match.
        """
        ends = np.minimum(self._last_times, self._onsets + self.window + END_RAMP * self._period)
        period = float((ends - self.arrivals).max(where=self.used, initial=self._period))
        first, last = (math.floor(each * period + 0.5) for each in self.ends)
        if last - first > MOST_FREQUENCIES:
            raise InputError(
                f"the image would take {last - first:,} frequencies, past the limit of "
                f"{MOST_FREQUENCIES:,}; narrow the band, or make the grid shallower"
            )
        frequencies = (np.arange(first, max(last, first + 1)) + 0.5) / period
        return Band(frequencies, -math.log(_WRAPPED) / period, period)

    @property
    def probed(self) -> Reals:
        """A few frequencies that stand for the band."""
        return self.ends[0] + _PROBED * (self.ends[1] - self.ends[0])

    def spectra(self, frequencies: Reals, damping: float) -> Array:
        """(F, K, L). The records grow with time as the damping fades."""
        return np.nan_to_num(self._muted.spectra(frequencies, -damping, self.window).data)

    def weights(self, frequencies: Reals) -> Reals:
        """(F, K, L), with which all shots, offsets and frequencies count alike."""
        return (self._fading(frequencies) / self._amplitudes(frequencies))[
            :, None, None
        ] * self._balance

    def muted(self, shot: int, spectra: Array) -> Array:
        """Take (F, L) damped spectra of the whole band to time, mute them, and return `spectra`."""
        band, starts = self.band, self._onsets[shot] - (MUTE_MARGIN + MUTE_RAMP) * self._period
        step = 0.25 / band.frequencies[-1]
        steps = step * np.arange(math.ceil(band.period / step))
        times = starts[:, None] + steps
        weights = taper(times, self._onsets[shot], self._period, self.window)
        weights *= times <= self._last_times[shot, :, None]
        traces = weights * band.to_time(spectra, starts, step, len(steps))
        rates = band.damping + 2j * np.pi * band.frequencies
        return step * (traces @ np.exp(np.outer(steps, rates)) * np.exp(np.outer(starts, rates))).T

    @cached_property
    def _balance(self) -> Reals:
        frequencies = np.linspace(self.probed[0], self.probed[-1], _BALANCED_FREQUENCIES)
        spectra = self._muted.spectra(frequencies, 0.0, self.window)
        powers = (
            abs(each / self._amplitudes(frequencies)[:, None, None]) ** 2
            for each in (spectra.data, spectra.noise)
        )
        levels = Spectra(*(np.sqrt(each.mean(axis=0, keepdims=True)) for each in powers))
        offsets = self.dataset.traces.offsets
        return balanced_weights(levels, offsets, np.ones(offsets.shape), self.used[None])[0]

    def _amplitudes(self, frequencies: Reals) -> Reals:
        """Of whole traces. The reflections' own would take the layers' pattern for the wavelet."""
        spectrum = self.dataset.inspection.spectrum
        return np.sqrt(spectrum.at(frequencies) + _FAINTEST * spectrum.density.max())

    def _fading(self, frequencies: Reals) -> Reals:
        share = (frequencies - self.ends[0]) / (self.ends[1] - self.ends[0])
        return np.sin(np.pi / 2 * np.minimum(share / _EDGES[0], (1 - share) / _EDGES[1]).clip(0, 1))

    @property
    def _period(self) -> float:
        return self.dataset.inspection.period

    @cached_property
    def _onsets(self) -> Reals:
        """As the spectra's own mute takes them."""
        late = (self.dataset.inspection.picks - self.arrivals)[self.dataset.live]
        late = late[np.isfinite(late)]
        delay = np.clip(np.median(late), 0, _LONGEST_DELAY * self._period) if len(late) else 0.0
        return self.arrivals + delay + (_FIRST_ARRIVAL + MUTE_MARGIN) * self._period

    @cached_property
    def _last_times(self) -> Reals:
        records = records_of(self.dataset.job.survey)
        ends = np.asarray(records.delay) + records.sample_interval * records.shape[2]
        return np.broadcast_to(ends, self.arrivals.shape)

    @cached_property
    def _muted(self) -> Dataset:
        muted = copy(self.dataset)
        muted.inspection = replace(self.dataset.inspection, onsets=self._onsets)
        return muted


def reflections_of(dataset: Dataset, model: Reals, pool: Pool) -> Reflections:
    """The mute follows this flat model, so records without first arrivals lose nothing by it."""
    waves = dataset.waves
    speeds, grid = waves.arrival_speeds(model), waves.grid
    two_way = 2 * grid.spacing[0] * np.sum(~waves.job.model.air / speeds, axis=0).max()
    across = 2 * np.linalg.norm(np.multiply(grid.shape, grid.spacing)) / speeds.min()
    window = _SLANT * two_way if waves.on_surface else across
    return Reflections(dataset, _arrivals(dataset, model, pool), float(window), _ends(dataset))


def _arrivals(dataset: Dataset, model: Reals, pool: Pool) -> Reals:
    waves, job = dataset.waves, dataset.job
    if waves.recipes.surface_waves and waves.has_free_top:
        slowest = (
            waves.grid.interpolation(job.survey.sources)
            @ waves.around(model).slowest_speeds.ravel()
        )
        return dataset.traces.offsets / (_SURFACE_WAVE * np.median(slowest))
    own = replace(
        job.model, values=waves.arrival_speeds(model), bounds=None, node_bounds=None, shear=None
    )
    if anisotropy := waves.anisotropy(model):
        own = replace(own, epsilon=anisotropy.epsilon, delta=anisotropy.delta)
    survey = replace(job.survey, picks=np.zeros(dataset.traces.shape), pick_errors=None)
    return modelled_picks(replace(job, model=own, survey=survey), pool)


def _ends(dataset: Dataset) -> tuple[float, float]:
    """Where the records hold signal, within the job's `band`, and as far as the grid carries it."""
    job, waves = dataset.job, dataset.waves
    band = signal_to_noise(job.survey, dataset.inspection, dataset.shots)
    allowed = in_band(job, band.frequencies)
    heard = band.frequencies[audible_in(band, allowed)]
    if len(heard) < 2:  # the first arrivals may be missing
        spectrum = dataset.inspection.spectrum
        strong = spectrum.density >= _FAINTEST * spectrum.density.max()
        heard = spectrum.frequencies[strong & in_band(job, spectrum.frequencies)]
    carried = waves.slowest_speed / (POINTS * max(waves.grid.spacing))
    if len(heard) < 2:
        raise InputError("the records hold no signal to migrate within the band")
    if heard[0] >= carried:
        raise InputError(
            f"the signal begins at {heard[0]:.3g} Hz, but this grid images only {carried:.3g} Hz; "
            f"it needs a spacing of {waves.slowest_speed / (POINTS * heard[-1]):.3g} m"
        )
    highest = float(min(heard[-1], carried))
    useful = (
        _FEWEST_WAVELENGTHS * waves.slowest_speed / (waves.grid.spacing[0] * waves.grid.shape[0])
    )
    return float(max(heard[0], min(useful, highest / 2))), highest
