"""Look at every trace once: its faults, its noise and its first break."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals, safe_ratio
from distwri.errors import InputError
from distwri.job.records import Records
from distwri.job.survey import Survey
from distwri.records.detection import Detections, detect
from distwri.records.faults import (
    Fault,
    centred,
    faults_of_level,
    faults_of_shape,
    recorded_samples,
)
from distwri.records.first_breaks import first_breaks
from distwri.records.first_motion import picked_receivers
from distwri.records.given_picks import pick_errors
from distwri.records.levels import biases, levels_and_peaks, noise_levels, pooled_levels
from distwri.records.neighbours import NEIGHBOURS, nearest, predicted_times
from distwri.records.noise import PowerSpectrum, mean_spectrum, periodogram, whitening
from distwri.records.onsets import is_short_spread, onset_picks
from distwri.records.patches import Patches
from distwri.records.shots import Shots, ShotsHere, Watched
from distwri.records.whitened import Gather, WhitenedRecords, samples_before, starts_of

SHORTEST_SIGNAL = 2.0  # periods that must be recorded after the first arrival
FEWEST_SAMPLES = 16
NOISE_KURTOSIS = 3  # of a normal distribution; a trace with arrivals has more
TRACE_WEIGHTS = 0.05, 3  # the least and the most, by the excess over that
END_RAMPS = 0.05  # of a whole trace, at each end
ONSET_SHARE = 0.9  # of the matched picks; where fewer onsets are found, the arrivals are emergent
_WITH_SOUND_ONSETS = Fault.NONE, Fault.CLIPPED


@dataclass(frozen=True, eq=False)
class Inspection:
    """What the records show without a model. Arrays are (K, L); times are seconds from the shot.

    Attributes:
        faults: a `Fault` for each trace.
        biases: constant offsets to subtract; 0 where there is none to speak of.
        picks: first breaks, with NaN where none is trusted. All may be late by one constant.
        uncertainties: their standard errors, with NaN in the same places.
        period: the dominant period.
        onsets: every trace's first arrival: its pick, or an early guess from its neighbours.
        noise_levels: the standard deviation of each trace's noise.
        noise_spectrum: the shape of that noise's spectrum.
        spectrum: the shape of the spectrum of whole traces.
        at_onsets: the picks mark where the waves begin, as people's do, and not a wavelet's phase.
    """

    faults: Array
    biases: Reals
    picks: Reals
    uncertainties: Reals
    period: float
    onsets: Reals
    noise_levels: Reals
    noise_spectrum: PowerSpectrum
    spectrum: PowerSpectrum
    at_onsets: bool


def records_of(survey: Survey) -> Records:
    if survey.records is None:
        raise InputError("this needs time records, and the survey holds only spectra or positions")
    return survey.records


def inspect(
    survey: Survey, slowest: float, fastest: float, shots: Shots | None = None
) -> Inspection:
    """Edit and pick the records. The two velocities, in m/s, bound when a wave can arrive."""
    records = records_of(survey)
    _require_usable(records, slowest, fastest)
    shots = Watched(shots or ShotsHere(records), "picking")
    faults, medians, lengths, spectrum = _first_look(records, shots)
    period = max(spectrum.dominant_period, 2 * records.sample_interval)
    earliest = survey.offsets / fastest - period  # a zero-phase wavelet starts ahead of its time
    early_noise = _spectrum_before(records, shots, earliest)
    whiten = whitening(early_noise, period)
    whitened = WhitenedRecords(records, Patches(survey, shots), medians, whiten, period)
    seen = detect(whitened, *_edit(survey, whitened, faults, earliest), earliest, slowest)
    starts = starts_of(records)
    # On these traces the wave was there already when the recording began.
    begun = (starts > earliest + period) & (seen.times < starts + period / 2)
    faults[begun], seen.times[begun] = Fault.CUT_OFF, np.nan
    picks, uncertainties, at_onsets = _picks(survey, whitened, faults, seen, earliest, slowest)
    if at_onsets:  # these need no detection to say where the wave begins
        seen = Detections(picks, np.full(picks.shape, np.nan), seen.levels)
    onsets, expected = _onsets(whitened.patches, picks, seen, earliest, period, slowest)
    recorded_after = starts + records.sample_interval * (lengths[:, None] - 1) - expected
    faults[(faults == Fault.NONE) & (recorded_after < SHORTEST_SIGNAL * period)] = Fault.CUT_OFF
    # A trace that the wave never reached may well look dead or noisy.
    faults[(faults != Fault.UNRECORDED) & (recorded_after < 0)] = Fault.CUT_OFF
    good = faults == Fault.NONE
    if survey.picks is None:
        unfit = ~np.isin(faults, _WITH_SOUND_ONSETS)
        picks[unfit] = uncertainties[unfit] = np.nan

    levels = noise_levels(whitened, good, onsets - period)
    constants, noise = _biases_and_noise(whitened, levels, onsets - period, early_noise)
    return Inspection(
        faults, constants, picks, uncertainties, period, onsets, levels, noise, spectrum, at_onsets
    )


def _require_usable(records: Records, slowest: float, fastest: float) -> None:
    if not 0 < slowest <= fastest:
        raise InputError(
            f"the slowest and fastest velocities must be positive and in that order, "
            f"not {slowest:g} and {fastest:g}"
        )
    if records.shape[2] < FEWEST_SAMPLES:
        raise InputError(
            f"traces of {records.shape[2]} samples are too short to pick; they need "
            f"{FEWEST_SAMPLES}. Check that time is the last axis of the traces"
        )


def _first_look(records: Records, shots: Shots) -> tuple[Array, Reals, Array, PowerSpectrum]:
    """The empty traces' faults, the medians, each shot's count of samples, and the spectrum."""
    count, receivers, _ = records.shape
    faults, medians = np.empty((count, receivers), np.int8), np.empty((count, receivers))
    lengths, power = np.empty(count, int), np.zeros(1)
    for shot, found in enumerate(shots.each(_looked_at, range(count))):
        faults[shot], medians[shot], lengths[shot], own = found
        power = power + own
    return faults, medians, lengths, mean_spectrum([power], records)


def _looked_at(samples: Reals) -> tuple[Array, Reals, int, Reals]:
    traces, medians, faults = centred(samples)
    # Traces with arrivals count for more than those of steady noise.
    squares = safe_ratio(traces, np.abs(traces).max(axis=1, keepdims=True)) ** 2
    kurtosis = safe_ratio(np.mean(squares**2, axis=1), np.mean(squares, axis=1) ** 2)
    weights = np.clip(kurtosis - NOISE_KURTOSIS, *TRACE_WEIGHTS)
    length = recorded_samples(traces)
    power = periodogram(traces, np.full(len(traces), length), END_RAMPS, weights)
    return faults, medians, length, power


def _spectrum_before(records: Records, shots: Shots, times: Reals) -> PowerSpectrum:
    """The spectrum of what the traces hold ahead of these (K, L) times."""

    def of_shot(samples: Reals, counts: Array) -> Reals:
        return periodogram(centred(samples)[0], counts)

    powers = shots.each(of_shot, range(len(times)), samples_before(records, times))
    return mean_spectrum(powers, records)


def _edit(
    survey: Survey, whitened: WhitenedRecords, faults: Array, earliest: Reals
) -> tuple[Flags, Reals]:
    """Add all `faults` that need no picks. Returns the traces to pick, and their noise levels."""
    counts = samples_before(whitened.records, earliest)
    receivers = np.broadcast_to(survey.receivers, (*faults.shape, survey.sources.shape[1]))
    levels, peaks = np.zeros((2, *faults.shape))
    for place, found in whitened.measure(_faults_in, faults == Fault.NONE, counts, receivers):
        faults[place], levels[place], peaks[place] = found
    good = (faults == Fault.NONE) & picked_receivers(survey)
    return good, pooled_levels(whitened, good, counts, levels, peaks)


def _faults_in(gather: Gather, counts: Array, receivers: Reals) -> tuple[Array, Reals, Reals]:
    """The faults, and the noise levels and peaks that they were judged by."""
    of_shape = faults_of_shape(gather.traces, gather.cycle)
    levels, peaks = levels_and_peaks(gather, counts)
    # Within a shot, since on sparse nodes a trace's nearest neighbours share its channel.
    of_level = faults_of_level(levels, peaks, nearest(receivers, receivers, NEIGHBOURS))
    return np.where(of_shape == Fault.NONE, of_level, of_shape), levels, peaks


def _picks(
    survey: Survey,
    whitened: WhitenedRecords,
    faults: Array,
    seen: Detections,
    earliest: Reals,
    slowest: float,
) -> tuple[Reals, Reals, bool]:
    """The picks, their uncertainties, and whether they lie at the onsets."""
    if survey.picks is not None:
        return survey.picks.copy(), pick_errors(survey), True
    matched = first_breaks(whitened, seen.times, seen.levels, slowest)
    if is_short_spread(survey, seen.times, faults == Fault.CLIPPED, whitened.period):
        live = np.isin(faults, _WITH_SOUND_ONSETS) & picked_receivers(survey)
        picks, errors = onset_picks(whitened, live, earliest, seen.times, slowest)
        if np.isfinite(picks).sum() > ONSET_SHARE * np.isfinite(matched[0]).sum():
            return picks, errors, True
    return *matched, False


def _onsets(
    patches: Patches, picks: Reals, seen: Detections, earliest: Reals, period: float, slowest: float
) -> tuple[Reals, Reals]:
    """Every trace's first arrival: a time that errs early, and the likeliest one."""
    picked = np.isfinite(picks)
    if not picked.any():
        return earliest, earliest + period
    expected, scatter = predicted_times(patches, picks, picked, slowest)
    guesses = np.maximum(np.fmin(expected - scatter, seen.nearby) - period / 2, earliest)
    return (
        np.where(picked, np.fmin(picks, seen.times), guesses),
        np.where(picked, picks, np.maximum(expected, earliest + period)),
    )


def _biases_and_noise(
    whitened: WhitenedRecords, levels: Reals, quiet_until: Reals, early_noise: PowerSpectrum
) -> tuple[Reals, PowerSpectrum]:
    """The biases, and the noise's spectrum from all the time ahead of the arrivals."""
    records = whitened.records
    counts = samples_before(records, quiet_until)
    # The lowest frequencies decide how far the mean of the noise strays from zero.
    slow = early_noise.frequencies < 0.5 / whitened.period
    steady = early_noise.density[slow].max() / records.sample_interval

    def of_shot(gather: Gather, ahead: Array, own_levels: Reals) -> tuple[Reals, Reals]:
        traces = gather.traces + gather.medians[:, None]
        found = biases(traces, ahead, own_levels, steady)
        return found, periodogram(traces - found[:, None], ahead)

    constants, power = np.zeros(levels.shape), np.zeros(1)
    for place, (found, own) in whitened.measure(of_shot, levels > 0, counts, levels):
        constants[place] = found
        power = power + own
    return constants, mean_spectrum([power], records)
