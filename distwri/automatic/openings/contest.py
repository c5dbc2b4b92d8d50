"""Which openings compete, and which of them wins."""

import logging
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from distwri.automatic.attempts import Attempt, Kind, Result
from distwri.automatic.lengths import blur_of, by_axis, rounded
from distwri.job.job import Job, is_on_surface
from distwri.job.settings import Step

log = logging.getLogger(__name__)

_LEAST_RATIO, _MOST_RATIO = 1.1, 1.6  # of a frequency to the one that it follows
_MOST_FREQUENCIES = 3  # with the witness
_LOYALTY = 0.2  # of the misfit, by which an opening that has forgotten the start must win


@dataclass(frozen=True)
class _Way:
    opening: Literal["profile", "slopes", "outward", "multipliers"]
    iterations: int
    blur: float  # in wavelengths
    stretch: float  # of the blur, along a surface survey
    # The log of the factor by which the misfit must fall, to pay for a layer across the whole
    # model at which the velocity changes by a factor e; and the same again, if it falls there.
    variation: float
    falling: float = 0.0
    layering: float = 3.0  # how much more a change costs sideways, on a surface survey


_PROFILE = _Way("profile", 16, 0.15, 40.0, 0.3, layering=30.0)
_SLOPES = _Way("slopes", 36, 0.12, 6.0, 0.5)
_OUTWARD = _Way("outward", 72, 0.11, 4.0, 0.4)
_MULTIPLIERS = _Way("multipliers", 50, 0.06, 4.0, 0.6)
_LAYERED_MULTIPLIERS = _Way("multipliers", 50, 0.06, 8.0, 0.3)
_FLOODING_MULTIPLIERS = _Way("multipliers", 50, 0.06, 4.0, 0.3, falling=1.0)


def contest(
    job: Job, schedule: Sequence[Step], with_profile: bool
) -> Generator[Attempt, Result, Result | None]:
    """Try openings at the schedule's lowest frequencies, and keep one if it beats the start."""
    entries = _Entries(job, schedule)
    if not with_profile:
        near = yield from entries.round((_OUTWARD, None), (_SLOPES, None))
        last = yield from entries.round((_MULTIPLIERS, _best(near)), (_FLOODING_MULTIPLIERS, None))
        return _winner([*near, *last])
    profile, from_start = yield from entries.round((_PROFILE, None), (_OUTWARD, None))
    from_profile = yield from entries.round((_OUTWARD, profile), (_SLOPES, profile))
    last = yield from entries.round(
        (_MULTIPLIERS, _best(from_profile)),
        (_LAYERED_MULTIPLIERS, profile),
        (_MULTIPLIERS, from_start),
        (_FLOODING_MULTIPLIERS, None),
    )
    return _winner([profile, from_start, *from_profile, *last])


class _Entries:
    def __init__(self, job: Job, schedule: Sequence[Step]) -> None:
        self._job, self._first = job, schedule[0]
        ladder = _ladder(sorted({each for step in schedule for each in step.frequencies}))
        # The last of these is the witness. With only one, the held-out traces stand in for it.
        self._witness = ladder.pop() if len(ladder) > 1 else None
        self._fitted = ladder

    def round(
        self, *entries: tuple[_Way, Result | None]
    ) -> Generator[Attempt, Result, list[Result]]:
        attempts = [
            Attempt(Kind.OPENING, self._step(way), self._job.source, parent, self._witness)
            for way, parent in entries
        ]
        results = []
        for place, attempt in enumerate(attempts):
            results.append((yield replace(attempt, beside=tuple(attempts[place + 1 :]))))
        return results

    def _step(self, way: _Way) -> Step:
        job, grid = self._job, self._job.model.grid
        frequencies = self._fitted[:1] if way.opening == "multipliers" else self._fitted
        # The job's weights are for the mean jump in squared slowness, over all the axes.
        unit = grid.shape[0] * len(grid.shape) / 2
        sideways = way.layering * grid.spacing[0] / grid.spacing[-1]
        return Step(
            opening=way.opening,
            frequencies=tuple(frequencies),
            iterations=way.iterations,
            blur=blur_of(job, max(frequencies), way.blur, way.stretch),
            damping=self._first.damping,
            window=self._first.window,
            log_variation=by_axis(job, way.variation * unit, sideways),
            falling_variation=rounded(way.falling * unit)
            if way.falling and is_on_surface(job)
            else None,
            held_out=None if self._witness is None else 0.0,
        )


def _ladder(frequencies: Sequence[float]) -> list[float]:
    """A few from the lowest upwards, each far enough on to be new, yet near enough to predict."""
    ladder = [frequencies[0]]
    for frequency in frequencies:
        if (
            len(ladder) < _MOST_FREQUENCIES
            and _LEAST_RATIO <= frequency / ladder[-1] <= _MOST_RATIO
        ):
            ladder.append(frequency)
    return ladder


def _best(results: Sequence[Result]) -> Result:
    return min(results, key=lambda result: result.outcome.held_out_misfit)


def _winner(results: Sequence[Result]) -> Result | None:
    """The opening that best predicts unseen data; None if the start does so as well.

    The start may know what the data does not, so it is forgotten only for a clear gain.
    """
    best = _best(results)
    loyal = _best([each for each in results if not each.attempt.forgets_start])
    at_start = loyal.lineage()[0].outcome.held_out_misfit_before
    left = loyal.outcome.held_out_misfit
    # Noise is in every misfit, so where little was gained, the margin is a share of that.
    if left - best.outcome.held_out_misfit < _LOYALTY * min(left, at_start - left):
        best = loyal
    if not best.outcome.held_out_misfit < at_start:
        log.info("no opening predicts unseen data better than the start")
        return None
    log.info(
        "the opening of stage %d goes on: it leaves %.2g of the misfit on unseen data",
        best.number, best.outcome.held_out_misfit,
    )  # fmt: skip
    return best
