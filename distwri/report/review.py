"""A stored run of a job, set up again so that its data can be looked at as the run saw it."""

from contextlib import closing
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.automatic.choices import with_choices
from distwri.automatic.outline import at_all_frequencies, outlined
from distwri.cluster.serial import SerialPool
from distwri.inversion.calibration import calibrated
from distwri.inversion.dataset import Dataset
from distwri.inversion.experiments import wanted_traces
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.unknowns import Unknowns
from distwri.job.job import Job, mutes_records
from distwri.records.faults import Fault
from distwri.store.run import Run, results_of

_SHOT_PLACES = 1 / 6, 1 / 2, 5 / 6  # along the survey


class Review:
    """`job` has all its choices made. `start` and `result` are flat, in the optimiser's unit."""

    def __init__(self, run: Run, given: Job) -> None:
        self.run, self.dataset, self.pool = run, Dataset(given), SerialPool(1)
        explicit = outlined(Dataset(with_choices(given, run.choices)))
        self.job = calibrated(explicit, self.pool)
        self.whole = at_all_frequencies(self.job)
        self.in_time = mutes_records(self.whole)
        unknowns = Unknowns(self.job)
        self.start, self.result = unknowns.start.ravel(), unknowns.model_of(results_of(run)).ravel()

    @cached_property
    def frequencies(self) -> list[float]:
        """The frequencies that led to the result, from low to high."""
        settings = self.job.inversion
        if settings.schedule:
            used = [frequency for step in settings.schedule for frequency in step.frequencies]
        elif settings.stages:
            used = [frequency for stage in settings.stages for frequency in stage]
        else:
            used = self.job.survey.frequencies.tolist()
        return sorted({float(frequency) for frequency in used})

    @cached_property
    def gains(self) -> Reals | None:
        """(K, L), by which the latest stage divided the data."""
        return self.run.gains

    @cached_property
    def used(self) -> Flags:
        """(K, L): the traces that were fitted or held out."""
        survey = self.job.survey
        used = wanted_traces(self.job)
        if survey.weights is not None:
            used &= (survey.weights > 0).reshape(-1, *used.shape).any(axis=0)
        if self.in_time:
            return used & (self.dataset.inspection.faults == Fault.NONE)
        return used & ~np.isnan(self.dataset.observed(self.whole).data).all(axis=0)

    @cached_property
    def shots(self) -> Array:
        """A few shots that stand for the survey, from those with most of their traces in use."""
        counts = self.used.sum(axis=1)
        full = np.flatnonzero(counts >= counts.max() / 2)
        return np.unique(full[np.multiply(_SHOT_PLACES, len(full)).astype(int)])

    @cached_property
    def arrivals(self) -> tuple[Reals, Reals] | None:
        """(K, L) first arrivals of the start and the result, with the picks' delays."""
        held_out = self.job.inversion.held_out or 0.0
        with closing(FirstBreaks(self.dataset, held_out, self.pool)) as breaks:
            before, after = breaks.fit(self.start), breaks.fit(self.result)
        if before is None or after is None:
            return None
        delays = after.delay + after.shot_delays[:, None]
        return before.times + delays, after.times + delays
