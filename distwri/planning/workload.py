"""The size and shape of a block's work, as the planner sees it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals
from distwri.objectives.moving import ExperimentSet, MovingExperiments
from distwri.physics.equation import Divisible, Equation, declared_sparsity
from distwri.planning.mesh import measured
from distwri.solvers.shared.dissection import Ranges
from distwri.solvers.sparsity import Sparsity, points_of

_LAYER_NODES = 24  # on both sides together


@dataclass(frozen=True)
class SpreadSize:
    apertures: int
    traces: int  # of each source
    receivers: int  # that one source uses, of those that all share
    taps: float  # on those, for each trace


@dataclass(frozen=True)
class Workload:
    sparsity: Sparsity
    sources: int
    receivers: int
    weight_patterns: int  # distinct sets of trace weights among the sources
    uneven_receivers: int  # those whose weight differs between sources
    traces_per_source: float
    parameters: int = 0  # of the model
    stations: Ranges | None = None  # the box around their nodes, if the grid can be divided
    skeleton: tuple[float, float] | None = None  # its measured shares of the unknowns and factor
    spread: SpreadSize | None = None  # if it moves; then the rest is of its largest aperture

    @property
    def apertures(self) -> int:
        return 1 if self.spread is None else self.spread.apertures

    @property
    def traces(self) -> int:
        """The length of each source's column of data."""
        return self.receivers if self.spread is None else self.spread.traces

    @property
    def receivers_per_source(self) -> float:
        return self.traces_per_source if self.spread is None else self.spread.receivers

    def coarser(self, factor: float) -> "Workload":
        """Roughly, on a grid with so many times the spacing. Absorbing layers do not shrink."""
        sparsity, span = self.sparsity, self.sparsity.span
        cells = (max(count - _LAYER_NODES, 0) * (1 - 1 / factor) for count in sparsity.shape)
        shape = (
            n - span * int(fewer / span) for n, fewer in zip(sparsity.shape, cells, strict=True)
        )
        return replace(self, sparsity=replace(sparsity, shape=tuple(shape)), stations=None)

    def share(self, parts: int) -> "Workload":
        """One of several equal parts, as if the spread moved evenly from source to source."""
        moved = (self.receivers - self.receivers_per_source) / parts
        receivers = min(math.ceil(self.receivers_per_source + moved), self.receivers)
        sources, uneven = math.ceil(self.sources / parts), min(self.uneven_receivers, receivers)
        return replace(self, sources=sources, receivers=receivers, uneven_receivers=uneven)


def workload_of(experiments: ExperimentSet, model: Reals) -> Workload:
    if isinstance(experiments, MovingExperiments):
        return _of_moving(experiments, model)
    stations = np.append(
        experiments.receivers.indices, sparse.csc_array(experiments.sources).indices
    )
    weights = experiments.trace_weights
    return replace(
        _of_equation(experiments.equation, model, stations, weights),
        weight_patterns=len({hash(row.tobytes()) for row in weights}),
        uneven_receivers=int(np.count_nonzero(np.ptp(weights, axis=0))),
    )


def _of_moving(experiments: MovingExperiments, model: Reals) -> Workload:
    """From one row for each sensor and for each trace of one source, and not from all traces."""
    runs = experiments.runs
    part = experiments.part(max(runs, key=lambda run: run.stop - run.start))
    equation, everywhere = part.equation, np.ones(part.data.shape, bool)
    shared, numbers = part.at_sensors(everywhere)
    touched = np.unique(shared.matrix(equation).indices)
    if np.array_equal(shared.places[numbers], part.listeners[everywhere].places):
        receivers, own, taps = len(shared.places), part.data.shape[1], 1.0
    else:
        rows = part.listeners[len(part.data) // 2].matrix(equation)
        receivers, own = min(len(touched), everywhere.size), len(np.unique(rows.indices))
        taps = rows.nnz / rows.shape[0]
    stations = np.append(touched, part.emitters.matrix(equation).indices)
    spread = SpreadSize(len(runs), part.data.shape[1], min(own, receivers), taps)
    work = _of_equation(equation, model, stations, part.trace_weights)
    return replace(work, receivers=receivers, uneven_receivers=receivers, spread=spread)


def _of_equation(equation: Equation, model: Reals, stations: Array, weights: Reals) -> Workload:
    declared = declared_sparsity(equation)
    sparsity, skeleton = (declared, None) if declared else measured(equation, model, stations)
    is_divisible = sparsity.on_grid and isinstance(equation, Divisible) and len(stations) > 0
    return Workload(
        sparsity,
        sources=len(weights),
        receivers=weights.shape[1],
        weight_patterns=len(weights),
        uneven_receivers=weights.shape[1],
        traces_per_source=np.count_nonzero(weights) / len(weights),
        parameters=model.size,
        stations=_box_around(stations, sparsity) if is_divisible else None,
        skeleton=skeleton,
    )


def _box_around(unknowns: Array, sparsity: Sparsity) -> Ranges:
    points = points_of(unknowns, sparsity.shape, sparsity.components)
    return tuple(range(at.min(), at.max() + 1) for at in points.T)
