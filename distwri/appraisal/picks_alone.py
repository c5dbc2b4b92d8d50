"""The verdict on a model that rests on picks alone. With one witness it is never called good."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from distwri.appraisal.examination import shares_at_bounds
from distwri.appraisal.verdict import MOST_AT_BOUNDS, Finding, Verdict
from distwri.arrays import Flags, Reals
from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.media.elastic_results import SPEED_NAMES
from distwri.media.medium import Medium
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Arrivals
from distwri.wording import listed

_WORST_SHARE = 0.15  # of the picks' mean time; a model that misses them by more explains little
_ALONE = (
    "The model rests on picks alone: no waveform has been fitted or has checked it, and it holds "
    "only the smooth part of the medium."
)
_BEYOND = "This says nothing of the parts of the model that the rays do not reach."


def verdict_on_picks(dataset: Dataset, model: Reals, pool: Pool) -> Verdict:
    """The dataset is outlined, and `model` is flat, in the optimiser's unit."""
    with closing(FirstBreaks(dataset, pool)) as breaks:
        before, after = breaks.fit(dataset.medium.start), breaks.fit(model)
    assert before is not None and after is not None
    grade, on_the_fit = _on_the_fit(breaks.picks, before, after)
    notes = [*_on_the_delays(breaks.picks, after), *_on_the_bounds(dataset.medium, model)]
    if unseen := dataset.medium.names[1:]:
        notes.insert(
            0, f"Picks say nothing of {SPEED_NAMES[unseen[0]]}, which is only the start's."
        )
    if grade == "bad":
        return Verdict(grade, [on_the_fit, _ALONE, *notes])
    return Verdict(grade, [_ALONE, on_the_fit, *notes, _BEYOND])


def _on_the_fit(picks: Picks, before: Arrivals, after: Arrivals) -> Finding:
    missed, unseen = _rms(picks, after, picks.fitted), picks.unseen
    text = f"It misses {picks.fitted.sum():,} picks by {missed:.3g} s rms"
    if unseen.any():
        text += f", and {unseen.sum():,} held-out ones by {_rms(picks, after, unseen):.3g} s"
    text += f"; the start misses them by {_rms(picks, before, picks.fitted):.3g} s."
    if missed > _WORST_SHARE * np.mean(after.times[picks.fitted]):
        return "bad", f"{text} That is too much: check the geometry, the units and the bounds."
    return "doubtful", text


def _rms(picks: Picks, fit: Arrivals, chosen: Flags) -> float:
    return float(np.sqrt(np.mean((picks.times - fit.delayed_times)[chosen] ** 2)))


def _on_the_delays(picks: Picks, fit: Arrivals) -> Iterator[str]:
    if picks.delayed:
        yield f"The picks do not begin at zero; a common delay of {fit.delay:.3g} s was fitted."
    if len(late := np.flatnonzero(fit.shot_delays)):
        shots = (f"{shot} by {fit.shot_delays[shot]:+.3g} s" for shot in late)
        yield f"Shots that fired off time, counted from 0: {listed(shots)}."


def _on_the_bounds(medium: Medium, model: Reals) -> Iterator[str]:
    for words, share in shares_at_bounds(medium, model).items():
        if share > MOST_AT_BOUNDS:
            yield f"{share:.1%} of the free nodes have run into {words}."
