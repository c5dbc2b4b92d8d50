"""Look spectra over for what would mislead a fit: noise, wild traces, gains and lost amplitudes.

The start's own field takes out what any model would predict, such as spreading. The start may skip
cycles, so each test looks for roughness from one receiver to the next, which no model gives.
"""

import logging
from dataclasses import replace

import numpy as np

from distwri.arrays import MEDIAN_TO_DEVIATION, Array, Reals, safe_ratio
from distwri.automatic.outline import HELD_OUT, with_defaults
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import compare
from distwri.inversion.dataset import Dataset
from distwri.objectives.gains import channel_gains, median, scatter, unit_turns
from distwri.records.neighbours import of_neighbours

log = logging.getLogger(__name__)

_INCOHERENT, _COHERENT = 0.15, 0.5  # mean cosines between neighbouring traces' phase residuals
_NEAR_SHARE = 0.25  # of the traces, by offset
_CHANCE_ERRORS = 3  # standard errors of such a mean, which noise alone may reach
_GAIN_SCATTER = 0.05  # of log gains; the ground under a receiver can explain less than this
_WILD_GAIN = 0.5  # likewise, for a single channel
_TRACE_SCATTER = 0.1  # of log amplitudes, if it is also well above that of the phases
_ONE_WAY = 0.7  # the mean squared cosine of the rays to one axis; a ring has 0.5
_FLAT = 0.2  # the share of the expected fall or spread, below which traces were normalised
_LEAST_FALL = 0.05  # in log amplitude from the nearest tenth to the farthest third, to tell that by


def screened(dataset: Dataset, pool: Pool) -> tuple[Dataset, list[float]]:
    """Fill in the job's misfit, gains and editing; and return the frequencies of signal."""
    job, offsets, neighbours = dataset.job, dataset.traces.offsets, dataset.traces.neighbours
    plain = replace(dataset.whole.with_settings(edit=False), estimates_sources=False, further=False)
    comparison = compare(dataset.observed(plain), dataset.medium.primary.start, pool)
    noisy = _holds_only_noise(comparison.ratios, offsets, neighbours)
    if noisy.any() and not job.inversion.stages:
        listed = ", ".join(f"{frequency:g}" for frequency in job.survey.frequencies[noisy])
        log.warning("left out %s Hz, where the data holds only noise", listed)
    ratios, data = comparison.ratios[~noisy], comparison.data[~noisy]

    gains, misfit = "none", "least-squares"
    wild = bool(dataset.outliers(data).any())
    if wild:
        misfit = "robust"
    if _has_channel_gains(ratios, dataset):
        log.warning("the channels differ in gain or polarity; both will be estimated")
        gains, misfit = ("trace", "phase-only") if _is_one_way(dataset) else ("channel", "robust")
        ratios = ratios / channel_gains(ratios, dataset.traces.channels, neighbours)
    if _lost_amplitudes(data, comparison.responses[~noisy], offsets) or _has_trace_gains(
        ratios, neighbours
    ):
        log.warning("the traces' amplitudes are not the waves'; only phase will be fitted")
        gains, misfit = "trace", "phase-only"
    settings = with_defaults(
        job.inversion, gains=gains, misfit=misfit, edit=wild, held_out=HELD_OUT
    )
    job = replace(job, inversion=settings)
    return dataset.revised(job), sorted(job.survey.frequencies[~noisy].tolist())


def _holds_only_noise(ratios: Array, offsets: Reals, neighbours: Array) -> Array:
    """(F,) flags. Near traces count apart, since a poor start still predicts those."""
    turns = unit_turns(ratios) ** 2  # squared, so that reversed channels agree too
    pairs = (turns * of_neighbours(turns, neighbours[..., :1]).sum(axis=-1).conj()).real
    coherence, chance = np.zeros((2, len(ratios)))
    for index, own in enumerate(pairs):
        if (used := own != 0).any():
            near = used & (offsets <= np.quantile(offsets[used], _NEAR_SHARE))
            chance[index] = _CHANCE_ERRORS / np.sqrt(near.sum())
            coherence[index] = max(own[used].mean(), own[near].mean())
    silent = coherence < np.maximum(_INCOHERENT, chance).clip(max=_COHERENT)
    return silent & (coherence.max() > max(_COHERENT, 2 * coherence[silent].max(initial=0)))


def _has_channel_gains(ratios: Array, dataset: Dataset) -> bool:
    """Gains are real if odd and even shots agree on how a channel differs from its neighbours."""
    channels, neighbours = dataset.traces.channels, dataset.traces.neighbours
    if (channel_gains(ratios, channels, neighbours) < 0).any():
        return True
    halves = []
    for first in (0, 1):
        half = ratios.copy()
        half[:, first::2] = np.nan
        logs = np.log(abs(channel_gains(half, channels, neighbours)))
        halves.append(_roughness(logs, neighbours))
    shared = np.nan_to_num(halves[0] * halves[1])
    typical = MEDIAN_TO_DEVIATION**2 * np.median(shared)
    return bool(typical > _GAIN_SCATTER**2 or shared.max() > _WILD_GAIN**2)


def _is_one_way(dataset: Dataset) -> bool:
    """Whether the waves all cross in much the same direction, as between wells. A channel's gain
    then looks like the focusing of the rock in front of it, and amplitudes would mislead."""
    survey, offsets = dataset.job.survey, dataset.traces.offsets
    if dataset.medium.on_surface or survey.sources.shape[1] == 1:
        return False
    rays = safe_ratio(survey.receivers - survey.sources[:, None], offsets[..., None])[
        dataset.wanted
    ]
    return bool(np.linalg.eigvalsh(rays.T @ rays / len(rays))[-1] > _ONE_WAY)


def _has_trace_gains(ratios: Array, neighbours: Array) -> bool:
    """Waves and noise roughen phase as much as amplitude; gains roughen amplitude alone."""
    turns = np.where(np.isnan(ratios), np.nan, unit_turns(ratios))
    beside = np.nan_to_num(of_neighbours(turns, neighbours)).sum(axis=-1)
    phase = scatter(np.angle(turns * beside.conj()))
    amplitude = scatter(_roughness(np.log(abs(ratios)), neighbours))
    return amplitude > max(_TRACE_SCATTER, 2 * phase)


def _lost_amplitudes(data: Array, predicted: Array, offsets: Reals) -> bool:
    """Whether the traces are all alike, or fail to weaken with offset, as after normalising."""
    # Near traces may be left out at the lower frequencies alone, which would make them look weak.
    counts = np.count_nonzero(abs(data) > 0, axis=0)
    live = counts >= np.median(counts[counts > 0])
    # Diving waves that the start lacks can hold the far traces up, but not to the very nearest.
    nearest, farthest = np.quantile(offsets[live], [0.1, 2 / 3])

    def fall_and_spread(values: Array) -> tuple[float, float]:
        levels = np.log(np.sqrt(np.nansum(abs(values) ** 2, axis=0))[live])
        near, far = levels[offsets[live] <= nearest], levels[offsets[live] >= farthest]
        return float(np.median(near) - np.median(far)), scatter(levels - np.median(levels))

    (fall, spread), (due_fall, due_spread) = map(fall_and_spread, (data, predicted))
    # Where the offsets hardly differ, only the spread can tell.
    return spread < _FLAT * due_spread or (due_fall > _LEAST_FALL and abs(fall) < _FLAT * due_fall)


def _roughness(values: Reals, neighbours: Array) -> Reals:
    if not neighbours.shape[-1]:
        return np.zeros(values.shape)
    return values - median(of_neighbours(values, neighbours), axis=-1)[..., 0]
