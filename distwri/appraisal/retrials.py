"""Would other shots and another start have given the same model?

Part of the run is repeated twice: on every other shot from a slower model, and on the remaining
shots from a faster one. Where the data decides the speed, the two come together. No well
pulls on them, which would bring them together whatever the data says.
"""

import logging
import math
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distwri.appraisal.candidate import Candidate
from distwri.arrays import Flags, Reals
from distwri.automatic.attempts import attempt_of
from distwri.automatic.waveform_stage import WaveformStage
from distwri.inversion.comparison import with_gains
from distwri.inversion.observed import Observed
from distwri.job.model import THOMSEN_LIMITS
from distwri.job.settings import Step
from distwri.media.waves import Waves
from distwri.methods.evaluator import Work

log = logging.getLogger(__name__)

_WAVEFORM_NUDGE, _PICKS_NUDGE = 0.03, 0.1  # of the speed, each way
_MOST_DELAY = 0.15  # cycles by which a nudge may move the far traces, so that none is skipped
_FAR = 0.9  # a quantile of the offsets
RETRIAL_ITERATIONS = 12


@dataclass(frozen=True, eq=False)
class Retrials:
    """Gaps are between the logarithms of the speeds."""

    first_gap: float  # between the two starts
    gaps: Reals  # (layers, *shape): between the two results, over a wavelength around each node

    @property
    def closed(self) -> Reals:
        """The share of the first gap that is gone."""
        return (1 - self.gaps / self.first_gap).clip(0)


def retrials_of(candidate: Candidate) -> Retrials | None:
    """None for a named method, for a run that has done nothing, or with shots in one place."""
    settings = candidate.dataset.job.inversion
    halves = [candidate.dataset.traces.shot_places % 2 == half for half in (0, 1)]
    by_picks = settings.iterations and settings.first_arrivals and candidate.has_picks
    if not (halves[1].any() and (candidate.kept_steps or by_picks)):
        return None
    log.info("testing the result with other shots, and from other starts")
    with _on_the_data_alone(candidate) as own:
        return (_of_waveforms if candidate.kept_steps else _of_picks)(own, halves)


def _on_the_data_alone(candidate: Candidate) -> AbstractContextManager[Candidate]:
    """With no wells, and with any ε and δ that the run has found as the job's own."""
    dataset = candidate.dataset
    values = dataset.waves.values_of(candidate.model)
    found: dict[str, Any] = {name: values[name] for name in THOMSEN_LIMITS if name in values}
    if not (found or dataset.job.model.wells):
        return nullcontext(candidate)
    job = replace(dataset.job, model=replace(dataset.job.model, wells=(), **found))
    alone = dataset.revised(job)
    primary = candidate.model[: len(dataset.medium.primary.start)]
    return closing(Candidate(alone, primary, candidate.pool))


def _of_picks(candidate: Candidate, halves: list[Flags]) -> Retrials | None:
    """The whole tomography, from either side of the job's start."""
    waves, ends = candidate.dataset.waves.primary, []
    for shots, sign in zip(halves, (-1, 1), strict=True):
        start = _nudged(waves, waves.start, sign * _PICKS_NUDGE)
        found = candidate.breaks.refitted(shots, waves.arrival_speeds(start))
        if found is None:
            return None
        ends.append(found[None])
    return _compared(candidate, _PICKS_NUDGE, *ends)


def _of_waveforms(candidate: Candidate, halves: list[Flags]) -> Retrials:
    """The run's middle stage, from either side of the result. The first stage resolves too
    little, and the last would skip cycles."""
    dataset, waves, steps = candidate.dataset, candidate.dataset.waves.primary, candidate.kept_steps
    step = steps[(len(steps) - 1) // 2].replace(penalty=None, iterations=RETRIAL_ITERATIONS)
    selection = replace(dataset.selection_of(step), further=False)
    model = candidate.model[: len(waves.start)]
    observed = with_gains(dataset.around(model), selection, model, candidate.pool)
    wavelength = candidate.wavelengths(max(step.frequencies)).min()
    cycles = np.quantile(dataset.traces.offsets, _FAR) / wavelength
    nudge, ends = min(_WAVEFORM_NUDGE, _MOST_DELAY / cycles), []
    for shots, sign in zip(halves, (-1, 1), strict=True):
        start = _nudged(waves, model, sign * nudge)
        values = waves.values_of(_fitted(candidate, _of_shots(observed, shots), step, start))
        ends.append(np.array([values[name] for name in waves.names]))
    return _compared(candidate, nudge, *ends)


def _nudged(waves: Waves, model: Reals, nudge: float) -> Reals:
    """With all its free speeds times exp(nudge), as far as the bounds allow."""
    moved = waves.with_arrival_speeds(model, waves.arrival_speeds(model) * math.exp(nudge))
    layers = zip(waves.layers(moved), waves.parameters, strict=True)
    bounded = [layer.clip(*each.bounds) if each.bounds else layer for layer, each in layers]
    return np.where(waves.free.ravel(), np.ravel(bounded), model)


def _compared(candidate: Candidate, nudge: float, slow: Reals, fast: Reals) -> Retrials:
    differences = map(candidate.smoothed, np.log(fast / slow))
    # A difference that merely passes through zero is no agreement.
    return Retrials(2 * nudge, np.sqrt([candidate.smoothed(each**2) for each in differences]))


def _of_shots(observed: Observed, shots: Flags) -> Observed:
    """They weigh as much against the regulariser as all the shots did."""
    weights = None if observed.weights is None else math.sqrt(2) * observed.weights
    return replace(observed, data=np.where(shots[:, None], observed.data, np.nan), weights=weights)


def _fitted(candidate: Candidate, observed: Observed, step: Step, start: Reals) -> Reals:
    attempt = attempt_of(step, None, "estimate")
    work = Work(evaluations=1)  # only a run's first evaluation announces how it is split
    stage = WaveformStage(observed, attempt, False, candidate.pool, work, candidate.breaks)
    with closing(stage):
        state, ending = stage.begin(start), None
        while ending is None:
            state, ending = stage.step(state)
    return state.point.model
