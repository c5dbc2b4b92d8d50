"""The places where a trace breaks away from its course, each of which may be its first break."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from distwri.arrays import Array, Reals
from distwri.records.whitened import Gather

KINKS = 32  # kept for each trace
# In periods.
SMOOTHING = 0.02  # of zero phase, so that it delays nothing; it takes off hiss and crosstalk
BEFORE, AFTER = 0.5, 0.3  # the windows that are compared
SHORTEST_BEFORE = 0.08  # at the start of a record
APART = 0.2  # the least time between two kinks
LONGEST_RISE = 0.5  # from a kink to the top of its swing
FLOOR = 0.005  # of the next period's amplitude: what is fainter counts as silence
FOOT, SHOULDER = 0.15, 0.5  # shares of the first swing, through which its flank is drawn back


@dataclass(frozen=True, eq=False)
class Kinks:
    """(..., KINKS) arrays.

    Attributes:
        times: where the swing that follows each kink leaves the baseline.
        contrasts: the logarithm of the amplitude after over that before; −∞ for an unused place.
        signs: the swings' polarities.
        rises: the time from each swing's start to its top.
    """

    times: Reals
    contrasts: Reals
    signs: Reals
    rises: Reals


def kinks_of(gather: Gather, first: Array, last: Array) -> Kinks:
    """The sharpest kinks of each trace between two samples. Their times are in samples."""
    traces, cycle = gather.traces, gather.cycle
    smooth = ndimage.gaussian_filter1d(traces, SMOOTHING * cycle, axis=1)
    contrasts, baselines = _contrasts(smooth, cycle)
    index = np.arange(traces.shape[1])
    first = np.maximum(first, SHORTEST_BEFORE * cycle)
    contrasts[(index < first[:, None]) | (index > last[:, None])] = -np.inf
    peaks = ndimage.maximum_filter1d(contrasts, 2 * int(APART * cycle) + 1, axis=1)
    contrasts[contrasts < peaks] = -np.inf
    places = np.argsort(-contrasts, axis=1)[:, :KINKS]
    rows = np.arange(len(traces))[:, None]
    lead = int(AFTER * cycle)
    lags = np.arange(-lead, int(LONGEST_RISE * cycle) + 2)
    pieces = smooth[rows[..., None], np.clip(places[..., None] + lags, 0, index[-1])]
    starts, tops, signs = _swings(pieces - baselines[rows, places][..., None], lead)
    return Kinks(places + starts - lead, contrasts[rows, places], signs, tops - starts)


def _contrasts(traces: Reals, cycle: float) -> tuple[Reals, Reals]:
    """Each sample's contrast, and its baseline: the mean of the samples before it."""
    samples = traces.shape[1]
    sums = np.pad(np.cumsum([traces, traces**2], axis=2), ((0, 0), (0, 0), (1, 0)))

    def moments(begin: float, end: float) -> Reals:
        starts = np.clip(np.arange(samples) + round(begin * cycle), 0, samples - 1)
        stops = np.clip(np.arange(samples) + round(end * cycle), starts + 1, samples)
        return (sums[..., stops] - sums[..., starts]) / (stops - starts)

    (mean, square), (mean_after, square_after) = moments(-BEFORE, 0), moments(0, AFTER)
    departure = square_after - 2 * mean_after * mean + mean**2
    scatter = np.maximum(square - mean**2, 0) + FLOOR**2 * moments(0, 1)[1]
    silence = np.finfo(float).eps * sums[1, :, -1:]  # the rounding of the sums
    return np.log(np.maximum(departure, silence) / np.maximum(scatter, silence)) / 2, mean


def _swings(pieces: Reals, kink: int) -> tuple[Reals, Array, Reals]:
    """The start, the top and the sign of the swing that follows each piece's kink.

    It starts where the line along its flank meets zero. Unlike a threshold's crossing, that is as
    early on a weak trace as on a strong one.
    """
    index = np.arange(pieces.shape[-1])
    signs = np.where(pieces[..., kink : kink + kink // 2 + 1].sum(axis=-1) < 0, -1.0, 1.0)
    swings = signs[..., None] * pieces
    after = np.where(index >= kink, swings, 0)
    ended = np.cumsum(after < FOOT * np.maximum.accumulate(after, axis=-1), axis=-1) > 0
    tops = np.argmax(np.where(ended | (index < kink), -np.inf, swings), axis=-1)[..., None]
    heights = np.take_along_axis(swings, tops, axis=-1)

    def crossing(share: float) -> Reals:
        below = (swings < share * heights) & (index < tops)
        last = np.max(np.where(below, index, 0), axis=-1, keepdims=True)
        low, high = (np.take_along_axis(swings, last + step, axis=-1) for step in (0, 1))
        part = (share * heights - low) / np.where(high > low, high - low, np.inf)
        return (last + np.clip(part, 0, 1))[..., 0]

    foot, shoulder = crossing(FOOT), crossing(SHOULDER)
    return foot - (shoulder - foot) * FOOT / (SHOULDER - FOOT), tops[..., 0], signs
