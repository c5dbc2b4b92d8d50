"""Grade a result as good, doubtful or bad, and say why.

"Good" takes every witness's agreement, and "bad" takes a plain failure. All else is doubtful.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from distwri.appraisal.examination import Examination, PickFit
from distwri.appraisal.measures import Measures, measures_of
from distwri.arrays import Flags
from distwri.wording import counted, listed

log = logging.getLogger(__name__)

Grade: TypeAlias = Literal["good", "doubtful", "bad"]
Finding: TypeAlias = tuple[Grade, str]

_GRADES: tuple[Grade, ...] = ("bad", "doubtful", "good")


class _Limits(NamedTuple):
    good: float  # a result is good up to this
    bad: float  # and bad past this


_EXPLAINED = _Limits(good=0.7, bad=0.1)
_WAVEFORMS = _Limits(good=0.75, bad=0.3)  # of elastic records themselves
_EXPLAINED_WITHOUT_PICKS = 0.85  # with one witness fewer, the fit must be closer
_MUCH_EXPLAINED = 0.5  # past this, a poor fit alone does not make a result bad
_ROUNDS_TO_ZERO = 0.005  # as a whole percentage
_SKIPPED = _Limits(good=0.05, bad=0.3)
_OFF = _Limits(good=0.35, bad=0.9)
_PICKS = _Limits(good=0.25, bad=1.0)  # periods
_PICKS_GAINED = 0.85  # of the start's misfit to them
_OPENING = 0.15  # of the misfit on unseen data; those on the right cycle have left under half this
MOST_AT_BOUNDS = 0.02  # of the free nodes
_LEFT_OUT = 0.3  # of the recorded traces
_SOURCE_FACTOR = 1.25  # either way, between the nearest traces and the start's
_MOST_NAMED = 5
_ON_SKIPPING = {
    "good": "No cycles look skipped",
    "doubtful": "Some cycles look skipped",
    "bad": "Many cycles look skipped",
}


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    reasons: Sequence[str]  # the gravest first

    def stored(self) -> dict[str, Any]:
        return {"grade": self.grade, "reasons": list(self.reasons)}


def verdict_on(examination: Examination) -> Verdict:
    measures = measures_of(examination)
    fit = list(_on_the_fit(measures, examination))
    # The picks say nothing for Vs. Otherwise a model that has gained on them is not worthless.
    if _gained_much(measures, None if examination.elastic else examination.picks):
        fit = [("doubtful" if grade == "bad" else grade, text) for grade, text in fit]
    findings = [
        *_on_the_stages(examination),
        *_on_the_opening(examination),
        *_on_the_other_unknowns(examination),
        *fit,
        *_on_the_picks(examination.picks),
        *_on_the_setting(examination),
    ]
    findings.sort(key=lambda finding: _GRADES.index(finding[0]))
    reasons = [text for _, text in findings]
    if findings[0][0] != "bad":
        reasons.append("This says nothing of the parts of the model that the data does not reach.")
    return Verdict(findings[0][0], reasons)


def _gained_much(measures: Measures, picks: PickFit | None) -> bool:
    if picks is not None and picks.after < min(_PICKS_GAINED * picks.before, 2 * _PICKS.good):
        return True
    return np.fmin(measures.explained, measures.explained_unseen) > _MUCH_EXPLAINED


def _graded(value: float, limits: _Limits) -> Grade:
    share = (value - limits.good) / (limits.bad - limits.good)
    return "good" if share <= 0 else "doubtful" if share <= 1 else "bad"


def _on_the_stages(examination: Examination) -> Iterator[Finding]:
    kept = examination.stages_kept
    if examination.ground_roll:
        yield "doubtful", examination.ground_roll
    if kept == 0:
        result = "the start" if examination.picks is None else "the first-arrival model"
        text = (
            f"The waveforms were not used: no stage helped on held-out traces and also kept the "
            f"fit of the first breaks, so the result is {result}."
        )
        if not examination.ground_roll:
            text += " The records may hold waves that this physics lacks."
        yield "doubtful", text
    elif kept:
        stages = counted(kept, "waveform stage")
        yield "good", f"Kept after a test on held-out traces and the first breaks: {stages}."
    if examination.window and kept != 0:
        text = (
            f"Only the early arrivals could be explained, so only the first {examination.window:g} "
            "s after each first break were fitted"
        )
        text += "." if examination.elastic else "; the rest may be shear or surface waves."
        yield "doubtful", text


def _on_the_opening(examination: Examination) -> Iterator[Finding]:
    if examination.forgot_start:
        yield "good", "The start was set aside for a searched profile."
    if math.isnan(left := examination.opening_misfit):
        return
    text = f"The best opening left {left:.1%} of the misfit on data that it was not fitted to"
    if left > _OPENING:
        yield "doubtful", f"{text}, so the later stages may have fitted the wrong cycle."
    else:
        yield "good", f"{text}."


def _on_the_other_unknowns(examination: Examination) -> Iterator[Finding]:
    if not examination.others:
        return
    names = " and ".join(examination.others)
    if examination.others_moved:
        causes = "gains" if examination.elastic else "gains, shear waves"
        text = (
            f"The result's {names} rests on amplitudes, which {causes} and the third "
            "dimension change too; trust its pattern more than its values."
        )
        yield "good", text
    else:
        text = (
            f"The result's {names} is only the start's: the amplitudes could not be used, or "
            "fitting them did not help."
        )
        yield "doubtful", text


def _on_the_fit(measures: Measures, examination: Examination) -> Iterator[Finding]:
    if examination.elastic:
        yield from _on_the_waveforms(measures, examination)
    else:
        yield _on_what_is_explained(measures, examination)
    if not examination.guided or math.isnan(measures.explained_unseen):
        text = (
            "A wrong model can fit the data too. Only the automatic method, with traces held out, "
            "guards against that well enough to be called good."
        )
        yield "doubtful", text
    grade = _graded(measures.off, _OFF)
    opening = "The" if grade == "good" else "Much of the data is not fitted: the"
    yield grade, f"{opening} median trace is {measures.off:.0%} off."
    if not math.isnan(measures.skipped):
        grade = _graded(measures.skipped, _SKIPPED)
        opening = _ON_SKIPPING[grade]
        where = f"of the traces at {examination.frequencies[0]:g} Hz"
        yield grade, f"{opening}: {measures.skipped:.0%} {where} are over a quarter cycle off."


def _on_what_is_explained(measures: Measures, examination: Examination) -> Finding:
    fitted, unseen = measures.explained, measures.explained_unseen
    if not fitted > _ROUNDS_TO_ZERO:
        grown = f", which has grown by {-fitted:.0%}" if fitted < -_ROUNDS_TO_ZERO else ""
        return "bad", f"The result explains nothing of the start's misfit{grown}."
    text = f"The result explains {_percent(fitted)} of the start's misfit"
    if not math.isnan(unseen):
        text += f", and {_percent(max(unseen, 0))} on held-out traces that it was not fitted to"
    needed = _EXPLAINED.good if examination.picks else _EXPLAINED_WITHOUT_PICKS
    grade = _graded(float(np.fmin(fitted, unseen)), _Limits(needed, _EXPLAINED.bad))
    endings = {
        "good": ".",
        "doubtful": "; so parts of it may be no better than the start.",
        "bad": ": next to nothing.",
    }
    return grade, text + endings[grade]


def _on_the_waveforms(measures: Measures, examination: Examination) -> Iterator[Finding]:
    fitted, unseen = measures.explained, measures.explained_unseen
    text = f"The result explains {_percent(max(fitted, 0))} of the fitted waveforms"
    if not math.isnan(unseen):
        text += f", and {_percent(max(unseen, 0))} of held-out ones that it was not fitted to"
    needed = _WAVEFORMS.good if examination.picks else _EXPLAINED_WITHOUT_PICKS
    grade = _graded(float(np.fmin(fitted, unseen)), _Limits(needed, _WAVEFORMS.bad))
    endings = {
        "good": ".",
        "doubtful": "; so parts of it may be wrong.",
        "bad": ": too little for its Vs to mean anything.",
    }
    yield grade, text + endings[grade]
    shares = zip(examination.frequencies, measures.by_frequency, strict=True)
    poor = [
        f"{_percent(max(s, 0))} at {hertz:.3g} Hz" for hertz, s in shares if s < _MUCH_EXPLAINED
    ]
    if poor and grade != "bad":
        text = (
            f"Of the held-out waveforms it explains only {listed(poor)}. The lowest frequencies "
            "vouch for its depths, and the highest for its detail."
        )
        yield "doubtful", text
    if examination.beyond is not None and examination.beyond[1] < _MUCH_EXPLAINED:
        aim, share = examination.beyond
        text = (
            f"No stage above {examination.frequencies[-1]:.3g} Hz was kept, and at {aim:.3g} Hz "
            f"the result explains {_percent(max(share, 0))}. Many models fit a narrow band alike."
        )
        yield "doubtful", text


def _on_the_picks(picks: PickFit | None) -> Iterator[Finding]:
    if picks is None:
        return
    grade = _graded(picks.after, _PICKS)
    text = (
        f"It misses the first breaks by {picks.after:.2f} of a period, and the start by "
        f"{picks.before:.2f}; {picks.share_picked:.0%} of the traces were picked"
    )
    if grade == "bad" and picks.after < picks.before / 2:
        grade = "doubtful"
    yield grade, f"{text}." if grade == "good" else f"{text}. Check the geometry and the picks."
    if picks.late_shots:
        shots = [f"{shot} by {delay:+.3g} s" for shot, delay in picks.late_shots.items()]
        yield "good", f"Shots that fired off time, counted from 0: {_some(shots)}."


def _on_the_setting(examination: Examination) -> Iterator[Finding]:
    for words, share in examination.at_bounds.items():
        if share > MOST_AT_BOUNDS:
            yield "doubtful", f"{share:.1%} of the free nodes have run into {words}."
        elif share:
            yield "good", f"{share:.2%} of the free nodes are at {words}."
    if abs(math.log(factor := examination.source_factor)) > math.log(_SOURCE_FACTOR):
        text = (
            f"The nearest traces are {factor:.3g} times as strong as the given source makes them "
            'in the start; if its strength is not known, set source = "estimate".'
        )
        log.warning("%s", text)
        yield "doubtful", text
    if noise := examination.noise_frequencies:
        yield "good", f"Left out as noise: {', '.join(f'{each:g}' for each in noise)} Hz."
    yield from _on_the_traces(examination)


def _on_the_traces(examination: Examination) -> Iterator[Finding]:
    if examination.observed is None:
        return
    lost = sum(int(flags.sum()) for flags in examination.left_out.values())
    kept = int((~np.isnan(examination.observed.data)).any(axis=0).sum())
    grade: Grade = "doubtful" if lost > _LEFT_OUT * (lost + kept) else "good"
    for words, flags in examination.left_out.items():
        count = (
            f"{flags.sum():,} traces were left out, which are"
            if flags.sum() > 1
            else "1 trace was left out, which is"
        )
        yield grade, f"{count} {words}{_named(flags)}."
    gains = examination.observed.gains
    if gains is not None and examination.stages_kept != 0:  # they come from fitted waveforms
        used = ~np.isnan(examination.observed.data).all(axis=0)
        lowest, highest = np.quantile(abs(gains[used]), [0.05, 0.95])
        text = f"Estimated gains run from {lowest:.2f} to {highest:.2f} for nine traces in ten"
        channels = np.unique(examination.observed.medium.traces.channels[used & (gains < 0)])
        reversed_ = (
            f"; reversed channels: {_some(list(map(str, channels)))}" if len(channels) else ""
        )
        yield "good", f"{text}{reversed_}."


def _named(flags: Flags) -> str:
    places = [
        f"source {shot}, receiver {receiver}"
        for shot, receiver in np.argwhere(flags)[: _MOST_NAMED + 1]
    ]
    return "" if len(places) > _MOST_NAMED else f" ({'; '.join(places)}, counted from 0)"


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _percent(share: float) -> str:
    return "over 99%" if share > 0.995 else f"{share:.0%}"
