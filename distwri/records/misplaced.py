"""Find shots whose waves do not spread from where their source is said to be."""

import numpy as np

from distwri.arrays import Flags, Reals, safe_ratio
from distwri.job.survey import Survey
from distwri.physics.spacing import spread_over
from distwri.records.filters import medians_of
from distwri.records.shot_names import shots_named

LOUD = 0.5  # of a trace's peak
CLEAR = 12.0  # its peak over its median size; noise alone has about 5
FEWEST_TRACES = 8
TRIED = 32  # receivers, as other places for a source
# Rank correlations with offset.
ORDERLY, DISORDERLY = 0.9, 0.5
WORSE = 5.0  # times as far from 1 as with the channels reversed


def loud_from(traces: Reals) -> Reals:
    """The sample at which each trace becomes loud, or NaN. No position enters into it."""
    sizes = np.abs(traces)
    peaks = sizes.max(axis=1)
    firsts = np.argmax(sizes >= LOUD * peaks[:, None], axis=1)
    return np.where(peaks > CLEAR * medians_of(sizes), firsts, np.nan)


def misplaced_shots(
    survey: Survey, times: Reals, peaks: Reals, recorded: Flags, good: Flags
) -> tuple[Flags, list[str]]:
    """(K,) shots to leave out, and why.

    Far traces become loud at later (K, L) `times`, and have lower `peaks`. Noise spoils the one
    witness and scaling the other, so the one that is more often orderly counts.
    """
    both = (_fits(survey, each, recorded, good & np.isfinite(each)) for each in (times, -peaks))
    given, reverse, elsewhere = max(both, key=lambda fits: (fits[:2] > ORDERLY).any(axis=0).sum())
    backwards = (reverse > ORDERLY) & (given < ORDERLY) & (1 - given > WORSE * (1 - reverse))
    half = np.isfinite(given).sum() / 2
    are_few = (given > ORDERLY).sum() > half
    backwards &= are_few or backwards.sum() > half  # or else the times show nothing
    moved = ~backwards & (elsewhere > ORDERLY) & are_few
    fate = "Those traces are left out; correct" if are_few else "Correct"
    causes = {
        "Their channels seem to be in reverse order, or their source mirrored": backwards,
        "Their waves spread from another place than the source's": moved,
    }
    notes = [
        "Shots that do not fit their geometry, counted from 0: "
        f"{shots_named(survey, np.flatnonzero(flags))}. {cause}. {fate} the positions with "
        "`geometry` under [survey]."
        for cause, flags in causes.items()
        if flags.any()
    ]
    return (backwards | moved) & are_few, notes


def _fits(survey: Survey, values: Reals, recorded: Flags, good: Flags) -> Reals:
    """(3, K): how the values rise with offset as given, reversed, and from the best other place."""
    receivers = np.broadcast_to(survey.receivers, (*values.shape, survey.sources.shape[1]))
    offsets, fits = survey.offsets, np.full((3, len(values)), np.nan)
    for shot in np.flatnonzero(good.sum(axis=1) >= FEWEST_TRACES):
        rows, turned = good[shot], offsets[shot].copy()
        turned[recorded[shot]] = turned[recorded[shot]][::-1]
        fits[:2, shot] = _agreement(values[shot, rows], [offsets[shot, rows], turned[rows]])
        if fits[0, shot] < DISORDERLY:
            places = receivers[shot, rows]
            others = np.linalg.norm(places[spread_over(len(places), TRIED), None] - places, axis=-1)
            fits[2, shot] = _agreement(values[shot, rows], others).max()
    return fits


def _agreement(values: Reals, offsets: Reals | list[Reals]) -> Reals:
    """The rank correlation of the values with each row of offsets."""
    ranks = np.array([_centred_ranks(row) for row in np.vstack([values, offsets])])
    ranks = safe_ratio(ranks, np.linalg.norm(ranks, axis=1, keepdims=True))
    return ranks[1:] @ ranks[0]


def _centred_ranks(values: Reals) -> Reals:
    """Equal values share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2 - len(values) / 2)[places]
