"""The flanks of a trace's swings, and how likely each is to be its first break.

A first swing is often much weaker than the second. So a flank gains nothing by being strong: it
loses by being lost in the noise, and by following one that was not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from distwri.arrays import Array, Reals, safe_ratio
from distwri.records.whitened import Gather

FLANKS = 24  # kept for each trace
# In periods.
SMOOTHING = 0.06  # of the slope, with zero phase; it takes off hiss, crosstalk and the air wave
SWING_SMOOTHING = 0.08  # of the trace, when a flank is timed
GAP = 0.25  # from the end of the noise to a flank's steepest point
LONG, SHORT = 3.0, 0.75  # windows of noise; the short one follows a burst or a gain control
FEW = 0.3  # a window of this length may show only half of the noise's level
USUAL_LEAD, LONGEST_LEAD = 0.2, 0.7  # from a swing's start to that point
BASE_FROM, BASE_UNTIL = 0.25, 0.05  # ahead of the start: where the swing's baseline is taken
NEXT_SWINGS = 0.5  # after the steepest point
LONGEST_RISE = 0.35  # from a flank's steepest point to the top of its swing
FLOOR = 0.01  # of the steepest slope in the next period: what is gentler counts as silence
FINEST = 0.5  # samples of smoothing, below which a Gaussian gives no slope
EVEN = 2.5  # noise levels, at which a flank is as likely noise as signal
LEAST_ODDS, MOST_ODDS = -1.5, 2.0  # their logarithms, for one flank
FOOT, SHOULDER = 0.27, 0.7  # shares of a swing, through which its flank is drawn back
PAST_THE_TOP = 0.8  # of its height
SHOWS = 0.06  # of the next swings' height: where the eye sees a trace leave its baseline


@dataclass(frozen=True, eq=False)
class Flanks:
    """(..., FLANKS) arrays.

    Attributes:
        times: where each swing leaves the baseline.
        rises: the time from there to its top.
        shown: the share of its height from which a swing shows beside the next ones.
        slopes: the steepest, with its sign, in noise levels.
        shares: that slope's size in a period, over the trace's peak.
        merits: the logarithm of the odds that it is the first break; −∞ for an unused place.
    """

    times: Reals
    rises: Reals
    shown: Reals
    slopes: Reals
    shares: Reals
    merits: Reals


def flanks_of(gather: Gather, first: Array, last: Array, faint: Reals, shown: float) -> Reals:
    """The fields of each trace's likeliest `Flanks` between two samples. Times are in samples.

    Flanks whose `shares` are as `faint` as this count as noise. A swing starts where it
    has this share of its height, as `shown`.
    """
    cycle, begin = gather.cycle, max(int(first.min() - (LONG + 1) * gather.cycle), 0)
    traces = gather.traces[:, begin : max(int(last.max() + 2 * cycle), begin + FLANKS)]
    traces = traces / np.abs(gather.traces).max(axis=1, keepdims=True)
    width = max(SMOOTHING * cycle, FINEST)
    slopes = cycle * ndimage.gaussian_filter1d(traces, width, axis=1, order=1, mode="nearest")
    noise = np.hypot(_noise_ahead(slopes, cycle), faint[:, None] / EVEN)
    places, used = _steepest(slopes, first - begin)
    rows = np.arange(len(traces))[:, None]
    slopes, noise = slopes[rows, places], noise[rows, places]
    merits = _merits(np.where(used, np.abs(slopes), 0), noise)
    merits[~used | (places > last[:, None] - begin)] = -np.inf
    kept = rows, np.argsort(-merits, axis=1, kind="stable")[:, :FLANKS]
    smooth = ndimage.gaussian_filter1d(traces, SWING_SMOOTHING * cycle, axis=1, mode="nearest")
    starts, *spans = _swings(smooth, places[kept], np.sign(slopes[kept]), cycle, shown)
    return np.array(
        [begin + starts, *spans, (slopes / noise)[kept], abs(slopes)[kept], merits[kept]]
    )


def _noise_ahead(slopes: Reals, cycle: float) -> Reals:
    """At each sample, the level that the slopes before it give no reason to expect more than."""
    sums = np.pad(np.cumsum(slopes**2, axis=1), ((0, 0), (1, 0)))
    ends = np.maximum(np.arange(slopes.shape[1]) - round(GAP * cycle), 1)

    def level(periods: float) -> Reals:
        starts = np.maximum(ends - max(round(periods * cycle), 1), 0)
        power = np.maximum(sums[:, ends] - sums[:, starts], 0) / (ends - starts)
        return np.sqrt(power) * (1 + FEW * cycle / (ends - starts))

    width, sizes = max(round(cycle), 1), np.abs(slopes)
    coming = ndimage.maximum_filter1d(sizes, width, axis=1, origin=-(width // 2))
    floor = FLOOR * coming + np.finfo(np.float32).eps * sizes.max(axis=1, keepdims=True)
    return np.hypot(np.minimum(level(LONG), level(SHORT)), floor + np.finfo(float).tiny)


def _steepest(slopes: Reals, first: Array) -> tuple[Array, Array]:
    """The samples at which the slopes peak, in order, and which of these places are used."""
    sizes = np.pad(np.abs(slopes), ((0, 0), (1, 1)), constant_values=np.inf)
    peaks = (sizes[:, 1:-1] > sizes[:, :-2]) & (sizes[:, 1:-1] >= sizes[:, 2:])
    peaks &= np.arange(slopes.shape[1]) >= first[:, None]
    count = max(peaks.sum(axis=1).max(), FLANKS)
    places = np.argsort(~peaks, axis=1, kind="stable")[:, :count]
    places = np.pad(places, ((0, 0), (0, count - places.shape[1])))
    return places, np.take_along_axis(peaks, places, axis=1)


def _merits(sizes: Reals, noise: Reals) -> Reals:
    """A first break and the next flank stand above the noise ahead of it, and no earlier one."""

    def odds(sizes: Reals) -> Reals:
        return np.clip(2 * np.log(np.maximum(sizes / noise, 0.1) / EVEN), LEAST_ODDS, MOST_ODDS)

    own, following = odds(sizes), odds(np.pad(sizes[:, 1:], ((0, 0), (0, 1))))
    # One loud flank long before is likely noise, since there are so many; two in a row are not.
    arrivals = np.maximum.accumulate(2 * np.minimum(own, following), axis=1)
    passed = np.pad(np.maximum(own, arrivals).clip(0)[:, :-1], ((0, 0), (1, 0)))
    return np.minimum(own, 0) + np.minimum(following, 0) - passed


def _swings(
    traces: Reals, places: Array, signs: Reals, cycle: float, shown: float
) -> tuple[Reals, ...]:
    """The first three fields of `Flanks`, for the flanks that are steepest at these places."""
    lags = np.arange(-round(LONGEST_LEAD * cycle) - 1, round(NEXT_SWINGS * cycle) + 2)
    samples = np.clip(places[..., None] + lags, 0, traces.shape[1] - 1)
    swings = signs[..., None] * traces[np.arange(len(traces))[:, None, None], samples]
    starts = np.full(places.shape, -USUAL_LEAD * cycle)
    for _ in range(2):  # a wide swing's baseline lies further ahead
        until = np.maximum(starts - BASE_UNTIL * cycle, lags[0])[..., None]
        base = (lags <= until) & (lags > until - max((BASE_FROM - BASE_UNTIL) * cycle, 1))
        swings -= swings.mean(axis=-1, where=base, keepdims=True)
        starts, *spans = _drawn_back(swings, lags, cycle, shown)
    return places + starts, *spans


def _drawn_back(swings: Reals, lags: Array, cycle: float, shown: float) -> tuple[Reals, ...]:
    """Unlike a threshold's crossing, a line along the flank is no later on a noisy trace."""
    index, rising = np.arange(len(lags)), (lags >= 0) & (lags <= LONGEST_RISE * cycle + 1)
    after = np.where(rising, swings, -np.inf)
    ended = np.cumsum(after < PAST_THE_TOP * np.maximum.accumulate(after, axis=-1), axis=-1) > 0
    tops = np.argmax(np.where(ended, -np.inf, after), axis=-1)[..., None]
    heights = np.take_along_axis(swings, tops, axis=-1)

    def crossing(share: float) -> Reals:
        below = (swings < share * heights) & (index < tops)
        last = np.max(np.where(below, index, 0), axis=-1, keepdims=True)
        low, high = (np.take_along_axis(swings, last + step, axis=-1) for step in (0, 1))
        part = (share * heights - low) / np.where(high > low, high - low, np.inf)
        return (last + np.clip(part, 0, 1))[..., 0]

    foot = crossing(FOOT)
    pace = (crossing(SHOULDER) - foot) / (SHOULDER - FOOT)
    own = safe_ratio(SHOWS * np.abs(swings[..., lags >= 0]).max(axis=-1), heights[..., 0])
    starts = foot - pace * (FOOT - shown)
    return lags[0] + starts, tops[..., 0] - foot + pace * FOOT, np.clip(own, 0, FOOT)
