"""Look at every trace once: its faults, its noise and its first break."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.job.records import Records
from distwri.job.survey import Survey
from distwri.records.detection import detect
from distwri.records.faults import Fault, centred, faults_of_level, faults_of_shape
from distwri.records.first_breaks import first_breaks
from distwri.records.neighbours import nearest, predicted_times, trace_positions
from distwri.records.noise import (
    NOISE_FLOOR,
    PowerSpectrum,
    SpectrumAverage,
    biases,
    own_levels,
    pooled_levels,
    whitening,
)
from distwri.records.whitened import WhitenedRecords, samples_before, starts_of

SHORTEST_SIGNAL = 2.0  # periods that must be recorded after the first arrival
FEWEST_SAMPLES = 16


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


def records_of(survey: Survey) -> Records:
    if survey.records is None:
        raise InputError("this needs time records, and the survey holds only spectra or positions")
    return survey.records


def inspect(survey: Survey, slowest: float, fastest: float) -> Inspection:
    """Edit and pick the records. The two velocities, in m/s, bound when a wave can arrive."""
    records = records_of(survey)
    _require_usable(records, slowest, fastest)
    faults, spectrum = _first_look(records)
    period = max(spectrum.dominant_period, 2 * records.sample_interval)
    earliest = survey.offsets / fastest - period  # a zero-phase wavelet starts ahead of its time
    early_noise = _spectrum_before(records, earliest)
    whitened = WhitenedRecords(records, whitening(early_noise, period), period)
    faults, levels = _edited(survey, whitened, faults, earliest)

    detections = detect(survey, whitened, faults == Fault.NONE, levels, earliest, slowest)
    starts = starts_of(records)
    begun = (starts > earliest + period) & (detections < starts + period / 2)
    faults[begun], detections[begun] = Fault.CUT_OFF, np.nan
    picks, uncertainties = first_breaks(survey, whitened, detections, levels, slowest)
    onsets, expected = _onsets(survey, picks, detections, earliest, period, slowest)
    ends = starts + records.sample_interval * (records.shape[2] - 1)
    faults[(faults == Fault.NONE) & (expected + SHORTEST_SIGNAL * period > ends)] = Fault.CUT_OFF
    faults[(faults == Fault.DEAD) & (expected > ends)] = Fault.CUT_OFF  # silent, if noise-free
    good = faults == Fault.NONE
    picks[~good] = uncertainties[~good] = np.nan

    offsets, levels, noise = _noise_ahead(survey, whitened, good, onsets - period, early_noise)
    return Inspection(
        faults, offsets, picks, uncertainties, period, onsets, levels, noise, spectrum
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


def _first_look(records: Records) -> tuple[Array, PowerSpectrum]:
    """The faults of the empty traces, and the spectrum of the others."""
    shots, receivers, samples = records.shape
    faults = np.zeros((shots, receivers), np.int8)
    average = SpectrumAverage(samples, records.sample_interval)
    for shot in range(shots):
        traces, _, faults[shot] = centred(records.gather(shot))
        average.add(traces, np.full(receivers, samples), ramps=0.05)
    return faults, average.result()


def _spectrum_before(records: Records, times: Reals) -> PowerSpectrum:
    average = SpectrumAverage(records.shape[2], records.sample_interval)
    for shot, counts in enumerate(samples_before(records, times)):
        average.add(centred(records.gather(shot))[0], counts)
    return average.result()


def _edited(
    survey: Survey, whitened: WhitenedRecords, empty: Array, earliest: Reals
) -> tuple[Array, Reals]:
    """All faults that need no picks, and the noise levels to detect arrivals against."""
    counts = samples_before(whitened.records, earliest)
    positions, live = trace_positions(survey), empty == Fault.NONE
    faults = empty.copy()
    levels, peaks = np.zeros((2, *faults.shape))
    for gather in whitened.gathers(live):
        faults[gather.place] = faults_of_shape(gather.traces, whitened.cycle)
        levels[gather.place] = own_levels(gather.white, counts[gather.place], whitened.cycle)
        peaks[gather.place] = np.abs(gather.white).max(axis=1)
        # Within a shot, since on sparse nodes a trace's nearest neighbours share its channel.
        neighbours = nearest(positions[gather.place], positions[gather.place], 9)
        odd = faults_of_level(levels[gather.place], peaks[gather.place], neighbours)
        faults[gather.place] = np.where(faults[gather.place], faults[gather.place], odd)
    good = faults == Fault.NONE
    levels[good] = pooled_levels(levels[good], counts[good] / whitened.cycle, positions[good])
    return faults, np.maximum(levels, NOISE_FLOOR * peaks)


def _onsets(
    survey: Survey, picks: Reals, detections: Reals, earliest: Reals, period: float, slowest: float
) -> tuple[Reals, Reals]:
    """Every trace's first arrival: a time that errs early, and the likeliest one."""
    picked = np.isfinite(picks)
    if not picked.any():
        return earliest, earliest + period
    expected, scatter = predicted_times(survey, picks, picked, slowest)
    guesses = np.maximum(np.fmin(expected - scatter, detections) - period / 2, earliest)
    return (
        np.where(picked, np.minimum(picks, detections), guesses),
        np.where(picked, picks, np.maximum(expected, earliest + period)),
    )


def _noise_ahead(
    survey: Survey, whitened: WhitenedRecords, good: Flags, quiet_until: Reals, early: PowerSpectrum
) -> tuple[Reals, Reals, PowerSpectrum]:
    """The biases, and the noise's levels and spectrum, from all the time ahead of the arrivals."""
    records, cycle = whitened.records, whitened.cycle
    counts = samples_before(records, quiet_until)
    average = SpectrumAverage(records.shape[2], records.sample_interval)
    steady = (
        early.density[early.frequencies < 0.5 / whitened.period].max() / records.sample_interval
    )
    offsets, levels = np.zeros((2, *good.shape))
    for gather in whitened.gathers(good):
        ahead = counts[gather.place]
        levels[gather.place] = own_levels(gather.white, ahead, cycle)
        uncentred = gather.traces + gather.medians[:, None]
        offsets[gather.place] = biases(uncentred, ahead, levels[gather.place], steady)
        average.add(uncentred - offsets[gather.place][:, None], ahead)
    levels[good] = pooled_levels(levels[good], counts[good] / cycle, trace_positions(survey)[good])
    return offsets, levels, average.result()
