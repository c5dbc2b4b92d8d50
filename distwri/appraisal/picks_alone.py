"""The verdict on a model that rests on picks alone. With one witness it is never called good."""

from collections.abc import Iterator

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.examination import shares_at_bounds
from distwri.appraisal.finding import Finding
from distwri.appraisal.ties import ties_of
from distwri.appraisal.untested import untested
from distwri.appraisal.verdict import MOST_AT_BOUNDS, Verdict, on_the_model
from distwri.appraisal.well_findings import on_the_wells, well_findings
from distwri.appraisal.witness import Witness
from distwri.arrays import Flags, Reals
from distwri.media.elastic_results import SPEED_NAMES
from distwri.media.medium import Medium
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Arrivals

_WORST_SHARE = 0.15  # of the picks' mean time; a model that misses them by more explains little
_ALONE = (
    "The model rests on picks alone: no waveform has been fitted or has checked it, and it holds "
    "only the smooth part of the medium."
)


def verdict_on_picks(candidate: Candidate, witness: Witness | None = None) -> Verdict:
    dataset, breaks = candidate.dataset, candidate.breaks
    before, after = breaks.fit(dataset.medium.start), candidate.arrivals
    assert before is not None and after is not None
    grade, on_the_fit = _on_the_fit(breaks.picks, before, after)
    notes = [*breaks.notes(after), *_on_the_bounds(dataset.medium, candidate.model)]
    if unseen := dataset.medium.primary.names[1:]:
        notes.insert(
            0, f"Picks say nothing of {SPEED_NAMES[unseen[0]]}, which is only the start's."
        )
    ties = ties_of(candidate, None if witness is None else witness.first)
    found = on_the_wells(well_findings(dataset.medium, ties), explains=grade != "bad")
    wells = [text for _, text in sorted(found, key=lambda finding: finding[0] == "good")]
    if grade == "bad":
        return Verdict(grade, [on_the_fit, _ALONE, *wells, *notes])
    notes += [text for _, text in on_the_model(witness)]
    return Verdict(grade, [_ALONE, on_the_fit, *wells, *notes, *untested(candidate, ties)])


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


def _on_the_bounds(medium: Medium, model: Reals) -> Iterator[str]:
    for words, share in shares_at_bounds(medium, model).items():
        if share > MOST_AT_BOUNDS:
            yield f"{share:.1%} of the free nodes have run into {words}."
