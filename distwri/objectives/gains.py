"""Channel gains and polarities, from recorded spectra and those that a model predicts.

A channel's gain is a median, so a few bad traces change nothing. Arrays are (F, K, L), with NaN
where a trace is not to be used.
"""

import warnings

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Reals
from distwri.records.neighbours import of_neighbours

_ROUNDS = 3  # of fitting shots and channels in turn
_OPPOSED = -0.25  # the mean cosine between a channel and its neighbours, below which it is reversed
_FEWEST_VALUES = 4  # for a channel to be given a gain of its own


def channel_gains(ratios: Array, channels: Array, neighbours: Array) -> Reals:
    """Return each trace's (K, L) gain, negative for a reversed channel; the median one is 1.

    `ratios` are recorded over predicted values, `channels` (K, L) number the instruments, and
    `neighbours` come from `nearest_receivers`.
    """
    ids = np.unique(channels, return_inverse=True)[1].reshape(channels.shape)
    logs, levels = np.log(abs(ratios)), np.zeros(ids.max() + 1)
    for _ in range(_ROUNDS):
        shots = median(logs - levels[ids], axis=2)
        levels = _channel_medians(logs - shots, ids)
    return (np.exp(levels - np.median(levels)) * _polarities(ratios, ids, neighbours))[ids]


def offset_gains(ratios: Array, offsets: Reals) -> Reals:
    """(F, K, L) gains that vary smoothly with offset, as a power times an exponential.

    They take up a point source's spreading in 2-D, and a loss that the model lacks.
    """
    reach = offsets.clip(1e-3 * offsets.max()) / offsets.max()
    curves, gains = np.stack([np.log(reach), reach], axis=-1), np.ones(ratios.shape)
    for own, logs in zip(gains, np.log(abs(ratios)), strict=True):
        if (known := np.isfinite(logs)).any():
            # Each shot has a strength of its own, so only the changes within it count.
            sums = np.sum(curves * known[..., None], axis=1, keepdims=True)
            centred = curves - sums / known.sum(axis=1).clip(1)[:, None, None]
            trend = curves @ np.linalg.lstsq(centred[known], logs[known])[0]
            own[:] = np.exp(trend - trend[known].mean())
    return gains


def trace_gains(ratios: Array) -> Reals:
    """(K, L) gains that give each trace the predicted amplitude, on average over frequencies."""
    logs = np.log(abs(ratios))
    logs -= median(logs, axis=2)
    return np.exp(np.nan_to_num(median(logs, axis=0)[0]))


def shot_gains(ratios: Array) -> Reals:
    """(K, 1) gains that give each shot the predicted amplitude, and leave its phase alone."""
    return np.exp(np.nan_to_num(median(np.log(abs(ratios)), axis=(0, 2))[0]))


def unit_turns(ratios: Array) -> Array:
    """exp(i phase), and zero in place of NaN."""
    return np.nan_to_num(np.exp(1j * np.angle(ratios)))


def median(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Of what is not NaN, keeping the axes; NaN where there is nothing."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=axis, keepdims=True)


def scatter(values: Array) -> float:
    """A standard deviation about zero that outliers do not move."""
    return MEDIAN_TO_DEVIATION * median(abs(values)).item()


def _channel_medians(values: Reals, ids: Array) -> Reals:
    order = np.argsort(ids, axis=None, kind="stable")
    ends = np.cumsum(np.bincount(ids.ravel()))[:-1]
    groups = np.split(values.reshape(len(values), -1)[:, order], ends, axis=1)
    known = (group[np.isfinite(group)] for group in groups)
    return np.array([np.median(each) if len(each) >= _FEWEST_VALUES else 0.0 for each in known])


def _polarities(ratios: Array, ids: Array, neighbours: Array) -> Reals:
    """Reverse the channel that disagrees most with what is expected of it, until none does.

    A wrong model turns the phases of neighbours alike, so they set the expectation. The whole shot
    adds to it as far as it agrees with itself, which finds several reversed channels in a row.
    """
    turns, signs = unit_turns(ratios), np.ones(ids.max() + 1)
    recorded = turns != 0

    def by_channel(values: Array) -> Array:
        return np.bincount(ids.ravel(), values.sum(axis=0).ravel())

    counts = np.maximum(by_channel(recorded), _FEWEST_VALUES)
    for _ in range(len(signs) // 2):
        signed = turns * signs[ids]
        expected = of_neighbours(signed, neighbours).sum(axis=-1) / max(neighbours.shape[-1], 1)
        expected += signed.sum(axis=2, keepdims=True) / recorded.sum(axis=2, keepdims=True).clip(1)
        expected /= abs(expected).clip(1)
        chance = np.sqrt(by_channel(recorded * abs(expected) ** 2) / 2)  # for unrelated phases
        agreement = (by_channel((signed * expected.conj()).real) + chance) / counts
        if agreement.min() > _OPPOSED:
            break
        signs[agreement.argmin()] *= -1
    return signs
