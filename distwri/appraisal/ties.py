"""The start and the result at each of a job's wells, and whether the result misses it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.arrays import Reals
from distwri.inversion.observed import is_pulled
from distwri.job.well import Well
from distwri.store.coverage import DECIDED
from distwri.wells.mistie import Mistie, mistie_of

_RESOLVED, _RESOLVED_BY_PICKS = 0.5, 1.0  # of the first arrival's shortest wavelength
_MOST_AT_BOTTOM, _MOST_ON_THE_WAY = 0.02, 0.03  # of the depth
_MOST_MEAN = 0.03
_MOST_RMS = 0.06  # beside the log's own layering
_LAYERING = 4.0  # resolutions: a log departs from so wide a mean by its layering
_LEAST_JUDGED = 0.5  # of a log, or else all of it counts
_LEAST_LOGGED = 0.4  # of the depth at a log's bottom


@dataclass(frozen=True, eq=False)
class Tie:
    well: Well
    is_blind: bool  # whether the result was made without it
    start: Mistie
    result: Mistie
    decided: int  # the samples from the top, down to the last that the data decides

    @property
    def count(self) -> int:
        """Of the samples that are judged. A grade vouches only for what the data decides, but a
        well must not pass on a small part of its log."""
        whole = len(self.result.samples)
        return self.decided if self.decided >= _LEAST_JUDGED * whole else whole

    @cached_property
    def judged(self) -> Mistie:
        return self.result.down_to(self.count)

    @property
    def is_missed(self) -> bool:
        return misses(self.judged)

    @property
    def tests_depths(self) -> bool:
        """Time is counted only where there is a log, so a short one cannot miss in depth."""
        depths, samples = self.judged.depths, self.judged.samples
        return bool(min(np.ptp(depths), samples.lengths.sum()) >= _LEAST_LOGGED * depths.max())


def ties_of(candidate: Candidate, coverage: Reals | None = None) -> list[Tie]:
    """Of the wells that meet a free node. Without a `coverage`, all of each log counts."""
    model, ties = candidate.dataset.job.model, []
    for well in [*model.wells, *model.blind_wells]:
        waves, resolution = candidate.dataset.waves, _resolution(candidate)
        start, result = (
            mistie_of(model, waves.values_of(each)[waves.names[0]], well, resolution)
            for each in (waves.start, candidate.model)
        )
        if start is None or result is None:
            continue
        seen = result.samples.read(model.free if coverage is None else coverage) >= DECIDED
        is_blind = well not in model.wells or not is_pulled(waves)
        decided = int(np.flatnonzero(seen).max(initial=-1)) + 1
        ties.append(Tie(well, is_blind, start, result, decided))
    return ties


def _resolution(candidate: Candidate) -> float:
    if not candidate.fits_waveforms and candidate.has_picks:
        return _RESOLVED_BY_PICKS * candidate.picks_wavelength
    return _RESOLVED * float(candidate.wavelengths(max(candidate.selection.frequencies))[0])


def misses(mistie: Mistie) -> bool:
    broad = mistie.samples.averaged(_LAYERING * mistie.resolution)
    layering = np.sqrt(np.mean((mistie.logged / broad - 1) ** 2))
    return bool(
        abs(mistie.at_bottom[1]) > _MOST_AT_BOTTOM
        or abs(mistie.largest[1]) > _MOST_ON_THE_WAY
        or abs(mistie.mean) > _MOST_MEAN
        or mistie.rms > _MOST_RMS + layering
    )
