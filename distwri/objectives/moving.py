"""The experiments of a moving spread, which become matrices only on the worker that solves them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Flags, Reals, Sparse
from distwri.objectives.experiments import Experiments, SurveyExperiments
from distwri.objectives.misfits.misfit import Misfit, misfit_for
from distwri.objectives.misfits.slopes import of_sources
from distwri.objectives.spread import Spread
from distwri.physics.apertures import Aperture
from distwri.physics.devices import Devices


@dataclass(frozen=True, eq=False)
class MovingExperiments:
    """K sources, each with L receivers of its own. Other fields are as in `SurveyExperiments`.

    Attributes:
        strengths: (K,) factors on the unit sources.
        sensors: (K, L) numbers, which traces of one kind in nearly one place share.
        apertures: (K,) where each source is solved; None for the whole grid.
    """

    emitters: Devices
    strengths: Array
    listeners: Devices
    sensors: Array
    apertures: Array
    equation: Any
    data: Array
    weights: Reals | None = None
    frequency: float | None = None
    estimate_sources: bool = False
    misfit: Misfit | None = None
    unseen: Reals | None = None

    @property
    def trace_weights(self) -> Reals:
        return np.where(np.isnan(self.data), 0.0, 1.0 if self.weights is None else self.weights)

    @property
    def runs(self) -> list[slice]:
        """Of sources that share an aperture."""
        changes = np.flatnonzero(self.apertures[1:] != self.apertures[:-1]) + 1
        return [slice(*ends) for ends in pairwise([0, *changes.tolist(), len(self.data)])]

    def part(self, sources: slice | Array) -> Self:
        """Some of the sources; on their aperture's own equation, if they share one."""
        apertures, equation = self.apertures[sources], self.equation
        if apertures[0] is not None and (apertures == apertures[0]).all():
            apertures, equation = np.full(len(apertures), None), equation.cropped(apertures[0])
        return replace(
            self,
            emitters=self.emitters[sources],
            strengths=self.strengths[sources],
            listeners=self.listeners[sources],
            sensors=self.sensors[sources],
            apertures=apertures,
            equation=equation,
            data=self.data[sources],
            weights=None if self.weights is None else self.weights[sources],
            misfit=of_sources(self.misfit, sources),
            unseen=None if self.unseen is None else self.unseen[sources],
        )

    def at_sensors(self, traces: Flags) -> tuple[Devices, Array]:
        """One device for each sensor of these (K, L) traces, and each trace's number among them."""
        _, first, numbers = np.unique(self.sensors[traces], return_index=True, return_inverse=True)
        return self.listeners[tuple(axis[first] for axis in np.nonzero(traces))], numbers

    def built(self) -> SurveyExperiments:
        recorded = ~np.isnan(self.data)
        recorded[0, 0] |= not recorded.any()  # a block needs a receiver
        (shared, numbers), own = self.at_sensors(recorded), self.listeners[recorded]
        if shared[numbers].same_as(own):
            receivers, taps = shared.matrix(self.equation), _picking(numbers, len(shared.places))
        else:
            receivers, taps = _through_nodes(own.matrix(self.equation))
        return SurveyExperiments(
            self.equation,
            self.emitters.matrix(self.equation).T @ sparse.diags_array(self.strengths),
            receivers,
            self.data,
            self.weights,
            self.frequency,
            self.estimate_sources,
            self.misfit,
            Spread.of(taps, recorded),
            self.unseen,
        )


ExperimentSet: TypeAlias = Experiments | MovingExperiments
AnySet = TypeVar("AnySet", bound=ExperimentSet)


def apertures_by_source(runs: Sequence[tuple[int, Aperture | None]]) -> Array:
    """From each aperture with the number of its sources."""
    counts, apertures = zip(*runs, strict=True)
    return np.array(apertures, object).repeat(counts)


def runs_of(experiments: ExperimentSet) -> list[slice]:
    if isinstance(experiments, MovingExperiments):
        return experiments.runs
    return [slice(0, len(experiments.data))]


def scaled_part(experiments: ExperimentSet) -> tuple[int, Sparse]:
    """The receivers by which the penalty is scaled, each times its largest weight, and the first
    source of the aperture that they lie in. One aperture stands for all, however long the line."""
    if not isinstance(experiments, MovingExperiments):
        return 0, experiments.weighted_receivers
    weights = experiments.trace_weights
    run = next((run for run in experiments.runs if weights[run].any()), experiments.runs[0])
    part, weights = experiments.part(run), weights[run]
    devices, numbers = part.at_sensors(weights > 0)
    largest = np.zeros(len(devices.places))
    np.maximum.at(largest, numbers, weights[weights > 0])
    return run.start, sparse.diags_array(largest) @ devices.matrix(part.equation)


def on_whole_grid(experiments: ExperimentSet) -> ExperimentSet:
    if not isinstance(experiments, MovingExperiments):
        return experiments
    return replace(experiments, apertures=np.full(len(experiments.data), None))


def built(experiments: ExperimentSet) -> Experiments:
    return experiments.built() if isinstance(experiments, MovingExperiments) else experiments


def with_strengths(experiments: AnySet, strengths: Array) -> AnySet:
    """With each source times a factor."""
    if isinstance(experiments, MovingExperiments):
        return replace(experiments, strengths=experiments.strengths * strengths)
    return replace(experiments, sources=experiments.sources @ sparse.diags_array(strengths))


def with_misfit(experiments: ExperimentSet, name: str | None) -> ExperimentSet:
    misfit = misfit_for(name, experiments.data, experiments.trace_weights)
    return experiments if misfit is None else counted_by(misfit, experiments)


def counted_by(misfit: Misfit | None, experiments: ExperimentSet) -> ExperimentSet:
    if isinstance(experiments, MovingExperiments):
        return replace(experiments, misfit=misfit)
    return replace(SurveyExperiments.of(experiments), misfit=misfit)


def _through_nodes(rows: Sparse) -> tuple[Sparse, Sparse]:
    """Factor the traces' rows into shared receivers and taps on those, whichever are fewer."""
    is_touched = np.bincount(rows.indices, minlength=rows.shape[1]) > 0
    if (count := int(is_touched.sum())) >= rows.shape[0]:
        return rows, _picking(np.arange(rows.shape[0]), rows.shape[0])
    entries = rows.data, (np.cumsum(is_touched) - 1)[rows.indices], rows.indptr
    taps = sparse.csr_array(entries, (rows.shape[0], count))
    return _picking(np.flatnonzero(is_touched), rows.shape[1]), taps


def _picking(numbers: Array, count: int) -> Sparse:
    entries = np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)
    return sparse.csr_array(entries, (len(numbers), count))
