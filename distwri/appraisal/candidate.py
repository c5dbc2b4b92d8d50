"""A run's result as it is put to the tests, with all that several of them need."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from distwri.appraisal.uncertainty.noise import Noise, noise_of
from distwri.arrays import Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.inversion.comparison import Comparison, compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.inversion.observed import Observed, Selection
from distwri.job.job import Job
from distwri.job.settings import Step
from distwri.job.survey import has_only_picks
from distwri.physics.spacing import spread_over
from distwri.traveltime.tomography import Arrivals


class Candidate:
    """The dataset's job has all its choices made, and `model` is flat, in the optimiser's unit."""

    def __init__(self, dataset: Dataset, model: Reals, pool: Pool, frequencies: int = 4) -> None:
        """Its waveforms are tested at so many of the run's `frequencies`, at most."""
        self.dataset, self.pool, self._count = dataset, pool, frequencies
        self.model, self.breaks = dataset.medium.widened(model), FirstBreaks(dataset, pool)

    @cached_property
    def kept_steps(self) -> list[Step]:
        settings = self.dataset.job.inversion
        steps = settings.schedule or () if settings.iterations else ()
        return [step for step in steps if step.iterations and not step.opening]

    @property
    def fits_waveforms(self) -> bool:
        job = self.dataset.job
        is_named = job.inversion.schedule is None and not has_only_picks(job.survey)
        return is_named or bool(self.kept_steps)

    @property
    def has_picks(self) -> bool:
        in_time = has_only_picks(self.dataset.job.survey) or self.dataset.whole.is_muted
        return in_time and self.breaks.tomography is not None

    @cached_property
    def arrivals(self) -> Arrivals | None:
        return self.breaks.fit(self.model) if self.has_picks else None

    @cached_property
    def selection(self) -> Selection:
        """At a few of the frequencies that led to the result, and muted as in the last stage."""
        job, selection = self.dataset.job, self.dataset.whole
        if steps := self.kept_steps:
            job = replace(job, inversion=job.inversion.replace(schedule=steps))
            selection = replace(self.dataset.selection_of(steps[-1]), further=True)
        used = frequencies_used(job)
        few = tuple(used[place] for place in spread_over(len(used), self._count))
        return replace(selection, frequencies=few)

    @cached_property
    def observed(self) -> Observed:
        """With the traces that the run has set aside."""
        dataset = self.dataset.in_full().around(self.model)
        return with_gains(dataset, self.selection, self.model, self.pool)

    @cached_property
    def comparison(self) -> Comparison:
        return self.compared_with(self.model)

    @cached_property
    def noise(self) -> Noise:
        return noise_of(self.comparison, self.dataset.traces.neighbours)

    @cached_property
    def speeds(self) -> dict[str, Reals]:
        """Of the primary parameters, by name."""
        values = self.dataset.waves.values_of(self.model)
        return {name: values[name] for name in self.dataset.waves.primary.names}

    def wavelengths(self, frequency: float) -> Reals:
        """For each primary parameter, at its mean speed in the free nodes."""
        free = self.dataset.job.model.free
        return np.array([each[free].mean() for each in self.speeds.values()]) / frequency

    @property
    def shortest_wavelength(self) -> float:
        """Of the fitted waveforms, or else of the first breaks."""
        if not self.fits_waveforms:
            return self.picks_wavelength
        return float(self.wavelengths(max(self.selection.frequencies)).min())

    @property
    def picks_wavelength(self) -> float:
        """No longer than the usual offset, or it could span the line."""
        own = self.wavelengths(1 / self.breaks.picks.period)[0]
        return float(min(own, np.median(self.dataset.traces.offsets)))

    @cached_property
    def noise_levels(self) -> Reals | None:
        """(F, K, L): what the noise ahead of the arrivals would give the observed data."""
        dataset, selection, gains = self.dataset, self.selection, self.observed.gains
        if not selection.is_muted:
            return None
        spectra = dataset.spectra(
            selection.frequencies, selection.damping, selection.settings.window
        )
        return spectra.noise / (1.0 if gains is None else abs(gains))

    def smoothed(self, values: Reals) -> Reals:
        """Means over the free nodes, in a Gaussian as wide as a box of the shortest wavelength."""
        model = self.dataset.job.model
        widths = self.shortest_wavelength / np.sqrt(12) / np.array(model.grid.spacing)
        return safe_ratio(*(gaussian_filter(model.free * each, widths) for each in (values, 1.0)))

    def compared_with(self, model: Reals) -> Comparison:
        """Its held-out traces are those that were set aside, if there are any."""
        found, aside = compare(self.observed, model, self.pool), self.dataset.set_aside
        return replace(found, held_out=aside) if aside.any() else found

    def close(self) -> None:
        self.breaks.close()


def frequencies_used(job: Job) -> list[float]:
    settings = job.inversion
    groups: Sequence[Sequence[float]] | None
    groups = [step.frequencies for step in settings.schedule or ()] or settings.stages
    if not groups:
        return sorted(job.survey.frequencies.tolist())
    named = sorted({frequency for group in groups for frequency in group})
    own = job.survey.frequencies
    return sorted({float(own[abs(own - each).argmin()]) for each in named}) if len(own) else named
