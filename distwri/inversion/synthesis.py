"""Which frequencies a record in time needs, and how they add up to it."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Reals, safe_ratio
from distwri.errors import InputError
from distwri.job.job import Job
from distwri.job.records import Records
from distwri.job.survey import Survey, bare_survey
from distwri.media.medium import FEWEST_POINTS, medium_of
from distwri.media.waves import waves_of

# A sum over frequencies repeats in time. Damping weakens what wraps around, but undoing it
# magnifies the solver's errors towards the period's end, so the record takes only a part of it.
_WRAPPED = 0.01  # what is left of an arrival one period later
_PERIODS = 1.5  # the period, in lengths of the record
# Shares of the wavelet's largest amplitude:
_NEGLIGIBLE = 1e-3  # weaker frequencies are not solved
_ESSENTIAL = 0.05  # stronger ones must fit the grid and the sample interval
_MOST_FREQUENCIES = 4096
_SLACK = 1.25  # times the slowest straight path, for a record whose length is not given


@dataclass(frozen=True)
class Band:
    frequencies: Reals  # Hz: odd multiples of 1 / (2 period), which avoids the singular 0 Hz
    damping: float  # σ in 1/s
    period: float  # s

    def to_time(self, spectra: Array, delays: Reals, interval: float, samples: int) -> Reals:
        """Turn (F, L) values at ω + iσ into (L, T) samples that begin at each trace's delay."""
        rates = self.damping - 2j * np.pi * self.frequencies
        from_delays = spectra.T * np.exp(np.outer(delays, rates))
        waves = np.exp(np.outer(rates, interval * np.arange(samples)))
        return 2 / self.period * (from_delays @ waves).real


def blank_records(job: Job) -> Records:
    """The survey's records, or else ones that last until the slowest direct wave has passed."""
    survey = job.survey
    if survey.records is not None:
        return survey.records
    assert survey.wavelet_interval is not None
    slowest = waves_of(medium_of(job), "a record in time").slowest_speed
    length = _SLACK * survey.offsets.max() / slowest + _wavelet_length(survey)
    shape = (*survey.shape[1:], math.ceil(length / survey.wavelet_interval))
    return Records(np.broadcast_to(np.float32(0), shape), survey.wavelet_interval)


def band_of(job: Job, records: Records) -> Band:
    """Cover the wavelet's band. Refuse, or warn, if the grid or the samples are too coarse."""
    survey, delays = job.survey, np.asarray(records.delay)
    assert survey.wavelet_interval is not None
    end = delays.max() + records.shape[2] * records.sample_interval
    damping, period = damped_period(max(end, _wavelet_length(survey)) - min(delays.min(), 0))
    frequencies, amplitudes = _wavelet_spectrum(survey, period, damping)

    highest = frequencies[amplitudes >= _ESSENTIAL].max()
    reach = f"the wavelet reaches {highest:.3g} Hz"
    nyquist = 0.5 / records.sample_interval
    if highest >= nyquist:
        raise InputError(f"{reach}, so `sample_interval` must be under {0.5 / highest:.3g} s")
    wanted = frequencies[(amplitudes >= _NEGLIGIBLE) & (frequencies < nyquist)]
    medium, points = medium_of(job), job.physics.points_per_wavelength
    try:
        medium.check([highest])
    except InputError as error:
        cause = str(error).replace("choose lower `frequencies`", "take a smoother wavelet")
        raise InputError(f"{reach}: {cause}") from None
    carried = bisect_left(
        wanted, True, key=lambda f: medium.points_per_wavelength([f], points) < FEWEST_POINTS
    )
    advice = "shorten `record_length`, or lengthen `sample_interval`"
    require_few_frequencies(carried, end, records.shape[2], advice)
    return Band(wanted[:carried], damping, period)


def damped_period(length: float, lead: float = 0.0) -> tuple[float, float]:
    """A sum's damping and period, for a record of this length whose waves may `lead` its start."""
    period = max(_PERIODS * length, length + lead)
    return -math.log(_WRAPPED) / period, period


def require_few_frequencies(count: int, seconds: float, samples: int, advice: str) -> None:
    if count > _MOST_FREQUENCIES or count * samples > MOST_VALUES // 8:
        raise InputError(
            f"records of {seconds:.3g} s and {samples:,} samples need {count:,} "
            f"frequencies, past the limit of {_MOST_FREQUENCIES:,}, or of {MOST_VALUES // 8:,} "
            f"frequencies × samples; {advice}"
        )


def geometry_at(job: Job, frequencies: Reals, damping: float) -> Job:
    """The job's geometry alone, with sources that have the damped wavelet's spectrum."""
    survey = job.survey
    wavelet = survey.wavelet_at(frequencies, damping)
    return replace(job, survey=replace(bare_survey(survey, frequencies), wavelet=wavelet))


def _wavelet_length(survey: Survey) -> float:
    """Seconds until it has died away."""
    samples = np.abs(np.asarray(survey.wavelet_samples))
    envelope = samples.reshape(len(samples), -1).max(axis=1)
    assert survey.wavelet_interval is not None
    if not envelope.any():
        raise InputError("the wavelet is zero throughout")
    last = np.flatnonzero(envelope >= _WRAPPED * envelope.max())[-1]
    return float(last + 1) * survey.wavelet_interval


def _wavelet_spectrum(survey: Survey, period: float, damping: float) -> tuple[Reals, Reals]:
    """Frequencies up to the wavelet's Nyquist, and its amplitudes as shares of the largest."""
    interval, samples = survey.wavelet_interval, np.asarray(survey.wavelet_samples)
    assert interval is not None
    count = math.ceil(period / interval)
    if count > MOST_VALUES // 16:
        raise InputError(f"the record lasts {count:,} of the wavelet's intervals; shorten it")
    frequencies = (np.arange(max((count - 1) // 2, 1)) + 0.5) / period
    own_frequencies, amplitudes = np.fft.rfftfreq(2 * count, interval), np.zeros(len(frequencies))
    for wavelet in samples.reshape(len(samples), -1).T:
        damped = wavelet * np.exp(-damping * interval * np.arange(len(wavelet)))
        own = np.interp(frequencies, own_frequencies, np.abs(np.fft.rfft(damped, 2 * count)))
        amplitudes = np.maximum(amplitudes, safe_ratio(own, own.max()))
    return frequencies, amplitudes


def highest_frequency_of(job: Job) -> Job:
    """The geometry of a job that simulates time records, at the costliest of its frequencies."""
    band = band_of(job, blank_records(job))
    return geometry_at(job, band.frequencies[-1:], band.damping)
