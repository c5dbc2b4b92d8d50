"""The size and shape of a block's work, as the planner sees it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distwri.arrays import Reals
from distwri.objectives.experiments import Experiments
from distwri.physics.equation import Divisible
from distwri.solvers.shared.dissection import Ranges
from distwri.solvers.sparsity import Sparsity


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

    def share(self, parts: int) -> "Workload":
        """One of several equal parts, as if the spread moved evenly from source to source."""
        moved = (self.receivers - self.traces_per_source) / parts
        receivers = min(math.ceil(self.traces_per_source + moved), self.receivers)
        uneven = min(self.uneven_receivers, receivers)
        return replace(
            self,
            sources=math.ceil(self.sources / parts),
            receivers=receivers,
            uneven_receivers=uneven,
        )


def workload_of(experiments: Experiments, model: Reals) -> Workload:
    sparsity = getattr(experiments.equation, "sparsity", None)
    if sparsity is None:  # an unknown mesh is costed as a square grid
        matrix = experiments.equation.matrix(model)
        side = math.isqrt(matrix.shape[0] - 1) + 1
        sparsity = Sparsity((side, side), matrix.nnz / matrix.shape[0], on_grid=False)
    weights = experiments.trace_weights
    return Workload(
        sparsity,
        sources=len(weights),
        receivers=weights.shape[1],
        weight_patterns=len({row.tobytes() for row in weights}),
        uneven_receivers=int(np.count_nonzero(np.ptp(weights, axis=0))),
        traces_per_source=np.count_nonzero(weights) / len(weights),
        parameters=model.size,
        stations=_station_box(experiments, sparsity),
    )


def _station_box(experiments: Experiments, sparsity: Sparsity) -> Ranges | None:
    nodes = np.append(experiments.receivers.indices, sparse.csc_array(experiments.sources).indices)
    if not (isinstance(experiments.equation, Divisible) and sparsity.on_grid and len(nodes)):
        return None
    return tuple(range(at.min(), at.max() + 1) for at in np.unravel_index(nodes, sparsity.shape))
