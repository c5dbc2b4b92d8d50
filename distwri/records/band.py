"""The signal-to-noise ratio of the early arrivals at each frequency."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from distwri.arrays import Flags, Reals, ceil_divide
from distwri.job.survey import Survey
from distwri.records.faults import Fault
from distwri.records.filters import causal_filter
from distwri.records.inspection import Inspection, records_of
from distwri.records.shots import Shots, ShotsHere, Watched
from distwri.records.spectra import taper
from distwri.records.whitened import some_of, starts_of

WINDOW = 3.0  # periods after the onset
MOST_TRACES = 3000  # quartiles of this many are good to a few per cent
LINES_PER_DOMINANT_FREQUENCY = 40
DEEPEST_FLATTENING = 1e-5  # of the largest power


@dataclass(frozen=True, eq=False)
class Band:
    """Typical amplitudes in the first few periods after the onset, as (F,) arrays.

    Attributes:
        frequencies: in Hz, evenly spaced up to the Nyquist frequency.
        ratios: signal over noise, the median of the good traces. Noise alone gives about 0.
        lower, upper: its quartiles, which are roughly those of the far and the near traces.
        signal: the median amplitude spectrum, in the traces' unit times seconds.
    """

    frequencies: Reals
    ratios: Reals
    lower: Reals
    upper: Reals
    signal: Reals


def signal_to_noise(survey: Survey, inspection: Inspection, shots: Shots | None = None) -> Band:
    """Measure the signal-to-noise ratio of the first arrivals at each frequency.

    A short window on each onset is compared with what noise alone would leave in it.
    Such a window leaks the strong band into the weak frequencies. So the traces' spectrum is
    flattened by a causal filter before they are windowed, and its shape is put back afterwards.
    """
    records = records_of(survey)
    interval, period = records.sample_interval, inspection.period
    lines = int(np.ceil(LINES_PER_DOMINANT_FREQUENCY * period / interval / 2))
    frequencies = fft.rfftfreq(2 * lines, interval)[1:]
    chosen = some_of(inspection.faults == Fault.NONE, MOST_TRACES)
    if not chosen.any():
        return Band(frequencies, *np.zeros((4, lines)))

    whole = inspection.spectrum
    gains = 1 / np.sqrt(whole.density + DEEPEST_FLATTENING * whole.density.max())
    flatten = causal_filter(gains)
    gains_at_lines = np.interp(frequencies, whole.frequencies, gains)
    density = inspection.noise_spectrum.at(frequencies)

    def of_shot(
        samples: Reals, rows: Flags, biases: Reals, starts: Reals, onsets: Reals, levels: Reals
    ) -> tuple[Reals, Reals]:
        traces = flatten(samples[rows] - biases[rows, None])
        times = starts[rows, None] + interval * np.arange(samples.shape[1])
        weights = taper(times, onsets[rows], period, WINDOW * period)
        power = (interval * _amplitudes(weights * traces, lines) / gains_at_lines) ** 2
        durations = interval * np.sum(weights**2, axis=1)
        noise = np.outer(levels[rows] ** 2 * durations, density)
        return np.sqrt(np.maximum(power - noise, 0)), np.sqrt(noise)

    by_shot = inspection.biases, starts_of(records), inspection.onsets, inspection.noise_levels
    shots = Watched(inspection.cleaned(shots or ShotsHere(records)), "measuring the band")
    found = shots.each(of_shot, np.flatnonzero(chosen.any(axis=1)).tolist(), chosen, *by_shot)
    signals, noises = zip(*found, strict=True)
    signal = np.concatenate(signals)
    ratios = signal / np.maximum(np.concatenate(noises), np.finfo(float).tiny)
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75], axis=0)
    return Band(frequencies, median, lower, upper, np.median(signal, axis=0))


def _amplitudes(traces: Reals, lines: int) -> Reals:
    """Fourier amplitudes at `lines` even steps up to the Nyquist frequency."""
    stride = ceil_divide(traces.shape[1], 2 * lines)
    return np.abs(fft.rfft(traces, 2 * lines * stride)[:, stride::stride])
