"""Look at every trace once: its faults, its noise and its first break."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.job.records import Records
from distwri.job.survey import Survey
from distwri.records.faults import Fault, centred, faults_of_level, faults_of_shape
from distwri.records.filters import running_power
from distwri.records.neighbours import nearest, predicted_times, trace_positions
from distwri.records.noise import PowerSpectrum, SpectrumAverage, noise_levels, whitening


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
    shots, receivers, samples = records.shape
    interval = records.sample_interval
    delays = np.broadcast_to(records.delay, (shots, receivers))
    earliest = survey.offsets / fastest
    counts = np.clip((earliest - delays) / interval, 0, samples).astype(int)
    whole, early = SpectrumAverage(samples, interval), SpectrumAverage(samples, interval)
    for shot in range(shots):
        traces, _, _ = centred(records.gather(shot))
        whole.add(traces, np.full(receivers, samples), 0.05)
        early.add(traces, counts[shot])
    period = whole.result().dominant_period
    cycle = period / interval
    whiten = whitening(early.result(), period)
    faults = np.zeros((shots, receivers), np.int8)
    levels = np.zeros(faults.shape)
    picks = np.full(faults.shape, np.nan)
    positions = trace_positions(survey)
    for shot in range(shots):
        traces, _, faults[shot] = centred(records.gather(shot))
        live = faults[shot] == Fault.NONE
        if not live.any():
            continue
        white = whiten(traces[live])
        level = levels[shot, live] = noise_levels(white, counts[shot, live], cycle)
        near = nearest(positions[shot, live], positions[shot, live], 9)
        odd = faults_of_level(level, np.abs(white).max(axis=1), near)
        faults[shot, live] = np.where(odd, odd, faults_of_shape(traces[live], cycle))
        white /= level[:, None]
        index = np.arange(samples)
        loud = (running_power(white, round(cycle)) > 6) & (
            index >= counts[shot, live, None] - cycle
        )
        strong = (np.abs(white) > 3) & (index >= loud.argmax(axis=1)[:, None])
        picks[shot, live] = np.where(loud.any(axis=1), strong.argmax(axis=1) - 1, np.nan)
    picks = np.where(faults == Fault.NONE, delays + interval * picks, np.nan)
    onsets = earliest
    if np.isfinite(picks).any():
        expected, errors = predicted_times(survey, picks, np.isfinite(picks), slowest)
        picks[np.abs(picks - expected) > 0.3 * period + 2 * errors] = np.nan
        onsets = np.where(np.isnan(picks), np.maximum(expected - period, earliest), picks)
    late = onsets + 2 * period > delays + interval * samples
    faults[late & (faults == Fault.NONE)] = Fault.CUT_OFF
    uncertainties = 0.15 * period + 0 * picks
    return Inspection(
        faults,
        np.zeros(faults.shape),
        picks,
        uncertainties,
        period,
        onsets,
        levels,
        early.result(),
        whole.result(),
    )
