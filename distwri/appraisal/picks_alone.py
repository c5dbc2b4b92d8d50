"""The verdict on a model that rests on picks alone. With one witness it is never called good."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from distwri.appraisal.examination import pushed_to
from distwri.appraisal.verdict import MOST_AT_BOUNDS, Finding, Verdict
from distwri.arrays import Flags, Reals
from distwri.automatic.picks_alone import first_breaks_of
from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.job.model import Model, limits_of, squared_slowness, velocity_of
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Fit
from distwri.wording import listed

_WORST_SHARE = 0.15  # of the picks' mean time; a model that misses them by more explains little
_ALONE = (
    "The model rests on picks alone: no waveform has been fitted or has checked it, and it holds "
    "only the smooth part of the medium."
)
_BEYOND = "This says nothing of the parts of the model that the rays do not reach."


def verdict_on_picks(dataset: Dataset, model: Reals, pool: Pool) -> Verdict:
    """`model` is flat squared slowness."""
    start = dataset.job.model
    with closing(first_breaks_of(dataset, pool)) as breaks:
        before, after = breaks.fit(squared_slowness(start.values).ravel()), breaks.fit(model)
    assert before is not None and after is not None
    grade, on_the_fit = _on_the_fit(breaks.picks, before, after)
    notes = [*_on_the_delays(breaks.picks, after), *_on_the_bounds(start, velocity_of(model))]
    if grade == "bad":
        return Verdict(grade, [on_the_fit, _ALONE, *notes])
    return Verdict(grade, [_ALONE, on_the_fit, *notes, _BEYOND])


def _on_the_fit(picks: Picks, before: Fit, after: Fit) -> Finding:
    missed, unseen = _rms(picks, after, picks.fitted), picks.unseen
    text = f"It misses {picks.fitted.sum():,} picks by {missed:.3g} s rms"
    if unseen.any():
        text += f", and {unseen.sum():,} held-out ones by {_rms(picks, after, unseen):.3g} s"
    text += f"; the start misses them by {_rms(picks, before, picks.fitted):.3g} s."
    if missed > _WORST_SHARE * np.mean(after.times[picks.fitted]):
        return "bad", f"{text} That is too much: check the geometry, the units and the bounds."
    return "doubtful", text


def _rms(picks: Picks, fit: Fit, chosen: Flags) -> float:
    return float(np.sqrt(np.mean((picks.times - fit.delayed_times)[chosen] ** 2)))


def _on_the_delays(picks: Picks, fit: Fit) -> Iterator[str]:
    if picks.delayed:
        yield f"The picks do not begin at zero; a common delay of {fit.delay:.3g} s was fitted."
    if len(late := np.flatnonzero(fit.shot_delays)):
        shots = (f"{shot} by {fit.shot_delays[shot]:+.3g} s" for shot in late)
        yield f"Shots that fired off time, counted from 0: {listed(shots)}."


def _on_the_bounds(start: Model, velocity: Reals) -> Iterator[str]:
    velocity = velocity.reshape(start.grid.shape)
    pushed = np.zeros(velocity.shape, bool)
    for limit in limits_of(start) or ():
        pushed |= pushed_to(limit, velocity, start.values)
    if (share := pushed[start.free].sum() / max(start.free.sum(), 1)) > MOST_AT_BOUNDS:
        yield f"{share:.1%} of the free nodes have run into the bounds."
