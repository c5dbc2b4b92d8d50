"""Each trace's noise level and bias, from the time ahead of its arrival."""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.records.faults import recorded_samples
from distwri.records.filters import medians_of, running_power
from distwri.records.neighbours import NEIGHBOURS, nearest
from distwri.records.noise import NOISE_FLOOR, SAMPLES_PER_PERIOD
from distwri.records.patches import Patch
from distwri.records.whitened import Gather, WhitenedRecords, samples_before

SHORTEST_NOISE = 2.0  # periods ahead of an arrival that give a level by themselves
QUIET_SHARE = 0.1  # of a trace's windows, which are taken to hold only noise
QUIET_TO_MEAN = 1.7  # the mean power of noise, over that quantile of its windows
BURST = 50.0  # times the median square, which is nearly 5 standard deviations
CLEAR_BIAS = 5  # standard errors
CUT_SWING = 0.25  # of the largest swing's area: what the record's end typically leaves in a mean


def noise_levels(whitened: WhitenedRecords, good: Flags, until: Reals) -> Reals:
    """(K, L) standard deviations of the good traces' noise, which is alone until these times."""
    counts = samples_before(whitened.records, until)
    levels, peaks = np.zeros((2, *good.shape))
    for place, found in whitened.measure(levels_and_peaks, good, counts):
        levels[place], peaks[place] = found
    return pooled_levels(whitened, good, counts, levels, peaks)


def pooled_levels(
    whitened: WhitenedRecords, good: Flags, counts: Array, levels: Reals, peaks: Reals
) -> Reals:
    """The same, from what `levels_and_peaks` has found on each trace by itself."""
    periods = counts / whitened.cycle
    if (measured := good & (periods >= SHORTEST_NOISE)).any():
        levels = whitened.patches.apply(_pooled, measured, levels, periods)
    return np.where(good, np.maximum(levels, NOISE_FLOOR * peaks), 0.0)


def levels_and_peaks(gather: Gather, counts: Array) -> tuple[Reals, Reals]:
    """Each whitened trace's noise, from its first `counts` samples, and its peak.

    A trace with little time ahead of its arrival is judged by its quietest stretch.
    """
    white, cycle = gather.white, gather.cycle
    squares = white[:, : counts.max() + 1] ** 2
    ahead = np.arange(squares.shape[1]) < counts[:, None]
    # A burst, such as the trigger's crosstalk, says nothing of the noise at the arrival.
    ranked = np.sort(np.where(ahead, squares, np.inf), axis=1)
    medians = ranked[np.arange(len(white)), counts // 2]
    ahead &= squares <= BURST * medians[:, None]
    power = np.sum(squares, axis=1, where=ahead) / np.maximum(ahead.sum(axis=1), 1)
    if (short := counts < SHORTEST_NOISE * cycle).any():
        recorded = white[short, : recorded_samples(gather.traces)]
        windows = running_power(recorded, round(2 * SHORTEST_NOISE * cycle))
        power[short] = QUIET_TO_MEAN * np.quantile(windows, QUIET_SHARE, axis=1)
    peaks = np.abs(white).max(axis=1)
    return np.maximum(np.sqrt(power), NOISE_FLOOR * peaks), peaks


def _pooled(patch: Patch, measured: Flags, levels: Reals, periods: Reals) -> Reals:
    """Move each level towards its neighbours' by as much as chance could have moved it away.

    `periods` is how long the noise of each was watched. A level that is too low makes false
    picks, so it is raised more readily than it is lowered.
    """
    wanted = patch.positions[patch.own].reshape(-1, patch.positions.shape[-1])
    neighbours = nearest(patch.positions[measured], wanted, NEIGHBOURS)
    usual = medians_of(levels[measured][neighbours]).reshape(-1, levels.shape[1])
    levels, periods, measured = levels[patch.own], periods[patch.own], measured[patch.own]
    chance = np.exp(1 / np.sqrt(2 * SAMPLES_PER_PERIOD * np.maximum(periods, SHORTEST_NOISE)))
    lowest = np.where(measured, levels / np.sqrt(chance), 0)  # a quietest stretch may be coda
    return np.clip(usual, lowest, levels * chance**2)


def biases(traces: Reals, counts: Array, levels: Reals, steady: float) -> Reals:
    """Each trace's constant offset, or 0 where noise or waves could have left as much.

    It is the mean of the first `counts` samples or of the whole trace, whichever is surer.
    The mean of n samples of noise has a variance of `steady` level² / n.
    """
    samples = traces.shape[1]
    ahead = np.arange(samples) < counts[:, None]
    early = np.sum(traces, axis=1, where=ahead) / np.maximum(counts, 1)
    early_errors = np.where(counts, levels * np.sqrt(steady / np.maximum(counts, 1)), np.inf)
    whole = traces.mean(axis=1)
    # Waves have no mean, but the record's end may cut off as much as one swing's area.
    swings = np.abs(np.cumsum(traces - whole[:, None], axis=1)).max(axis=1)
    whole_errors = np.hypot(levels * np.sqrt(steady / samples), CUT_SWING * swings / samples)
    means = np.where(early_errors < whole_errors, early, whole)
    return np.where(np.abs(means) > CLEAR_BIAS * np.minimum(early_errors, whole_errors), means, 0.0)
