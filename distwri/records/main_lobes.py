"""Pick a zero-phase wavelet, such as a correlated sweep's, on its main lobe.

Its side lobes run ahead of the wave, the further the stronger it is, so it has no onset.
"""

import numpy as np
from scipy import fft, ndimage

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Flags, Reals
from distwri.records.possible import intercept
from distwri.records.whitened import Gather, WhitenedRecords, samples_before, some_of, starts_of

CLEAR = 4.0  # noise levels
# Within so many periods of a lobe, nothing is more than so many times as strong.
REACHES = {1.5: 1.0, 3.0: 3.0, 6.0: 8.0, 12.0: 20.0}
STACKED, FEWEST = 200, 20  # traces
STEPS = 12  # in a period
LAGS = np.arange(-6 * STEPS, 6 * STEPS + 1) / STEPS
MAIN, FAR = 1.5, 3.0  # periods from the top
COMPACT = 0.3  # of the top, beyond the main lobes; a tone burst has more
FAINTEST, SURELY = 0.005, 4.0  # of the top, and in standard errors: side lobes that count
MIRRORED, SYMMETRIC = 0.7, 0.99  # correlations: of the side lobes, and of the main ones
CENTRED = 0.15  # periods from the shot to the top, at no offset

ZERO_PHASE = (
    "The wavelet has zero phase, as in correlated vibroseis records, so the picks lie on its main "
    "lobe and not at its beginning."
)


def has_zero_phase(whitened: WhitenedRecords, good: Flags, levels: Reals, earliest: Reals) -> bool:
    """Whether all arrivals share side lobes and a symmetry, or peak at their ray's own time."""
    records, times, pieces = whitened.records, np.full(good.shape, np.nan), []
    some, first = some_of(good, STACKED), samples_before(records, earliest)
    for place, (tops, own) in whitened.measure(_around_lobes, some, levels, first):
        times[place] = starts_of(records)[place] + records.sample_interval * tops
        pieces.append(own)
    if np.isfinite(times).sum() < FEWEST:
        return False
    stacked = np.ma.masked_invalid(np.concatenate(pieces))
    wavelet = np.ma.median(stacked, axis=0).filled(0)
    if np.abs(wavelet[LAGS < -MAIN]).max() > COMPACT:
        return False
    scatter = MEDIAN_TO_DEVIATION * np.ma.median(abs(stacked - wavelet), axis=0).filled(np.inf)
    errors = scatter / np.sqrt(np.maximum(stacked.count(axis=0), 1))
    lobes, doubt = (np.sqrt(np.mean(each[LAGS < -FAR] ** 2)) for each in (wavelet, errors))
    has_lobes = lobes > max(FAINTEST, SURELY * doubt) and stacked.count(axis=0).min() >= FEWEST
    if has_lobes and _symmetry(wavelet, np.abs(LAGS) > MAIN) > MIRRORED:
        return True
    is_centred = abs(intercept(whitened.patches.survey.offsets, times)) < CENTRED * whitened.period
    return bool(has_lobes or is_centred) and _symmetry(wavelet, np.abs(LAGS) <= MAIN) > SYMMETRIC


def _symmetry(wavelet: Reals, part: Flags) -> float:
    """How like its mirror image a part is. A turned phase moves the mirror, and may reverse it."""
    images = [np.roll(wavelet[::-1], shift)[part] for shift in range(-STEPS // 2, STEPS // 2 + 1)]
    return float(np.abs(np.corrcoef(wavelet[part], images)[0, 1:]).max())


def main_lobes(
    whitened: WhitenedRecords, good: Flags, levels: Reals, earliest: Reals
) -> tuple[Reals, Reals]:
    """(K, L) times of the first main lobes, or NaN; and their heights in noise levels."""
    records, (tops, heights) = whitened.records, np.full((2, *good.shape), np.nan)
    for place, found in whitened.measure(_lobes, good, levels, samples_before(records, earliest)):
        tops[place], heights[place] = found
    return starts_of(records) + records.sample_interval * tops, heights


def _lobes(gather: Gather, levels: Reals, first: Array) -> tuple[Reals, Reals]:
    """In samples. The envelope finds a lobe, and the phase times it."""
    samples = gather.traces.shape[1]
    length = fft.next_fast_len(samples + samples // 4)
    spectra = fft.rfft(gather.traces, length)
    spectra[:, 1 : (length + 1) // 2] *= 2  # for the negative frequencies, which are left out
    analytic = fft.ifft(spectra, length)[:, :samples]
    envelope, rows = np.abs(analytic), np.arange(len(levels))
    main = (envelope > CLEAR * levels[:, None]) & (np.arange(samples) >= first[:, None])
    for periods, factor in REACHES.items():
        width = 2 * round(periods * gather.cycle) + 1
        main &= factor * envelope >= ndimage.maximum_filter1d(envelope, width, axis=1)
    places = main.argmax(axis=1).clip(1, samples - 2)
    before, at, after = (analytic[rows, places + step] for step in (-1, 0, 1))
    pace = np.maximum(np.angle(after * at.conj() + at * before.conj()), np.pi / gather.cycle)
    # Squares know no polarity. A geophone or the ground may turn the phase of all lobes alike.
    squares = np.exp(2j * np.angle(at)) * main.any(axis=1)
    tops = places - np.angle(squares * squares.sum().conj()) / (2 * pace)
    return np.where(main.any(axis=1), tops, np.nan), np.abs(at) / levels


def _around_lobes(gather: Gather, levels: Reals, first: Array) -> tuple[Reals, Reals]:
    """The lobes, and the traces at LAGS around the nearest crest, which has a height of 1."""
    tops, _ = _lobes(gather, levels, first)
    pieces, index = np.full((len(tops), len(LAGS)), np.nan), np.arange(gather.traces.shape[1])
    for row in np.flatnonzero(np.isfinite(tops)):
        trace, near = gather.traces[row], tops[row] + gather.cycle * np.linspace(-0.3, 0.3, 31)
        swing = ndimage.map_coordinates(trace, near[None], mode="nearest")
        crest = np.argmax(np.abs(swing))
        lags = near[crest] + gather.cycle * LAGS
        if swing[crest]:
            pieces[row] = np.interp(lags, index, trace / swing[crest], np.nan, np.nan)
    return tops, pieces
