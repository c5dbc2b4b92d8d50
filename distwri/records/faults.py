"""Trace editing: find the traces that cannot be used."""

from enum import IntEnum

import numpy as np
from scipy import ndimage

from distwri.arrays import Array, Flags, Reals
from distwri.records.filters import medians_of

ODD_FACTOR = 4.0  # gains and spreading make neighbours differ by less
FEATURELESS = 6.0  # a peak over the noise level; noise alone reaches 3 or 4
SPIKE_CONTRAST = 15.0  # over the mean roughness nearby; noise alone reaches 5
FAINT = 0.03  # of the neighbours' amplitude: an open channel that holds only its own hum

SHORTEST_FLAT = 8  # samples, however short a period is
SMALL_STEP, SMALL_COUNTS = 1e-6, 3  # of the largest step, and of the smallest: a trace at rest
CLIPPED_STEEPNESS = 5  # counts a sample; a crest that is only rounded flat is reached more gently
CLIPPED_LEVEL = 0.9  # of the trace's peak, so that a flat baseline is no clipping
CLIPPED_REPEATS = 2  # samples at the extreme that follow another such

# A sample less the cubic through the two on each side of it.
_OFF_THE_CURVE = np.array([1, -4, 6, -4, 1]) / 6
_CURVE_REACH = 2  # samples
# A spike's sharpness is its roughness over the trace's peak.
LEAST_SHARPNESS, SURE_SHARPNESS = 0.2, 0.8
ODD_SHARPNESS = 3  # times the gather's median


class Fault(IntEnum):
    """Why a trace is left out."""

    NONE = 0
    UNRECORDED = 1
    DEAD = 2
    NOISY = 3
    SPIKY = 4
    CUT_OFF = 5
    CLIPPED = 6
    MISPLACED = 7
    UNWANTED = 8

    @property
    def description(self) -> str:
        """Words that follow "12 traces are"."""
        return _DESCRIPTIONS[self]


_DESCRIPTIONS = {
    Fault.NONE: "good",
    Fault.UNRECORDED: "not recorded",
    Fault.DEAD: "dead",
    Fault.NOISY: "too noisy beside the neighbours",
    Fault.SPIKY: "spoilt by spikes",
    Fault.CUT_OFF: "cut off before the waves have passed",
    Fault.CLIPPED: "clipped",
    Fault.MISPLACED: "in a shot that does not fit its geometry",
    Fault.UNWANTED: "excluded by the job",
}


def centred(gather: Reals) -> tuple[Reals, Reals, Array]:
    """Return the traces less their medians, those medians, and the faults that leave no samples."""
    missing = np.isnan(gather[:, 0])  # such a trace is NaN throughout
    traces = np.where(missing[:, None], 0.0, gather)
    medians = medians_of(traces)
    faults = np.select([missing, np.ptp(traces, axis=1) == 0], [Fault.UNRECORDED, Fault.DEAD])
    return traces - medians[:, None], medians, faults.astype(np.int8)


def recorded_samples(traces: Reals) -> int:
    """How many samples a shot really has, since a short record is filled up to the others' length.

    Its traces move from the first sample on, unlike pulses without noise, and all stop at once.
    """
    moving = np.diff(traces, axis=1) != 0
    moving = moving[moving.any(axis=1)]
    if len(moving) < 2:
        return traces.shape[1]
    last = int(np.flatnonzero(moving.any(axis=0))[-1])
    edges = moving[:, :SHORTEST_FLAT], moving[:, max(last - SHORTEST_FLAT, 0) : last + 1]
    is_filled = last + 2 < traces.shape[1] and all(edge.mean() > 0.5 for edge in edges)
    return last + 1 if is_filled else traces.shape[1]


def faults_of_shape(traces: Reals, cycle: float) -> Array:
    """The faults that a live trace shows by itself; `cycle` samples are a period."""
    traces = traces[:, : recorded_samples(traces)]
    found = [_is_clipped(traces), _goes_flat(traces, cycle), _has_spike(traces, cycle)]
    return np.select(found, [Fault.CLIPPED, Fault.CUT_OFF, Fault.SPIKY]).astype(np.int8)


def faults_of_level(noise: Reals, peaks: Reals, neighbours: Array) -> Array:
    """The faults that show against (N, n) neighbours, given N noise levels and peak amplitudes.

    A trace that is merely loud or soft has its neighbours' ratio of peak to noise, and is kept.
    """
    clarity = peaks / noise
    unclear = 2 * clarity < np.median(clarity[neighbours], axis=1)
    faint = peaks < FAINT * np.median(peaks[neighbours], axis=1)
    loud = noise > ODD_FACTOR * np.median(noise[neighbours], axis=1)
    featureless = clarity < FEATURELESS
    found = [faint & featureless, loud & (unclear | featureless)]
    return np.select(found, [Fault.DEAD, Fault.NOISY]).astype(np.int8)


def _goes_flat(traces: Reals, cycle: float) -> Flags:
    """Flag traces that are cut off: a period of equal samples, straight after lively ones."""
    width = max(round(cycle), SHORTEST_FLAT)
    steps = np.abs(np.diff(traces, axis=1))
    coming = ndimage.maximum_filter1d(steps, width, axis=1, origin=-(width // 2), mode="mirror")
    small = np.maximum(SMALL_STEP * steps.max(axis=1), SMALL_COUNTS * _rounding(steps))
    moving = ndimage.minimum_filter1d(steps, 3, axis=1, origin=1) > 0  # unlike a lone spike
    abrupt = (moving & (steps > small[:, None]))[:, :-1]
    at_peak = np.abs(traces[:, 1:-1]) == np.abs(traces).max(axis=1, keepdims=True)
    stops = np.any(abrupt & (coming[:, 1:] == 0) & ~at_peak, axis=1)
    if np.mean(stops & (coming[:, 0] == 0)) > 0.5:  # short pulses without noise
        return np.zeros_like(stops)
    return stops


def _rounding(steps: Reals) -> Reals:
    """Each trace's smallest step: one count, if its samples are whole numbers."""
    return np.min(steps, axis=1, where=steps > 0, initial=np.inf)


def _is_clipped(traces: Reals) -> Flags:
    """Flag clipping: several samples at the very extreme, reached too steeply for a crest."""
    steps = np.abs(np.diff(traces, axis=1))
    rounding = _rounding(steps)
    peaks = np.abs(traces).max(axis=1)
    clipped = np.zeros(len(traces), bool)
    for extremes in (traces.max(axis=1), traces.min(axis=1)):
        level = traces == extremes[:, None]
        approach = np.max(steps, axis=1, where=level[:, 1:], initial=0)
        held = np.sum(level[:, 1:] & level[:, :-1], axis=1) >= CLIPPED_REPEATS
        steep = approach > CLIPPED_STEEPNESS * rounding
        clipped |= held & steep & (np.abs(extremes) > CLIPPED_LEVEL * peaks)
    return clipped


def _has_spike(traces: Reals, cycle: float) -> Flags:
    """Flag spikes: a sample far off the curve through its neighbours, where no other near it is."""
    roughness = np.abs(ndimage.correlate1d(traces, _OFF_THE_CURVE, axis=1))
    # A wave that runs off the record is no spike.
    roughness[:, :_CURVE_REACH] = roughness[:, -_CURVE_REACH:] = 0
    heights = roughness.max(axis=1)
    distances = np.abs(np.arange(traces.shape[1]) - roughness.argmax(axis=1)[:, None])
    around = (distances > _CURVE_REACH) & (distances <= _CURVE_REACH + 2 * cycle)
    background = np.sum(roughness, axis=1, where=around) / np.maximum(around.sum(axis=1), 1)
    sharpness = heights / np.abs(traces).max(axis=1)
    # A barely sampled wavelet is sharp too, but then it is so on every trace.
    usual = min(ODD_SHARPNESS * float(np.median(sharpness)), SURE_SHARPNESS)
    return (heights > SPIKE_CONTRAST * background) & (sharpness > max(LEAST_SHARPNESS, usual))
