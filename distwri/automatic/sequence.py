"""The automatic method's sequence: a background, a climb, a polish, and further parameters.

It is a generator that yields attempts and is sent their results, and it knows nothing else of the
data. So a resumed run sends it the stored results again, and arrives at the same place.
`rule.py` decides every contest.
"""

import logging
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from distwri.automatic.attempts import Attempt, Kind, Misfits, Result, Source, Strategy, attempt_of
from distwri.automatic.passes import FINE_POINTS, Openings, Passes, rounded
from distwri.automatic.rule import SKIPPED, beats, explains, gains, loses_picks
from distwri.job.settings import Inversion, Step

_SCATTERED = 0.25  # periods by which the tomography misses the picks, past which they fit no model
_KNOWN_SOURCE = 0.04  # estimates that stay this near to one say that the source is as given


@dataclass(frozen=True)
class Agenda:
    """What a run may try. Kinds of data differ only in which starts compete."""

    settings: Inversion
    passes: Passes
    source: Source
    may_estimate: bool = False  # the job has left its source open
    may_refine: bool = False  # and its grids
    openings: Openings | None = None
    cautious: Sequence[Passes] = ()  # for records that go unexplained: whole, and their early part
    surface_waves: bool = False  # they lead the records, at a speed that the picks do not show
    knows_slowest: bool = False  # the job's start has that speed too


@dataclass
class Judged:
    """Each decision leaves a note, with its level, for whoever runs the stages to announce."""

    agenda: Agenda
    notes: list[tuple[int, str]] = field(default_factory=list)

    def run(self) -> Strategy:
        background = self._by_picks if self.agenda.settings.first_arrivals else self._by_waveforms
        if self.agenda.surface_waves:
            background = self._by_surface_waves
        best, passes = yield from background()
        best, factor = yield from self._through(passes.climb, passes, best)
        if self.agenda.may_refine and (yield from self._fits_finer_grids_better(best)):
            self._say("the model predicts the data better on finer grids, which are used from here")
            passes = passes.on_finer_grids()
        if passes.weighs_twice:
            best, factor = yield from self._through(passes.polish, passes, best)
        else:
            best = yield from self.follow([self._weighted(s, factor) for s in passes.polish], best)
        return (yield from self.follow([self._weighted(s, factor) for s in passes.further], best))

    def follow(self, steps: Sequence[Step], best: Result) -> Strategy:
        """Run each step from the best model so far, until two in a row have explained nothing."""
        for step in steps:
            best = self.kept((yield attempt_of(step, best, best.attempt.source)))
            if not any(each.outcome.steps or explains(each) for each in best.lineage()[-2:]):
                break
        return best

    def kept(self, result: Result) -> Result:
        """The result, or else the model that it set out from."""
        outcome, stage = result.outcome, f"stage {result.number}"
        if loses_picks(result):
            self._warn(f"{stage} lost the fit of the first breaks, and is dropped")
        elif not (outcome.steps and gains(outcome.after, outcome.before)):
            self._say(f"{stage} did not help the held-out traces, and is dropped")
        else:
            return result
        return result.undone()

    def _through(
        self, steps: Sequence[Step], passes: Passes, best: Result
    ) -> Generator[Attempt, Result, tuple[Result, float]]:
        """One pass. Its first reduced stage chooses the regulariser's weight, which is returned."""
        first = next((at for at, step in enumerate(steps) if not step.penalty), len(steps))
        origin = yield from self.follow(steps[:first], best)
        if first == len(steps):
            return origin, 1.0

        def raced(factor: float, laps: tuple[Misfits, ...]) -> Attempt:
            """On spectra a heavier weight gains only late, once the lighter one fits noise."""
            step = self._weighted(steps[first], factor)
            attempt = attempt_of(step, origin, origin.attempt.source)
            return replace(attempt, to_match=laps) if passes.heavier_holds else attempt

        best, factor = self.kept((yield raced(1.0, ()))), 1.0
        for heavier in passes.heavier:
            rival = self.kept((yield raced(heavier, best.outcome.laps)))
            wins = not beats(best, rival) if passes.heavier_holds else beats(rival, best)
            if not (wins and rival.outcome.steps):
                break
            best, factor = rival, heavier
            self._say(f"the held-out traces choose the regulariser of stage {best.number}")
        rest = [self._weighted(step, factor) for step in steps[first + 1 :]]
        return (yield from self.follow(rest, best)), factor

    def _fits_finer_grids_better(self, best: Result) -> Generator[Attempt, Result, bool]:
        """Then the grids' own error is much of what is left. A stage of no steps tells."""
        step = best.attempt.step.replace(iterations=0, points_per_wavelength=FINE_POINTS)
        finer = yield attempt_of(step, best, best.attempt.source)
        return gains(finer.outcome.after, best.outcome.after)

    def _by_picks(self) -> Generator[Attempt, Result, tuple[Result, Passes]]:
        """The tomography, the start and the openings compete by the same first stage."""
        agenda, (first, *rest) = self.agenda, self.agenda.passes.background
        arrivals = yield Attempt(Kind.FIRST_ARRIVALS, source=agenda.source)
        best = yield attempt_of(first, arrivals, agenda.source)
        found = arrivals.outcome
        if found.steps and found.pick_misfit_before < SKIPPED:
            rival = yield attempt_of(first, None, agenda.source)
            if beats(rival, best):
                self._say("the start leads to a better fit than the first arrivals")
                best = rival
        if not found.pick_misfit < _SCATTERED and (opened := (yield from self._opened())):
            rival = yield attempt_of(first, opened, agenda.source)
            if explains(rival) and gains(rival.outcome.after, best.outcome.after):
                self._warn("the waveforms found a better start than the first arrivals")
                best = rival
        if agenda.cautious and (loses_picks(best) or not explains(best)):
            self._say("the waveforms are poorly explained; going back to the first-arrival model")
            return (yield from self._with_caution(arrivals))
        return (yield from self.follow(rest, self.kept(best))), agenda.passes

    def _with_caution(self, arrivals: Result) -> Generator[Attempt, Result, tuple[Result, Passes]]:
        """Waves that the medium lacks come late, so a short window may fit where traces do not."""
        passes, *windowed = self.agenda.cautious
        best = yield attempt_of(passes.background[0], arrivals, self.agenda.source)
        for early in () if explains(best) else windowed:
            rival = yield attempt_of(early.background[0], arrivals, self.agenda.source)
            if gains(rival.outcome.after, best.outcome.after):
                self._warn("only the early arrivals fit; the rest of each trace is left out")
                best, passes = rival, early
        return self.kept(best), passes

    def _by_surface_waves(self) -> Generator[Attempt, Result, tuple[Result, Passes]]:
        """The picks give Vp, and a search gives Vs. Then the penalty method competes with the
        reduced one, at least for the background, and on up the band for as long as it wins."""
        agenda, passes, best = self.agenda, self.agenda.passes, None
        if agenda.settings.first_arrivals:
            best = yield Attempt(Kind.FIRST_ARRIVALS, source=agenda.source)
        origins = [best]
        if agenda.openings and agenda.openings.search:
            searches = agenda.openings.search, agenda.openings.ratio
            searched = yield from self._legs(list(filter(None, searches)), best)
            origins = [*origins[: agenda.knows_slowest], *searched]
        steps, relaxed = [*passes.background, *passes.climb], passes.background[0]
        for done, step in enumerate(steps, 1):
            exact, results = step.replace(penalty=None), []
            for origin in origins:
                results.append(self.kept((yield attempt_of(exact, origin, agenda.source))))
            best = reduce(lambda holder, rival: rival if beats(rival, holder) else holder, results)
            loose = step.replace(penalty=relaxed.penalty, iterations=relaxed.iterations)
            rival = yield attempt_of(loose, best.attempt.parent, agenda.source)
            rival = yield attempt_of(exact, rival, agenda.source)
            if beats(rival, best):
                self._say(f"the penalty method of stage {rival.number - 1} leads to a better fit")
                best = rival
            elif done >= len(passes.background):
                break
            origins = [best]
        assert best is not None
        return best, replace(passes, climb=steps[done:])

    def _by_waveforms(self) -> Generator[Attempt, Result, tuple[Result, Passes]]:
        """The start competes with the openings, and then given sources with estimated ones."""
        agenda, opened = self.agenda, (yield from self._opened())
        passes = agenda.passes if opened is None else agenda.passes.after_opening()
        steps, scan = passes.background, agenda.settings.scan
        best = yield from in_order(steps, opened, agenda.source, scan)
        if agenda.may_estimate:
            rival = yield from in_order(steps, opened, "estimate", scan)
            if rival.outcome.source_departure > _KNOWN_SOURCE and beats(rival, best):
                self._warn("the sources are not as the survey gives them; they will be estimated")
                return rival, passes
            self._say("the sources fit as they are given")
        return best, passes

    def _opened(self) -> Generator[Attempt, Result, Result | None]:
        """The opening that best predicts unseen data; None if the start does so as well.

        The start may know what the data does not, so those that keep it are the holders.
        """
        if (openings := self.agenda.openings) is None:
            return None
        results = yield from self._legs([openings.descent, *filter(None, [openings.search])], None)
        if openings.search:
            results += yield from self._legs([openings.descent], results[-1])
        best = results[0].undone()
        for rival in results:
            best = rival if beats(rival, best) else best
        origin = best if best.outcome.steps else None
        (last,) = yield from self._legs([openings.finish], origin)
        best = last if beats(last, best) else best
        if not best.outcome.steps:
            self._say("no opening predicts unseen data better than the start")
            return None
        left = f"it leaves {sum(best.outcome.after):.2g} of the misfit on unseen data"
        self._say(f"the opening of stage {best.number} goes on: {left}")
        return best

    def _legs(
        self, steps: Sequence[Step], origin: Result | None
    ) -> Generator[Attempt, Result, list[Result]]:
        """Openings that can run side by side."""
        assert self.agenda.openings is not None
        attempts = [attempt_of(step, origin, self.agenda.source) for step in steps]
        attempts = [replace(each, witness=self.agenda.openings.witness) for each in attempts]
        results = []
        for place, attempt in enumerate(attempts):
            results.append((yield replace(attempt, beside=tuple(attempts[place + 1 :]))))
        return results

    def _weighted(self, step: Step, factor: float) -> Step:
        if factor == 1:
            return step
        if step.log_variation is not None:
            return step.replace(log_variation=[rounded(factor * w) for w in step.log_variation])
        usual = self.agenda.settings.total_variation or 0.0
        return step.replace(total_variation=rounded(factor * usual))

    def _say(self, text: str) -> None:
        self.notes.append((logging.INFO, text))

    def _warn(self, text: str) -> None:
        self.notes.append((logging.WARNING, text))


def in_order(steps: Sequence[Step], origin: Result | None, source: Source, scan: bool) -> Strategy:
    """Run the steps one after the other, and keep them all."""
    result = (yield Attempt(Kind.SCAN, origin, steps[0], source)) if scan else origin
    for step in steps:
        result = yield attempt_of(step, result, source)
    assert result is not None
    return result


def as_scheduled(settings: Inversion, source: Source) -> Strategy:
    """A job that judges nothing. For picks alone it has the tomography, and no steps."""
    origin = None
    if settings.first_arrivals:
        origin = yield Attempt(Kind.FIRST_ARRIVALS, source=source)
    return (yield from in_order(settings.schedule or (), origin, source, settings.scan))


def extended(strategy: Strategy, judged: Judged, extras: Sequence[int]) -> Strategy:
    """Follow a strategy, and then repeat its last waveform stage for each number of iterations."""
    best = yield from strategy
    for iterations in extras:
        own = [each.attempt.step for each in best.lineage() if each.attempt.kind is Kind.WAVEFORMS]
        for last in (own or judged.agenda.passes.steps)[-1:]:
            step = last.replace(iterations=iterations, opening=None, extends=True)
            best = judged.kept((yield attempt_of(step, best, best.attempt.source)))
    return best
