"""The size and shape of a block's work, as the planner sees it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals
from distwri.objectives.experiments import Experiments
from distwri.physics.equation import Divisible, declared_sparsity
from distwri.planning.mesh import measured
from distwri.solvers.shared.dissection import Ranges
from distwri.solvers.sparsity import Sparsity, points_of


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

    def share(self, parts: int) -> "Workload":
        """One of several equal parts, as if the spread moved evenly from source to source."""
        moved = (self.receivers - self.traces_per_source) / parts
        receivers = min(math.ceil(self.traces_per_source + moved), self.receivers)
        sources, uneven = math.ceil(self.sources / parts), min(self.uneven_receivers, receivers)
        return replace(self, sources=sources, receivers=receivers, uneven_receivers=uneven)


def workload_of(experiments: Experiments, model: Reals) -> Workload:
    equation, sources = experiments.equation, sparse.csc_array(experiments.sources)
    stations = np.append(experiments.receivers.indices, sources.indices)
    declared = declared_sparsity(equation)
    sparsity, skeleton = (declared, None) if declared else measured(equation, model, stations)
    is_divisible = sparsity.on_grid and isinstance(equation, Divisible) and len(stations) > 0
    weights = experiments.trace_weights
    return Workload(
        sparsity,
        sources=len(weights),
        receivers=weights.shape[1],
        weight_patterns=len({row.tobytes() for row in weights}),
        uneven_receivers=int(np.count_nonzero(np.ptp(weights, axis=0))),
        traces_per_source=np.count_nonzero(weights) / len(weights),
        parameters=model.size,
        stations=_box_around(stations, sparsity) if is_divisible else None,
        skeleton=skeleton,
    )


def _box_around(unknowns: Array, sparsity: Sparsity) -> Ranges:
    points = points_of(unknowns, sparsity.shape, sparsity.components)
    return tuple(range(at.min(), at.max() + 1) for at in points.T)
